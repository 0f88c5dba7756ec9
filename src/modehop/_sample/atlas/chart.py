"""A component that is fitted from gradients: coordinates in which it is a standard Student-t."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ..._checks import Array
from ..._engine.mixture import log_peak
from ..._geometry import squares
from .funnel import Funnel
from .layers import Basis, Layer, Mapped, Splines, Stretch
from .walls import WallMap

DEFENSIVE_SHARE, DEFENSIVE_DOF = 0.03, 2.0  # of a copy with heavy tails, which bounds the weights


def _chained(steps: Iterable[Callable[[Array], Mapped]], rows: Array) -> Mapped:
    log_volume = np.zeros(len(rows))
    ways = []
    for step in steps:
        rows, gain, way = step(rows)
        log_volume += gain
        ways.append(way)
    return rows, log_volume, lambda scores: reduce(lambda s, way: way(s), ways[::-1], scores)


@dataclass
class Chart:
    """Its `layers` lead from the standard coordinates ``z`` to the model's."""

    walls: WallMap
    stretch: Stretch
    bends: Splines | None = None  # for skewed directions
    marginals: Splines | None = None  # for coordinates with several peaks
    funnel: Funnel | None = None
    basis: Basis | None = None  # in which the funnel works
    dof: float = np.inf
    # Marginals squeeze a valley into a wall that no step could follow. A chart that has them moves
    # in the coordinates of one that has not.
    smooth: Chart | None = None

    @cached_property
    def layers(self) -> list[Layer]:
        walls = self.walls if len(self.walls.bounded) else None
        every = self.bends, self.stretch, self.marginals, self.funnel, self.basis, walls
        return [layer for layer in every if layer]

    def forward(self, z: Array) -> Mapped:
        return _chained((layer.forward for layer in self.layers), z)

    def backward(self, points: Array) -> Mapped:
        return _chained((layer.backward for layer in self.layers[::-1]), points)

    @cached_property
    def tails(self) -> tuple[Array, Array]:
        """The degrees of freedom and the share of the Student-t, and of its defensive copy."""
        dof = np.array([min(self.dof, 1e9), DEFENSIVE_DOF])
        return dof, np.array([1 - DEFENSIVE_SHARE, DEFENSIVE_SHARE])

    def log_tails(self, z: Array) -> Array:
        """The log density of ``z`` under each of `tails`, as (tail, point)."""
        (dof, shares) = self.tails
        dim = z.shape[1]
        heights = np.log(shares) + [log_peak(self.dof, dim), log_peak(DEFENSIVE_DOF, dim)]
        falls = 0.5 * (dof + dim) * np.log1p(squares(z)[:, None] / dof)
        return np.asarray((heights - falls).T)

    def standard_density(self, z: Array) -> tuple[Array, Array]:
        """The log density of ``z``, and its score."""
        terms = self.log_tails(z)
        dof = self.tails[0][:, None]
        total = np.logaddexp(*terms)
        precisions = np.exp(terms - total) * (dof + z.shape[1]) / (dof + squares(z))
        return total, -precisions.sum(axis=0)[:, None] * z

    def density_and_score(self, points: Array) -> tuple[Array, Array]:
        z, log_volume, push = self.backward(points)
        log_density, score = self.standard_density(z)
        return np.fmax(log_density - log_volume, -1e300), push(score)

    def log_density(self, points: Array) -> Array:
        z, log_volume, _ = self.backward(points)
        return np.fmax(np.logaddexp(*self.log_tails(z)) - log_volume, -1e300)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        dof = rng.choice(self.tails[0], n, p=self.tails[1])
        z = rng.standard_normal((n, len(self.stretch.centre)))
        return self.forward(z * np.sqrt(dof / rng.chisquare(dof))[:, None])[0]
