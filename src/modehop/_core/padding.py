"""Calls of a vectorized function in few sizes, for one that compiles again for each."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array
from .returns import Outcome, joined, several_values


def padded(points: Array, most: int, least: int = 1) -> Iterator[tuple[Array, int]]:
    """Batches filled up to a power of two with their last row, and how many rows are real."""
    for first in range(0, len(points), most):
        n = min(most, len(points) - first)
        size = min(max(1 << (n - 1).bit_length(), least), most)
        yield points[first + np.minimum(np.arange(size), n - 1)], n


def by_batches(function: Callable[[Array], Any], points: Array, most: int | None) -> Any:
    """For a function that returns one array, with a row for each point."""
    if most is None:
        return function(points)
    return np.concatenate([function(batch)[:n] for batch, n in padded(points, most)])


@dataclass
class Batched:
    """For a log density, with any gradients and blobs."""

    function: Callable[[Array], Any]
    name: str
    most: int

    def __call__(self, points: Array) -> Outcome:
        return joined(
            [
                several_values(self.function(batch), len(batch), self.name).first(n)
                for batch, n in padded(points, self.most)
            ]
        )
