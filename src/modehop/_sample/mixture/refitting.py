"""Fits a learner again to all that it has lately seen."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._checks import Array, Indices
from ..._engine.states import States
from ..._geometry import normalised, resampled
from .cells import Sample, effective_sizes, scaled_by_cell
from .components import Cloud
from .learner import FAIR, LIGHTEST, Learner, Part
from .marginals import TailedMarginals
from .origin import Level
from .transport import Transport

POWERS = 0.5 ** np.arange(0.5, 9, 0.5)  # to which weights may be raised, if too few would count
GOOD = 0.7  # the efficiency of a fit that more components would not repay
SEARCH_EVERY = 15_000  # evaluations, which keeps the search for shears a small part of the time
MOST_SHEARED_COPIES = 12  # as a shear is worked out at every image of a point
MAPPED_LEVELS = 0.3  # the share of hot levels that learn their maps again, which change slowly
MAP_POINTS = 3000  # from which the transport is learnt
MARGINAL_POINTS = 8000
WALKERS_SAY, FEWEST_VOTES = 0.3, 150  # what walkers count for beside the draws' effective size
BORROWED = 0.15  # of the weight of a point, for a part that another explains it better than
FIRST_SHEARED_SHARE, USELESS_SHARE = 0.6, 0.25  # beside the plain part's, at first and at last
FIT_POINTS, POINTS_A_CELL = 6000, 150  # that the mixture is fitted to, at least


@dataclass(frozen=True)
class Seen:
    """Weighted points. Those of one family are still so close that they count as one."""

    states: States
    log_weights: Array
    families: Indices

    def tilted(self, gains: Array) -> Seen:
        """For a density that is higher by these logs."""
        return replace(self, log_weights=self.log_weights + gains)

    @property
    def effective(self) -> float:
        return float(1 / (np.bincount(self.families, normalised(self.log_weights)) ** 2).sum())


def seen_by(learner: Learner, level: Level) -> Seen:
    """The stored draws and the walkers, weighted for the learner's level."""
    assert learner.walkers is not None
    n = len(learner.families)
    sizes = np.bincount(learner.families)
    if not learner.batches.drawn:
        return Seen(learner.walkers, np.zeros(n), learner.families)
    states, log_drawn = learner.batches.pooled(learner.walkers)
    log_ratios = level.log_density(states) - log_drawn
    drawn = sum(batch.size for batch in learner.batches.drawn)
    # Walkers that have lost a mode would otherwise outvote the draws that find it again.
    worth = min(
        n**2 / float(sizes @ sizes), max(WALKERS_SAY * learner.efficiency * drawn, FEWEST_VOTES)
    )
    log_weights = learner.batches.balanced(log_ratios, n, worth)
    families = np.append(len(sizes) + np.arange(len(log_ratios) - n), learner.families)
    return Seen(states, log_weights, families)


def choose_walkers(learner: Learner, seen: Seen, n: int, rng: np.random.Generator) -> None:
    rows = resampled(normalised(seen.log_weights), n, rng)
    learner.walkers = seen.states.select(rows)
    learner.families = np.unique(seen.families[rows], return_inverse=True)[1]


def _flattened(cells: Indices, log_weights: Array, size: int, needed: int) -> Array:
    """Weights that sum to one in each cell, and are tempered where too few would count."""
    log_weights = scaled_by_cell(cells, log_weights, size)
    wanted = np.minimum(needed, np.bincount(cells, minlength=size) / 3)
    weights = np.exp(log_weights)
    for power in POWERS:
        short = (effective_sizes(cells, weights, size) < wanted)[cells]
        if not short.any():
            break
        weights[short] = np.exp(power * log_weights[short])
    return weights / np.bincount(cells, weights, size)[cells]


def _for_the_map(
    seen: Seen, points: Array, cells: Indices, kept: Indices, rng: np.random.Generator
) -> Sample:
    """A sheet that is thinner than the fit is found from near misses, so these may be tempered."""
    usable = np.unique(seen.families, return_index=True)[1]
    log_weights = np.log(np.bincount(seen.families, normalised(seen.log_weights)) + 1e-300)
    usable = usable[np.isin(cells[usable], kept)]
    for power in (1, *POWERS):
        weights = normalised(power * log_weights[seen.families[usable]])
        if (effective := 1 / float(weights @ weights)) > min(MAP_POINTS / 2, len(usable) / 3):
            break
    rows = usable[resampled(weights, min(len(usable), MAP_POINTS), rng)]
    effective = 1 / (1 / effective + 0.3 / len(rows))
    return Sample(points[rows], np.searchsorted(kept, cells[rows]), effective)


