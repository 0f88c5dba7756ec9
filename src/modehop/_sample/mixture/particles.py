"""Samples whose points are not all independent."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._checks import Array, Indices
from ..._engine.states import States
from ..._geometry import normalised, resampled


def renumbered(families: Indices) -> Indices:
    """The same families, numbered from 0 with no gaps."""
    return np.unique(families, return_inverse=True)[1].ravel()


@dataclass(frozen=True)
class Particles:
    """Equally weighted states. Those of one family are still so close that they count as one."""

    states: States
    families: Indices

    @classmethod
    def of(cls, states: States) -> Particles:
        """States that are independent, but for exact repeats."""
        return cls(states, np.unique(states.points[:, 0], return_inverse=True)[1])

    def __len__(self) -> int:
        return len(self.families)

    def select(self, rows: Indices) -> Particles:
        return Particles(self.states.select(rows), self.families[rows])

    def joined(self, other: Particles) -> Particles:
        families = np.append(self.families, self.families.max() + 1 + other.families)
        return Particles(States.joined(self.states, other.states), families)

    def weighted(self) -> WeightedSample:
        return WeightedSample(self.states, np.zeros(len(self)), self.families)


@dataclass(frozen=True)
class WeightedSample:
    """States with their log weights and their families."""

    states: States
    log_weights: Array
    families: Indices

    def tilted(self, gains: Array) -> WeightedSample:
        """The sample of a density that is higher by these logs."""
        return replace(self, log_weights=self.log_weights + gains)

    @property
    def weights(self) -> Array:
        return normalised(self.log_weights)

    @property
    def effective(self) -> float:
        """Kish's effective size, with each family as one point."""
        return float(1 / (np.bincount(self.families, self.weights) ** 2).sum())

    def resampled(self, n: int, rng: np.random.Generator) -> Particles:
        rows = resampled(self.weights, n, rng)
        return Particles(self.states.select(rows), renumbered(self.families[rows]))
