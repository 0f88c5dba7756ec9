"""A hierarchical model's shape: a few *drivers* set the centre and the scale of all the rest."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._checks import Array, Indices
from .layers import Mapped

KNEES = np.array([-1.3, 0, 1.3])  # in a driver's standard deviations, where a curve may turn
LARGEST_LOG_SCALE = 30.0  # keeps a funnel's far reaches finite


@dataclass
class Features:
    """A constant, the drivers, hyperbolas of each, and products of pairs. None outgrows a line."""

    drivers: Indices
    origin: Array
    units: Array

    @cached_property
    def _pairs(self) -> tuple[Indices, Indices]:
        first, second = np.triu_indices(len(self.drivers), 1)
        return first, second

    def _standard(self, rows: Array) -> Array:
        return (rows[:, self.drivers] - self.origin) / self.units

    def __call__(self, rows: Array) -> Array:
        t = self._standard(rows)
        (first, second) = self._pairs
        curves = np.hypot(1, t[:, :, None] - KNEES)
        tame = t / (1 + t * t / 4) ** 0.25
        columns = (
            t,
            curves.reshape(len(t), t.shape[1] * len(KNEES)),
            tame[:, first] * tame[:, second],
        )
        return np.hstack([np.ones((len(t), 1)), *columns])

    def pull(self, rows: Array, by_features: Array) -> Array:
        """Gradients by the features, as gradients by the drivers."""
        t = self._standard(rows)
        (first, second) = self._pairs
        (n, k) = t.shape
        gaps = t[:, :, None] - KNEES
        room = 1 + t * t / 4
        _, by_lines, by_curves, by_pairs = np.split(
            by_features, [1, 1 + k, 1 + k + k * len(KNEES)], 1
        )
        pulled = by_lines + (by_curves.reshape(gaps.shape) * gaps / np.hypot(1, gaps)).sum(axis=2)
        if k > 1:
            table = np.zeros((n, k, k))
            table[:, first, second] = table[:, second, first] = by_pairs
            pulled += (table @ (t / room**0.25)[..., None])[..., 0] * (room + 1) / 2 / room**1.25
        return np.asarray(pulled / self.units)


@dataclass
class Funnel:
    """``y = apex + scale * (u + shift)``. The log scale and the shift are sums of features."""

    features: Features
    apex: Array
    log_scales: Array  # (feature, dim), and zero for the drivers themselves
    shifts: Array  # likewise
    gain: float = 0.0  # in mean log density, over a chart without it

    def _at(self, rows: Array) -> tuple[Array, Array]:
        features = self.features(rows)
        logs = np.clip(features @ self.log_scales, -LARGEST_LOG_SCALE, LARGEST_LOG_SCALE)
        return logs, features @ self.shifts

    def _by_drivers(self, y: Array, scores: Array, pulled: Array) -> Array:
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
