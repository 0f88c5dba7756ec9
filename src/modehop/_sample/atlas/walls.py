"""Free coordinates for bounded ones."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..._checks import Array, Indices
from ..._geometry import wrapped
from .layers import Mapped

JUST_INSIDE = 1e-250  # the distance from a wall at which a point on it is taken to be


@dataclass
class WallMap:
    """Maps the real line into the bounds: by the normal CDF, or an exponential if one-sided.

    A periodic coordinate counts as bounded, with its circle cut opposite the mode.
    """

    lower: Array
    upper: Array
    period: Array

    @classmethod
    def around(cls, point: Array, lower: Array, upper: Array, period: Array) -> WallMap:
        """The map into these bounds, with each circle cut opposite ``point``."""
        wraps = period > 0
        return cls(
            np.where(wraps, point - period / 2, lower),
            np.where(wraps, point + period / 2, upper),
            period,
        )

    @cached_property
    def bounded(self) -> Indices:
        return np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper))

    @cached_property
    def _kinds(self) -> tuple[Indices, Indices, Array]:
        """Which coordinates have two ends, which have one, and which way those open."""
        below = np.isfinite(self.lower)
        above = np.isfinite(self.upper)
        single = np.flatnonzero(below ^ above)
        return np.flatnonzero(below & above), single, np.where(below, 1.0, -1.0)[single]

    def __call__(self, y: Array) -> tuple[Array, Array, Array, Array]:
        """The points, dx/dy, the log Jacobian of each row, and the gradient of that."""
        both, single, sign = self._kinds
        x = y.copy()
        slope = np.ones_like(y)
        tilt = np.zeros_like(y)
        room = self.upper[both] - self.lower[both]
        inner = y[:, both]
        gap = room * special.ndtr(-abs(inner))  # from the nearer end, to keep digits
        x[:, both] = np.where(inner < 0, self.lower[both] + gap, self.upper[both] - gap)
        slope[:, both] = room * np.exp(-0.5 * (inner * inner + np.log(2 * np.pi)))
        tilt[:, both] = -inner
        slope[:, single] = sign * np.exp(y[:, single])
        tilt[:, single] = 1
        x[:, single] = np.where(sign > 0, self.lower[single], self.upper[single]) + slope[:, single]
        return x, slope, np.log(abs(slope[:, self.bounded])).sum(axis=1), tilt

    def invert(self, x: Array) -> Array:
        """The free coordinates of these points."""
        both, single, sign = self._kinds
        y = wrapped(x, self.lower, self.period)
        above_lower = y - self.lower + JUST_INSIDE
        below_upper = self.upper - y + JUST_INSIDE
        low = above_lower[:, both]
        high = below_upper[:, both]
        y[:, both] = np.sign(high - low) * special.ndtri(np.minimum(low, high) / (low + high))
        y[:, single] = np.log(np.where(sign > 0, above_lower[:, single], below_upper[:, single]))
        return y

    def forward(self, y: Array) -> Mapped:
        points, slope, log_jacobian, tilt = self(y)
        return points, log_jacobian, lambda scores: scores * slope + tilt

    def backward(self, points: Array) -> Mapped:
        y = self.invert(points)
        _, slope, log_jacobian, tilt = self(y)
        return y, log_jacobian, lambda scores: (scores - tilt) / slope
