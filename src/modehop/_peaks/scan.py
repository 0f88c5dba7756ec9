"""Measures how wide the density is along given directions, whatever the units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._checks import Array, Mask
from .._engine.population import IMPROPER
from .._evaluation.evaluator import Evaluator
from .._geometry import TINY

LARGEST_COORDINATE = 1e140  # squares of anything larger would overflow
ROUNDING = 1e-12  # of a height: far from a narrow peak, a smaller bend is the point's own rounding
SCAN_TRIES = 80  # enough to cross the whole range of floats, and then to bisect
CAUTIOUS_TRIES = 4  # which suffice where the density is nearly Gaussian
CAUTIOUS_FACTOR = 30.0  # by which one of those may change a length, as a model may fail far out
BOLD_FACTOR = 1e4  # by which a later one may, as the units must then be far from the guess
BEND_TOLERANCE = 0.7  # in the log of the bend: within a factor of two, a power law does the rest
NARROW_BRACKET = 1.5  # the ratio of its ends, at which the bend is taken to jump past 1
FIRST_WIDTH = 0.01  # of the range between the bounds: the guess at a width


@dataclass
class Scan:
    """The steps over which the density bends by about 1. Each array is (point, axis)."""

    lengths: Array  # in units of the axis
    bends: Array  # over that length: about 1, unless the density is flat or cut off
    two_sided: Mask


def refuse_improper(evaluator: Evaluator, endless: Mask) -> None:
    """Raise if there is a coordinate along which the density never falls."""
    if endless.any():
        raise ValueError(IMPROPER.format(name=evaluator.names[endless.argmax()]))


def bend(evaluator: Evaluator, points: Array, heights: Array, steps: Array) -> tuple[Array, Mask]:
    """The second difference over each step, and whether both of its ends have any density.

    If one end is cut off, it is twice the first difference.
    """
    up, down = evaluator(np.stack([points + steps, points - steps])) - heights
    two_sided = np.isfinite(up) & np.isfinite(down)
    bends = abs(np.where(two_sided, up + down, 2 * np.maximum(up, down)))
    return np.where(bends > ROUNDING * abs(heights), bends, 0), two_sided


def _next_lengths(lengths: Array, bends: Array, low: Array, high: Array, cautious: bool) -> Array:
    """The lengths at which a parabola would bend by 1, or else the middles of their brackets."""
    factor = CAUTIOUS_FACTOR if cautious else BOLD_FACTOR
    guesses = lengths / np.clip(np.sqrt(bends), 1 / factor, factor)
    bracketed = (low > 0) & np.isfinite(high)
    middles = np.sqrt(low) * np.sqrt(np.where(bracketed, high, 1))
    trusted = (low < guesses) & (guesses < high) & cautious
    return np.where(bracketed & ~trusted, middles, guesses)


def scan(evaluator: Evaluator, points: Array, heights: Array, axes: Array) -> Scan:
    """Find the length along each axis over which the density bends by about 1.

    ``axes`` is (point, axis, dim). For a Gaussian, each length is the conditional width.
    """
    shape = axes.shape[:2]
    extent = evaluator.upper - evaluator.lower
    with np.errstate(divide="ignore", over="ignore"):
        # A third of the way between the bounds always fits on one side.
        longest = (np.minimum(extent / 3, LARGEST_COORDINATE) / abs(axes)).min(axis=-1)
    lengths = np.minimum(1.0, longest)
    low = np.zeros(shape)  # the longest step that bent too little
    high = np.full(shape, np.inf)  # the shortest that bent too much
    bends = np.ones(shape)
    two_sided = np.zeros(shape, bool)
    active = np.ones(shape, bool)
    for attempt in range(SCAN_TRIES):
        rows, columns = np.nonzero(active)
        if not 0 < 2 * len(rows) <= evaluator.remaining:
            break
        steps = lengths[active][:, None] * axes[rows, columns]
        bends[active], two_sided[active] = bend(evaluator, points[rows], heights[rows], steps)
        low = np.where(active & (bends < 1), lengths, low)
        high = np.where(active & (bends >= 1), lengths, high)
        found = abs(np.log(np.maximum(bends, TINY))) < BEND_TOLERANCE
        active &= ~(found | (high < NARROW_BRACKET * low) | (low >= longest))
        guesses = _next_lengths(lengths, bends, low, high, cautious=attempt < CAUTIOUS_TRIES)
        lengths = np.where(active, np.minimum(guesses, longest), lengths)
    reached = abs(lengths[..., None] * axes).max(axis=(0, 1))
    refuse_improper(evaluator, (reached > 0.99 * LARGEST_COORDINATE) & np.isinf(extent))
    return Scan(lengths, bends, two_sided)


def axis_widths(evaluator: Evaluator, points: Array, heights: Array) -> Array:
    """The conditional width of each coordinate at each point."""
    extent = evaluator.upper - evaluator.lower
    by_size = np.where(points == 0, 1.0, 0.1 * abs(points))
    by_size = np.minimum(by_size, FIRST_WIDTH * LARGEST_COORDINATE)
    guesses = np.where(np.isfinite(extent), FIRST_WIDTH * extent, by_size)
    found = scan(evaluator, points, heights, diagonal(guesses))
    return guesses * found.lengths / np.sqrt(np.clip(found.bends, 0.5, 2))


def diagonal(widths: Array) -> Array:
    """A diagonal matrix for each row of widths."""
    return widths[:, :, None] * np.eye(widths.shape[1])
