"""Leaps along the directions in which the prior is widest.

A latent path that can shift as a whole has solutions that differ along no one axis.
"""

from __future__ import annotations

import numpy as np

from ..._evaluation.evaluator import Evaluator
from .first_fit import with_peaks
from .known import Found, Known
from .leaps import Leaper

LINE_POINTS = 256  # on each line
LINE_REACH = 4.0  # in widths of the prior, on each side of the peak
CLIMBED_POINTS = 8  # of each line


def explore(evaluator: Evaluator, known: Known, rng: np.random.Generator) -> Found | None:
    directions = known.origin.widest
    if not 0 < 2 * LINE_POINTS * len(directions) < evaluator.remaining:
        return None
    peaks = Leaper(evaluator, known)
    top = int(peaks.heights.argmax())
    places = np.linspace(-LINE_REACH, LINE_REACH, LINE_POINTS)[:, None]
    for direction in directions:
        peaks.leap(top, peaks.points[top] + places * direction, CLIMBED_POINTS)
    peaks.climb()
    return with_peaks(known, peaks)
