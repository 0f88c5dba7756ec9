"""Where to look for modes. A probe costs one evaluation, and a climb hundreds."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._checks import Array, Indices
from .._geometry import displacement, row_norms, wrapped
from .peak_list import PeakList

Ways = dict[Callable[[int], Array], float]  # to draw probes, each with its share

REACH = 1e5  # in widths of a known mode, along coordinates with no bounds


def search_extent(points: Array, factors: Array, box: Array) -> Array:
    """How far the probes about these peaks go along each coordinate, as (dim, 2)."""
    margins = REACH * row_norms(factors)
    reached = np.array([(points - margins).min(axis=0), (points + margins).max(axis=0)])
    return np.where(np.isfinite(box), box, reached).T


class Prober:
    """Each method draws n probes in one way. No way suits every target, so all are used."""

    def __init__(self, peak_list: PeakList, box: Array, rng: np.random.Generator) -> None:
        self.peak_list = peak_list
        self.rng = rng
        self.dim = peak_list.evaluator.dim
        self.lower = np.minimum(box[0], peak_list.points.min(axis=0))
        self.upper = np.maximum(box[1], peak_list.points.max(axis=0))
        self.bounded = np.isfinite(self.upper - self.lower)
        self.widths = row_norms(peak_list.factors)
        spans = np.where(self.bounded, (self.upper - self.lower) / self.widths, REACH)
        self.reach = np.clip(spans, 4, 1e12)  # (peak, coordinate), in widths
        chances = np.sqrt(peak_list.shares) + 1e-3
        self.chances = chances / chances.sum()

    def _peaks(self, n: int) -> Indices:
        return self.rng.choice(len(self.peak_list), n, p=self.chances)

    def _radii(self, reach: Array) -> Array:
        """Log-uniform from two widths out to the reach."""
        return 2 * (reach / 2) ** self.rng.random(reach.shape)

    def _around(self, peaks: Indices, shaped: bool) -> Array:
        z = self.rng.standard_normal((len(peaks), self.dim))
        if shaped:
            for peak in np.unique(peaks):
                z[peaks == peak] = (
                    z[peaks == peak] @ self.peak_list.factors[peak].T / self.widths[peak]
                )
        reach = self.reach[peaks]
        radii = np.minimum(self._radii(reach.max(axis=1))[:, None], reach) / 2
        return self.peak_list.points[peaks] + radii * self.widths[peaks] * z

    def round_about(self, n: int) -> Array:
        return self._around(self._peaks(n), shaped=False)

    def shaped_about(self, n: int) -> Array:
        return self._around(self._peaks(n), shaped=True)

    def outwards(self, n: int) -> Array:
        """Part of the way to a point of the box, as a peak near one wall has others on one side."""
        peaks = self._peaks(n)
        gaps = self.whole_box(n) - self.peak_list.points[peaks]
        reach = np.maximum(row_norms(gaps / self.widths[peaks]) / np.sqrt(self.dim), 4)
        return self.peak_list.points[peaks] + (self._radii(reach) / reach)[:, None] * gaps

    def whole_box(self, n: int) -> Array:
        probes = self.round_about(n)
        inside = self.bounded
        probes[:, inside] = self.rng.uniform(
            self.lower[inside], self.upper[inside], (n, inside.sum())
        )
        return probes

    def inner_box(self, n: int) -> Array:
        """In many dimensions, uniform points all lie far out, where users seldom put modes."""
        probes = self.whole_box(n)
        inside = self.bounded
        middle = (self.lower[inside] + self.upper[inside]) / 2
        probes[:, inside] = middle + self.rng.uniform(0.05, 0.8, (n, 1)) * (
            probes[:, inside] - middle
        )
        return probes

    def few_coordinates(self, n: int) -> Array:
        """Modes often differ in a few coordinates alone."""
        peaks = self._peaks(n)
        moved = np.where(self.rng.random((n, 1)) < 0.5, self._around(peaks, False), np.nan)
        moved = np.where(np.isnan(moved) & self.bounded, self.whole_box(n), moved)
        moved = np.where(np.isnan(moved), self._around(peaks, False), moved)
        chosen = self.rng.random((n, self.dim)) < self.rng.random((n, 1)) * 2 / self.dim
        chosen[np.arange(n), self.rng.integers(self.dim, size=n)] = True
        return np.where(chosen, moved, self.peak_list.points[peaks])

    def along_lines(self, n: int) -> Array:
        """Modes are often scaled, mirrored or shifted copies, even under another's tails.

        The lines run from a peak through zero, through the middle of the box, and along the
        diagonal on which all coordinates shift alike.
        """
        peaks = self._peaks(n)
        points = self.peak_list.points[peaks]
        widths = self.widths[peaks]
        middle = np.where(self.bounded, self.lower / 2 + self.upper / 2, 0)
        ways = np.stack([points, points - middle, widths, np.ones(points.shape)])
        ways = ways[self.rng.integers(len(ways), size=n), np.arange(n)]
        ways = ways * self.rng.choice([-1, 1], (n, 1)) + 1e-9 * widths
        ways /= row_norms(ways / widths)[:, None]
        room = (np.where(ways > 0, self.upper, self.lower) - points) / ways
        reach = np.clip(np.nan_to_num(np.median(room, axis=1), posinf=REACH), 4, 1e12)
        even = self.rng.random(n) < 0.5
        return (
            points + np.where(even, self.rng.random(n) * reach, self._radii(reach))[:, None] * ways
        )

    def corners(self, n: int) -> Array:
        """Far out, the mode that falls most slowly in that direction comes to the top."""
        probes = self.round_about(n)
        inside = self.bounded
        ends = np.where(self.rng.random(probes.shape) < 0.5, self.lower, self.upper)
        moved = inside & (self.rng.random(probes.shape) < self.rng.uniform(0.3, 1.2, (n, 1)))
        return np.where(
            moved, ends, np.where(inside, self.peak_list.points[self._peaks(n)], probes)
        )

    def _pairs(self, n: int) -> tuple[Array, Array]:
        first = self._peaks(n)
        second = (first + self.rng.integers(1, len(self.peak_list), n)) % len(self.peak_list)
        second = np.where((other := self._peaks(n)) != first, other, second)
        points = self.peak_list.points
        return points[first], displacement(
            points[second], points[first], self.peak_list.evaluator.period
        )

    def between(self, n: int) -> Array:
        """Along and about the line through two peaks."""
        origins, gaps = self._pairs(n)
        blur = self.rng.random((n, 1)) ** 2 * np.sqrt((gaps**2).mean(axis=0))
        along = origins + self.rng.uniform(-1, 2, (n, 1)) * gaps
        return along + 0.5 * blur * self.rng.standard_normal((n, self.dim))

    def recombined(self, n: int) -> Array:
        """Coordinates from two peaks, or a peak plus the step between two, as symmetries give."""
        origins, gaps = self._pairs(n)
        crossed = origins + gaps * (self.rng.random((n, self.dim)) < 0.5)
        return np.where(
            self.rng.random((n, 1)) < 0.5, crossed, self.peak_list.points[self._peaks(n)] + gaps
        )

    def among(self, n: int) -> Array:
        """A cloud as wide as the known peaks are spread."""
        points = self.peak_list.points
        middle = self.chances @ points
        spread = np.sqrt(self.chances @ ((points - middle) / self.widths.max(axis=0)) ** 2 + 1)
        sizes = self.rng.uniform(0.2, 2, (n, 1)) * spread * self.widths.max(axis=0)
        return middle + sizes * self.rng.standard_normal((n, self.dim))

    def draw(self, n: int) -> Array:
        boxed = self.bounded.mean()
        paired = min(len(self.peak_list) - 1, 1)
        ways: Ways = {
            self.whole_box: 1 * boxed,
            self.inner_box: 4 * boxed,
            self.round_about: 3 - 2 * boxed,
            self.shaped_about: 1.0,
            self.few_coordinates: 1.0,
            self.along_lines: 0.7,
            self.corners: 0.7 * boxed,
            self.between: paired,
            self.recombined: min((len(self.peak_list) - 1) / 10, 1),
            self.among: 1.5 * paired,
        }
        return self._mixed(ways, n)

    def nearby(self, n: int) -> Array:
        """At every scale about the known peaks, where a probe is likeliest to strike another."""
        ways: Ways = {
            self.round_about: 2.0,
            self.shaped_about: 1.0,
            self.outwards: 2 * self.bounded.mean(),
            self.among: 2.0 * (len(self.peak_list) > 1),
        }
        return self._mixed(ways, n)

    def _mixed(self, ways: Ways, n: int) -> Array:
        shares = np.array(list(ways.values()))
        counts = self.rng.multinomial(n, shares / shares.sum())
        probes = np.concatenate(
            [way(count) for way, count in zip(ways, counts, strict=True) if count]
        )
        evaluator = self.peak_list.evaluator
        probes = wrapped(probes, evaluator.lower, evaluator.period)
        # Reflect in the bounds, since in many dimensions nearly every wide probe crosses one.
        return evaluator.clip(2 * evaluator.clip(probes) - probes)
