"""Climbs from outlying weights, which may lie in a needle unlike any component of the fit."""

from __future__ import annotations

import numpy as np

from ..._evaluation.evaluator import Evaluator
from ..._peaks.climb import peak_cost
from ..._peaks.peak_list import PeakList
from ..mixture.learner import Learner
from .climbs import OVERRUN, new_peaks
from .store import Store


def explore(evaluator: Evaluator, store: Store, rng: np.random.Generator) -> Learner | None:
    points = store.outliers[: int(evaluator.remaining / OVERRUN / peak_cost(evaluator))]
    store.outliers = points[:0]
    if not len(points) or evaluator.noise:
        return None
    peaks = PeakList(evaluator, store.peaks)
    before = evaluator.spent
    heights = evaluator(points)
    with peaks.aimed():
        peaks.climb_afresh(points[np.isfinite(heights)], heights[np.isfinite(heights)])
    return new_peaks(store, peaks, before, rng)
