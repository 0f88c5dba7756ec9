"""A few probes far out in the prior, where a strong likelihood may still put the mass."""

from __future__ import annotations

import numpy as np

from ..._evaluation.evaluator import Evaluator
from ..._peaks.climb import peak_cost
from ..._peaks.peak_list import PeakList
from ..._peaks.search import beyond_valley
from ..mixture.learner import Learner
from .climbs import new_peaks
from .store import Store

PROBES = 24  # few, as a model may be slow out there, or fail
FURTHEST = 8.0  # times the reach of the prior: about where a normal one runs out of digits
CLIMBS = 2


def explore(evaluator: Evaluator, store: Store, rng: np.random.Generator) -> Learner | None:
    assert store.origin is not None
    box = store.origin.box
    peaks = PeakList(evaluator, store.peaks)
    before = evaluator.spent
    if np.isinf(evaluator.prior_floor) or evaluator.remaining < 2 * PROBES + peak_cost(evaluator):
        return None
    top = int(peaks.heights.argmax())
    axes = rng.integers(evaluator.dim, size=PROBES)
    points = np.tile(peaks.points[top], (PROBES, 1))
    reaches = rng.choice([-0.5, 0.5], PROBES) * FURTHEST ** rng.random(PROBES)
    points[np.arange(PROBES), axes] = box.mean(axis=0)[axes] + reaches * np.ptp(box, axis=0)[axes]
    points = points[evaluator.prior(points) <= evaluator.prior_floor]
    with evaluator.uncut(), peaks.aimed():
        heights = evaluator(points)
        rows = np.argsort(-heights)[: np.isfinite(heights).sum()]
        rows = rows[beyond_valley(peaks, points[rows], heights[rows], 0 * rows + top) > 0][:CLIMBS]
        peaks.climb_afresh(points[rows], heights[rows])
    return new_peaks(store, peaks, before, rng)
