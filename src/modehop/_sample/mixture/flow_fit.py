"""Fits a flow beside the mixtures, where those are not efficient.

The next batch, which it has not learnt from, sets its share. If it earns none it is dropped, and
is tried again once there is far more to learn from.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core import flows
from ..._engine.mixture import Mixture
from ..._geometry import normalised
from .approximation import Approximation
from .components import Cloud, from_cells
from .fit import LEAST_DOF, Fit
from .flow import Flow
from .particles import WeightedSample
from .proposal import Part, Proposal

AMPLE_EFFICIENCY = 0.25  # at which the final draws cost too little for a better fit to repay
TRIAL_SHARE, EARNED_SHARE = 0.3, 0.1  # of the draws, that it is given and must keep
RETRY = 3  # times the effective size at which it failed
TYPICAL_POINTS = 1500  # resampled ones, that give its whitening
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
    # A point's own low bits choose it, so that its repeats are held out too, and stay so.
    unseen = states.points.sum(axis=1).view(np.int64) // 16 % HELD_OUT == 0
    flow = transport.flow.trained(
        images,
        states.totals - new.log_evidence + np.log(len(group)) - log_slopes,
        normalised(FLOW_POWER * sample.log_weights),
        unseen,
        1 + sum(batch.size for batch in new.batches.drawn) // EVALUATIONS_AN_EPOCH,
        rng,
    )
    part = replace(part, fit=replace(part.fit, transport=replace(transport, flow=flow)))
    return replace(new, proposal=replace(new.proposal, parts=[*new.proposal.parts, part]))
