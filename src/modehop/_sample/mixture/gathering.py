"""A learner's evaluations: steps of its walkers, and a batch of draws from its reference."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._checks import Array, Indices, Mask
from ..._engine.mixture import log_sum
from ..._geometry import normalised, resampled
from ..._peaks.region import follow
from ..._schemes.transitions import acceptance, after_jumps
from ...paths._reference import ReferencePath, Walkers
from .cells import best_of_cells, effective_sizes, scaled_by_cell
from .fit import Fit
from .learner import LEAST_MARGINAL_SHARE, Learner
from .origin import Level

LIGHT = 0.3  # of the mean weight; lighter draws are thinned, as they teach little for their cost
NEAR_MISSES = 0.1  # of the draws, kept however light, as they show where a thin sheet lies
HOPELESS = 300.0  # in log density for each coordinate, below the best draw
LEAST_DRAWS = 4  # of finite density, without which a batch says nothing
FIRST_WALKERS = 256  # taken from the draws, when no population has brought any
STEPS_A_SNAPSHOT, MOST_SNAPSHOTS = 16, 6  # of a long walk, all of which the fit learns from
MOST_EFFORT = 10.0
LEAST_PART = 0.07  # of the draws, so that a part that is behind can still learn


def renewed(families: Indices, fresh: Mask) -> Indices:
    return np.unique(np.where(fresh, -1 - np.arange(len(fresh)), families), return_inverse=True)[1]


def _walk(
    learner: Learner, path: ReferencePath, walkers: Walkers, steps: int, rng: np.random.Generator
) -> Walkers:
    """Returns snapshots of the walk. A walker starts a new family as it forgets its past."""
    move = learner.move
    n = len(walkers)
    every = max(STEPS_A_SNAPSHOT, steps // MOST_SNAPSHOTS + 1)
    own = learner.families
    snapshots = []
    families = []
    for step, moved in enumerate(move.walk(path, walkers, steps, rng, tuning=True), 1):
        own = np.where(rng.random(n) < move.forgetting, own.max() + 1 + np.arange(n), own)
        if (steps - step) % every == 0 and (step >= every or step == steps):
            snapshots.append(moved)
            families.append(own)
    learner.families = np.unique(families or own, return_inverse=True)[1].ravel()
    return Walkers.joined(*snapshots or [walkers])


def _likeliest_shares(log_parts: Array, weights: Array) -> Array:
    """By EM, on draws that none of the parts was fitted to."""
    densities = np.exp(np.clip(np.nan_to_num(log_parts - log_parts.max(axis=0)), -20, 0))
    shares = np.ones(len(densities))
    for _ in range(10):
        shares = shares * (densities @ (weights / (shares @ densities))) / weights.sum()
    return shares


def _effort(proposing: Fit, n: float, cells: Indices, log_weights: Array, size: int) -> Array:
    """The root of each cell's inefficiency, by which the variance is least (Neyman 1934)."""
    meant = n * np.exp(proposing.mixture.log_weights[:size])
    tried = np.clip(np.bincount(cells, minlength=size), meant / 2, 2 * meant)
    effective = effective_sizes(cells, np.exp(scaled_by_cell(cells, log_weights, size)), size)
    return np.clip(np.sqrt((tried + 1) / (effective + 1)), 1, MOST_EFFORT)


def _reshare(learner: Learner, log_parts: Array, weights: Array) -> None:
    count = len(learner.parts)
    shares = _likeliest_shares(log_parts, np.minimum(weights, len(weights) ** -0.5))
    learner.marginal_share = float(np.clip(shares[count:].sum(), LEAST_MARGINAL_SHARE, 0.9))
    shares = np.maximum(shares[:count] / shares[:count].sum(), LEAST_PART)
    learner.parts = [replace(part, share=float(shares[k])) for k, part in enumerate(learner.parts)]


def gather(
    learner: Learner, level: Level, budget: int, walking: float, rng: np.random.Generator
) -> bool:
    """Draw from the reference, and then walk for this share of the budget.

    Returns whether the draws found any density.
    """
    learner.unsearched += budget
    n = len(learner.families) or min(1 + budget // 8, FIRST_WALKERS)
    steps = max(min(int(walking * budget / n + 0.5), (budget - LEAST_DRAWS) // n), 0)
    reference = learner.reference(rng)
    budget = budget - steps * n
    dim = level.space.dim
    path = ReferencePath(level, reference, log_target=level.log_density)
    drawn = path.evaluated(reference.draw(budget, rng))[0]
    levels = np.where(np.isfinite(drawn.totals), level.log_density(drawn), -np.inf)
    usable = np.flatnonzero(levels > levels.max(initial=-np.inf) - HOPELESS * (dim + 10))
    if len(usable) < LEAST_DRAWS:
        return False
    log_parts, cells = reference.log_parts(drawn.points[usable])
    log_q = reference.combined(log_parts)
    log_weights = np.full(budget, -np.inf)
    log_weights[usable] = own = levels[usable] - log_q
    weights = normalised(own)
    learner.efficiency = float(1 / (weights @ weights) / budget)
    learner.log_evidence = log_sum(own) - float(np.log(budget))
    learner.error = float(np.sqrt(max(float(weights @ weights) - 1 / budget, 0)))
    for k, part in enumerate(learner.parts):
        meant = budget * reference.shares[: len(cells)].sum()
        effort = _effort(reference.fits[k], meant, cells[k], own, len(part.effort))
        learner.parts[k] = replace(part, effort=effort)
    _reshare(learner, log_parts, weights)

    if learner.walkers is None:
        learner.families = resampled(weights, n, rng)
        learner.walkers = drawn.select(usable[learner.families])
    walkers = path.weighed(learner.walkers)
    held = after_jumps(walkers.log_ratios, log_weights, rng)
    learner.families = renewed(learner.families, held >= n)
    walkers = Walkers.joined(walkers, Walkers.of(drawn, log_weights)).select(held)
    walkers = _walk(learner, path, walkers, steps, rng)
    learner.walkers, learner.excess = walkers.states, walkers.log_ratios - learner.log_evidence
    learner.acceptance = max(acceptance(log_weights, walkers.log_ratios), 1e-9)
    follow(level.space, learner.walkers.priors)

    chances = np.minimum(budget * weights / LIGHT, 1)
    chances[best_of_cells(cells[0], own, 6 * dim + 20)] = 1
    chances[np.argsort(-own)[: int(NEAR_MISSES * budget)]] = 1
    learner.batches.add(reference, budget, drawn.select(usable), log_q, chances, rng)
    return True
