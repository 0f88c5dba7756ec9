"""Fits a mixture of Student-t components to weighted points, by splitting and EM."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._checks import Array, Indices
from ..._core import moments
from ..._engine.mixture import Mixture
from ..._geometry import TINY, displacement, positive_spectrum, usable_factors
from .cells import effective_sizes

ANCHOR_POINTS = 2.0  # what a component's old shape is worth, beside new points
SPLIT_SLACK = 0.187  # in log density: what cutting a Gaussian in half loses before EM heals it
SPLIT_GAIN = 0.04  # what a split must earn beyond its noise
MOST_CUTS = 12  # coordinates across which a cell is tried
CELL_POINTS = 1500  # that judge a split; more would not change the choice
NOISE_DISCOUNT = 0.7  # the share of a full correction for noise that a centre and a size get
JITTER = 1e-9  # keeps a count, a radius or a scatter positive
FINE_JITTER = 1e-12  # the same, for shares and for squared log eigenvalues


@dataclass(frozen=True)
class Cloud:
    """Weighted points. Each is worth ``independence`` of an independent one."""

    points: Array
    weights: Array
    independence: float = 1.0


def _shrunk(anchor: Mixture, means: Array, scatters: Array, counts: Array) -> Mixture:
    """The anchor moved to moments in its own units, which are shrunk to it by their noise.

    The log eigenvalues get the James-Stein factor, but for those beyond the edge of the noise
    (Marchenko and Pastur 1967), which is how a thin direction shows.
    """
    dim = means.shape[1]
    n = np.maximum(counts, JITTER)[:, None]
    chi_square = np.maximum(n * (means**2).sum(axis=1, keepdims=True), dim)
    shift = means * (1 - dim / chi_square * NOISE_DISCOUNT)
    shift *= n / (n + 0.5)
    scatters = scatters + (means - shift)[:, :, None] * (means - shift)[:, None]
    values, vectors = positive_spectrum(scatters)
    size = (n * values.mean(axis=1, keepdims=True) + ANCHOR_POINTS) / (n + ANCHOR_POINTS)
    # With few points more than dimensions, small eigenvalues mean nothing.
    shrinkage = np.minimum(1, (1.2 * (dim + 1) / n) ** 3)
    logs = np.log((1 - shrinkage) * values + shrinkage * size)
    # The log eigenvalues shrink to their median, less its bias, or to their mean if too few.
    middle = np.log(np.maximum(np.median(np.exp(logs), axis=1, keepdims=True), TINY))
    middle = np.where(dim > 2, middle + dim / (3 * n + 3 * dim), logs.mean(axis=1, keepdims=True))
    logs -= middle
    noise = (dim - 1) * (dim + 2) / n + FINE_JITTER
    kept = 1 - noise / np.maximum((logs**2).sum(axis=1, keepdims=True), noise)
    kept = np.maximum(kept, 1 - (4.5 * dim / n) / np.maximum(logs**2, FINE_JITTER))
    variances = np.exp(middle + kept * logs)
    # Widen by the noise that was kept, as a proposal should err on the wide side.
    variances *= 1 + np.minimum(kept.mean(axis=1, keepdims=True) * dim + 2, n) / n * NOISE_DISCOUNT
    centres = anchor.centres + (anchor.factors @ shift[:, :, None])[:, :, 0]
    roots = anchor.factors @ (vectors * np.sqrt(variances)[:, None])
    return replace(anchor, centres=centres, factors=usable_factors(roots, centres))


def _from_sums(anchor: Mixture, origins: Array, sums: Array, counts: Array) -> Mixture:
    """The anchor moved to ``sums``, each component's second moments of ``(x - origin, 1)``."""
    sums = sums / np.maximum(sums[:, -1:, -1:], TINY)  # Kent, Tyler and Vardi 1994
    means = sums[:, -1, :-1]
    scatters = sums[:, :-1, :-1] - means[:, :, None] * means[:, None]
    means = means + displacement(origins, anchor.centres, anchor.period)
    return _shrunk(
        anchor,
        np.nan_to_num(anchor.whiteners @ means[:, :, None], posinf=0, neginf=0)[:, :, 0],
        anchor.whiteners @ scatters @ anchor.whiteners.swapaxes(1, 2),
        counts,
    )


def em_step(mixture: Mixture, anchor: Mixture, cloud: Cloud) -> Mixture:
    """The mixture after one step of EM, with each component shrunk towards the anchor's."""
    masses, squares, sums = moments.expected(mixture.arrays, cloud.points, cloud.weights)
    counts = cloud.independence * masses**2 / np.maximum(squares, TINY)
    log_weights = np.log(np.maximum(masses / max(masses.sum(), TINY), 1e-30))
    fitted = _from_sums(anchor, mixture.centres, sums, counts)
    return replace(fitted, log_weights=log_weights, dof=mixture.dof)


