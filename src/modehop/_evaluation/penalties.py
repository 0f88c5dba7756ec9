"""Telling a finite penalty, such as -1e30, from a low density.

A penalty is a huge, round number, and the density turns it into -inf. An offset or a far tail
can be that too at a round start, so the first points of a run set a ceiling for penalties.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._checks import Array
from .._core.density import HIGHEST_PENALTY, looks_like_penalty

STEPS = 10.0 ** np.arange(-12, 3, 2)  # as shares of the point's size
SLIGHT = 0.1  # the relative change that a slope gives at the first step to show any


def ceiling(points: Array, values: Array, evaluate: Callable[[Array], float]) -> float:
    """The value at and below which a round number is a penalty, judging by these values."""
    best = float(values.max())
    suspect = best <= HIGHEST_PENALTY and looks_like_penalty(best)
    if suspect and _on_plateau(points[values.argmax()], best, evaluate):
        return HIGHEST_PENALTY
    return min(HIGHEST_PENALTY, 2 * best)


def exclude(values: Array, ceiling: float) -> None:
    """Turn penalties into -inf, in place."""
    for i in np.flatnonzero((values <= ceiling) & np.isfinite(values)):
        if looks_like_penalty(values[i]):
            values[i] = -np.inf


def _on_plateau(point: Array, value: float, evaluate: Callable[[Array], float]) -> bool:
    """Whether the value stays exactly the same nearby, until it jumps."""
    direction = np.where(point == 0, 1, point) * np.cos(1 + np.arange(len(point)))
    for step in STEPS:
        for sign in (1, -1):
            nearby = evaluate(point + sign * step * direction)
            if nearby != value and np.isfinite(nearby):
                return abs(nearby - value) > SLIGHT * abs(value)
    return True
