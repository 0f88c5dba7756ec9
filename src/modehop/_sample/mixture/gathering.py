"""One batch of evaluations at a level: draws of the reference, and steps of the walkers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._checks import Array, Indices, Mask
from ..._engine.mixture import log_sum
from ..._geometry import normalised, resampled
from ..._peaks.region import follow
from ..._schemes.transitions import acceptance, after_jumps
from ...moves._crank_nicolson import CrankNicolson
from ...paths._reference import ReferencePath, Walkers
from .approximation import Approximation
from .batches import Batch
from .cells import best_of_cells, effective_sizes, scaled_by_cell
from .origin import Level
from .particles import Particles, renumbered
from .proposal import LEAST_MARGINAL_SHARE, Proposal
from .reference import Reference

THINNED = 0.3  # of the mean weight; lighter draws teach little for their cost
NEAR_MISSES = 0.1  # of the draws, kept however light, as they show where a thin ridge lies
HOPELESS = 300.0  # in log density for each coordinate, below the best draw
LEAST_FINITE = 4  # draws of finite density, without which a batch says nothing
FIRST_WALKERS = 256  # taken from the draws, when no population has brought any
STEPS_A_SNAPSHOT, MOST_SNAPSHOTS = 4, 8  # of a long walk, all of which the fit learns from
MOST_BOOST = 10.0
LEAST_PART_SHARE = 0.07  # of the draws, so that a part that is behind can still learn
MOST_MARGINAL_SHARE = 0.9  # likewise
SHARE_STEPS = 10  # of EM


def renewed(families: Indices, fresh: Mask) -> Indices:
    """The families, with a new one for each walker that has just jumped."""
    return renumbered(np.where(fresh, -1 - np.arange(len(fresh)), families))


def _walked(
    move: CrankNicolson,
    path: ReferencePath,
    walkers: Walkers,
    families: Indices,
    steps: int,
    rng: np.random.Generator,
) -> tuple[Walkers, Indices]:
    """Snapshots of a walk, and their families. A walker starts a new one as it forgets its past."""
    every = max(STEPS_A_SNAPSHOT, steps // MOST_SNAPSHOTS + 1)
    snapshots = []
    of_snapshots = []
    for step, moved in enumerate(move.walk(path, walkers, steps, rng, tuning=True), 1):
        forgot = rng.random(len(walkers)) < move.forgetting
        families = np.where(forgot, families.max() + 1 + np.arange(len(walkers)), families)
        if (steps - step) % every == 0 and step >= min(every, steps):
            snapshots.append(moved)
            of_snapshots.append(families)
    if not snapshots:
        return walkers, families
    return Walkers.joined(*snapshots), renumbered(np.array(of_snapshots))


def _likeliest_shares(log_parts: Array, weights: Array) -> Array:
    """The parts' shares by EM, on draws that none of them was fitted to."""
    densities = np.exp(np.clip(np.nan_to_num(log_parts - log_parts.max(axis=0)), -20, 0))
    weights = np.minimum(weights, len(weights) ** -0.5)
    shares = np.ones(len(densities))
    for _ in range(SHARE_STEPS):
        shares = shares * (densities @ (weights / (shares @ densities))) / weights.sum()
    return shares


def _boost(expected: Array, cells: Indices, log_weights: Array) -> Array:
    """The root of each cell's inefficiency, by which the variance is least (Neyman 1934).

    ``expected`` is the number of draws that each cell's component was to make.
    """
    size = len(expected)
    tried = np.clip(np.bincount(cells, minlength=size), expected / 2, 2 * expected)
    effective = effective_sizes(cells, np.exp(scaled_by_cell(cells, log_weights, size)), size)
    return np.clip(np.sqrt((tried + 1) / (effective + 1)), 1, MOST_BOOST)