def from_cells(anchor: Mixture, cells: Indices, cloud: Cloud) -> Mixture:
    """Each component fitted to its own points, which is how it keeps them in new coordinates."""
    gaps = np.ones((len(cells), len(anchor.period) + 1))
    gaps[:, :-1] = displacement(cloud.points, anchor.centres[cells], anchor.period)
    groups = [np.flatnonzero(cells == k) for k in range(len(anchor))]
    sums = np.array([(gaps[rows].T * cloud.weights[rows]) @ gaps[rows] for rows in groups])
    counts = cloud.independence * effective_sizes(cells, cloud.weights, len(anchor))
    return _from_sums(anchor, anchor.centres, sums, counts)


def whitened(mixture: Mixture, cells: Indices, points: Array) -> Array:
    """Each point in the standard coordinates of its cell's component."""
    gaps = displacement(points, mixture.centres[cells], mixture.period)
    return moments.apply(mixture.whiteners, cells, gaps)


def drawn_members(mixture: Mixture, points: Array, rng: np.random.Generator) -> Indices:
    """A component for each point, drawn by responsibility.

    Where a component merely leads, its tails would look cut off.
    """
    return moments.members(mixture.arrays, points, rng.random(len(points)))[1].astype(np.intp)


def _sums_of_halves(z: Array, weights: Array, factor: Array, rng: np.random.Generator) -> Array:
    """The second moments of ``(z, 1)`` on each side of each cut, as (cut, half, dim + 1, dim + 1).

    Each cut is across one coordinate, and the last leaves the cell whole. Far points are drawn in,
    so that no outlier decides.
    """
    z = z / np.sqrt(1 + (z**2).sum(axis=1, keepdims=True) / (50 * z.shape[1]))
    offsets = z @ factor.T[:, rng.permutation(len(factor))[:MOST_CUTS]]
    cuts = np.vstack([(offsets > weights @ offsets).T, np.ones(len(z))])
    z = np.column_stack([z, np.ones(len(z))])
    halves = (cuts[:, None] * (z.T * weights)) @ z
    return np.stack([halves, halves[-1] - halves], axis=1)


def _split_gains(shares: Array, scatters: Array, counts: Array) -> Array:
    """What each cut gains in mean log density, as (cell, cut). Both halves must be measurable."""
    dim = scatters.shape[-1]
    log_dets = np.nan_to_num(np.linalg.slogdet(scatters + JITTER * np.eye(dim))[1], neginf=0)
    halved = (shares * (np.log(shares) - 0.5 * log_dets)).sum(axis=2)
    gains = halved[:, :-1] + 0.5 * log_dets[:, -1, :1] + SPLIT_SLACK
    return np.where(shares[:, :-1].min(axis=2) * counts[:, None] < 3 * dim + 8, -np.inf, gains)


def split(
    mixture: Mixture, cloud: Cloud, priority: Array, most: int, rng: np.random.Generator
) -> tuple[Mixture, Indices]:
    """The mixture with the components halved that gain by it, and each new component's parent.

    It grows to at most ``most`` components. One whose ``priority`` is zero stays whole.
    """
    size, dim = mixture.centres.shape
    cells = drawn_members(mixture, cloud.points, rng)
    counts = cloud.independence * effective_sizes(cells, cloud.weights, size)
    chosen = np.flatnonzero((counts > 0.7 * dim * (dim + 3) + 30) & (priority > 0))
    if size >= most or not len(chosen):
        return mixture, np.arange(size)
    z = whitened(mixture, cells, cloud.points)
    by_cell = []
    for k in chosen:
        rows = np.flatnonzero(cells == k)
        rows = rows[:: 1 + len(rows) // max(CELL_POINTS, 4 * dim**2)]
        weights = cloud.weights[rows] / max(cloud.weights[rows].sum(), TINY)
        counts[k] = cloud.independence / max((weights**2).sum(), JITTER)
        by_cell.append(_sums_of_halves(z[rows], weights, mixture.factors[k], rng))
    sums = np.array(by_cell)
    shares = np.clip(sums[..., -1, -1], FINE_JITTER, 1)
    sums /= shares[..., None, None]
    means = sums[..., -1, :-1]
    scatters = sums[..., :-1, :-1] - means[..., :, None] * means[..., None, :]
    n = counts[chosen]
    gains = _split_gains(shares, scatters, n)
    # The best of many cuts gains this much from noise alone.
    net = gains.max(axis=1) - 0.6 * dim * (dim + 3) / n - 2 / n - SPLIT_GAIN
    rows = np.argsort(-np.maximum(net, 0) * priority[chosen])[: min((net > 0).sum(), most - size)]
    parents = np.repeat(chosen[rows], 2)
    best_cuts = (rows, gains.argmax(axis=1)[rows])
    share = shares[best_cuts].ravel()
    halves = _shrunk(
        mixture.select(parents),
        means[best_cuts].reshape(-1, dim),
        scatters[best_cuts].reshape(-1, dim, dim),
        share * counts[parents],
    )
    children = replace(halves, log_weights=halves.log_weights + np.log(share))
    rest = np.setdiff1d(np.arange(size), parents)
    return Mixture.joined([mixture.select(rest), children]), np.concatenate([rest, parents])
