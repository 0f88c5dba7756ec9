"""Places that an explorer has seen, and that wait to be fitted and weighed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from ..._engine.states import States
from ..._geometry import displacement, row_norms
from ..mixture.fit import Fit
from ..mixture.particles import Particles

HINTS_APART = 3.0  # in widths along some coordinate, at which two hints may well be two modes


@dataclass(frozen=True, eq=False)
class Hint:
    """A rough Gaussian, with its peak or with some of its draws."""

    centre: Array
    factor: Array
    points: Array
    heights: Array
    log_mass: float  # a guess
    log_share: float  # that, beside the heaviest that the same explorer saw

    def is_apart_from(self, other: Hint, period: Array) -> bool:
        gap = displacement(self.centre, other.centre, period)
        width = np.hypot(row_norms(self.factor), row_norms(other.factor))
        return bool(abs(gap / width).max() > HINTS_APART)


def hints_from(components: Fit, walkers: Particles | None) -> list[Hint]:
    """A hint for each component, unless there are walkers and it has none of them."""
    mixture = components.mixture
    points = mixture.centres
    heights = mixture.heights
    cells = np.arange(len(mixture))
    if walkers is not None:
        points, cells = components.folded(walkers.states.points)
        heights = walkers.states.totals
    masses = mixture.log_weights.tolist()
    return [
        Hint(
            mixture.centres[k],
            mixture.factors[k],
            points[cells == k],
            heights[cells == k],
            masses[k],
            masses[k] - max(masses),
        )
        for k in np.unique(cells)
    ]


def hints_at(states: States, factor: Array) -> list[Hint]:
    """A hint of this shape at each of these states, which are known to lie in the mass."""
    pairs = zip(states.points, states.totals, strict=True)
    return [Hint(x, factor, x[None], np.array([height]), np.inf, 0) for x, height in pairs]


def most_distinct(hints: list[Hint], most: int, period: Array) -> list[Hint]:
    """The few heaviest hints, passing over those that lie near a heavier one."""
    chosen: list[Hint] = []
    for hint in sorted(hints, key=lambda hint: -hint.log_share):
        if len(chosen) < most and all(hint.is_apart_from(other, period) for other in chosen):
            chosen.append(hint)
    return chosen
