"""Fits a proposal again, to a weighted sample."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._checks import Array, Indices
from ..._geometry import TINY, normalised, resampled
from .approximation import LIGHTEST, Approximation
from .cells import Sample, scaled_by_cell
from .components import Cloud
from .marginals import TailedMarginals
from .particles import WeightedSample
from .proposal import Part, Proposal
from .transport import Transport

POWERS = 0.5 ** (np.arange(1, 18) / 2)  # to which weights may be raised, if too few would count
FAIR_EFFICIENCY = 0.3  # of a fit that has no need of shears
GOOD_EFFICIENCY = 0.7  # of one that more components would not repay
SHEARS_EVERY = 15_000  # evaluations, which keeps the search for shears a small part of the time
MOST_SHEARED_COPIES = 12  # as a shear is worked out at every image of a point
MAPPED_LEVELS = 0.3  # the share of hot levels that learn their maps again, which change slowly
MAP_POINTS = 3000  # from which the transport is learnt
MARGINAL_POINTS = 8000
BORROWED = 0.15  # of the weight of a point, for a part that another explains it better than
FIRST_SHEARED_SHARE, USELESS_SHARE = 0.6, 0.25  # beside the plain part's, at first and at last
FIT_POINTS, POINTS_A_CELL = 6000, 150  # that the mixture is fitted to, at least


@dataclass(frozen=True)
class _PartSample:
    """A sample as one part sees it: folded into its copy, and sorted into its cells."""

    part: Part
    sample: WeightedSample
    points: Array
    cells: Indices
    masses: Array  # of the cells
    kept: Indices  # the cells that weigh enough to keep their components

    @classmethod
    def of(
        cls, part: Part, sample: WeightedSample, elements: Indices, cells: Indices
    ) -> _PartSample:
        mixture = part.fit.mixture
        masses = np.bincount(cells, sample.weights, len(mixture)).astype(float)
        # Importance sampling with a poor fit errs low, in many dimensions by far.
        highest = masses * part.boost**2 * np.exp(np.where(part.boost > 3, mixture.dim / 4, 0))
        kept = np.flatnonzero(highest >= min(LIGHTEST, highest.max()))
        points = part.fit.group.apply(elements, sample.states.points)
        return cls(part, sample, points, cells, masses, kept)

    def for_transport(self, rng: np.random.Generator) -> Sample:
        """Equally weighted points to learn a map from, with one of each family to choose among.

        A ridge that is thinner than the fit shows in near misses, so the weights may be tempered.
        """
        families = self.sample.families
        usable = np.unique(families, return_index=True)[1]
        usable = usable[np.isin(self.cells[usable], self.kept)]
        log_weights = np.log(np.bincount(families, self.sample.weights) + TINY)[families[usable]]
        for power in (1, *POWERS):
            weights = normalised(power * log_weights)
            effective = 1 / float(weights @ weights)
            if effective > min(MAP_POINTS / 2, len(usable) / 3):
                break
        rows = usable[resampled(weights, min(len(usable), MAP_POINTS), rng)]
        effective = 1 / (1 / effective + 0.3 / len(rows))
        return Sample(self.points[rows], np.searchsorted(self.kept, self.cells[rows]), effective)

    def fitted(self, transport: Transport, may_split: bool, rng: np.random.Generator) -> Part:
        """The part, fitted behind this map to a thinned sample in which every cell has points."""
        cells = self.cells
        size, dim = self.part.fit.mixture.centres.shape
        within = np.exp(scaled_by_cell(cells, self.sample.log_weights, size))
        within /= np.bincount(cells, within, size)[cells]
        quota = self.masses * max(FIT_POINTS, 10 * dim**2, 50 * size)
        chances = within * np.maximum(quota, max(POINTS_A_CELL, 20 * dim))[cells]
        rows = np.flatnonzero((rng.random(len(chances)) < chances) & np.isin(cells, self.kept))
        masses = np.maximum(self.masses, LIGHTEST)
        thinned = (within * masses[cells])[rows] / np.minimum(chances[rows], 1)
        weights = self.sample.weights
        independence = float(self.sample.effective * (weights @ weights))
        boost = self.part.boost[self.kept]
        split_priority = np.where(may_split, masses[self.kept] * np.maximum(boost - 1.15, 0.01), 0)
        fit, parents = self.part.fit.keeping(self.kept).refitted(
            transport,
            Cloud(self.points[rows], thinned, independence),
            np.searchsorted(self.kept, cells[rows]),
            split_priority,
            rng,
        )
        return Part(fit, boost[parents], self.part.share)


def _shared_out(proposal: Proposal, sample: WeightedSample) -> list[_PartSample]:
    """The sample for each part, which learns most from the points that it explains best."""
    found = [part.fit.log_density(sample.states.points) for part in proposal.parts]
    log_terms = np.array([own[0] for own in found]) + np.log(proposal.shares)[:, None]
    gains = np.log(BORROWED + np.exp(log_terms - np.logaddexp.reduce(log_terms, axis=0)))
    return [
        _PartSample.of(part, sample.tilted(gain), *own[1:])
        for part, gain, own in zip(proposal.parts, gains, found, strict=True)
    ]


def _marginals(
    plain: Transport, sample: WeightedSample, rng: np.random.Generator
) -> TailedMarginals:
    rows = resampled(sample.weights, min(len(sample.families), MARGINAL_POINTS), rng)
    limits = np.where(plain.period > 0, plain.unfolding.walls, [[-np.inf], [np.inf]])
    return TailedMarginals.of(sample.states.points[rows], sample.effective, limits)


def _shears_are_due(old: Approximation, beta: float) -> bool:
    """Whether to search for new shears.

    At the target, a mixture of many pieces may be efficient and yet stop short of a tail.
    """
    wanted = old.efficiency < FAIR_EFFICIENCY
    interval = SHEARS_EVERY * old.shear_spacing
    if beta == 1:
        wanted |= old.proposal.size > 3
        interval *= 0.3
    affordable = len(old.proposal.plain.group) <= MOST_SHEARED_COPIES
    return wanted and affordable and old.since_shears >= interval


def _with_new_maps(
    samples: list[_PartSample], search: bool, may_split: bool, rng: np.random.Generator
) -> list[Part]:
    """The plain part behind a new unfolding, and a sheared one if there are any shears."""
    plain = samples[0]
    last = samples[-1]
    points = plain.for_transport(rng)
    unfolded = plain.part.fit.transport.unfolded(points)
    parts = [plain.fitted(unfolded, may_split, rng)]
    if last is plain:
        transport = unfolded.sheared(points, search, rng)
        share = FIRST_SHEARED_SHARE * plain.part.share
    else:
        transport = last.part.fit.transport.sheared(last.for_transport(rng), search, rng)
        share = last.part.share
    if transport.shears:
        parts.append(replace(last.fitted(transport, may_split, rng), share=share))
    return parts


def refitted(
    old: Approximation, sample: WeightedSample, rng: np.random.Generator, beta: float = 1.0
) -> Approximation:
    """The approximation with its proposal fitted to a sample of the level ``beta``."""
    if old.proposal.shares[-1] < USELESS_SHARE:
        unsheared = replace(old.proposal, parts=old.proposal.parts[:1])
        old = replace(old, proposal=unsheared, shear_spacing=2 * old.shear_spacing)
    samples = _shared_out(old.proposal, sample)
    marginals = _marginals(old.proposal.plain.transport, sample, rng)
    may_split = old.efficiency < GOOD_EFFICIENCY
    search = _shears_are_due(old, beta)
    if search or beta == 1 or rng.random() <= MAPPED_LEVELS:
        parts = _with_new_maps(samples, search, may_split, rng)
    else:
        parts = [each.fitted(each.part.fit.transport, may_split, rng) for each in samples]
    new = replace(old, proposal=Proposal(parts, marginals, old.proposal.marginal_share))
    if not search:
        return new
    spacing = old.shear_spacing if len(parts) > 1 else 1.3 * old.shear_spacing
    return replace(new, since_shears=0, shear_spacing=spacing)
