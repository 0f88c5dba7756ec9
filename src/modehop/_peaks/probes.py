"""Where to look for modes. A probe costs one evaluation, and a climb hundreds."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._checks import Array, Indices
from .._geometry import row_norms, wrapped
from .peak_list import PeakList

Kinds = dict[Callable[[int], Array], float]  # of probe, each with its relative share

# How far probes go, in widths of a known peak.
UNBOUNDED_REACH = 1e5  # along a coordinate with no bounds; each decade gets a like share
LEAST_REACH = 4.0  # so that they leave a peak that fills its box
MOST_REACH = 1e12  # beyond which the peak's width is lost in rounding
LEAST_CHANCE = 1e-3  # of being probed about, since a slight peak may lie beside a heavy one


def search_extent(points: Array, factors: Array, box: Array) -> Array:
    """How far the probes about these peaks go along each coordinate, as (dim, 2)."""
    margins = UNBOUNDED_REACH * row_norms(factors)
    reached = np.array([(points - margins).min(axis=0), (points + margins).max(axis=0)])
    return np.where(np.isfinite(box), box, reached).T


class Prober:
    """Draws probes from what is known of the peaks. No kind suits every target, so it mixes them.

    Each kind is a method that draws n probes.
    """

    def __init__(self, peak_list: PeakList, box: Array, rng: np.random.Generator) -> None:
        self.evaluator = peak_list.evaluator
        self.points = peak_list.points
        self.factors = peak_list.factors
        self.rng = rng
        self.dim = self.evaluator.dim
        self.lower = np.minimum(box[0], self.points.min(axis=0))
        self.upper = np.maximum(box[1], self.points.max(axis=0))
        self.bounded = np.isfinite(self.upper - self.lower)
        self.widths = row_norms(self.factors)
        spans = np.where(self.bounded, (self.upper - self.lower) / self.widths, UNBOUNDED_REACH)
        self.reach = np.clip(spans, LEAST_REACH, MOST_REACH)  # (peak, coordinate)
        chances = np.sqrt(peak_list.shares) + LEAST_CHANCE
        self.chances = chances / chances.sum()

    def draw(self, n: int) -> Array:
        """Probes of every kind, for a climb to start from."""
        boxed = self.bounded.mean()
        kinds: Kinds = {
            self.whole_box: 5 * boxed,
            self.round_about: 3 - 2 * boxed,
            self.shaped_about: 1.0,
            self.few_coordinates: 1.0,
            self.along_lines: 0.7,
        }
        return self._mixed(kinds, n)

    def nearby(self, n: int) -> Array:
        """Probes at every scale about the known peaks, where one is likeliest to strike another."""
        kinds: Kinds = {
            self.round_about: 2.0,
            self.shaped_about: 1.0,
            self.outwards: 2 * self.bounded.mean(),
        }
        return self._mixed(kinds, n)

    def _mixed(self, kinds: Kinds, n: int) -> Array:
        """Probes of these kinds, within the bounds."""
        shares = np.array(list(kinds.values()))
        counts = self.rng.multinomial(n, shares / shares.sum())
        batches = [kind(count) for kind, count in zip(kinds, counts, strict=True) if count]
        probes = wrapped(np.concatenate(batches), self.evaluator.lower, self.evaluator.period)
        # Reflect in the bounds, since in many dimensions nearly every wide probe crosses one.
        return self.evaluator.clip(2 * self.evaluator.clip(probes) - probes)

    def _peaks(self, n: int) -> Indices:
        """Random peaks, the heavier more often."""
        return self.rng.choice(len(self.points), n, p=self.chances)

    def _radii(self, reach: Array) -> Array:
        """Log-uniform distances, from two widths out to the reach."""
        return 2 * (reach / 2) ** self.rng.random(reach.shape)

    def _around(self, peaks: Indices, shaped: bool = False) -> Array:
        """A probe at any scale about each of these peaks, with its correlations if ``shaped``."""
        z = self.rng.standard_normal((len(peaks), self.dim))
        if shaped:
            for peak in np.unique(peaks):
                z[peaks == peak] = z[peaks == peak] @ self.factors[peak].T / self.widths[peak]
        reach = self.reach[peaks]
        radii = np.minimum(self._radii(reach.max(axis=1))[:, None], reach) / 2
        return self.points[peaks] + radii * self.widths[peaks] * z

    def round_about(self, n: int) -> Array:
        """Probes about the peaks, with the coordinates independent."""
        return self._around(self._peaks(n))

    def shaped_about(self, n: int) -> Array:
        """Probes about the peaks, with each peak's own correlations."""
        return self._around(self._peaks(n), shaped=True)

    def outwards(self, n: int) -> Array:
        """Probes part of the way to a point of the box, as a peak by a wall has one open side."""
        peaks = self._peaks(n)
        gaps = self.whole_box(n) - self.points[peaks]
        reach = np.maximum(row_norms(gaps / self.widths[peaks]) / np.sqrt(self.dim), LEAST_REACH)
        return self.points[peaks] + (self._radii(reach) / reach)[:, None] * gaps

    def whole_box(self, n: int) -> Array:
        """Probes that are uniform in the bounded coordinates, and about a peak in the others."""
        probes = self.round_about(n)
        probes[:, self.bounded] = self.rng.uniform(
            self.lower[self.bounded], self.upper[self.bounded], (n, self.bounded.sum())
        )
        return probes

    def few_coordinates(self, n: int) -> Array:
        """Peaks with one or a few coordinates redrawn, as modes often differ in no more."""
        peaks = self._peaks(n)
        local = self.rng.random((n, 1)) < 0.5
        near = self._around(peaks)
        anywhere = np.where(self.bounded, self.whole_box(n), self._around(peaks))
        chosen = self.rng.random((n, self.dim)) < self.rng.random((n, 1)) * 2 / self.dim
        chosen[np.arange(n), self.rng.integers(self.dim, size=n)] = True
        return np.where(chosen, np.where(local, near, anywhere), self.points[peaks])

    def along_lines(self, n: int) -> Array:
        """Probes on lines through the peaks, as modes are often scaled, mirrored or shifted copies.

        The lines run through zero, through the middle of the box, and along the diagonals on
        which all coordinates shift alike, in widths or in their own units.
        """
        peaks = self._peaks(n)
        points = self.points[peaks]
        widths = self.widths[peaks]
        middle = np.where(self.bounded, self.lower / 2 + self.upper / 2, 0)
        lines = np.stack([points, points - middle, widths, np.ones(points.shape)])
        steps = lines[self.rng.integers(len(lines), size=n), np.arange(n)]
        steps = steps * self.rng.choice([-1, 1], (n, 1)) + 1e-9 * widths  # so that none is zero
        steps /= row_norms(steps / widths)[:, None]
        to_walls = (np.where(steps > 0, self.upper, self.lower) - points) / steps
        reach = np.nan_to_num(np.median(to_walls, axis=1), posinf=UNBOUNDED_REACH)
        reach = np.clip(reach, LEAST_REACH, MOST_REACH)
        uniform = self.rng.random(n) < 0.5
        distances = np.where(uniform, self.rng.random(n) * reach, self._radii(reach))
        return points + distances[:, None] * steps
