"""Follows each coordinate's tails to where the fit ends, and adds components there.

Walkers at the target find a thin, curved tail only by diffusion. These are driven along it, by a
density that is tilted outwards.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._checks import Array
from ..._engine.mixture import Mixture
from ..._engine.states import States
from ..._geometry import TINY
from ...paths._reference import ReferencePath, Walkers
from .approximation import Approximation
from .births import newborn
from .origin import Level
from .particles import WeightedSample

TAIL_STEPS, SNAPSHOT_EVERY = 64, 8
MOST_TAIL_WALKERS = 256
CANDIDATE_STARTS = 2000  # points of the target, whose outermost are where the walkers start
TILT = 8.0  # the power of the distance: a Gaussian's walkers settle near three widths
WHOLE_TAIL = 4.0  # times a new component's mass: about what lies in all of the tail that it begins


def _driven_outwards(
    old: Approximation, level: Level, sample: WeightedSample, n: int, rng: np.random.Generator
) -> States:
    """Snapshots of n walkers, each of which is driven towards one end of one coordinate."""
    open_axes = np.flatnonzero(level.space.period == 0)
    ends = np.resize(rng.permutation(2 * len(open_axes)), n)
    axes = open_axes[ends // 2]
    signs = 2 * (ends % 2) - 1
    starts = sample.resampled(CANDIDATE_STARTS, rng).states
    low, middle, high = np.quantile(starts.points, [0.16, 0.5, 0.84], axis=0)[:, axes]

    def tilted(states: States) -> Array:
        offsets = 2 * (states.points[np.arange(n), axes] - middle) / (high - low + TINY)
        return states.totals + TILT * signs * np.arcsinh(offsets)

    path = ReferencePath(level.space, old.proposal.fits, log_target=tilted)
    walkers = path.weighed(starts.select((starts.points[:, axes] * signs).argmax(axis=0)))
    walk = list(old.move.walk(path, walkers, TAIL_STEPS, rng))
    return Walkers.joined(*walk[::-SNAPSHOT_EVERY]).states


def extended(
    old: Approximation, level: Level, sample: WeightedSample, budget: int, rng: np.random.Generator
) -> tuple[Approximation, float]:
    """The approximation with components in the tails that it lacked, and their guessed mass."""
    n = min(budget // TAIL_STEPS, MOST_TAIL_WALKERS)
    if not n or level.space.period.all():
        return old, 0
    found = _driven_outwards(old, level, sample, n, rng)
    log_weights = found.totals - old.log_evidence - old.proposal.fits.log_density(found.points)
    parts = [*old.proposal.parts]
    lacking = 0.0
    # A flow stretches a component too much to guess its mass.
    for k, part in enumerate(old.proposal.mixtures):
        born, parents = newborn(part.fit, found.points, log_weights, rng)
        fit = replace(part.fit, mixture=Mixture.joined([part.fit.mixture, born]).weighing(0))
        parts[k] = replace(part, fit=fit, boost=np.append(part.boost, 2 * part.boost[parents]))
        lacking = max(lacking, WHOLE_TAIL * float(np.exp(born.log_weights).sum()))
    return replace(old, proposal=replace(old.proposal, parts=parts)), lacking
