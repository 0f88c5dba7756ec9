"""Scans along rugged coordinates, such as a period or the place of a line, and climbs.

A needle that is narrow in one coordinate is struck far sooner from a good point than from the
prior. Each find is a better point to scan from, so several needles are found one by one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._checks import Array, Indices, Mask
from ..._engine.states import States
from ..._evaluation.evaluator import Evaluator
from ..._geometry import row_norms
from ..._peaks.peak_list import PeakList
from ..mixture.origin import Origin
from .first_fit import with_peaks
from .known import Found, Known


class _Stretch(NamedTuple):
    """The part of a coordinate that one scan covers."""

    span: float  # of the prior, on each side of the point
    apart: float  # likewise, between the starts of two climbs
    share: float  # of the points


TRIAL_POINTS = 96  # along each coordinate, which tell a rugged one from a smooth one
RUGGED_MAXIMA = 5  # among them
PROMINENT = 0.1  # in log density; less may be rounding
SCAN_PASSES = 9  # that the budget is shared between
IDLE_PASSES = 3  # that find nothing, after which the scans end
MINOR = 5e-4  # of the mass; an alias with less is too seldom struck to matter
CLIMBS_A_SCAN = 3
KNOWN_WIDTHS = 2.5  # within which a climb would only find a known peak again
STARTS_APART = 0.01  # of the prior; nearer starts would mostly climb the same needle
# A needle may be a side lobe of a higher one, so the stretch that the first scan skips has its own.
STRETCHES = _Stretch(1.0, STARTS_APART, 0.75), _Stretch(STARTS_APART, 0.15 * STARTS_APART, 0.25)


def _evenly(n: int, rng: np.random.Generator) -> Array:
    """A stratified sample of the unit interval."""
    return (np.arange(n) + rng.random(n)) / n


@dataclass(frozen=True)
class _Scanner:
    """Scans through one point."""

    peaks: PeakList
    origin: Origin
    point: Array
    rng: np.random.Generator

    def _along(self, axis: int, places: Array) -> Array:
        """The point, with one coordinate at each of these quantiles of its prior."""
        edges = self.origin.marginals.edges[axis]
        points = np.tile(self.point, (len(places), 1))
        points[:, axis] = np.interp(places, np.linspace(0, 1, len(edges)), edges)
        return points

    def rugged_axes(self) -> Indices:
        lines = [self._along(i, _evenly(TRIAL_POINTS, self.rng)) for i in range(len(self.point))]
        rises = np.diff(self.peaks.evaluator(np.array(lines)), axis=1)
        maxima = (rises[:, :-1] > PROMINENT) & (rises[:, 1:] < -PROMINENT)
        return np.flatnonzero(maxima.sum(axis=1) >= RUGGED_MAXIMA)

    def _under_known_peaks(self, states: States, rugged: Indices) -> Mask:
        """Which states lie under a known peak, as far as the rugged coordinates tell."""
        under = np.zeros(len(states.points), bool)
        places = states.points[:, rugged]
        reaches = KNOWN_WIDTHS * row_norms(self.peaks.factors)[:, rugged]
        for k in np.flatnonzero(self.peaks.flat == 0):
            near = (abs(places - self.peaks.points[k, rugged]) < reaches[k]).all(axis=1)
            under |= near & (states.totals < self.peaks.heights[k])
        return under

    def _best_along(self, rugged: Indices, axis: int, stretch: _Stretch, n: int) -> States:
        """The best few states of a scan. Angles are drawn afresh, as phases are lost."""
        evaluator = self.peaks.evaluator
        edges = self.origin.marginals.edges[axis]
        n = max(int(stretch.share * n), 1)
        taken = np.interp(self.point[axis], edges, np.linspace(0, 1, len(edges)))
        low, high = np.clip([taken - stretch.span, taken + stretch.span], 0, 1)
        places = low + (high - low) * _evenly(n, self.rng)
        angles = evaluator.period > 0
        fresh = angles & (self.rng.random((n, evaluator.dim)) < 1 / max(int(angles.sum()), 2))
        fresh[:, axis] = False
        points = np.where(fresh, self.origin.marginals.draw(n, self.rng), self._along(axis, places))
        states = States(*evaluator.parts(points))
        heights = np.where(self._under_known_peaks(states, rugged), -np.inf, states.totals)
        rows = []
        for _ in range(CLIMBS_A_SCAN):
            heights[abs(places - taken) < stretch.apart] = -np.inf
            rows.append(int(heights.argmax()))
            taken = places[rows[-1]]
        return states.select(np.array(rows))

    def starts(self, rugged: Indices, budget: int) -> States:
        """The best states of scans along all of these axes."""
        n = budget // len(rugged)
        found = [self._best_along(rugged, i, stretch, n) for i in rugged for stretch in STRETCHES]
        states = States.joined(*found)
        return states.select(np.argsort(-states.totals)[: 2 * CLIMBS_A_SCAN]).finite()


def _climb(peaks: PeakList, starts: States, budget: int) -> bool:
    """Climb with the widths of the best peak. Returns whether any mass was found."""
    began_at = peaks.evaluator.spent
    if len(starts.values):
        widths = row_norms(peaks.factors[peaks.heights.argmax()])
        roots = np.tile(np.diag(widths), (len(starts.values), 1, 1))
        with peaks.evaluator.allowing(budget):
            peaks.climb_from(starts.points, starts.totals, roots)
    return bool(peaks.shares[peaks.found_at > began_at].sum() > MINOR)


def _scan_repeatedly(peaks: PeakList, known: Known, rng: np.random.Generator) -> None:
    """Scan and climb in passes, until those find nothing more."""
    evaluator = peaks.evaluator
    trial = TRIAL_POINTS * evaluator.dim
    share = max(
        evaluator.remaining // SCAN_PASSES, min(evaluator.remaining // IDLE_PASSES, 4 * trial)
    )
    top = -np.inf
    idle = 0
    while evaluator.remaining >= share > trial and idle < IDLE_PASSES and not evaluator.noise:
        # After a pass that found nothing higher, another of the best peaks gets its turn.
        best = np.argsort(-peaks.heights)[:IDLE_PASSES]
        row = best[0] if peaks.heights.max() > top + 1 else rng.choice(best)
        top = peaks.heights.max()
        scanner = _Scanner(peaks, known.origin, peaks.points[row], rng)
        if not len(rugged := scanner.rugged_axes()):
            return
        starts = scanner.starts(rugged, min(share // 2, evaluator.remaining))
        idle = 0 if _climb(peaks, starts, share) else idle + 1


def explore(evaluator: Evaluator, known: Known, rng: np.random.Generator) -> Found | None:
    peaks = PeakList(evaluator, known.peaks)
    if evaluator.remaining > TRIAL_POINTS * evaluator.dim and not known.peaks_are_gaussian:
        scanner = _Scanner(peaks, known.origin, peaks.points[peaks.heights.argmax()], rng)
        known = replace(known, rugged=len(scanner.rugged_axes()) > 0 or known.rugged)
    if not known.rugged:
        return None
    _scan_repeatedly(peaks, known, rng)
    return with_peaks(known, peaks)
