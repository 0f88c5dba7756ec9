"""The draws of an earlier result, which are nearly a sample of a target that has changed little."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._evaluation.evaluator import Evaluator
from ..mixture.particles import Particles
from ..status import typical_fall
from .first_fit import WEIGHTY
from .known import Found, Known

LEAST_DISTINCT = 20  # draws for each coordinate, to be of use to a fit


def explore(evaluator: Evaluator, known: Known, rng: np.random.Generator) -> Found | None:
    """They are already evaluated, so they cost nothing."""
    draws = known.earlier
    if draws is None or len(np.unique(draws.totals)) < LEAST_DISTINCT * evaluator.dim:
        return None
    # If a mode's worth of them lie far below the peaks, the mass has moved.
    fall = known.peaks.heights.max() - np.quantile(draws.totals, WEIGHTY)
    if fall > typical_fall(evaluator.dim):
        return None
    return Found(replace(known, earlier=None), points=Particles.of(draws))
