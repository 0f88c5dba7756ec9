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
from ..._geometry import normalised, resampled
from ...paths._reference import ReferencePath, Walkers
from .births import newborn
from .learner import Learner
from .origin import Level
from .reference import Reference
from .refitting import Seen

STEPS = 64
SNAPSHOTS = 8
MOST_WALKERS = 256
STARTS = 2000  # points of the target, whose outermost are where the walkers start
TILT = 8.0  # the power of the distance: a Gaussian's walkers settle near three widths
BEYOND = 4.0  # times a new component's mass: about what lies in all of the tail that it begins


def extend(
    learner: Learner, level: Level, seen: Seen, budget: int, rng: np.random.Generator
) -> float:
    """Returns the guessed mass of the tails that the fit lacked."""
    axes = np.flatnonzero(level.space.period == 0)
    n = min(budget // STEPS, MOST_WALKERS)
    if not n or not len(axes) or learner.log_evidence is None:
        return 0
    ends = np.resize(rng.permutation(2 * len(axes)), n)
    axes = axes[ends // 2]
    signs = 2 * (ends % 2) - 1
    rows = np.arange(n)
    sample = seen.states.select(resampled(normalised(seen.log_weights), STARTS, rng))
    low, middle, high = np.quantile(sample.points, [0.16, 0.5, 0.84], axis=0)[:, axes]

    def tilted(states: States) -> Array:
        offsets = 2 * (states.points[rows, axes] - middle) / (high - low + 1e-300)
        return states.totals + TILT * signs * np.arcsinh(offsets)

    reference = Reference([part.fit for part in learner.parts], None, learner.shares, [])
    path = ReferencePath(level, reference, log_target=tilted)
    walkers = path.weighed(sample.select((sample.points[:, axes] * signs).argmax(axis=0)))
    walk = list(learner.ladder.move.walk(path, walkers, STEPS, rng))
    found = Walkers.joined(*walk[:: -STEPS // SNAPSHOTS]).states
    surprises = found.totals - learner.log_evidence - reference.log_density(found.points)
    lacking = 0.0
    for k, part in enumerate(learner.parts):
        born, mothers = newborn(part.fit, found.points, surprises, rng)
        fit = replace(part.fit, mixture=Mixture.joined([part.fit.mixture, born]).weighing(0))
        effort = np.append(part.effort, 2 * part.effort[mothers])
        learner.parts[k] = replace(part, fit=fit, effort=effort)
        lacking = max(lacking, BEYOND * float(np.exp(born.log_weights).sum()))
    return lacking
