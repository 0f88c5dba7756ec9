"""Cuts the draws into pieces, until none shows any sign of holding two modes.

A cut too many does little harm, as `joins` mends it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._checks import Array, Indices, Mask
from ..._evaluation.evaluator import Evaluator
from .frame import Cloud, unrolled
from .probes import CHORD, chords_dip
from .valleys import FEW, LEAST_DRAWS, discriminant, valley, whitener

MOST_PIECES = 1000
SEARCHED_DRAWS = 1500  # in which a direction is sought
STARTS = 4  # of each kind, for that search
PURSUITS = 6  # steps of it
TRIED = 2  # of the best directions, which are searched for a valley
PROMISING = 0.25  # a cut is made where a valley's excess is below this, as `joins` looks closer
CHORDS = 6  # to a piece's outermost draws, and as many between draws at random
PATIENCE = 4  # cuts in a row for a chord that dips. A curved ridge would ask for them without end
DISTINCT = 0.5  # of a piece's width, by which two peaks must differ


@dataclass
class Piece:
    rows: Indices
    places: Array
    weights: Array
    peaks: Array  # places
    period: Array
    patience: int = PATIENCE

    @cached_property
    def standard(self) -> tuple[Array, Array, Array]:
        """The draws and the peaks among them in whitened coordinates, and the matrix for that."""
        n = len(self.rows)
        both = unrolled(np.concatenate([self.places, self.peaks]), self.period, n)
        both = both - both[:n].mean(axis=0)
        matrix = whitener(both[:n], np.full(n, 1 / n))
        white = both @ matrix
        lengths = np.einsum("ij,ij->i", white, white)
        among = lengths[n:] < 2 * lengths[:n].max() + 4
        self.peaks = self.peaks[among]
        return white[:n], white[n:][among], matrix

    def cut(self, direction: Array, position: float, patience: int) -> list[Piece]:
        """The two sides, or nothing if one would be empty."""
        white, peaks, _ = self.standard
        far = white @ direction > position
        far_peaks = peaks @ direction > position
        if far.all() or not far.any():
            return []
        return [
            Piece(
                self.rows[s], self.places[s], self.weights[s], self.peaks[p], self.period, patience
            )
            for s, p in ((~far, ~far_peaks), (far, far_peaks))
        ]

    def cut_between(self, start: Array, end: Array, patience: int) -> list[Piece]:
        """At the thinnest place between two whitened points."""
        direction = (end - start) / (np.square(end - start).sum() + 1e-300)
        shares = (self.standard[0] - start) @ direction
        shares = np.sort(np.append(shares[(shares > 0) & (shares < 1)], [0, 1]))
        reach = 1 if np.diff(shares).max() > 0.2 else 1 + len(shares) // 10
        middles = (shares[reach:] + shares[:-reach]) / 2
        room = (shares[reach:] - shares[:-reach]) * np.sqrt(middles * (1 - middles))
        return self.cut(direction, middles[room.argmax()] + start @ direction, patience)


def _directions(white: Array, peaks: Array, matrix: Array) -> Array:
    """Unit columns: the coordinates, and what a search for non-Gaussian directions ends at."""
    axes = np.linalg.inv(matrix)
    axes /= np.linalg.norm(axes, axis=0)
    widest = np.linalg.eigh(axes @ axes.T)[1][:, -STARTS:]
    skew = np.einsum("ij,ij->i", white, white) @ white
    starts = np.column_stack([widest, skew, (peaks[1 : STARTS + 1] - peaks[:1]).T])
    found = starts = starts / (np.linalg.norm(starts, axis=0) + 1e-300)
    for _ in range(PURSUITS if len(white) > 10 * len(matrix) > 10 else 0):
        bent = np.tanh(1.5 * (white @ found))  # the fixed point of FastICA
        found = white.T @ bent / len(white) - 1.5 * (1 - bent * bent).mean(axis=0) * found
        found /= np.linalg.norm(found, axis=0) + 1e-300
    return np.hstack([axes, starts, found])


def _best_thresholds(positions: Array) -> tuple[Array, Array]:
    """For each row, the cut that two Gaussians fit best, and their gain over one."""
    ordered = np.sort(positions, axis=1)
    n = ordered.shape[1]
    ordered = np.clip(ordered, ordered[:, [LEAST_DRAWS // 2]], ordered[:, [-1 - LEAST_DRAWS // 2]])
    counts = np.arange(LEAST_DRAWS, n - LEAST_DRAWS + 1, 1 + n // 200)
    sums = np.cumsum(ordered, axis=1)
    squares = np.cumsum(ordered * ordered, axis=1)
    whole = np.maximum(squares[:, -1:] / n - (sums[:, -1:] / n) ** 2, 1e-300)
    gains = np.zeros((len(ordered), len(counts)))
    for size, first, second in (
        (counts, sums[:, counts - 1], squares[:, counts - 1]),
        (n - counts, sums[:, -1:] - sums[:, counts - 1], squares[:, -1:] - squares[:, counts - 1]),
    ):
        variances = np.maximum((second / size - (first / size) ** 2) / whole, 0) + 1e-4
        gains += size / n * (np.log(size / n) - 0.5 * np.log(variances))
    rows = np.arange(len(ordered))
    best = counts[gains.argmax(axis=1)]
    return (ordered[rows, best - 1] + ordered[rows, best]) / 2, gains.max(axis=1)


def _cut_at_valley(piece: Piece) -> list[Piece]:
    if len(piece.rows) < 2 * LEAST_DRAWS:
        return []
    white, peaks, matrix = piece.standard
    few = white[:: 1 + len(white) // SEARCHED_DRAWS]
    directions = _directions(few, peaks, matrix)
    thresholds, gains = _best_thresholds(directions.T @ few.T)
    for _ in range(TRIED):
        best = int(gains.argmax())
        if gains[best] == -np.inf:
            break
        direction = directions[:, best]
        gains[abs(direction @ directions) > 0.9] = gains[best] = -np.inf
        positions = white @ direction
        far = positions > thresholds[best]
        if far.all() or not far.any():
            continue
        found = valley(positions, piece.weights, far)
        if not found.excess + found.error < PROMISING:
            continue
        # The search can make a gap out of noise, which these positions do not show.
        better, unbiased = discriminant(white, piece.weights, far)
        if min(far.sum(), (~far).sum()) < FEW and not valley(unbiased, piece.weights, far).clear:
            continue
        other = valley(white @ better, piece.weights, far)
        if other.excess < found.excess:
            direction = better
            found = other
        return piece.cut(direction, found.position, PATIENCE if found.clear else piece.patience)
    return []


def _cut_between_peaks(piece: Piece) -> list[Piece]:
    peaks = piece.standard[1]
    if len(peaks) < 2:
        return []
    distances = np.linalg.norm(peaks - peaks[0], axis=1)
    furthest = np.argsort(-distances, kind="stable")[:STARTS]
    for other in furthest[distances[furthest] > DISTINCT]:
        if sides := piece.cut_between(peaks[0], peaks[other], piece.patience):
            return sides
    return []


def _chord_ends(piece: Piece, cloud: Cloud, rng: np.random.Generator) -> Indices:
    """Pairs of its draws, as (chord, 2)."""
    white = piece.standard[0]
    count = min(CHORDS, 1 + len(white) // 10)
    outermost = np.argsort(-np.einsum("ij,ij->i", white, white), kind="stable")[:count]
    outward = np.column_stack([np.full(count, cloud.heights[piece.rows].argmax()), outermost])
    return np.concatenate([rng.integers(len(white), size=(count, 2)), outward])


def _cut_at_dips(
    evaluator: Evaluator, cloud: Cloud, pieces: list[Piece], rng: np.random.Generator
) -> list[list[Piece]]:
    """The sides of each piece across which the density dips. The chords are one batch."""
    ends = [_chord_ends(piece, cloud, rng) for piece in pieces]
    sizes = np.cumsum([len(pairs) for pairs in ends])
    paid = int(np.searchsorted(len(CHORD) * sizes, evaluator.remaining, "right"))
    found: list[list[Piece]] = [[] for _ in pieces]
    if not paid:
        return found
    rows = np.concatenate([pieces[i].rows[ends[i]] for i in range(paid)])
    dips: Mask = chords_dip(evaluator, cloud[rows[:, 0]], cloud[rows[:, 1]])
    for i, own in enumerate(np.split(dips, sizes[: paid - 1])):
        if own.any():
            start, end = pieces[i].standard[0][ends[i][own.argmax()]]
            found[i] = pieces[i].cut_between(start, end, pieces[i].patience - 1)
    return found


def cut_up(
    evaluator: Evaluator, cloud: Cloud, peaks: Cloud, period: Array, rng: np.random.Generator
) -> Indices:
    """The piece of each draw. ``peaks`` come highest first."""
    waiting = [Piece(np.arange(len(cloud)), cloud.places, cloud.weights, peaks.places, period)]
    whole: list[Piece] = []
    while waiting:
        unsure: list[Piece] = []
        while waiting:
            piece = waiting.pop(0)
            if len(piece.rows) < 2 or len(waiting) + len(unsure) + len(whole) >= MOST_PIECES:
                whole.append(piece)
            elif sides := _cut_at_valley(piece) or _cut_between_peaks(piece):
                waiting += sides
            else:
                (unsure if piece.patience else whole).append(piece)
        unsure.sort(key=lambda piece: -piece.weights.sum())
        for piece, sides in zip(unsure, _cut_at_dips(evaluator, cloud, unsure, rng), strict=True):
            waiting += sides
            whole += [] if sides else [piece]
    pieces = np.empty(len(cloud), np.intp)
    for number, piece in enumerate(whole):
        pieces[piece.rows] = number
    return pieces
