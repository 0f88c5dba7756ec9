"""Fits a flow and a product of parts beside the mixtures, where those are not efficient.

The next batch, which neither has learnt from, sets their shares. One that earns none is dropped,
and is tried again once there is far more to learn from.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core import flows
from ..._engine.mixture import Mixture
from ..._engine.symmetry import Group
from ..._geometry import normalised, wrapped
from .approximation import Approximation
from .components import Cloud, from_cells
from .fit import LEAST_DOF, Fit
from .flow import Flow
from .gathering import likeliest_shares
from .marginals import TailedMarginals
from .part_sample import PartSample
from .particles import WeightedSample, held_out
from .product import Factor, Product, parts_of
from .proposal import Part, Proposal

AMPLE_EFFICIENCY = 0.25  # at which the final draws cost too little for a better fit to repay
TRIAL_SHARE, EARNED_SHARE = 0.3, 0.1  # of the draws, that a candidate is given and must keep
RETRY = 3  # times the effective size at which it failed
TYPICAL_POINTS = 1500  # resampled ones, that give a first shape or a pair of shares
ALIGNING_STEPS = 4
MOST_FLOW_COPIES = 12  # as a flow is worked out at every image of a point
EVALUATIONS_AN_EPOCH = 1500  # of the recent batches, so that training is in proportion
FLOW_POWER = 0.6  # of the weights, since a light point's density is as exact as a heavy one's
HELD_OUT = 8  # one point in this many


def _aligned(fit: Fit, sample: WeightedSample, rng: np.random.Generator) -> Fit:
    """One component for all the points, each of which is taken to the copy nearest to it."""
    points = sample.resampled(TYPICAL_POINTS, rng).states.points
    fit = fit.keeping(np.argsort(-fit.mixture.log_weights)[:1])
    for _ in range(ALIGNING_STEPS):
        cloud = Cloud(fit.transport.forward(fit.folded(points)[0])[0], np.ones(len(points)))
        fit = replace(fit, mixture=from_cells(fit.mixture, np.zeros(len(points), int), cloud))
    return fit


def _untrained(plain: Part, sample: WeightedSample, rng: np.random.Generator) -> Part:
    """A standard component, behind a flow that only whitens."""
    fit = _aligned(plain.fit, sample, rng)
    dim = fit.mixture.dim
    dof = np.full(1, 2 * LEAST_DOF + dim)
    standard = Mixture(np.zeros(1), np.zeros((1, dim)), np.eye(dim)[None], dof, np.zeros(dim))
    transport = replace(fit.transport, flow=Flow.identity(fit.mixture, rng))
    return Part(Fit(transport, standard, fit.group), np.ones(1), TRIAL_SHARE)


def with_flow(
    new: Approximation, old: Proposal, sample: WeightedSample, rng: np.random.Generator
) -> Approximation:
    """The approximation with the old proposal's flow trained further, or with a first one."""
    part = old.parts[-1]
    group = part.fit.group
    possible = 1 < part.fit.mixture.dim <= flows.MOST_DIM and len(group) <= MOST_FLOW_COPIES
    wanted = 0 < new.efficiency < AMPLE_EFFICIENCY and sample.effective > new.flow_needs
    if not part.fit.transport.flow:
        if not (possible and wanted and new.batches.drawn):
            return new
        part = _untrained(new.proposal.parts[0], sample, rng)
    elif part.share < EARNED_SHARE:
        return replace(new, flow_needs=RETRY * sample.effective)
    transport = part.fit.transport
    assert transport.flow is not None
    states = sample.states
    images, log_slopes = transport.unfolding.forward(part.fit.folded(states.points)[0])
    flow = transport.flow.trained(
        images,
        states.totals - new.log_evidence + np.log(len(group)) - log_slopes,
        normalised(FLOW_POWER * sample.log_weights),
        held_out(states.points, HELD_OUT),
        1 + sum(batch.size for batch in new.batches.drawn) // EVALUATIONS_AN_EPOCH,
        rng,
    )
    part = replace(part, fit=replace(part.fit, transport=replace(transport, flow=flow)))
    return replace(new, proposal=replace(new.proposal, parts=[*new.proposal.parts, part]))


def _refitted(factor: Factor, sample: WeightedSample, rng: np.random.Generator) -> Factor:
    """The factor fitted to its block of a sample whose parts are all in the same order."""
    fit = factor.fit
    sample = sample.at(factor.values(sample.states.points))
    typical = sample.resampled(TYPICAL_POINTS, rng).states.points
    shares = likeliest_shares(factor.log_parts(typical), np.ones(len(typical))) + EARNED_SHARE
    part = Part(fit, np.ones(len(fit.mixture)))
    own = PartSample.of(part, sample, *fit.log_density(sample.states.points)[1:])
    fit = own.fitted(fit.transport.unfolded(own.for_transport(rng)), True, rng).fit
    marginals = TailedMarginals.of(sample, fit.transport, rng)
    return Factor(factor.block, fit, marginals, shares / shares.sum())


def _first_product(plain: Fit, sample: WeightedSample, rng: np.random.Generator) -> Product:
    """A rough factor for each part, and one for any other coordinates."""
    parts = parts_of(plain.group)
    others = np.setdiff1d(np.arange(plain.mixture.dim), np.concatenate(parts))
    walls = plain.transport.unfolding.walls
    points = _aligned(plain, sample, rng).folded(sample.states.points)[0]
    factors = []
    for block in filter(len, [*parts, others]):
        own = sample.at(wrapped(points, walls[0], plain.transport.period)[:, block])
        typical = own.resampled(TYPICAL_POINTS, rng).states.points
        fit = Fit.around(
            typical, walls[:, block], plain.transport.period[block], Group.trivial(len(block))
        )
        factors.append(
            Factor(block, fit, TailedMarginals.of(own, fit.transport, rng), np.full(2, 0.5))
        )
    return Product(factors, plain.group)


def with_product(
    new: Approximation, old: Proposal, sample: WeightedSample, rng: np.random.Generator
) -> Approximation:
    """The approximation with a product of its parts in place of the product of its marginals."""
    product = old.marginals
    share = old.marginal_share
    if not isinstance(product, Product):
        wanted = new.efficiency < AMPLE_EFFICIENCY and sample.effective > new.product_needs
        if not (wanted and parts_of(old.plain.group)):
            return new
        product = _first_product(new.proposal.plain, sample, rng)
        share = TRIAL_SHARE
    elif share < EARNED_SHARE:
        return replace(new, product_needs=RETRY * sample.effective)
    ordered = sample.at(product.frames(sample.states.points, rng).images)
    product = replace(product, factors=[_refitted(each, ordered, rng) for each in product.factors])
    return replace(new, proposal=Proposal(new.proposal.parts, product, share))
