"""Scans along rugged coordinates, such as a period or the place of a line, and climbs.

A needle that is narrow in one coordinate is struck far sooner from a good point than from the
prior. Each find is a better point to scan from, so several needles are found one by one.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._checks import Array, Indices
from ..._evaluation.evaluator import Evaluator
from .first_fit import with_peaks
from .known import RUGGED_MAXIMA, Found, Known
from .leaps import Leaper

TRIAL_POINTS = 96  # along each coordinate, which tell a rugged one from a smooth one
PROMINENT = 0.1  # in log density; less may be rounding
SCAN_PASSES = 9  # that the budget is shared between
IDLE_PASSES = 3  # that find nothing among needles, after which the scans end
# The span of the prior that a scan covers on each side, its share of a pass, and its climbs.
# A needle may be a side lobe of a higher one, so its neighbourhood has a scan of its own.
STRETCHES = (1.0, 0.4, 4), (0.01, 0.1, 1)


def _scan(
    known: Known, point: Array, axis: int, span: float, n: int, rng: np.random.Generator
) -> Array:
    """The point, with one coordinate spread evenly over a span of its prior on each side."""
    edges = known.origin.marginals.edges[axis]
    levels = np.linspace(0, 1, len(edges))
    low, high = np.clip(np.interp(point[axis], edges, levels) + [-span, span], 0, 1)
    places = low + (high - low) * (np.arange(n) + rng.random(n)) / n
    return np.where(np.arange(len(point)) == axis, np.interp(places, levels, edges)[:, None], point)


def _maxima(evaluator: Evaluator, known: Known, point: Array, rng: np.random.Generator) -> Indices:
    """How many a short scan along each coordinate shows."""
    lines = [_scan(known, point, axis, 1, TRIAL_POINTS, rng) for axis in range(len(point))]
    rises = np.diff(evaluator(np.array(lines)), axis=1)
    maxima = (rises[:, :-1] > PROMINENT) & (rises[:, 1:] < -PROMINENT)
    return np.asarray(maxima.sum(axis=1))


def _leap_along(peaks: Leaper, source: int, maxima: Indices, rng: np.random.Generator) -> None:
    """Scan each axis that has several maxima. Angles are drawn afresh, as phases are lost."""
    evaluator = peaks.evaluator
    angles = evaluator.period > 0
    rugged = np.flatnonzero(maxima >= RUGGED_MAXIMA)
    scanned = np.flatnonzero((maxima > 2) & ~angles | (maxima >= RUGGED_MAXIMA))
    each = evaluator.remaining / maxima[scanned].sum()
    for axis in scanned.tolist():
        for span, share, climbs in STRETCHES:
            n = 1 + int(share * each * maxima[axis])
            points = _scan(peaks.known, peaks.points[source], axis, span, n, rng)
            fresh = angles & (rng.random(points.shape) < 1 / max(int(angles.sum()), 2))
            fresh[:, axis] = False
            points = np.where(fresh, peaks.known.origin.marginals.draw(n, rng), points)
            peaks.leap(source, points, climbs, np.union1d(rugged, axis))


def explore(evaluator: Evaluator, known: Known, rng: np.random.Generator) -> Found | None:
    """Scan and climb in passes, until those find nothing more."""
    if known.peaks_are_gaussian:
        return None
    peaks = Leaper(evaluator, known)
    trial = TRIAL_POINTS * evaluator.dim
    share = max(evaluator.remaining // SCAN_PASSES, 4 * trial)
    idle = 0
    while evaluator.remaining > trial and idle < (IDLE_PASSES if known.has_needles else 1):
        source = int(rng.choice(len(peaks), p=peaks.shares))
        maxima = _maxima(evaluator, known, peaks.points[source], rng)
        known = replace(known, maxima=max(known.maxima, int(maxima.max()), 1))
        if maxima.max() < RUGGED_MAXIMA or evaluator.remaining < share or evaluator.noise:
            break
        with evaluator.allowing(share):
            _leap_along(peaks, source, maxima, rng)
        with evaluator.allowing(share if known.has_needles else IDLE_PASSES * share):
            idle = 0 if peaks.climb() else idle + 1
    return with_peaks(known, peaks)
