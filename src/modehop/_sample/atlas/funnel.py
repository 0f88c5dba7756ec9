"""A hierarchical model's shape: a few *drivers* set the centre and the scale of all the rest."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._checks import Array, Indices
from .layers import Mapped

DRIVER_KNEES = np.array([-1.3, 0, 1.3])  # in standard deviations, where a curve may turn
LARGEST_LOG_SCALE = 30.0  # keeps a funnel's far reaches finite


@dataclass
class Features:
    """A constant, the drivers, hyperbolas of each, and products of pairs. None outgrows a line."""

    drivers: Indices
    origin: Array
    units: Array

    @cached_property
    def _pairs(self) -> tuple[Indices, Indices]:
        return np.triu_indices(len(self.drivers), 1)

    def _standard(self, rows: Array) -> tuple[Array, Array, Array]:
        """The standardised drivers, a damping that grows with them, and the damped drivers.

        A damped driver grows as a square root, so that a product of two grows as a line.
        """
        t = (rows[:, self.drivers] - self.origin) / self.units
        damping = 1 + t * t / 4
        return t, damping, t / damping**0.25

    def __call__(self, rows: Array) -> Array:
        """The value of each feature, as (point, feature)."""
        t, _, damped = self._standard(rows)
        first, second = self._pairs
        curves = np.hypot(1, t[:, :, None] - DRIVER_KNEES)
        curves = curves.reshape(len(t), t.shape[1] * len(DRIVER_KNEES))
        return np.hstack([np.ones((len(t), 1)), t, curves, damped[:, first] * damped[:, second]])

    def pull(self, rows: Array, by_features: Array) -> Array:
        """Gradients by the features, as gradients by the drivers."""
        t, damping, damped = self._standard(rows)
        first, second = self._pairs
        n, k = t.shape
        gaps = t[:, :, None] - DRIVER_KNEES
        _, by_lines, by_curves, by_pairs = np.split(
            by_features, [1, 1 + k, 1 + k + k * len(DRIVER_KNEES)], 1
        )
        pulled = by_lines + (by_curves.reshape(gaps.shape) * gaps / np.hypot(1, gaps)).sum(axis=2)
        if k > 1:
            by_pair = np.zeros((n, k, k))
            by_pair[:, first, second] = by_pair[:, second, first] = by_pairs
            pulled += (by_pair @ damped[..., None])[..., 0] * (damping + 1) / 2 / damping**1.25
        return np.asarray(pulled / self.units)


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
