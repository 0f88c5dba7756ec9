"""Climbs from outlying weights, which may lie in a needle unlike any component of the fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._engine.states import States
from ..._evaluation.evaluator import Evaluator
from ..._peaks.climb import peak_cost
from ..._peaks.peak_list import PeakList
from .first_fit import with_peaks
from .known import Found, Known


def explore(evaluator: Evaluator, known: Known, rng: np.random.Generator) -> Found | None:
    points = known.outliers[: evaluator.remaining // (2 * peak_cost(evaluator))]
    if not len(points) or evaluator.noise:
        return None
    peaks = PeakList(evaluator, known.peaks)
    starts = States(*evaluator.parts(points)).finite()
    with peaks.aimed():
        peaks.climb_afresh(starts.points, starts.totals)
    return with_peaks(replace(known, outliers=points[:0]), peaks)
