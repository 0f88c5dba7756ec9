"""A component that is fitted from gradients: coordinates in which it is a standard Student-t."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._checks import Array
from ..._engine.mixture import log_peak
from ..._geometry import squares
from ..mixture.cells import LOG_ZERO
from .funnel import Funnel
from .layers import Basis, Layer, Mapped, Splines, Stretch
from .walls import WallMap

TAIL_SHARES = np.array([0.97, 0.03])  # of the fit, and of a defensive copy that bounds the weights
HEAVY_COPY_DOF = 2.0  # of that copy, whose tails are heavier than any fit's
LARGEST_DOF = 1e9  # stands in for a normal's, in formulas that need a finite one


def _chained(steps: Iterable[Callable[[Array], Mapped]], rows: Array) -> Mapped:
    """The composition of these maps, applied in order. Scores go through them in reverse."""
    log_volume = np.zeros(len(rows))
    score_maps = []
    for step in steps:
        rows, log_jacobian, score_map = step(rows)
        log_volume += log_jacobian
        score_maps.append(score_map)

    def map_scores(scores: Array) -> Array:
        for score_map in reversed(score_maps):
            scores = score_map(scores)
        return scores

    return rows, log_volume, map_scores


@dataclass
class Chart:
    """A Student-t behind a transport, whose `layers` lead from ``z`` to the model's points."""

    walls: WallMap
    stretch: Stretch
    bends: Splines | None = None  # for skewed directions
    funnel: Funnel | None = None
    basis: Basis | None = None  # in which the funnel works
    dof: float = np.inf

    @cached_property
    def layers(self) -> list[Layer]:
        """The layers that it has, from the innermost."""
        walls = self.walls if len(self.walls.bounded) else None
        every = self.bends, self.stretch, self.funnel, self.basis, walls
        return [layer for layer in every if layer]

    def forward(self, z: Array) -> Mapped:
        return _chained((layer.forward for layer in self.layers), z)

    def backward(self, points: Array) -> Mapped:
        return _chained((layer.backward for layer in self.layers[::-1]), points)

    @cached_property
    def tail_dofs(self) -> Array:
        """The degrees of freedom of the Student-t, and of its defensive copy."""
        return np.array([min(self.dof, LARGEST_DOF), HEAVY_COPY_DOF])

    def log_tails(self, z: Array) -> Array:
        """The weighted log density of ``z`` under the Student-t and its copy, as (2, point)."""
        dim = z.shape[1]
        heights = np.log(TAIL_SHARES) + [log_peak(self.dof, dim), log_peak(HEAVY_COPY_DOF, dim)]
        falls = 0.5 * (self.tail_dofs + dim) * np.log1p(squares(z)[:, None] / self.tail_dofs)
        return np.asarray((heights - falls).T)

    def standard_density(self, z: Array) -> tuple[Array, Array]:
        """The log density of ``z``, and its score."""
        terms = self.log_tails(z)
        dof = self.tail_dofs[:, None]
        total = np.logaddexp(*terms)
        precisions = np.exp(terms - total) * (dof + z.shape[1]) / (dof + squares(z))
        return total, -precisions.sum(axis=0)[:, None] * z

    def log_density(self, points: Array) -> Array:
        z, log_volume, _ = self.backward(points)
        return np.fmax(np.logaddexp(*self.log_tails(z)) - log_volume, LOG_ZERO)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Independent draws, in the model's coordinates."""
        dof = rng.choice(self.tail_dofs, n, p=TAIL_SHARES)
        z = rng.standard_normal((n, len(self.stretch.centre)))
        return self.forward(z * np.sqrt(dof / rng.chisquare(dof))[:, None])[0]
