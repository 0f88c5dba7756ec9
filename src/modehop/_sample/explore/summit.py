"""Weighs the mass about the best point evaluated, where that is far above every draw.

It may be a funnel's neck, which holds nothing, or a basin too thin and curved for a Gaussian to
weigh. Walkers that start there tell which, as they teach a fit of their own.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._engine.states import States
from ..._evaluation.evaluator import Evaluator
from ..._peaks.peak_list import PeakList
from ..mixture.approximation import Approximation
from ..mixture.gathering import gathered
from ..mixture.origin import Level
from ..mixture.particles import Particles
from ..mixture.proposal import Proposal
from ..mixture.refitting import refitted
from ..status import typical_fall
from .first_fit import as_fit
from .known import Found, Known, best_height

SUMMIT_WALKERS, SUMMIT_BATCHES = 128, 8
SUMMIT_WALKING_SHARE = 0.8  # of a batch, as the first fit's draws may all miss


def explore(evaluator: Evaluator, known: Known, rng: np.random.Generator) -> Found | None:
    peaks = PeakList(evaluator, known.peaks)
    height = best_height(evaluator.best, known)
    if evaluator.best and height > peaks.heights.max():
        with evaluator.allowing(evaluator.remaining / 4):
            peaks.climb_afresh(evaluator.best.point[None], np.array([height]), aimed=True)
    top = np.argsort(-peaks.heights)[:1]
    start = States.at(evaluator, peaks.points[top]).select(np.zeros(SUMMIT_WALKERS, int))
    first_fit = as_fit(evaluator, known, peaks.laplace.select(top).weighing(0))
    fit = Approximation(Proposal.of(first_fit), Particles.of(start))
    level = Level(evaluator, known.origin)
    for left in range(SUMMIT_BATCHES, 0, -1):
        batch = gathered(fit, level, evaluator.remaining // left, SUMMIT_WALKING_SHARE, rng)
        if batch is None or batch.walkers is None:
            break  # no draw about it has any density
        fit = refitted(batch, batch.sample(level), rng)
        if np.median(batch.walkers.states.totals) < peaks.heights[top] - typical_fall(
            evaluator.dim
        ):
            break  # they have left a neck
    known = replace(known, peaks=peaks.saved())
    return Found(replace(known, weighed_height=best_height(evaluator.best, known)), population=fit)
