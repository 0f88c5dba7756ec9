"""A prior that can be drawn from, as a map from working coordinates to the user's own.

In working coordinates it is standard normal, unless it says otherwise. Periodic ones are uniform
on (0, 1) instead, and fixed parameters have none.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import Array

SMALL_STEP = 1e-6  # for differences of the map, which is smooth on the scale of 1
PROBES = 5


class Prior:
    """``bounds`` and ``period`` are in the user's coordinates; ``wraps`` is in working ones."""

    working_names: tuple[str, ...]
    bounds: Array
    period: Array
    wraps: NDArray[np.bool_]
    whole: NDArray[np.bool_]  # the parameters that a dict gives as integers
    is_normal = True  # if not, only `working_density` and `draw` describe the working prior
    has_density = True  # in the user's coordinates
    draws_exactly = True  # if not, `draw` gives mere starts
    maps_for_log_prob = True  # if not, log_prob takes working points, and gives their gradient

    def to_user(self, points: Array) -> Array:
        raise NotImplementedError

    def to_working(self, points: Array) -> Array:
        """NaN in a row that the prior cannot produce."""
        raise NotImplementedError

    def log_density(self, points: Array) -> Array:
        """At the user's points. Zero where the prior does not say."""
        raise NotImplementedError

    def as_log_prior(self) -> Callable[[Array], Array]:
        """For a run that stays in the user's coordinates."""
        return self.log_density

    def pull_back(self, points: Array, gradients: Array) -> Array:
        """Gradients in the user's coordinates, as gradients at these working points."""
        raise NotImplementedError

    def out_of_digits(self, lowest: Array, highest: Array) -> list[str]:
        """Warnings for draws whose working coordinates have ranged this far."""
        raise NotImplementedError

    @property
    def dim(self) -> int:
        return len(self.wraps)

    @property
    def working_bounds(self) -> Array:
        return np.where(self.wraps[:, None], [0.0, 1.0], [-np.inf, np.inf])

    @cached_property
    def precisions(self) -> Array:
        """The normal part of the working log prior is ``log_constant - precisions @ z**2 / 2``."""
        return (~self.wraps).astype(float)

    @property
    def log_constant(self) -> float:
        return -0.5 * math.log(2 * math.pi) * float(self.precisions.sum())

    def working_density(self, points: Array) -> tuple[Array, Array]:
        """Its logarithm at (n, dim) working points, and the gradient of that."""
        gradients = -self.precisions * points
        return self.log_constant + 0.5 * (points * gradients).sum(axis=-1), gradients

    def working_log_density(self, points: Array) -> Array:
        return self.working_density(points.reshape(-1, self.dim))[0].reshape(points.shape[:-1])

    def user_log_prob(self, points: Array, user: Array, totals: Array) -> Array:
        """The log posterior in the user's coordinates, given it at the working points."""
        return totals - self.working_log_density(points) + self.log_density(user)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        points = rng.standard_normal((n, self.dim))
        points[:, self.wraps] = rng.random((n, int(self.wraps.sum())))
        return points

    @cached_property
    def _probes(self) -> Array:
        """A few fixed working points, spread by the golden ratio."""
        shares = (np.arange(1, PROBES * self.dim + 1) * (math.sqrt(5) - 1) / 2) % 1
        shares = shares.reshape(self.dim, PROBES).T
        return np.where(self.wraps, shares, 5 * shares - 2.5)

    @cached_property
    def stepped(self) -> NDArray[np.bool_]:
        """The fixed and discrete parameters, which may rightly be the same in every draw."""
        moved = self.to_user(self._probes + SMALL_STEP) != self.to_user(self._probes)
        return np.asarray(~moved.any(axis=0))

    def fingerprint(self) -> list[Any]:
        """Numbers that tell this prior from another, to be saved in its place."""
        points = self.to_user(self._probes)
        return [points.tolist(), self.log_density(points).tolist()]
