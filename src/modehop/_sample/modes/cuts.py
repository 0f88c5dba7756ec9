"""Cuts the draws into cells, until none shows any sign of holding two modes.

A cut too many does little harm, as `joins` mends it.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..._checks import Array, Indices, Mask
from ..._geometry import TINY, squares, unrolled
from .depth import FEW_DRAWS, LEAST_SIDE, discriminant, valley_between, whitener
from .frame import FramedDraws, thinned

DIRECTION_DRAWS = 1500  # enough to choose the direction of a cut
LEADING_DIRECTIONS = 4  # of the widest, and of those between peaks; later cuts find any others
TRIED_DIRECTIONS = 2  # the best may be only skewed or heavy-tailed, and so have no valley
PARALLEL = 0.9  # the cosine above which a direction would show the same valley as another
THRESHOLDS = 200  # tried along a direction, which place a cut to a two-hundredth of the draws
LEAST_VARIANCE = 1e-4  # of a side, as a share of the whole's, or a few close draws would win
CUTTING_LOG_RATIO = 0.25  # a valley a little too shallow is cut too, as `joins` looks closer
PEAK_SEPARATION = 0.5  # in a cell's widths; closer peaks have no valley between them
GAP_WINDOWS = 10  # between peaks, the cut is in the longest stretch with a tenth of the draws


class Cell:
    """Some of the draws, and the peaks among them, in coordinates that whiten those draws."""

    def __init__(self, members: FramedDraws, period: Array) -> None:
        drawn = members.weights > 0
        places = unrolled(members.places, period, int(drawn.sum()))
        offsets = places - places[drawn].mean(axis=0)
        self.matrix = whitener(offsets[drawn])  # from places to those coordinates
        self.white_members = offsets @ self.matrix
        self.white, self.white_peaks = np.split(self.white_members, [drawn.sum()])
        self.weights = members.weights[drawn]


class Plane(NamedTuple):
    """A cut through a cell's whitened coordinates."""

    normal: Array
    position: float

    def beyond(self, white: Array) -> Mask:
        return white @ self.normal > self.position

    def splits(self, white: Array) -> bool:
        return 0 < self.beyond(white).sum() < len(white)


def _directions(white: Array, peaks: Array, matrix: Array) -> Array:
    """Unit columns: the coordinates, the widest and the most skewed directions, and to peaks."""
    axes = np.linalg.inv(matrix)
    axes /= np.linalg.norm(axes, axis=0)
    widest = np.linalg.eigh(axes @ axes.T)[1][:, -LEADING_DIRECTIONS:]
    skewed = squares(white) @ white
    to_peaks = peaks[1 : LEADING_DIRECTIONS + 1] - peaks[:1]
    others = np.column_stack([widest, skewed, to_peaks.T])
    return np.hstack([axes, others / (np.linalg.norm(others, axis=0) + TINY)])


def _best_thresholds(positions: Array) -> tuple[Array, Array]:
    """For each row, the cut that two Gaussians fit best, and their gain in log likelihood."""
    ordered = np.sort(positions, axis=1)
    n = ordered.shape[1]
    outliers = LEAST_SIDE // 2
    ordered = np.clip(ordered, ordered[:, [outliers]], ordered[:, [-1 - outliers]])
    counts = np.arange(LEAST_SIDE, n - LEAST_SIDE + 1, 1 + n // THRESHOLDS)
    sums = np.cumsum([ordered, ordered**2], axis=2)  # (power, row, draw)
    below = sums[..., counts - 1]
    above = sums[..., -1:] - below
    whole = np.maximum(ordered.var(axis=1, keepdims=True), TINY)
    gains = np.zeros((len(ordered), len(counts)))
    for size, side in ((counts, below), (n - counts, above)):
        mean, mean_square = side / size
        # The two floors are alike, so a row with no spread gains nothing.
        variances = np.maximum(mean_square - mean**2, TINY) / whole + LEAST_VARIANCE
        gains += size / n * (np.log(size / n) - 0.5 * np.log(variances))
    rows = np.arange(len(ordered))
    best = counts[gains.argmax(axis=1)]
    return (ordered[rows, best - 1] + ordered[rows, best]) / 2, gains.max(axis=1)


def _moved_to_valley(cell: Cell, guess: Plane) -> Iterator[Plane]:
    """The cut along the valley that lies near a first guess, if there is one."""
    if not guess.splits(cell.white):
        return
    far = guess.beyond(cell.white)
    valley = valley_between(cell.white @ guess.normal, cell.weights, far)
    if not valley.log_ratio + valley.error < CUTTING_LOG_RATIO:
        return
    # Among few draws the search can make a gap out of noise, which these positions do not show.
    is_few = min(far.sum(), (~far).sum()) < FEW_DRAWS
    if (
        not is_few
        or valley_between(discriminant(cell.white, cell.weights, far), cell.weights, far).is_clear
    ):
        yield Plane(guess.normal, valley.position)


def _cuts_at_valleys(cell: Cell) -> Iterator[Plane]:
    """The cuts at any valleys along the directions in which two Gaussians fit best."""
    if len(cell.white) < 2 * LEAST_SIDE:
        return
    few = thinned(cell.white, DIRECTION_DRAWS)
    directions = _directions(few, cell.white_peaks, cell.matrix)
    thresholds, gains = _best_thresholds(directions.T @ few.T)
    for _ in range(TRIED_DIRECTIONS):
        best = gains.argmax()
        yield from _moved_to_valley(cell, Plane(directions[:, best], thresholds[best]))
        gains[abs(directions[:, best] @ directions) > PARALLEL] = -np.inf


def _cuts_between_peaks(cell: Cell) -> Iterator[Plane]:
    """The cuts from the highest peak to the furthest ones, each where the draws are thinnest."""
    peaks = cell.white_peaks
    gaps = peaks - peaks[:1]
    lengths = squares(gaps)
    furthest = np.argsort(-lengths, kind="stable")[:LEADING_DIRECTIONS]
    for other in furthest[lengths[furthest] > PEAK_SEPARATION**2]:
        normal = gaps[other] / lengths[other]
        shares = (cell.white - peaks[0]) @ normal  # of the way from one peak to the other
        shares = np.sort(np.append(shares[(shares > 0) & (shares < 1)], [0, 1]))
        window = 1 + len(shares) // GAP_WINDOWS
        middles = (shares[window:] + shares[:-window]) / 2
        # Of equally thin stretches, the one that is further from both peaks is the better.
        scores = (shares[window:] - shares[:-window]) * np.sqrt(middles * (1 - middles))
        yield Plane(normal, middles[scores.argmax()] + peaks[0] @ normal)


def cut_up(draws: FramedDraws, peaks: FramedDraws, period: Array, most: int) -> Indices:
    """The cell of each draw, up to number ``most``. ``peaks`` weigh nothing, and descend."""
    members = FramedDraws.joined([draws, peaks])
    cells = np.zeros(len(members), np.intp)
    waiting = [0]
    while waiting and cells.max() < most:
        number = waiting.pop(0)
        rows = np.flatnonzero(cells == number)
        cell = Cell(members[rows], period)
        planes = chain(_cuts_at_valleys(cell), _cuts_between_peaks(cell))
        if plane := next((plane for plane in planes if plane.splits(cell.white)), None):
            cells[rows[plane.beyond(cell.white_members)]] = cells.max() + 1
            waiting += [number, cells.max()]
    return cells[: len(draws)]
