"""Redraws one exchangeable part, such as a planet or a line, and keeps the rest.

A part that is faint, or that doubles another, may belong somewhere not yet found. With the others
in place, that is a search in one part's few coordinates.
"""

from __future__ import annotations

import numpy as np

from ..._checks import Array, Indices
from ..._engine.symmetry import Group
from ..._evaluation.evaluator import Evaluator
from .first_fit import with_peaks
from .known import Found, Known
from .leaps import Leaper

REDRAWS = 400  # of each part
CLIMBED_REDRAWS = 3
NEEDLES_SHARE = 0.2  # of the budget, for the redraws of a faint part that may belong in a needle
FAINT = 70.0  # in log density: a part that gains less may only be fitting a missing one's trace
MOST_PASSES = 4


def parts_of(group: Group) -> list[Indices]:
    """The coordinates of each part that the group exchanges.

    Part k has the kth of each set of coordinates that can take each other's places.
    """
    exchanged = (group.sources[:, :, None] == np.arange(group.sources.shape[1])).any(axis=0)
    ranks = np.where(exchanged.sum(axis=1) > 1, np.tril(exchanged).sum(axis=1), 0)
    return [np.flatnonzero(ranks == rank) for rank in range(1, ranks.max() + 1)]


def _redrawn(known: Known, point: Array, block: Indices, n: int, rng: np.random.Generator) -> Array:
    """Copies of the point, with these coordinates drawn from the prior."""
    return np.where(np.isin(range(len(point)), block), known.origin.marginals.draw(n, rng), point)


def explore(evaluator: Evaluator, known: Known, rng: np.random.Generator) -> Found | None:
    """Each pass redraws every part of the best peak. Among needles, the faintest gets more."""
    blocks = parts_of(known.group)
    if not blocks or known.peaks_are_gaussian:
        return None
    peaks = Leaper(evaluator, known)
    many = int(NEEDLES_SHARE * evaluator.remaining)
    for _ in range(MOST_PASSES):
        top = int(peaks.heights.argmax())
        peak = peaks.points[top]
        # What is left of the density without each part.
        floors = [
            peaks.leap(top, _redrawn(known, peak, each, REDRAWS, rng), CLIMBED_REDRAWS)
            for each in blocks
        ]
        has_faint_part = max(floors) > peaks.heights[top] - FAINT
        seeks_needle = has_faint_part and known.has_needles
        if seeks_needle:
            peaks.leap(
                top, _redrawn(known, peak, blocks[np.argmax(floors)], many, rng), CLIMBED_REDRAWS
            )
        if not (peaks.climb() or seeks_needle):
            break
    return with_peaks(known, peaks)
