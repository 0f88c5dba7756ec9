"""Joins pairs of components that one would cover as well.

A chain of small components stops short where a ridge goes on. Behind a map that straightens the
ridge they become one, which reaches its far end.
"""

from __future__ import annotations

import numpy as np

from ..._checks import Array, Indices
from ..._engine.mixture import Mixture, log_dets
from ..._geometry import displacement, invert_factors, lower_factor, usable_factors

TEST_POINTS = 96  # of a pair, on which the loss is measured
MOST_LOSS = 0.1  # in mean log density; a split that gains more is soon made again
MERGING_PASSES = 5  # each at most halves the components


def _pairs(mixture: Mixture) -> Indices:
    """Pairs of near components, as (pair, 2), matched greedily so that none is in two."""
    distances = mixture.distances(mixture.centres)
    distances = np.nan_to_num(distances + distances.T, nan=np.inf)
    np.fill_diagonal(distances, np.inf)
    firsts = np.repeat(np.arange(len(mixture)), 2)
    seconds = np.argsort(distances, axis=1)[:, :2].ravel()
    taken = set[int]()
    pairs = []
    for row in np.argsort(distances[firsts, seconds]):
        pair = {firsts[row], seconds[row]}
        if len(pair - taken) == 2:
            taken |= pair
            pairs.append(sorted(pair))
    return np.array(pairs, int).reshape(-1, 2)


def _log_normal(points: Array, centres: Array, factors: Array) -> Array:
    """Each pair's Gaussian log density at its own points, but for a constant."""
    z = (points - centres[:, None]) @ invert_factors(factors).swapaxes(1, 2)
    return np.asarray(-0.5 * (z**2).sum(axis=2) - log_dets(factors)[:, None])


def _merged_once(mixture: Mixture, rng: np.random.Generator) -> tuple[Mixture, Indices]:
    """The mixture with near pairs joined where little is lost, and each component's parent."""
    pairs = _pairs(mixture)
    first, second = (mixture.select(side) for side in pairs.T)
    log_weights = np.logaddexp(first.log_weights, second.log_weights)
    share = np.exp(second.log_weights - log_weights)[:, None]  # of the second
    gaps = displacement(second.centres, first.centres, mixture.period)
    roots = [
        first.factors * np.sqrt(1 - share)[..., None],
        second.factors * np.sqrt(share)[..., None],
        (gaps * np.sqrt(share * (1 - share)))[..., None],
    ]
    centres = first.centres + share * gaps
    factors = usable_factors(lower_factor(np.concatenate(roots, axis=2)), centres)
    # Half of the points are of each, so that a light component's loss counts in full.
    z = rng.standard_normal((2, len(pairs), TEST_POINTS // 2, len(mixture.period)))
    of_first = z[0] @ first.factors.swapaxes(1, 2)
    of_second = gaps[:, None] + z[1] @ second.factors.swapaxes(1, 2)
    points = np.concatenate([of_first, of_second], axis=1)
    before = np.logaddexp(
        np.log1p(-share) + _log_normal(points, 0 * gaps, first.factors),
        np.log(share) + _log_normal(points, gaps, second.factors),
    )
    after = _log_normal(points, share * gaps, factors)
    losses = (before - after).reshape(len(pairs), 2, -1).mean(axis=2)
    weights = np.hstack([1 - share, share])
    rows = np.flatnonzero(((weights * losses).sum(axis=1) < MOST_LOSS) & (losses.max(axis=1) < 1))
    dof = np.minimum(first.dof, second.dof)
    joined = Mixture(log_weights, centres, factors, dof, mixture.period).select(rows)
    rest = np.setdiff1d(np.arange(len(mixture)), pairs[rows])
    heavier = np.where(share[rows, 0] > 0.5, pairs[rows, 1], pairs[rows, 0])
    return Mixture.joined([mixture.select(rest), joined]), np.append(rest, heavier)


def coarsened(mixture: Mixture, rng: np.random.Generator) -> tuple[Mixture, Indices]:
    """The mixture after some passes of joining pairs, and a parent of each new component."""
    parents = np.arange(len(mixture))
    for _ in range(MERGING_PASSES):
        before = len(mixture)
        if before < 2:
            break
        mixture, rows = _merged_once(mixture, rng)
        parents = parents[rows]
        if len(mixture) > 0.9 * before:  # so few were joined that another pass would not pay
            break
    return mixture, parents
