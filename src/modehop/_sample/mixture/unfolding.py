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
from ..._geometry import TINY, row_norms
from .cells import Sample, conditional_log_widths

KNEE_QUANTILES = (0.15, 0.5, 1.0)  # of the distance to a wall: a tail, half, or all of the mass
# In widths. On a wall, the heaviest tail leads whatever mode it belongs to; this far in, mass does.
WALL_MARGIN = 0.5
KNEE_GAIN = 0.02  # in mean log density, which a new knee must earn beyond its noise
REACHES_WALL = 0.3  # of the median distance to a wall, within which some point must come


@dataclass(frozen=True, eq=False)
class Unfolding:
    """A map of each coordinate that is logarithmic within a knee of its walls.

    ``walls`` and ``knees`` are (2, dim), lower first. A knee of zero leaves its wall alone.
    """

    walls: Array
    knees: Array

    def by_coordinates(self, points: Array) -> tuple[Array, Array]:
        """The unfolded points, and the log slope of the map along each coordinate."""
        out = points.copy()
        log_slopes = np.zeros(points.shape, order="F")
        for i, wall, knee in self._bends:
            ratios = (points[:, i] - wall) / knee
            rows = np.flatnonzero(ratios < 1)
            logs = np.log(np.maximum(ratios[rows], TINY))
            out[rows, i] = wall + knee * (1 + logs)
            log_slopes[rows, i] -= logs
        return out, log_slopes

    def forward(self, points: Array) -> tuple[Array, Array]:
        """The unfolded points, and the log Jacobian of unfolding."""
        out, log_slopes = self.by_coordinates(points)
        return out, log_slopes.sum(axis=1)

    def back(self, unfolded: Array) -> Array:
        """The inverse of `forward`."""
        out = unfolded.copy()
        for i, wall, knee in self._bends:
            depths = (unfolded[:, i] - wall) / knee - 1
            rows = np.flatnonzero(depths < 0)
            out[rows, i] = wall + knee * np.exp(depths[rows])
        return out

    def off_walls(self, points: Array, margins: Array, axes: Mask) -> Array:
        """The points moved at least ``margins`` from the walls of these axes, room permitting."""
        lower, upper = self.walls
        margins = np.minimum(margins, (upper - lower) / 3)
        return np.where(axes, np.clip(points, lower + margins, upper - margins), points)

    def inner(self, peaks: Mixture) -> Array:
        """The points at which to ask a fit about these peaks. On a wall, it has no bound."""
        margins = WALL_MARGIN * row_norms(peaks.factors)
        return self.off_walls(peaks.centres, margins, peaks.period == 0)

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
            tried = [0] if own[side] else []  # a knee may always be removed
            if distances.min() < REACHES_WALL * knees[1]:
                tried = [0, *knees]
            for knee in tried:
                pair = np.clip(room - knee, 0, own)
                pair[side] = knee
                found.append((int(i), pair))
    return found


def refitted(current: Unfolding, sample: Sample, period: Array) -> Unfolding:
    """The knees under which each coordinate is best predicted by the others, within each cell."""
    points = sample.points
    candidates = _candidates(current, points, period)
    axes = np.array([i for i, _ in candidates], int)
    if len(axes) == len(np.unique(axes)):  # no coordinate has a choice
        return current
    knees = np.array([pair for _, pair in candidates]).T
    tried, log_slopes = Unfolding(current.walls[:, axes], knees).by_coordinates(points[:, axes])
    widths = conditional_log_widths(
        current.forward(points)[0], tried, sample.cells, period, period[axes], axes
    )
    scores = (log_slopes - widths).mean(axis=0)
    chosen = current.knees.copy()
    for i in np.unique(axes):
        own = np.flatnonzero(axes == i)
        gains = scores[own] - scores[own[0]]
        if gains.max() > KNEE_GAIN + 3 / sample.effective:
            chosen[:, i] = knees[:, own[gains.argmax()]]
    return replace(current, knees=chosen)
