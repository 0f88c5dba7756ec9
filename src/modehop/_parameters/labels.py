"""pandas tables and series, whose labels say which parameter is which."""

from __future__ import annotations

import warnings
from typing import Any

Names = tuple[str, ...]


def _axes(value: Any) -> list[list[Any]]:
    if not (hasattr(value, "iloc") and hasattr(value, "axes")):
        return []
    return [list(axis) for axis in value.axes]


def labels_of(value: Any, axis: int) -> Names | None:
    """None unless they are strings: pandas numbers the rows that nobody has named."""
    labels = (_axes(value) or [[]])[axis]
    return tuple(labels) if labels and all(isinstance(one, str) for one in labels) else None


def in_order(name: str, value: Any, names: Names | None, axis: int) -> Any:
    """The argument as an array with these names along ``axis``, whichever axis has them now.

    Without labels or without names, it is left as it is.
    """
    axes = _axes(value)
    if not axes or names is None:
        return value
    for which in (axis, -1 - axis):
        labels = axes[which]
        if all(labels.count(one) == 1 for one in names):
            picked = value.to_numpy().take([labels.index(one) for one in names], which)
            return picked if which == axis else picked.T
    for labels in axes:
        if {*labels} & {*names}:
            raise ValueError(f"{name} must have each of the labels {list(names)} once: {labels}")
    if foreign := labels_of(value, axis):
        warnings.warn(
            f"the labels of {name}, {list(foreign)}, are none of the names {list(names)}, so it is "
            "read in order. Relabel it, or pass an array",
            stacklevel=4,
        )
    return value
