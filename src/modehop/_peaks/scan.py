"""Measures how wide the density is along given directions, whatever the units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._engine.population import IMPROPER
from .._evaluation.evaluator import Evaluator

WIDEST = 1e140  # squares of anything wider would overflow
MOST_TRIES = 80
ROUNDING = 1e-12  # of a height: far from a narrow peak, a smaller bend is the point's own rounding


@dataclass
class Scan:
    """Indexed by (point, axis)."""

    lengths: Array  # in units of the axis
    bends: Array  # over that length: about 1, unless the density is flat or cut off
    two_sided: NDArray[np.bool_]


def bend(
    evaluator: Evaluator, points: Array, heights: Array, steps: Array
) -> tuple[Array, NDArray[np.bool_]]:
    """The second difference over each step, or twice the first if one side is cut off."""
    up, down = evaluator(np.stack([points + steps, points - steps])) - heights
    two_sided = np.isfinite(up) & np.isfinite(down)
    bends = abs(np.where(two_sided, up + down, 2 * np.maximum(up, down)))
    return np.where(bends > ROUNDING * abs(heights), bends, 0), two_sided


def scan(evaluator: Evaluator, points: Array, heights: Array, axes: Array) -> Scan:
    """``axes`` is (point, axis, dim). For a Gaussian, each length is the conditional width."""
    shape = axes.shape[:2]
    with np.errstate(divide="ignore", over="ignore"):
        room = np.minimum((evaluator.upper - evaluator.lower) / 3, WIDEST) / abs(axes)
    longest = room.min(axis=-1)
    lengths = np.minimum(1.0, longest)
    low = np.zeros(shape)
    high = np.full(shape, np.inf)
    bends = np.ones(shape)
    two_sided = np.zeros(shape, bool)
    open_ = np.ones(shape, bool)
    for attempt in range(MOST_TRIES):
        rows, columns = np.nonzero(open_)
        if not 0 < 2 * len(rows) <= evaluator.remaining:
            break
        tried = lengths[open_]
        steps = tried[:, None] * axes[rows, columns]
        bends[open_], two_sided[open_] = bend(evaluator, points[rows], heights[rows], steps)
        low = np.where(open_ & (bends < 1), lengths, low)
        high = np.where(open_ & (bends >= 1), lengths, high)
        settled = (abs(np.log(np.maximum(bends, 1e-300))) < 0.7) | (high < 1.5 * low)
        open_ &= ~(settled | (low >= longest))
        stride = 30.0 if attempt < 4 else 1e4
        guess = lengths / np.clip(np.sqrt(bends), 1 / stride, stride)
        bracketed = (low > 0) & np.isfinite(high)
        middle = np.sqrt(low) * np.sqrt(np.where(bracketed, high, 1))
        doubtful = bracketed & ((guess <= low) | (guess >= high) | (attempt > 3))
        lengths = np.where(open_, np.minimum(np.where(doubtful, middle, guess), longest), lengths)
    reached = abs(lengths[..., None] * axes).max(axis=(0, 1))
    for i in np.flatnonzero(
        (reached > 0.99 * WIDEST) & np.isinf(evaluator.upper - evaluator.lower)
    ):
        raise ValueError(IMPROPER.format(name=evaluator.target.names[i]))
    return Scan(lengths, bends, two_sided)


def axis_widths(evaluator: Evaluator, points: Array, heights: Array) -> Array:
    """The conditional width of each coordinate at each point."""
    extent = evaluator.upper - evaluator.lower
    guesses = np.where(points == 0, 1.0, 0.1 * abs(points))
    guesses = np.where(np.isfinite(extent), 0.01 * extent, np.minimum(guesses, 0.01 * WIDEST))
    found = scan(evaluator, points, heights, guesses[:, :, None] * np.eye(evaluator.dim))
    return guesses * found.lengths / np.sqrt(np.clip(found.bends, 0.5, 2))
