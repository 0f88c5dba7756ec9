"""The peaks found so far. A mode is a group of peaks with no valley between them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from .._checks import Array, Indices
from .._engine.mixture import Mixture
from .._engine.peaks import Peaks
from .._evaluation.evaluator import Evaluator
from .._geometry import displacement, invert_factors, row_norms, usable_factors, wrapped
from .climb import Climbs, climb, peak_cost
from .compass import compass
from .curvature import curvature
from .scan import axis_widths

MOST_PEAKS = 256
CLOSED = 0.25  # of the distance to a known peak
RIDGE_TRIES = 4
VALLEY = 0.1  # the least dip in log density that separates two modes
# Where a chord is probed: closely near its low end, and unevenly, so as to miss any lattice.
CHORD = np.array([0.003, 0.02, 0.09, 0.23, 0.41, 0.59, 0.83])
RIDGE = np.array([0.16, 0.33, 0.5, 0.67, 0.84])
COLUMNS = ("points", "heights", "factors", "flat", "groups", "hits", "found_at")


class PeakList:
    """Each of ``COLUMNS`` has a row for each peak. ``hits`` counts the climbs that ended there."""

    points: Array
    heights: Array
    factors: Array
    flat: Indices
    groups: Indices
    hits: Indices
    found_at: Indices

    def __init__(self, evaluator: Evaluator, saved: Peaks | None = None) -> None:
        self.evaluator = evaluator
        dim = evaluator.dim
        empty = [np.zeros((0, dim)), np.zeros(0), np.zeros((0, dim, dim)), *np.zeros((4, 0), int)]
        self._set([getattr(saved, name) for name in COLUMNS] if saved else empty)
        self.climbs: int = saved.climbs if saved else 0

    def _set(self, columns: list[Array]) -> None:
        for name, column in zip(COLUMNS, columns, strict=True):
            setattr(self, name, column)
        self.laplace = Mixture.laplace(
            self.points, self.heights, self.factors, self.evaluator.period
        )

    def saved(self) -> Peaks:
        return Peaks(**{name: getattr(self, name) for name in (*COLUMNS, "climbs")})

    def __len__(self) -> int:
        return len(self.points)

    def keep(self, rows: Indices) -> None:
        self._set([getattr(self, name)[rows] for name in COLUMNS])

    @property
    def shares(self) -> Array:
        return self.saved().shares

    @contextmanager
    def aimed(self) -> Iterator[None]:
        """Climbs from chosen points are not counted, as they say nothing of what else is there."""
        climbs = self.climbs
        yield
        self.climbs = climbs

    def _absorber(
        self, starts: Array, closing: float
    ) -> Callable[[Indices, Array, Array], Indices] | None:
        """Names the known peak that a climb has all but reached, or -1.

        Closing most of the way counts: what lies nearer is for probes at that smaller scale.
        A point far above the peak's Gaussian may be in its heavy tail or on the way to another
        peak, so every second climb goes on from there.
        """
        if not len(self):
            return None
        near = np.maximum(1 + self.evaluator.dim / 8, 6.0 * (self.flat > 0))
        closed = np.maximum(closing**2 * self.laplace.distances(starts), near)

        def absorb(rows: Indices, points: Array, heights: Array) -> Indices:
            distances = self.laplace.distances(points)
            drops = self.heights - heights[:, None]
            wary = (drops < distances / 4) & (rows[:, None] % 2 == 0)
            distances[(distances > np.where(wary, near, closed[rows])) | (drops < -VALLEY)] = np.inf
            return np.where(np.isfinite(distances.min(axis=1)), distances.argmin(axis=1), -1)

        return absorb

    def seed(self, points: Array, heights: Array, widths: Array) -> None:
        """Chart the peaks above some points. There is one at least, however small the budget."""
        roots = np.broadcast_to(widths, points.shape)[:, :, None] * np.eye(points.shape[1])
        order = np.argsort(-heights, kind="stable")
        self.climb_from(points[order], heights[order], roots[order])
        self.hits += 1  # a start is not a lucky find

    def modes(self) -> tuple[Indices, Indices]:
        """The highest peak of each mode, and the mode of each peak."""
        order = np.argsort(-self.heights, kind="stable")
        _, first, labels = np.unique(self.groups[order], return_index=True, return_inverse=True)
        return order[first], labels[np.argsort(order)]

    def climb_from(
        self, points: Array, heights: Array, roots: Array, closing: float = CLOSED
    ) -> Climbs:
        """Climb, keeping back enough evaluations to chart a peak. Returns the unfinished climbs."""
        evaluator = self.evaluator
        highest = self.heights.max(initial=-np.inf)
        reserve = min(evaluator.remaining // 3, peak_cost(evaluator) // 2)
        with evaluator.allowing(evaluator.remaining - reserve):
            climbs = climb(
                evaluator, points, heights, roots, self._absorber(points, closing), ceiling=highest
            )
        np.add.at(self.hits, climbs.absorbed[climbs.absorbed >= 0], 1)
        ended = climbs.converged & (climbs.absorbed < 0)
        ended[climbs.heights.argmax()] |= not len(self)
        # No width could make up for such a height. Climbs also stall there, on rounding.
        hopeless = climbs.heights < max(highest, climbs.heights.max()) - 30 - 12 * evaluator.dim
        rows = np.flatnonzero(ended & ~hopeless)
        self.climbs += int((ended | (climbs.absorbed >= 0)).sum())
        if len(rows):
            # What a climb learns collapses at a cusp, so the curvature starts from the old shape.
            self._chart(_select(replace(climbs, roots=roots), rows), np.ones(len(rows), int))
        return _select(
            climbs, np.flatnonzero(~ended & (climbs.absorbed < 0) & (climbs.heights > heights))
        )

    def climb_afresh(self, points: Array, heights: Array) -> None:
        """Climb with each point's own widths, as it may lie in a needle unlike any known peak."""
        if len(points):
            widths = axis_widths(self.evaluator, points, heights)
            self.climb_from(points, heights, widths[:, :, None] * np.eye(self.evaluator.dim))

    def _chart(self, climbs: Climbs, hits: Indices) -> None:
        """Add the ends of climbs that are new, with their curvature."""
        evaluator = self.evaluator
        flat = np.zeros(len(hits), bool)
        gains = np.full(len(hits), np.inf)
        for attempt in range(4):
            rows, hits = self._distinct(climbs, hits)
            climbs = _select(climbs, rows)
            flat = flat[rows]
            gains = gains[rows]
            moved = np.flatnonzero(gains > 0.5 + evaluator.dim / 8)
            if not len(moved) or attempt == 3:
                break
            part = _select(climbs, moved)
            climbs.roots[moved], flat[moved] = curvature(
                evaluator, part.points, part.heights, part.roots
            )
            # The curvature shows the way on to a climb that had stalled on a ridge.
            again = climb(evaluator, part.points, part.heights, climbs.roots[moved])
            again.points, again.heights = compass(
                evaluator, again.points, again.heights, climbs.roots[moved]
            )
            gains[moved] = again.heights - part.heights
            climbs.points[moved] = again.points
            climbs.heights[moved] = again.heights
            climbs.converged[moved] = again.converged
            if gains.max() < 0.01:
                break
        # A climb that the budget cut short is no peak, unless it is higher than all that are.
        rows = np.flatnonzero(
            climbs.converged | (climbs.heights > self.heights.max(initial=-np.inf))
        )
        climbs = _select(climbs, rows)
        flat = flat[rows]
        hits = hits[rows]
        if not len(rows):
            return
        n = len(hits)
        first = self.groups.max(initial=-1) + 1
        points = wrapped(climbs.points, evaluator.lower, evaluator.period)
        new = [points, climbs.heights, usable_factors(climbs.roots, points), flat * RIDGE_TRIES]
        new += [first + np.arange(n), hits, np.full(n, evaluator.spent)]
        old = [getattr(self, name) for name in COLUMNS]
        self._set([np.concatenate(pair) for pair in zip(old, new, strict=True)])
        if len(self) > MOST_PEAKS:
            self.keep(np.sort(np.argsort(-self.laplace.log_weights)[:MOST_PEAKS]))

    def _distinct(self, climbs: Climbs, hits: Indices) -> tuple[Indices, Indices]:
        """The climbs, highest first, that a valley parts from their nearest earlier peak."""
        evaluator = self.evaluator
        known = len(self)
        order = np.argsort(-climbs.heights, kind="stable")
        points = np.concatenate([self.points, climbs.points[order]])
        heights = np.concatenate([self.heights, climbs.heights[order]])
        gaps = displacement(points[None], points[known:, None], evaluator.period)
        whiteners = invert_factors(usable_factors(climbs.roots[order], points[known:]))
        distances = np.linalg.norm(gaps @ whiteners.transpose(0, 2, 1), axis=2)
        distances[np.arange(len(points)) >= known + np.arange(len(order))[:, None]] = np.inf
        nearest = distances.argmin(axis=1)
        least = distances.min(axis=1)
        same = least < 1e-4
        rows = np.flatnonzero(~same & np.isfinite(least))
        same[rows] = least[rows] < 3  # the verdict if there is no budget for a better one
        rows = rows[: evaluator.remaining // len(CHORD)]
        if len(rows):
            own = heights[known + rows]
            other = heights[nearest[rows]]
            along = np.where((own <= other)[:, None], CHORD, 1 - CHORD)[:, :, None]
            chords = points[known + rows, None] + along * gaps[rows, nearest[rows], None]
            lowest = evaluator(evaluator.clip(chords)).min(axis=1)
            same[rows] = lowest > np.minimum(own, other) - VALLEY
        counts = np.concatenate([self.hits, hits[order]])
        superseded = []
        for row in np.flatnonzero(same)[::-1]:
            if heights[known + row] > heights[nearest[row]] + VALLEY:
                same[row] = False  # the known peak was only a shoulder of this one
                counts[known + row] += counts[nearest[row]]
                superseded.append(nearest[row])
            else:
                counts[nearest[row]] += counts[known + row]
        self.hits = counts[:known]
        if superseded:
            self.keep(np.setdiff1d(np.arange(known), superseded))
        return order[~same], counts[known:][~same]

    def join_ridges(self) -> None:
        """Group flat peaks that a curved ridge joins, trying each with its nearest few."""
        if self.evaluator.dim == 1 or not (self.flat > 1).any():
            return
        distances = self.laplace.distances(self.points)
        distances += distances.T
        distances[~np.logical_or.outer(self.flat, self.flat)] = np.inf
        distances[abs(self.heights[:, None] - self.heights) > 3] = np.inf
        for _ in range(RIDGE_TRIES):
            distances[self.groups[:, None] == self.groups] = np.inf
            ends = np.flatnonzero((self.flat > 1) & np.isfinite(distances.min(axis=1)))
            ends = ends[np.argsort(distances[ends].min(axis=1))]
            ends = ends[np.sort(np.unique(self.groups[ends], return_index=True)[1])]
            ends = ends[: self.evaluator.remaining // (len(RIDGE) * 4 * (self.evaluator.dim + 3))]
            if not len(ends):
                return
            others = distances[ends].argmin(axis=1)
            distances[ends, others] = distances[others, ends] = np.inf
            for end, other, joined in zip(
                ends, others, self._on_one_ridge(ends, others), strict=True
            ):
                pair = self.groups[[end, other]]
                if joined:
                    self.groups[self.groups == pair.max()] = pair.min()
                else:
                    members = self.groups == pair[0]
                    self.flat[members] -= self.flat[members] > 1

    def _on_one_ridge(self, ends: Indices, others: Indices) -> Indices:
        """Whether climbs across the chord between two peaks all get as high as they are."""
        evaluator = self.evaluator
        dim = self.evaluator.dim
        gaps = displacement(self.points[others], self.points[ends], evaluator.period)
        units = np.exp(np.log(row_norms(self.factors[self.flat > 0])).mean(axis=0))
        along = gaps / units / np.linalg.norm(gaps / units, axis=1, keepdims=True)
        across = units[:, None] * (np.eye(dim) - along[:, :, None] * along[:, None])
        starts = (self.points[ends, None] + RIDGE[:, None] * gaps[:, None]).reshape(-1, dim)
        floors = np.repeat(
            np.minimum(self.heights[ends], self.heights[others]) - 3 * VALLEY, len(RIDGE)
        )

        def arrived(rows: Indices, points: Array, heights: Array) -> Indices:
            return np.where(heights > floors[rows], 0, -1)

        roots = np.repeat(across, len(RIDGE), axis=0)
        with evaluator.allowing(len(starts) * 12 * (dim + 3)):
            tops = climb(
                evaluator, starts, evaluator(starts), roots, arrived, confined=True
            ).heights
        return (tops > floors).reshape(len(ends), -1).all(axis=1).astype(int)


def _select(climbs: Climbs, rows: Indices) -> Climbs:
    return Climbs(**{name: column[rows] for name, column in vars(climbs).items()})
