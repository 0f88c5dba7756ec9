"""Named scalars and arrays, laid end to end along the last axis of a point."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._checks import Array

Shape = tuple[int, ...]
Shapes = dict[str, Shape]


def element_names(name: str, shape: Shape) -> list[str]:
    if not shape:
        return [name]
    return [f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(shape)]


def flat_names(shapes: Mapping[str, Shape]) -> list[str]:
    return [one for name, shape in shapes.items() for one in element_names(name, shape)]


def spans(shapes: Mapping[str, Shape]) -> dict[str, slice]:
    """The columns of each variable."""
    found, first = {}, 0
    for name, shape in shapes.items():
        found[name] = slice(first, first := first + math.prod(shape))
    return found


def split(points: Any, shapes: Mapping[str, Shape]) -> dict[str, Any]:
    """Points of shape (..., dim), as each variable's (..., *shape)."""
    return {
        name: points[..., span].reshape((*points.shape[:-1], *shapes[name]))
        for name, span in spans(shapes).items()
    }


def joined(values: Mapping[str, Any], shapes: Mapping[str, Shape], n: int) -> Array:
    """Each variable's (n, *shape), as points of shape (n, dim)."""
    columns = [np.reshape(values[name], (n, math.prod(shape))) for name, shape in shapes.items()]
    return np.concatenate(columns, axis=1, dtype=float)
