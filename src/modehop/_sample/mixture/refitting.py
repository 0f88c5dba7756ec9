"""Fits a proposal again, to a weighted sample."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._geometry import resampled
from .approximation import Approximation
from .flow_fit import with_flow
from .marginals import TailedMarginals
from .part_sample import PartSample
from .particles import WeightedSample
from .proposal import Part, Proposal
from .transport import Transport

FAIR_EFFICIENCY = 0.3  # of a fit that has no need of shears
GOOD_EFFICIENCY = 0.7  # of one that more components would not repay
SHEARS_EVERY = 15_000  # evaluations, which keeps the search for shears a small part of the time
MOST_SHEARED_COPIES = 12  # as a shear is worked out at every image of a point
MAPPED_LEVELS = 0.3  # the share of hot levels that learn their maps again, which change slowly
MARGINAL_POINTS = 8000
FIRST_SHEARED_SHARE, USELESS_SHARE = 0.6, 0.25  # beside the plain part's, at first and at last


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
    interval = SHEARS_EVERY
    if beta == 1:
        wanted |= old.proposal.size > 3
        interval //= 3
    affordable = len(old.proposal.plain.group) <= MOST_SHEARED_COPIES
    return wanted and affordable and old.since_shears >= interval


def _with_new_maps(
    samples: list[PartSample], search: bool, may_split: bool, rng: np.random.Generator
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
    mixtures = old.proposal.mixtures
    if mixtures[-1].share < USELESS_SHARE * sum(part.share for part in mixtures):
        mixtures = mixtures[:1]
    samples = [PartSample.of(part, sample) for part in mixtures]
    may_split = old.efficiency < GOOD_EFFICIENCY
    search = _shears_are_due(old, beta)
    if search or beta == 1 or rng.random() <= MAPPED_LEVELS:
        parts = _with_new_maps(samples, search, may_split, rng)
    else:
        parts = [each.fitted(each.part.fit.transport, may_split, rng) for each in samples]
    marginals = _marginals(old.proposal.plain.transport, sample, rng)
    new = replace(old, proposal=Proposal(parts, marginals, old.proposal.marginal_share))
    if beta == 1:
        new = with_flow(new, old.proposal, sample, rng)
    return replace(new, since_shears=0) if search else new
