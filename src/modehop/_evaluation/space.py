"""What a population needs of a density. An `Evaluator` is one, and so is a view of it."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from .._checks import Array


class Space(Protocol):
    dim: int
    lower: Array
    upper: Array
    period: Array

    @property
    def prior_floor(self) -> float: ...

    @prior_floor.setter
    def prior_floor(self, floor: float) -> None: ...

    @property
    def remaining(self) -> int:
        """Points that may still be evaluated."""

    def parts(self, points: Array, objects: list[Any] | None = None) -> tuple[Array, Array, Array]:
        """The wrapped points, the part of their log density that is tempered, and the rest."""

    def prior(self, points: Array) -> Array: ...

    def draw_prior(self, n: int, rng: np.random.Generator) -> Array | None:
        """Exact draws, if they can be had."""
