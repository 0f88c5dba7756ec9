"""Cuts the draws into cells, until none shows any sign of holding two modes.

A cut too many does little harm, as `joins` mends it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ..._checks import Array, Indices, Mask
from ..._geometry import TINY, squares
from .depth import FEW_DRAWS, LEAST_SIDE, discriminant, valley_between, whitener
from .frame import FramedDraws, thinned, unrolled

MOST_CELLS = 1000  # the distances between all pairs of them must fit in memory
DIRECTION_DRAWS = 1500  # enough to choose the direction of a cut
LEADING_DIRECTIONS = 4  # of the widest, and of those between peaks; later cuts find any others
TRIED_DIRECTIONS = 2  # the best may be only skewed or heavy-tailed, and so have no valley
PARALLEL = 0.9  # the cosine above which a direction would show the same valley as another
THRESHOLDS = 200  # tried along a direction, which place a cut to a two-hundredth of the draws
LEAST_VARIANCE = 1e-4  # of a side, as a share of the whole's, or a few close draws would win
CUTTING_LOG_RATIO = 0.25  # a valley a little too shallow is cut too, as `joins` looks closer
PEAK_SEPARATION = 0.5  # in a cell's widths; closer peaks have no valley between them
GAP_WINDOWS = 10  # between peaks, the cut is in the longest stretch with a tenth of the draws


@dataclass
class Cell:
    """Some of the draws, and the peaks among them, in coordinates that whiten those draws."""

    rows: Indices
    peak_rows: Indices
    weights: Array
    white: Array
    white_peaks: Array
    matrix: Array  # from places to those coordinates

    @classmethod
    def of(
        cls, draws: FramedDraws, rows: Indices, peaks: Array, peak_rows: Indices, period: Array
    ) -> Cell:
        n = len(rows)
        places = unrolled(np.concatenate([draws.places[rows], peaks[peak_rows]]), period, n)
        offsets = places - places[:n].mean(axis=0)
        matrix = whitener(offsets[:n])
        white = offsets @ matrix
        return cls(rows, peak_rows, draws.weights[rows], white[:n], white[n:], matrix)


@dataclass
class Plane:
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
        variances = np.maximum((mean_square - mean**2) / whole, 0) + LEAST_VARIANCE
        gains += size / n * (np.log(size / n) - 0.5 * np.log(variances))
    rows = np.arange(len(ordered))
    best = counts[gains.argmax(axis=1)]
    return (ordered[rows, best - 1] + ordered[rows, best]) / 2, gains.max(axis=1)


def _moved_to_valley(cell: Cell, guess: Plane) -> Plane | None:
    """The cut along the valley that lies near a first guess, if there is one."""
    if not guess.splits(cell.white):
        return None
    far = guess.beyond(cell.white)
    valley = valley_between(cell.white @ guess.normal, cell.weights, far)
    if not valley.log_ratio + valley.error < CUTTING_LOG_RATIO:
        return None
    # Among few draws the search can make a gap out of noise, which these positions do not show.
    fisher, unbiased = discriminant(cell.white, cell.weights, far)
    is_few = min(far.sum(), (~far).sum()) < FEW_DRAWS
    if is_few and not valley_between(unbiased, cell.weights, far).is_clear:
        return None
    turned = valley_between(cell.white @ fisher, cell.weights, far)
    if turned.log_ratio < valley.log_ratio:
        return Plane(fisher, turned.position)
    return Plane(guess.normal, valley.position)


def _cuts_at_valleys(cell: Cell) -> Iterator[Plane]:
    """The cuts at any valleys along the directions in which two Gaussians fit best."""
    if len(cell.rows) < 2 * LEAST_SIDE:
        return
    few = thinned(cell.white, DIRECTION_DRAWS)
    directions = _directions(few, cell.white_peaks, cell.matrix)
    thresholds, gains = _best_thresholds(directions.T @ few.T)
    for _ in range(TRIED_DIRECTIONS):
        best = gains.argmax()
        plane = _moved_to_valley(cell, Plane(directions[:, best], thresholds[best]))
        if plane is not None:
            yield plane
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


def cut_up(draws: FramedDraws, peaks: Array, period: Array) -> Indices:
    """The cell of each draw. ``peaks`` are places, with the highest first."""
    waiting = [Cell.of(draws, np.arange(len(draws)), peaks, np.arange(len(peaks)), period)]
    cells = np.empty(len(draws), np.intp)
    finished = 0
    while waiting:
        cell = waiting.pop(0)
        planes = chain(_cuts_at_valleys(cell), _cuts_between_peaks(cell))
        plane = next((plane for plane in planes if plane.splits(cell.white)), None)
        if plane is None or finished + len(waiting) >= MOST_CELLS:
            cells[cell.rows] = finished
            finished += 1
            continue
        for side in (False, True):
            rows = cell.rows[plane.beyond(cell.white) == side]
            peak_rows = cell.peak_rows[plane.beyond(cell.white_peaks) == side]
            waiting.append(Cell.of(draws, rows, peaks, peak_rows, period))
    return cells
