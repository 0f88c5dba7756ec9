"""The peaks found so far. A mode is a group of peaks with no valley between them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._checks import Array, Indices, Mask
from .._engine.mixture import Mixture
from .._engine.peaks import Peaks
from .._evaluation.evaluator import Evaluator
from .._geometry import displacement, invert_factors, usable_factors, wrapped
from .climb import Absorber, Climbs, climb, peak_cost
from .curvature import curvature
from .scan import axis_widths, diagonal

MOST_PEAKS = 256  # the heaviest are kept, as every probe is compared with every peak
CLOSING = 0.25  # of its first distance from a known peak, within which a climb has reached it
NEAR_FLAT_PEAK = 6.0  # in squared widths: a flat top is wider than its Gaussian
VALLEY = 0.1  # the least dip in log density that separates two modes
# Where a chord is probed: closely near its low end, and unevenly, so as to miss any lattice.
CHORD_FRACTIONS = np.array([0.003, 0.02, 0.09, 0.23, 0.41, 0.59, 0.83])
COINCIDENT = 1e-4  # in widths: points so close are one peak, and no chord is probed
UNRESOLVED = 3.0  # in widths: points so close count as one peak if no chord can be paid for
REFINEMENTS = 3  # of a new peak; one that still rises after these is creeping along a ridge
COLUMNS = ("points", "heights", "factors", "flat", "groups", "hits", "found_at")


class PeakList(Peaks):
    """The known peaks, and the climbs that add to them.

    Each of ``COLUMNS`` has a row for each peak. They are shared with the saved `Peaks`, so they
    are replaced, and never changed in place.
    """

    def __init__(self, evaluator: Evaluator, saved: Peaks | None = None) -> None:
        self.evaluator = evaluator
        dim = evaluator.dim
        if saved is None:
            none = np.zeros(0, int)
            shapes = np.zeros((0, dim, dim))
            saved = Peaks(np.zeros((0, dim)), np.zeros(0), shapes, none, none, none, none, climbs=0)
        self._set({name: getattr(saved, name) for name in COLUMNS})
        self.climbs = saved.climbs
        self.opened_at = evaluator.spent  # so that the peaks found since can be told

    def _set(self, columns: dict[str, Array]) -> None:
        """Replace the columns, and the Laplace approximation that follows from them."""
        vars(self).update(columns)
        self.laplace = Mixture.laplace(
            self.points, self.heights, self.factors, self.evaluator.period
        )

    def saved(self) -> Peaks:
        return Peaks(**{name: getattr(self, name) for name in (*COLUMNS, "climbs")})

    def __len__(self) -> int:
        return len(self.points)

    def keep(self, rows: Indices) -> None:
        self._set({name: getattr(self, name)[rows] for name in COLUMNS})

    def add_hits(self, peaks: Indices) -> None:
        """Count a hit on each of these peaks, as often as it is named."""
        self.hits = self.hits + np.bincount(peaks, minlength=len(self))

    def seed(self, points: Array, heights: Array, widths: Array) -> None:
        """Add the peaks above some starts. There is one at least, however small the budget."""
        roots = diagonal(np.broadcast_to(widths, points.shape))
        order = np.argsort(-heights, kind="stable")
        self.climb_from(points[order], heights[order], roots[order])
        self.add_hits(np.arange(len(self)))  # a start is not a lucky find

    def measure_again(self, rows: Indices) -> None:
        """Measure the shapes of these peaks afresh. They then count as newly found."""
        factors = self.factors.copy()
        factors[rows], _ = curvature(
            self.evaluator, self.points[rows], self.heights[rows], factors[rows]
        )
        again = np.isin(np.arange(len(self)), rows)
        self._set(
            {"factors": factors, "found_at": np.where(again, self.evaluator.spent, self.found_at)}
        )

    def climb_afresh(self, points: Array, heights: Array, aimed: bool = False) -> None:
        """Climb with each point's own widths, as it may lie in a needle unlike any known peak."""
        if len(points):
            self.climb_from(
                points, heights, diagonal(axis_widths(self.evaluator, points, heights)), aimed=aimed
            )

    def climb_from(
        self,
        points: Array,
        heights: Array,
        roots: Array,
        closing: float = CLOSING,
        aimed: bool = False,
    ) -> Climbs:
        """Climb from the points, and add any new peaks. Returns the climbs that were cut short.

        ``aimed`` climbs are not counted, as from chosen points they say nothing of other peaks. A
        peak that only they have found counts as reached once.
        """
        evaluator = self.evaluator
        highest = self.heights.max(initial=-np.inf)
        absorb = self._absorber(points, closing) if len(self) else None
        for_curvature = min(evaluator.remaining // 3, peak_cost(evaluator) // 2)
        with evaluator.allowing(evaluator.remaining - for_curvature):
            climbs = climb(evaluator, points, heights, roots, absorb, ceiling=highest)
        absorbed = climbs.absorbed >= 0
        ended = climbs.converged & ~absorbed
        if not len(self):
            ended[climbs.heights.argmax()] = True
        if not aimed:
            self.add_hits(climbs.absorbed[absorbed])
            self.climbs += int(np.count_nonzero(ended | absorbed))
        # No width could make up for a lower height. Climbs also stall down there, on rounding.
        lowest = max(highest, climbs.heights.max()) - 30 - 12 * evaluator.dim
        candidates = ended & (climbs.heights >= lowest)
        if candidates.any():
            # What a climb learns collapses at a cusp, so the curvature starts from the old shape.
            self._add_new(replace(climbs, roots=roots)[candidates], aimed)
        return climbs[~ended & ~absorbed & (climbs.heights > heights)]

    def _absorber(self, starts: Array, closing: float) -> Absorber:
        """The function that names the known peak that a climb has all but reached.

        Closing most of the way counts: what lies nearer is for probes at that smaller scale.
        A point far above the peak's Gaussian may be in its heavy tail or on the way to another
        peak, so every second climb goes on from there. Distances are in squared widths.
        """
        near = np.maximum(1 + self.evaluator.dim / 8, np.where(self.flat, NEAR_FLAT_PEAK, 0))
        closed = np.maximum(closing**2 * self.laplace.distances(starts), near)

        def absorb(rows: Indices, points: Array, heights: Array) -> Indices:
            distances = self.laplace.distances(points)
            drops = self.heights - heights[:, None]
            goes_on = (drops < distances / 4) & (rows[:, None] % 2 == 0)
            radii = np.where(goes_on, near, closed[rows])
            distances[(distances > radii) | (drops < -VALLEY)] = np.inf
            return np.where(np.isfinite(distances.min(axis=1)), distances.argmin(axis=1), -1)

        return absorb

    def _add_new(self, climbs: Climbs, aimed: bool) -> None:
        """Refine the ends of these climbs, and add those that are new peaks."""
        evaluator = self.evaluator
        hits = np.full(len(climbs), 0 if aimed else 1)
        flat = np.zeros(len(climbs), bool)
        rises = np.full(len(climbs), np.inf)
        for refinements in range(REFINEMENTS + 1):
            rows, hits = self._merge_duplicates(climbs, hits)
            climbs = climbs[rows]
            flat = flat[rows]
            rises = rises[rows]
            moved = np.flatnonzero(rises > 0.5 + evaluator.dim / 8)  # too far for the old shape
            if not len(moved) or refinements == REFINEMENTS:
                break
            climbs[moved], flat[moved], rises[moved] = _refined(evaluator, climbs[moved])
        # A climb that the budget cut short is no peak, unless it is higher than all that are.
        new = climbs.converged | (climbs.heights > self.heights.max(initial=-np.inf))
        if new.any():
            self._append(climbs[new], flat[new], hits[new])

    def _append(self, climbs: Climbs, flat: Mask, hits: Indices) -> None:
        """Add a peak for each climb. If there are then too many, drop the lightest."""
        points = wrapped(climbs.points, self.evaluator.lower, self.evaluator.period)
        new = {
            "points": points,
            "heights": climbs.heights,
            "factors": usable_factors(climbs.roots, points),
            "flat": flat,
            "groups": self.groups.max(initial=-1) + 1 + np.arange(len(points)),
            "hits": np.maximum(hits, 1),
            "found_at": np.full(len(points), self.evaluator.spent),
        }
        self._set({name: np.concatenate([getattr(self, name), new[name]]) for name in COLUMNS})
        if len(self) > MOST_PEAKS:
            self.keep(np.sort(np.argsort(-self.laplace.log_weights)[:MOST_PEAKS]))

    def _merge_duplicates(self, climbs: Climbs, hits: Indices) -> tuple[Indices, Indices]:
        """The rows of the climbs that end at distinct new peaks, highest first, and their hits.

        Any other climb gives its hits to the peak that it duplicates. A known peak that is only
        a shoulder of a new one gives its hits to that, and is dropped.
        """
        known = len(self)
        order = np.argsort(-climbs.heights, kind="stable")
        points = np.concatenate([self.points, climbs.points[order]])
        heights = np.concatenate([self.heights, climbs.heights[order]])
        hits = np.concatenate([self.hits, hits[order]])
        nearest, same = _nearest_earlier(self.evaluator, points, heights, climbs.roots[order])
        shoulders = []
        for row in np.flatnonzero(same)[::-1]:
            if heights[known + row] > heights[nearest[row]] + VALLEY:
                same[row] = False
                hits[known + row] += hits[nearest[row]]
                shoulders.append(nearest[row])
            else:
                hits[nearest[row]] += hits[known + row]
        self.hits = hits[:known]
        if shoulders:
            self.keep(np.setdiff1d(np.arange(known), shoulders))
        return order[~same], hits[known:][~same]


def _nearest_earlier(
    evaluator: Evaluator, points: Array, heights: Array, roots: Array
) -> tuple[Indices, Mask]:
    """For each of the last points, the nearest before it, and whether no valley parts the two.

    The last points are those that have ``roots``, in whose widths distances are measured.
    """
    own = np.arange(len(points) - len(roots), len(points))
    gaps = displacement(points[None], points[own, None], evaluator.period)
    whiteners = invert_factors(usable_factors(roots, points[own]))
    distances = np.linalg.norm(gaps @ whiteners.transpose(0, 2, 1), axis=2)
    distances[np.arange(len(points)) >= own[:, None]] = np.inf
    nearest = distances.argmin(axis=1)
    least = distances.min(axis=1)
    same = least < UNRESOLVED
    rows = np.flatnonzero((least >= COINCIDENT) & np.isfinite(least))
    rows = rows[: evaluator.remaining // len(CHORD_FRACTIONS)]
    here = heights[own[rows]]
    there = heights[nearest[rows]]
    fractions = np.where((here <= there)[:, None], CHORD_FRACTIONS, 1 - CHORD_FRACTIONS)
    chords = points[own[rows], None] + fractions[:, :, None] * gaps[rows, nearest[rows], None]
    lowest = evaluator(evaluator.clip(chords)).min(axis=1)
    same[rows] = lowest > np.minimum(here, there) - VALLEY
    return nearest, same


def _refined(evaluator: Evaluator, ends: Climbs) -> tuple[Climbs, Mask, Array]:
    """The climbs moved on from their ends, with the curvature measured there as their roots.

    The curvature shows the way to a climb that had stalled on a ridge. Also returns which ends
    are flat, and how far each has risen.
    """
    factors, flat = curvature(evaluator, ends.points, ends.heights, ends.roots)
    again = climb(evaluator, ends.points, ends.heights, factors)
    return replace(again, roots=factors), flat, again.heights - ends.heights
