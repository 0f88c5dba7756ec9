"""Points in the standard coordinates of a part of a reference, and the way back from those."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._checks import Array


class Frames(NamedTuple):
    """Some points' standard normal coordinates, and the map from any others to points."""

    z: Array
    points: Callable[[Array], Array]


def within_half_a_turn(gaps: Array, period: Array) -> Array:
    """The gaps from a centre, with NaN for each row in which an angle would wrap."""
    wraps = (abs(gaps) >= period / 2) & (period > 0)
    return np.where(wraps.any(axis=1, keepdims=True), np.nan, gaps)
