"""Coordinates in which walls are gone and decades are even.

Within a *knee* of a wall, a coordinate is the logarithm of the distance to that wall. Elsewhere
it is left as it is, so that a straight ridge stays straight. A prior's map to standard normal
coordinates has bent such a ridge, and is undone where that helps.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from ..._checks import Array, Mask
from ..._engine.mixture import Mixture
from ..._geometry import TINY, row_norms
from .cells import Sample, conditional_log_widths

KNEE_QUANTILES = (0.15, 0.5, 1.0)  # of the distance to a wall: a tail, half, or all of the mass
# In widths. On a wall, the heaviest tail leads whatever mode it belongs to; this far in, mass does.
WALL_MARGIN = 0.5
KNEE_GAIN = 0.02  # in mean log density, which a new knee must earn beyond its noise
REACHES_WALL = 0.3  # of the median distance to a wall, within which some point must come
CUBE_GAIN = 1.0  # in log width; a few more components make up for less
CUBE_REACH = 5.0  # in widths of the prior, beyond which its quantiles run short of digits


@dataclass(frozen=True, eq=False)
class Unfolding:
    """A map of each coordinate that is logarithmic within a knee of its walls.

    ``walls`` and ``knees`` are (2, dim), lower first. A knee of zero leaves its wall alone.
    """

    walls: Array
    knees: Array
    in_cube: Mask | None = None  # under a mapped prior, the coordinates that become its quantiles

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
        if self.in_cube is not None:
            out[:, self.in_cube] = ndtr(points[:, self.in_cube])
            log_slopes[:, self.in_cube] = -0.5 * (points[:, self.in_cube] ** 2 + np.log(2 * np.pi))
        return out, log_slopes

    def forward(self, points: Array) -> tuple[Array, Array]:
        """The unfolded points, and the log Jacobian of unfolding."""
        out, log_slopes = self.by_coordinates(points)
        return out, log_slopes.sum(axis=1)

    def back(self, unfolded: Array) -> Array:
        """The inverse of `forward`: NaN outside the cube."""
        out = unfolded.copy()
        for i, wall, knee in self._bends:
            depths = (unfolded[:, i] - wall) / knee - 1
            rows = np.flatnonzero(depths < 0)
            out[rows, i] = wall + knee * np.exp(depths[rows])
        if self.in_cube is not None:
            out[:, self.in_cube] = ndtri(unfolded[:, self.in_cube])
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


def _with_cube(current: Unfolding, sample: Sample, period: Array) -> Unfolding:
    """The coordinates that the others predict better in the prior's unit cube go there.

    They are tried together, since a ridge is straight only if all of its coordinates are there.
    """
    axes = np.arange(len(period))
    possible = (period == 0) & (abs(sample.points).max(axis=0) < CUBE_REACH)
    scores = []
    for in_cube in (np.zeros_like(possible), possible):
        tried, log_slopes = replace(current, in_cube=in_cube).by_coordinates(sample.points)
        widths = conditional_log_widths(tried, tried, sample.cells, period, period, axes)
        scores.append((log_slopes - widths).mean(axis=0))
    return replace(current, in_cube=possible & (scores[1] - scores[0] > CUBE_GAIN))


def refitted(current: Unfolding, sample: Sample, period: Array) -> Unfolding:
    """The knees under which each coordinate is best predicted by the others, within each cell."""
    if current.in_cube is not None:  # a mapped prior leaves no walls
        return _with_cube(current, sample, period)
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
