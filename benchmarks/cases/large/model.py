"""A large model with its gradient, and the way to its exact answer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ..case import Array, Reference

Labels = NDArray[np.intp]
Draw = Callable[[int, Generator], tuple[Array, Array]]
INF = np.inf
FREE = (-INF, INF)


class Term(Protocol):
    """A log density of each row of ``x``. Given ``g``, it also adds its gradient to that."""

    def __call__(self, x: Array, g: Array | None = None) -> Array: ...


class Exact(Protocol):
    """Computes the reference, with ``refine`` times the usual nodes along each axis."""

    def __call__(self, refine: float = 1) -> Reference: ...


@dataclass(frozen=True)
class SolvedModel:
    """A model from which cases are made. Its functions take an (n, dim) array."""

    key: str
    log_prob: Term  # the likelihood
    log_prior: Term  # normalised over the bounds
    bounds: list[tuple[float, float]]
    x0: Array  # the middle of the bounds, or of the prior
    region: Callable[[Array], Labels]
    invariants: Callable[[Array], Array]
    exact: Exact
    draw: Draw  # independent, nearly exact draws and their log density, for `cross_check`
    periodic: tuple[int, ...] = ()
    data: tuple[Array, ...] = ()  # what it takes to write the model again in JAX

    def value_and_grad(self, x: Array) -> tuple[Array, Array]:
        """``log_prob + log_prior`` and its gradient."""
        g = np.zeros(x.shape)
        return self.log_prob(x, g) + self.log_prior(x, g), g


def with_gradient(term: Term) -> Callable[[Array], tuple[Array, Array]]:
    def both(x: Array) -> tuple[Array, Array]:
        g = np.zeros(x.shape)
        return term(x, g), g

    return both
