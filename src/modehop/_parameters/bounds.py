"""Bounds and periods. Bounds are open: a model may take a log or an index at either end."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array, Indices

NEAREST_TO_ZERO = 1e-100  # its cube is still a normal number, so a model can divide by it
LARGEST = float(np.finfo(float).max)


def checked_bounds(bounds: Any, dim: int | None) -> Array:
    """``(dim, 2)``. Without ``dim``, the bounds themselves give it."""
    if isinstance(bounds, Mapping):
        raise TypeError("bounds must be (low, high) pairs in order; pass a dict as prior= instead")
    if bounds is None:
        return np.tile([-np.inf, np.inf], (dim or 0, 1))
    table = np.array(bounds, dtype=object)
    if table.ndim == 1:  # a series of pairs
        table = np.array(table.tolist(), dtype=object)
    if dim in (1, None) and table.shape == (2,):
        table = table[None]
    if table.ndim != 2 or table.shape != (dim or len(table), 2) or not table.size:
        raise ValueError(f"bounds must have shape ({dim or 'dim'}, 2), got shape {table.shape}")
    filled = [[-np.inf if a is None else a, np.inf if b is None else b] for a, b in table]
    array = _checks.real_array("bounds", filled, finite=False)
    for i in np.flatnonzero(array[:, 0] == array[:, 1]):
        raise ValueError(
            f"the ends of bounds[{i}] are equal, {array[i].tolist()}. To fix a parameter, use "
            "prior= in place of bounds, and give its value there"
        )
    for i in np.flatnonzero(array[:, 0] > array[:, 1]):
        raise ValueError(f"bounds[{i}] must have its lower end first, got {array[i].tolist()}")
    return array


def periodic_indices(periodic: Any, names: tuple[str, ...]) -> Indices:
    """The coordinates that ``periodic`` lists, by index or by name. An array's name lists all."""
    several = np.iterable(periodic) and not isinstance(periodic, str)
    listed = [] if periodic is None else list(periodic) if several else [periodic]
    indices, dim = [], len(names)
    for item in listed:
        if isinstance(item, str):
            elements = [i for i, name in enumerate(names) if name.startswith(f"{item}[")]
            if item not in names and not elements:
                raise ValueError(f"periodic lists {item!r}, which is not one of {list(names)}")
            indices += [names.index(item)] if item in names else elements
        elif np.issubdtype(type(item), np.integer) and -dim <= item < dim:
            indices.append(item % dim)
        else:
            raise ValueError(
                f"periodic must list names, or coordinate indices below {dim}, got {periodic!r}"
            )
    return np.array(indices, np.intp)


def checked_periods(indices: Indices, bounds: Array) -> Array:
    """The period of each coordinate, or zero."""
    period = np.zeros(len(bounds))
    period[indices] = bounds[indices, 1] - bounds[indices, 0]
    for i in np.flatnonzero(np.isinf(period)):
        raise ValueError(f"periodic coordinate {i} needs finite bounds, got {bounds[i].tolist()}")
    return period


def innermost(bounds: Array) -> Array:
    """The ends of the closed box that lies just inside these bounds. Infinite ends stay."""
    lower, upper = bounds[..., 0], bounds[..., 1]
    margin = NEAREST_TO_ZERO * np.minimum(0.5 * upper - 0.5 * lower, 1)
    inner = np.stack(
        [
            np.where(lower == 0, margin, np.nextafter(lower, upper)),
            np.where(upper == 0, -margin, np.nextafter(upper, lower)),
        ],
        axis=-1,
    )
    return np.where(np.isfinite(bounds), inner, bounds)