def _reshared(
    proposal: Proposal,
    reference: Reference,
    n: int,
    log_parts: Array,
    cells: list[Indices],
    log_weights: Array,
) -> Proposal:
    """The proposal with the shares and boosts that n draws of its reference call for."""
    count = len(proposal.parts)
    shares = _likeliest_shares(log_parts, normalised(log_weights))
    marginal_share = np.clip(shares[count:].sum(), LEAST_MARGINAL_SHARE, MOST_MARGINAL_SHARE)
    shares = np.maximum(shares[:count] / shares[:count].sum(), LEAST_PART_SHARE)
    parts = []
    for part, fit, own, share in zip(proposal.parts, reference.fits, cells, shares, strict=True):
        chances = np.exp(fit.mixture.log_weights[: len(part.boost)])
        boost = _boost(n * reference.shares[:count].sum() * chances, own, log_weights)
        parts.append(replace(part, boost=boost, share=float(share)))
    return Proposal(parts, proposal.marginals, float(marginal_share))


def _keeping_chances(log_weights: Array, cells: Indices, n: int, dim: int) -> Array:
    """Each draw's chance of being kept for the fit. The best of every cell are."""
    chances = np.minimum(n * normalised(log_weights) / THINNED, 1)
    chances[best_of_cells(cells, log_weights, 6 * dim + 20)] = 1
    chances[np.argsort(-log_weights)[: int(NEAR_MISSES * n)]] = 1
    return chances


def gathered(
    old: Approximation, level: Level, budget: int, walking: float, rng: np.random.Generator
) -> Approximation | None:
    """The approximation after a batch, of which the share ``walking`` goes on walkers' steps.

    Returns None if the draws found no density.
    """
    count = len(old.walkers) if old.walkers else min(1 + budget // 8, FIRST_WALKERS)
    steps = max(min(int(walking * budget / count + 0.5), (budget - LEAST_FINITE) // count), 0)
    n = budget - steps * count
    reference = old.proposal.reference(rng)
    path = ReferencePath(level.space, reference, log_target=level.log_density)
    drawn = path.evaluated(reference.draw(n, rng))[0]
    heights = np.where(np.isfinite(drawn.totals), level.log_density(drawn), -np.inf)
    floor = heights.max(initial=-np.inf) - HOPELESS * (level.space.dim + 10)
    usable = np.flatnonzero(heights > floor)
    if len(usable) < LEAST_FINITE:
        return None

    log_parts, cells = reference.log_parts(drawn.points[usable])
    log_q = reference.combined(log_parts)
    log_weights = np.full(n, -np.inf)
    log_weights[usable] = heights[usable] - log_q
    weights = normalised(log_weights[usable])

    particles = old.walkers
    if particles is None:
        rows = resampled(weights, count, rng)
        particles = Particles(drawn.select(usable[rows]), rows)
    walkers = path.weighed(particles.states)
    held = after_jumps(walkers.log_ratios, log_weights, rng)
    walkers = Walkers.joined(walkers, Walkers.of(drawn, log_weights)).select(held)
    move = replace(old.move)  # a copy, which the walk tunes
    families = renewed(particles.families, held >= count)
    walkers, families = _walked(move, path, walkers, families, steps, rng)
    follow(level.space, walkers.states.priors)

    chances = _keeping_chances(log_weights[usable], cells[0], n, level.space.dim)
    kept = np.flatnonzero(rng.random(len(chances)) < chances)
    batch = Batch(reference, n, drawn.select(usable[kept]), 1 / chances[kept], log_q[None, kept])
    return replace(
        old,
        proposal=_reshared(old.proposal, reference, n, log_parts, cells, log_weights[usable]),
        walkers=Particles(walkers.states, families),
        batches=old.batches.followed_by(batch),
        move=move,
        since_shears=old.since_shears + budget,
        efficiency=float(1 / (weights @ weights) / n),
        acceptance=max(acceptance(log_weights, walkers.log_ratios), 1e-9),
        log_evidence=log_sum(log_weights[usable]) - float(np.log(n)),
        error=float(np.sqrt(max(float(weights @ weights) - 1 / n, 0))),
    )
