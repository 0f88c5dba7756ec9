"""Everything that a result knows by name: its parameters, and what is derived from them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import Array, State
from .._model.description import DERIVED
from .._parameters.variables import element_names, spans, split
from .report import Report

Derivation = Callable[[dict[str, Array]], Mapping[str, Any]]
Derivations = tuple[tuple[Derivation, list[str]], ...]  # each with the names that it gave


@dataclass(frozen=True)
class Scalar:
    """One row of a table, or one axis of a plot. ``draws`` is (chain, draw)."""

    name: str
    draws: Array
    lower: float = -np.inf
    upper: float = np.inf
    period: float = 0.0
    may_be_constant: bool = True
    logarithmic: bool = False
    derived: bool = True


def numbers_of(value: Any) -> NDArray[Any] | None:
    try:
        array = np.asarray(value)
    except ValueError:  # ragged
        return None
    return array if array.dtype.kind in "biuf" else None


def _blob_entries(blobs: NDArray[Any] | None) -> State:
    """The entries that every blob has as numbers of one shape, if the blobs are dicts."""
    if blobs is None or blobs.dtype != object or blobs.ndim != 2 or not blobs.size:
        return {}
    if not all(isinstance(blob, Mapping) for blob in blobs.flat):
        return {}
    keys = (key for key in blobs[0, 0] if isinstance(key, str))
    found = {key: numbers_of([blob.get(key) for blob in blobs.flat]) for key in keys}
    return {
        key: values.reshape(*blobs.shape, *values.shape[1:])
        for key, values in found.items()
        if values is not None
    }


class Quantities:
    """The one place where a name is looked up."""

    def __init__(self, report: Report, columns: State, names: tuple[str, ...], draws: Array):
        self.report, self.columns, self.names, self.draws = report, columns, names, draws
        self.shapes = report.shapes or dict.fromkeys(names, ())

    @cached_property
    def derived(self) -> State:
        """Arrays of shape (chain, draw, ...). A parameter's name hides a blob's entry."""
        entries = _blob_entries(self.columns.get("blobs"))
        hidden = {*self.names, *self.shapes, *self.report.unfolded}
        return {name: values for name, values in entries.items() if name not in hidden} | {
            name.removeprefix(DERIVED): values
            for name, values in self.columns.items()
            if name.startswith(DERIVED)
        }

    def arrays(self) -> State:
        return split(self.draws, self.shapes) | self.derived

    def parameters(self) -> Iterator[Scalar]:
        report, dim = self.report, len(self.names)
        periods, excused = report.periods(dim), report.may_be_constant(dim)
        for i, name in enumerate(self.names):
            lower = report.lower[i] if report.lower.size else -np.inf
            upper = np.inf if report.upper is None else report.upper[i]
            upper = lower + periods[i] if periods[i] else upper
            in_logs = report.logarithmic is not None and bool(report.logarithmic[i])
            draws = self.draws[..., i]
            yield Scalar(name, draws, lower, upper, periods[i], excused[i], in_logs, derived=False)

    def scalars(self) -> Iterator[Scalar]:
        """The parameters, and then each element of each derived quantity."""
        yield from self.parameters()
        for name, values in self.derived.items():
            shape = values.shape[2:]
            for element, index in zip(element_names(name, shape), np.ndindex(shape), strict=True):
                yield Scalar(element, values[:, :, *index].astype(float, copy=False))

    def __getitem__(self, name: str) -> Array:
        if name in self.names:
            return self.draws[..., self.names.index(name)]
        if name in self.shapes:
            columns = self.draws[..., spans(self.shapes)[name]]
            return columns.reshape(*columns.shape[:2], *self.shapes[name])
        if name in self.derived:
            return np.asarray(self.derived[name])
        for scalar in self.scalars():
            if scalar.name == name:
                return scalar.draws
        if name in self.report.unfolded:
            raise KeyError(
                f"{name!r} differs between the copies of a mode, and was stored before they were "
                "folded. Compute it from the folded parameters, by with_derived"
            )
        if self.report.description and not self.draws.size:
            raise KeyError(f"{name!r} is no parameter, and with no draws nothing has been derived")
        raise KeyError(f"{name!r} is not one of the parameters {[*self.shapes, *self.derived]}")

    def call(self, function: Callable[[dict[str, Array]], Any], more: State | None = None) -> Any:
        """A user's function of all that has a name. It cannot write into the draws."""
        arrays = self.arrays() | (more or {})
        views = {name: values.view() for name, values in arrays.items()}
        for view in views.values():
            view.flags.writeable = False
        return function(views)

    def derive(self, function: Derivation) -> State:
        """The columns for what the function returns."""
        if not callable(function):
            raise TypeError(f"with_derived needs a function, got {function!r}")
        returned, shape = self.call(function), self.draws.shape[:2]
        if not isinstance(returned, Mapping) or not all(isinstance(key, str) for key in returned):
            raise TypeError(
                'the function must return a dict by name, such as {"ratio": p["a"] / p["b"]}, '
                f"got {type(returned).__name__}"
            )
        columns = {}
        for name, given in returned.items():
            if name in self.names or name in self.shapes:
                raise ValueError(
                    f"{name!r} is a parameter already; name the new quantity otherwise"
                )
            if (values := numbers_of(given)) is None:
                raise TypeError(f"the derived quantity {name!r} must be an array of real numbers")
            if values.ndim and values.shape[:2] != shape:
                raise ValueError(
                    f"the derived quantity {name!r} has shape {values.shape}, which must begin "
                    f"with (chain, draw) = {shape}"
                )
            columns[DERIVED + name] = np.broadcast_to(values, shape + values.shape[2:]).copy()
        return columns