@dataclass(frozen=True)
class _Lesson:
    """The points as one part sees them: folded into its copy, and in its cells."""

    part: Part
    seen: Seen
    points: Array
    cells: Indices
    masses: Array
    kept: Indices

    @classmethod
    def of(cls, part: Part, seen: Seen, elements: Indices, cells: Indices) -> _Lesson:
        size, dim = part.fit.mixture.centres.shape
        masses = np.bincount(cells, normalised(seen.log_weights), size).astype(float)
        # Importance sampling with a poor fit errs low, in many dimensions by far.
        hoped = masses * part.effort**2 * np.exp(dim / 4 * (part.effort > 3))
        kept = np.flatnonzero(hoped >= min(LIGHTEST, hoped.max()))
        points = part.fit.group.apply(elements, seen.states.points)
        return cls(part, seen, points, cells, masses, kept)

    def sample(self, rng: np.random.Generator) -> Sample:
        return _for_the_map(self.seen, self.points, self.cells, self.kept, rng)

    def learnt(self, transport: Transport, may_split: bool, rng: np.random.Generator) -> Part:
        seen = self.seen
        cells = self.cells
        kept = self.kept
        fit = self.part.fit
        (size, dim) = fit.mixture.centres.shape
        weights = normalised(seen.log_weights)
        within = _flattened(cells, seen.log_weights, size, 2 * dim + 6)
        quota = self.masses * max(FIT_POINTS, 10 * dim**2, 50 * size)
        chances = within * np.maximum(quota, max(POINTS_A_CELL, 20 * dim))[cells]
        rows = np.flatnonzero(rng.random(len(chances)) < chances * np.isin(cells, kept))
        masses = np.maximum(self.masses, LIGHTEST)
        thinned = (within * masses[cells])[rows] / np.minimum(chances[rows], 1)
        cloud = Cloud(self.points[rows], thinned, float(seen.effective * (weights @ weights)))
        effort = self.part.effort[kept]
        claims = masses[kept] * np.maximum(effort - 1.15, 0.01) * may_split
        fit, parents = fit.keeping(kept).refitted(
            transport, cloud, np.searchsorted(kept, cells[rows]), claims, rng
        )
        return Part(fit, effort[parents], self.part.share)


def _lessons(learner: Learner, seen: Seen) -> list[_Lesson]:
    """Each part learns most from the points that it explains best."""
    found = [part.fit.log_density(seen.states.points) for part in learner.parts]
    claims = np.array([own[0] for own in found]) + np.log(learner.shares)[:, None]
    claims = np.log(BORROWED + np.exp(claims - np.logaddexp.reduce(claims, axis=0)))
    return [
        _Lesson.of(part, seen.tilted(claim), *own[1:])
        for part, claim, own in zip(learner.parts, claims, found, strict=True)
    ]


def _time_to_search(learner: Learner) -> bool:
    """A mixture of many pieces may be efficient where it reaches, and yet stop short of a tail."""
    wanted = learner.efficiency < FAIR or (learner.beta == 1 and len(learner.best_fit.mixture) > 3)
    interval = SEARCH_EVERY * learner.patience * (1 if learner.beta < 1 else 0.3)
    return (
        wanted and learner.unsearched >= interval and len(learner.fit.group) <= MOST_SHEARED_COPIES
    )


def refit(learner: Learner, seen: Seen, rng: np.random.Generator) -> None:
    if learner.shares[-1] < USELESS_SHARE:
        learner.parts, learner.patience = learner.parts[:1], 2 * learner.patience
    lessons = _lessons(learner, seen)
    may_split = learner.efficiency < GOOD
    weights = normalised(seen.log_weights)
    rows = resampled(weights, min(len(weights), MARGINAL_POINTS), rng)
    transport = learner.fit.transport
    limits = np.where(transport.period > 0, transport.unfolding.walls, [[-np.inf], [np.inf]])
    learner.marginals = TailedMarginals.of(seen.states.points[rows], seen.effective, limits)
    if search := _time_to_search(learner):
        learner.unsearched = 0
    elif learner.beta < 1 and rng.random() > MAPPED_LEVELS:
        learner.parts = [each.learnt(each.part.fit.transport, may_split, rng) for each in lessons]
        return
    plain = lessons[0]
    last = lessons[-1]
    sample = plain.sample(rng)
    unfolded = plain.part.fit.transport.unfolded(sample)
    learner.parts = [plain.learnt(unfolded, may_split, rng)]
    if last is plain:
        transport = unfolded.sheared(sample, search, rng)
    else:
        transport = last.part.fit.transport.sheared(last.sample(rng), search, rng)
    if transport.shears:
        part = last.learnt(transport, may_split, rng)
        share = FIRST_SHEARED_SHARE * part.share if last is plain else part.share
        learner.parts.append(replace(part, share=share))
    elif search:
        learner.patience *= 1.3
