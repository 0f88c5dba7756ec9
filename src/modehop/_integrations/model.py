"""What an adapter supplies of a model from another package."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array, Mask, State
from .._model.description import Description
from .._parameters.variables import Shapes

BATCH_SIZE = 256  # points; by then a call's overhead is small, and the memory is still modest


class PriorTerms(NamedTuple):
    log_density: Array  # of the unconstrained points
    gradient: Array
    user: Array  # the constrained points
    user_log_density: Array


class Model(ABC):
    """Its functions take rows of unconstrained values, laid out as ``free_shapes`` has it.

    A simplex is unconstrained as its centred logarithms, less the last. An angle is left as it is.
    """

    shapes: Shapes  # of the constrained variables
    free_shapes: Shapes
    simplexes: list[str]
    angles: list[str]
    description: Description
    has_gradient = True
    can_draw = True
    draws_follow_prior = True  # if not, the draws serve only as starts

    @abstractmethod
    def prior(self, free: Array) -> PriorTerms: ...

    @abstractmethod
    def likelihood(self, free: Array) -> tuple[Array, Array]:
        """Its logarithm, and the gradient of that."""

    @abstractmethod
    def derived(self, free: Array) -> State: ...

    @abstractmethod
    def pointwise(self, free: Array) -> State: ...

    @abstractmethod
    def unconstrained(self, user: Array) -> Array:
        """NaN in the columns of a variable that its transform cannot give."""

    @abstractmethod
    def ends(self, free: Array) -> tuple[Array, Array]:
        """The least and the greatest that each element could be, given the other variables."""

    @abstractmethod
    def draw(self, n: int, seed: int) -> Array:
        """Constrained points, each variable drawn given those before it. NaN where that fails."""

    def located(self, user: Array) -> Array:
        """As `unconstrained`, but a share that has underflowed is not lost."""
        shares = among(self.shapes, self.simplexes)
        return self.unconstrained(np.where(shares & (user == 0), np.finfo(float).tiny, user))

    def centre(self) -> Array | float:
        """The unconstrained point to start about, if there are no draws."""
        return 0.0


def among(shapes: Shapes, names: list[str]) -> Mask:
    """The columns of these variables."""
    return np.repeat([name in names for name in shapes], list(map(math.prod, shapes.values())))


def refuse_discrete(names: list[str], remedy: str) -> None:
    if names:
        raise ValueError(
            f"the model has discrete variables that are not observed: {', '.join(names)}. Sum "
            f"them out, as {remedy} does"
        )


def refuse_random(names: list[str], examples: str) -> None:
    if names:
        raise ValueError(
            f"the density of {', '.join(names)} is random, as with {examples}. It must have one "
            "value at each point"
        )


def stacked(batches: list[Any]) -> list[Array]:
    """Each output of a function, over all its batches."""
    return [np.concatenate(parts) for parts in zip(*batches, strict=True)]
