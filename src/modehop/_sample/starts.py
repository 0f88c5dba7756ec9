"""The first states of a run."""

from __future__ import annotations

import numpy as np

from .._checks import Array
from .._engine.states import States
from .._evaluation.evaluator import Evaluator

FOUND_STARTS = 8  # drawn when there is no x0


def finite_starts(evaluator: Evaluator, points: Array | None, rng: np.random.Generator) -> States:
    """A start of zero density is refused, unless the prior or the bounds can supply others."""
    points = evaluator.find_starts(FOUND_STARTS, rng) if points is None else points
    starts = States(*evaluator.parts(points))
    if not np.isfinite(starts.totals).any():
        error = evaluator.bad_start(starts.points[0], starts.priors[0])
        if not evaluator.supplies_starts:
            raise error
        try:
            starts = States(*evaluator.parts(evaluator.find_starts(FOUND_STARTS, rng)))
        except ValueError as failure:
            raise error from failure
    starts = starts.finite()
    with evaluator.allowing(evaluator.remaining // 8):
        evaluator.check_noise(starts.points, starts.values)
    return starts
