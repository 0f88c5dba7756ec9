"""A few probes far out in the prior, where a strong likelihood may still put the mass."""

from __future__ import annotations

import numpy as np

from ..._evaluation.evaluator import Evaluator
from ..._peaks.climb import peak_cost
from .first_fit import with_peaks
from .known import Found, Known
from .leaps import Leaper

FAR_PROBES = 24  # few, as a model may be slow out there, or fail
FAR_REACH = 8.0  # times the reach of the prior: about where a normal one runs out of digits


def explore(evaluator: Evaluator, known: Known, rng: np.random.Generator) -> Found | None:
    if np.isinf(evaluator.prior_floor) or evaluator.remaining < 2 * FAR_PROBES + peak_cost(
        evaluator
    ):
        return None
    box = known.origin.box
    peaks = Leaper(evaluator, known)
    top = int(peaks.heights.argmax())
    axes = rng.integers(evaluator.dim, size=FAR_PROBES)
    reaches = rng.choice([-0.5, 0.5], FAR_PROBES) * FAR_REACH ** rng.random(FAR_PROBES)
    places = box.mean(axis=0)[axes] + reaches * np.ptp(box, axis=0)[axes]
    points = np.where(axes[:, None] == np.arange(evaluator.dim), places[:, None], peaks.points[top])
    with evaluator.uncut():
        peaks.leap(top, points[evaluator.prior(points) <= evaluator.prior_floor], 2)
        peaks.climb(aimed=True)
    return with_peaks(known, peaks)
