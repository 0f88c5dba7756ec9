"""A hierarchical model's shape: a few *drivers* set the centre and the scale of all the rest."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._checks import Array, Indices
from .layers import Mapped

DRIVER_KNEES = np.array([-1.3, 0, 1.3])  # in standard deviations, where a curve may turn
LARGEST_LOG_SCALE = 30.0  # keeps a funnel's far reaches finite
COMPLEX_STEP = 1e-20  # in standard deviations; with no subtraction, it may be below rounding


@dataclass
class Features:
    """A constant, the drivers, hyperbolas of each, and products of pairs. None outgrows a line."""

    drivers: Indices
    origin: Array
    units: Array

    @cached_property
    def _pairs(self) -> tuple[Indices, Indices]:
        return np.triu_indices(len(self.drivers), 1)

    def _at(self, drivers: Array) -> Array:
        """The features of these values of the drivers, which `pull` needs to be analytic."""
        t = (drivers - self.origin) / self.units
        curves = np.sqrt(1 + (t[..., None] - DRIVER_KNEES) ** 2)
        curves = curves.reshape(*t.shape[:-1], t.shape[-1] * len(DRIVER_KNEES))
        damped = t / np.sqrt(np.sqrt(1 + t * t / 4))  # so that a product of two grows as a line
        products = damped[..., self._pairs[0]] * damped[..., self._pairs[1]]
        return np.concatenate([np.ones_like(t[..., :1]), t, curves, products], axis=-1)

    def __call__(self, rows: Array) -> Array:
        """The value of each feature, as (point, feature)."""
        return self._at(rows[:, self.drivers])

    def pull(self, rows: Array, by_features: Array) -> Array:
        """Gradients by the features, as gradients by the drivers.

        The slope of a feature is the imaginary part that a small imaginary step gives it.
        """
        nudged = self._at(rows[:, None, self.drivers] + 1j * COMPLEX_STEP * np.diag(self.units))
        slopes = nudged.imag / COMPLEX_STEP / self.units[:, None]
        return np.asarray(np.einsum("nkf,nf->nk", slopes, by_features))


@dataclass
class Funnel:
    """The layer ``y = apex + scale * (u + shift)``, with log scale and shift sums of features."""

    features: Features
    apex: Array
    log_scales: Array  # (feature, dim), and zero for the drivers themselves
    shifts: Array  # likewise
    gain: float = 0.0  # in mean log density, over a chart without it

    def _at(self, rows: Array) -> tuple[Array, Array]:
        """The log scales and the shifts.

        They read only the drivers, which the layer leaves alone.
        """
        features = self.features(rows)
        logs = np.clip(features @ self.log_scales, -LARGEST_LOG_SCALE, LARGEST_LOG_SCALE)
        return logs, features @ self.shifts

    def _by_drivers(self, y: Array, scores: Array, pulled: Array) -> Array:
        """The part of the drivers' scores that comes through the scales and the shifts."""
        by_features = (scores * (y - self.apex) + 1) @ self.log_scales.T + pulled @ self.shifts.T
        return self.features.pull(y, by_features)

    def forward(self, u: Array) -> Mapped:
        logs, shifts = self._at(u)
        scales = np.exp(logs)
        y = self.apex + scales * (u + shifts)

        def pull(scores: Array) -> Array:
            pulled = scores * scales
            pulled[:, self.features.drivers] += self._by_drivers(y, scores, pulled)
            return pulled

        return y, logs.sum(axis=1), pull

    def backward(self, y: Array) -> Mapped:
        logs, shifts = self._at(y)
        inverses = np.exp(-logs)

        def push(pulled: Array) -> Array:
            scores = pulled * inverses
            scores[:, self.features.drivers] -= self._by_drivers(y, scores, pulled)
            return scores

        return (y - self.apex) * inverses - shifts, logs.sum(axis=1), push
