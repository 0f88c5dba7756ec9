"""A family of injections, and the pieces that families are made of."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numpy.random import Generator
from scipy import stats

from ..case import Array

Rows = Callable[[Array], Array]
TAU = 2 * np.pi
compiled = numba.njit(fastmath={"contract", "reassoc", "nsz", "arcp"}, cache=True)


@dataclass(frozen=True)
class Family:
    """A prior, and a simulator of data."""

    prior: Mapping[str, Any]  # frozen SciPy distributions
    observe: Callable[[Array, Generator], Rows]  # simulates data, and gives their log likelihood
    periodic: Sequence[str] = ()


def uniform(low: float, high: float) -> Any:
    return stats.uniform(low, high - low)


def repeated(count: int, **priors: Any) -> dict[str, Any]:
    return {f"{name}{i}": each for i in range(count) for name, each in priors.items()}


def with_noise(curves: Callable[[Array], Array], width: Any, truth: Array, rng: Generator) -> Rows:
    """``curves`` maps rows of parameters to rows of predictions."""
    data = rng.normal(curves(truth[None])[0], width)
    width = np.broadcast_to(width, data.shape).astype(float)
    constant = -np.log(width * np.sqrt(TAU)).sum()
    return lambda x: constant - 0.5 * _squares(curves(np.ascontiguousarray(x)), data, 1 / width)


def with_counts(curves: Callable[[Array], Array], truth: Array, rng: Generator) -> Rows:
    counts = rng.poisson(curves(truth[None])[0]).astype(float)
    constant = stats.poisson.logpmf(counts, 1).sum() + len(counts)

    def log_likelihood(x: Array) -> Array:
        rates = curves(np.ascontiguousarray(x))
        return constant + np.log(rates) @ counts - rates.sum(axis=1)

    return log_likelihood


@compiled
def _squares(curves: Array, data: Array, precision: Array) -> Array:
    total = np.zeros(len(curves))
    for row in range(len(curves)):
        for i in range(len(data)):
            total[row] += ((curves[row, i] - data[i]) * precision[i]) ** 2
    return total
