"""Invertible maps of rows. A *score* is the gradient of a log density."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ..._checks import Array, Indices
from ..._core import splines

# The rows at the other end, the log Jacobian of `forward`, and a map from the scores at that other
# end to those at the given one.
Mapped = tuple[Array, Array | float, Callable[[Array], Array]]


class Layer(Protocol):
    """An invertible map, whose forward is from the standard coordinates towards the model's."""

    def forward(self, rows: Array, /) -> Mapped: ...

    def backward(self, rows: Array, /) -> Mapped: ...


def undone(layer: Layer, rows: Array, scores: Array) -> tuple[Array, Array]:
    """Draws and their scores, as they are before the layer."""
    inner = layer.backward(rows)[0]
    return inner, layer.forward(inner)[2](scores)


@dataclass
class Stretch:
    """The layer ``y = centre + scales * (1 + axes (lengths - 1) axes') u``.

    It is affine: a diagonal times an identity plus a matrix of low rank.
    """

    centre: Array
    scales: Array
    axes: Array  # (dim, rank), orthonormal
    lengths: Array

    def _along_axes(self, rows: Array, power: int) -> Array:
        """The rows, scaled along each axis by this power of its length."""
        return rows + (rows @ self.axes * (self.lengths**power - 1)) @ self.axes.T

    @cached_property
    def _log_volume(self) -> float:
        return float(np.log(self.scales).sum() + np.log(self.lengths).sum())

    def forward(self, u: Array) -> Mapped:
        y = self.centre + self.scales * self._along_axes(u, 1)
        return y, self._log_volume, lambda scores: self._along_axes(scores * self.scales, 1)

    def backward(self, y: Array) -> Mapped:
        u = self._along_axes((y - self.centre) / self.scales, -1)
        return u, self._log_volume, lambda scores: self._along_axes(scores, -1) / self.scales


@dataclass
class Basis:
    """The layer ``y = u @ vectors``."""

    vectors: Array

    @cached_property
    def _inverse(self) -> tuple[Array, float]:
        """The inverse of the vectors, and their log determinant."""
        return np.linalg.inv(self.vectors).astype(float), float(np.linalg.slogdet(self.vectors)[1])

    def forward(self, u: Array) -> Mapped:
        return u @ self.vectors, self._inverse[1], lambda scores: scores @ self.vectors.T

    def backward(self, y: Array) -> Mapped:
        inverse, log_volume = self._inverse
        return y @ inverse, log_volume, lambda scores: scores @ inverse.T


@dataclass
class Splines:
    """A layer with a monotone spline for each of some axes, as `splines.through` takes them.

    At a point, ``tilt`` is the derivative of the log of the spline's slope.
    """

    axes: Indices
    knots: Array

    def _through(self, rows: Array, inverse: bool) -> tuple[Array, Array, Array, Array]:
        """The mapped rows, the log Jacobian, and each coordinate's slope and tilt."""
        out = rows.copy()
        slope = np.ones(rows.shape)
        tilt = np.zeros(rows.shape)
        out[:, self.axes], slope[:, self.axes], tilt[:, self.axes] = splines.through(
            self.knots, rows[:, self.axes], inverse
        )
        return out, np.log(slope.take(self.axes, axis=1)).sum(axis=1), slope, tilt

    def forward(self, z: Array) -> Mapped:
        y, log_volume, slope, tilt = self._through(z, inverse=False)
        return y, log_volume, lambda scores: scores * slope + tilt

    def backward(self, y: Array) -> Mapped:
        z, log_volume, slope, tilt = self._through(y, inverse=True)
        return z, log_volume, lambda scores: (scores - tilt) / slope
