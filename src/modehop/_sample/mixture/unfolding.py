"""Coordinates in which walls are gone and decades are even.

Within a *knee* of a wall, a coordinate is the logarithm of the distance to that wall. Elsewhere
it is left as it is, so that a straight ridge stays straight.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._checks import Array, Mask
from ..._engine.mixture import Mixture
from ..._geometry import row_norms
from .cells import Sample, conditional_log_widths

KNEE_QUANTILES = (0.15, 0.5, 1.0)  # of the distance to a wall: a tail, half, or all of the mass
# In widths. On a wall, the heaviest tail leads whatever mode it belongs to; this far in, mass does.
WALL_MARGIN = 0.5
LEAST_GAIN = 0.02  # in mean log density, which a new knee must earn beyond its noise


def _bend(distance: Array, knee: Array) -> tuple[Array, Array]:
    """What a knee adds to the distance from its wall, and the log slope of the map."""
    near = distance < knee
    log_ratio = np.log(np.where(near, np.maximum(distance, 1e-300), 1) / np.where(near, knee, 1))
    return np.where(near, knee * (1 + log_ratio) - distance, 0), -log_ratio


@dataclass(frozen=True, eq=False)
class Unfolding:
    """``walls`` and ``knees`` are (2, dim), lower first. A knee of zero leaves its wall alone."""

    walls: Array
    knees: Array

    def forward(self, points: Array) -> tuple[Array, Array]:
        """The unfolded points, and the log Jacobian of unfolding."""
        out = points.copy()
        log_slopes = np.zeros(len(points))
        for i, wall, knee in self._bends:
            ratios = (points[:, i] - wall) / knee
            rows = np.flatnonzero(ratios < 1)
            logs = np.log(np.maximum(ratios[rows], 1e-300))
            out[rows, i] = wall + knee * (1 + logs)
            log_slopes[rows] -= logs
        return out, log_slopes

    def back(self, unfolded: Array) -> Array:
        out = unfolded.copy()
        for i, wall, knee in self._bends:
            depths = (unfolded[:, i] - wall) / knee - 1
            rows = np.flatnonzero(depths < 0)
            out[rows, i] = wall + knee * np.exp(depths[rows])
        return out

    def off_walls(self, points: Array, margins: Array, which: Mask | None = None) -> Array:
        """Points moved this far from some walls: by default, those that a knee puts at infinity."""
        (lower, upper) = self.walls
        which = self.knees > 0 if which is None else which
        margins = np.minimum(margins, (upper - lower) / 3)
        low = np.where(which[0], lower + margins, -np.inf)
        return np.clip(points, low, np.where(which[1], upper - margins, np.inf))

    def inner(self, peaks: Mixture) -> Array:
        """Where a fit may be asked about these peaks. On a wall, its density has no bound."""
        margins = WALL_MARGIN * row_norms(peaks.factors)
        return self.off_walls(peaks.centres, margins, np.isfinite(self.walls) & (peaks.period == 0))

    @cached_property
    def _bends(self) -> list[tuple[int, float, float]]:
        """Each coordinate, wall and knee. The knee of an upper wall is negative."""
        return [
            (i, self.walls[side, i], self.knees[side, i] * (1 - 2 * side))
            for side, i in np.argwhere(self.knees).tolist()
        ]


def _candidates(current: Unfolding, points: Array, period: Array) -> list[tuple[int, Array]]:
    """Pairs of a coordinate and its two knees. The first for each coordinate is the current."""
    found = []
    for i in np.flatnonzero(np.isfinite(current.walls).any(axis=0) & (period == 0)):
        room = current.walls[1, i] - current.walls[0, i]
        own = current.knees[:, i]
        found.append((int(i), own))
        for side in np.flatnonzero(np.isfinite(current.walls[:, i])):
            distances = abs(points[:, i] - current.walls[side, i])
            knees = np.quantile(distances, KNEE_QUANTILES)
            felt = distances.min() < 0.3 * knees[1]  # the mass comes near enough to the wall
            for knee in (0, *knees) if felt else (0,) * bool(own[side]):
                pair = np.clip(room - knee, 0, own)
                pair[side] = knee
                found.append((int(i), pair))
    return found


def refitted(current: Unfolding, sample: Sample, period: Array) -> Unfolding:
    """The knees under which each coordinate is best predicted by the others, within each cell."""
    points = sample.points
    cells = sample.cells
    effective = sample.effective
    candidates = _candidates(current, points, period)
    axes = np.array([i for i, _ in candidates], int)
    if len(axes) == len({*axes.tolist()}):
        return current
    knees = np.array([pair for _, pair in candidates]).T
    low, low_slope = _bend(points[:, axes] - current.walls[0, axes], knees[0])
    high, high_slope = _bend(current.walls[1, axes] - points[:, axes], knees[1])
    widths = conditional_log_widths(
        current.forward(points)[0], points[:, axes] + low - high, cells, period, period[axes], axes
    )
    scores = (low_slope + high_slope - widths).mean(axis=0)
    chosen = current.knees.copy()
    for i in np.unique(axes):
        own = np.flatnonzero(axes == i)
        gains = scores[own] - scores[own[0]]
        if gains.max() > LEAST_GAIN + 3 / effective:
            chosen[:, i] = knees[:, own[gains.argmax()]]
    return replace(current, knees=chosen)
