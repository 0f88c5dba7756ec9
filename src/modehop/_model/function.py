"""The user's function, as a function of an array alone. Unlike a closure, it can go to a pool."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, Mask
from .._core.priors import named
from .._core.returns import Sloped, without_units
from .._parameters.labels import in_order
from .._parameters.variables import Shape, Shapes, flat_names, spans


@dataclass
class WithArguments:
    function: Any
    args: tuple[Any, ...]
    kwargs: dict[str, Any]

    def __call__(self, x: Any) -> Any:
        return self.function(x, *self.args, **self.kwargs)


@dataclass
class ByName:
    """Passes a dict. ``whole`` maps each name, in order, to whether it is an integer."""

    function: Any
    whole: dict[str, bool]

    def __call__(self, x: Array) -> Any:
        if x.ndim == 1:
            return self.function(named(x, self.whole))
        columns = zip(self.whole.items(), x.T, strict=True)
        return self.function(
            {name: column.astype(np.int64 if whole else float) for (name, whole), column in columns}
        )


class ByVariable:
    """Passes a dict in which some values are arrays. ``whole`` marks the integer columns."""

    def __init__(self, function: Any, shapes: Shapes, whole: Mask) -> None:
        self.function = function
        self.parts = [
            (name, span, shapes[name], np.int64 if whole[span].all() else float)
            for name, span in spans(shapes).items()
        ]

    def __call__(self, x: Array) -> Any:
        values = {}
        for name, span, shape, kind in self.parts:
            value = x[..., span].astype(kind).reshape(x.shape[:-1] + shape)
            values[name] = value if value.ndim else value.item()
        return self.function(values)


@dataclass
class WithGradient:
    """For ``grad=True``: tells a gradient from a blob. A prior need not give one."""

    function: Any
    shapes: Shapes
    optional: bool = False

    def __call__(self, x: Array) -> Any:
        returned = self.function(x)
        if self.optional and not (isinstance(returned, tuple) and len(returned) == 2):
            return returned
        if isinstance(returned, tuple | list) and len(returned) in (2, 3):
            if self.optional and np.ndim(returned[0]) < x.ndim - 1:
                return returned  # the values of two points
            rest = returned[0] if len(returned) == 2 else (returned[0], returned[2])
            return Sloped(rest, as_gradient(returned[1], x.shape, self.shapes))
        if isinstance(returned, float) and not returned > -np.inf:
            return returned
        raise TypeError(
            "with grad=True, log_prob must return (value, gradient) or (value, gradient, blob), "
            f"got {returned!r}"
        )


def as_gradient(returned: Any, shape: tuple[int, ...], shapes: Shapes) -> Array:
    """A dict may leave out the parameters that have no slope."""
    if isinstance(returned, Mapping):
        for name in returned.keys() - shapes.keys():
            raise ValueError(f"grad returned {name!r}, which is not one of {list(shapes)}")
        columns = [
            _columns(name, returned.get(name, 0.0), shape[:-1], shapes[name]) for name in shapes
        ]
        returned = np.concatenate(columns, axis=-1)
    elif hasattr(returned, "iloc"):
        returned = in_order("grad", returned, tuple(flat_names(shapes)), -1)
    return as_shaped("grad", returned, shape)


def _columns(name: str, slopes: Any, rows: Shape, shape: Shape) -> Array:
    try:
        return np.broadcast_to(slopes, rows + shape).reshape(*rows, -1)
    except ValueError:
        raise ValueError(
            f"grad returned shape {np.shape(slopes)} for {name}; expected {rows + shape}"
        ) from None


def as_shaped(name: str, returned: Any, shape: tuple[int, ...]) -> Array:
    value = np.array(without_units(returned, name), dtype=float, order="C")
    if value.shape != shape and (shape[-1] > 1 or value.size != np.prod(shape)):
        raise ValueError(f"{name} returned shape {value.shape}; expected {shape}")
    return value.reshape(shape)


def takes_point_alone(function: Any) -> bool:
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return False
    except ValueError:  # it has no signature to read
        pass
    return True
