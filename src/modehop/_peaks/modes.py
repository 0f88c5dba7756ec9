"""The modes that a sampler class is given, or is asked to find."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._engine.mixture import Mixture
from .._engine.states import States
from .._evaluation.evaluator import Evaluator
from .peak_list import PeakList
from .ridges import joined_by_ridges
from .scan import axis_widths
from .search import search_round

SEARCH_ROUNDS = 4  # each probes around what the last one found
SEARCH_COST = 3000  # evaluations a coordinate: a few hundred climbs in all
CLIMBED_STARTS = 64  # at most; there may be one for every level of every chain
NEGLIGIBLE = 1e-12  # share of the mass, in a peak that no chain would ever visit


def known_modes(
    evaluator: Evaluator,
    wanted: Array | str,
    starts: States,
    widths: Array,
    box: Array,
    rng: np.random.Generator,
) -> tuple[Mixture, NDArray[np.int32]]:
    """The peaks as Gaussians, and for each, the peak that stands for its mode.

    Given points are climbed from, so duplicates merge and a point that is no mode finds one.
    """
    peaks = PeakList(evaluator)
    if isinstance(wanted, str):
        with evaluator.allowing(SEARCH_COST * (evaluator.dim + 4)):
            peaks.seed(starts.points[:CLIMBED_STARTS], starts.totals[:CLIMBED_STARTS], widths)
            for rounds_left in range(SEARCH_ROUNDS, 0, -1):
                search_round(peaks, box, evaluator.remaining // rounds_left, rng)
        peaks.keep(np.flatnonzero(peaks.shares > NEGLIGIBLE))
    else:
        heights = evaluator(wanted)
        if np.isinf(heights).any():
            i = np.isinf(heights).argmax()
            raise ValueError(
                f"modes[{i}] = {wanted[i].tolist()} is out of bounds or at zero density"
            )
        peaks.seed(wanted, heights, axis_widths(evaluator, wanted, heights))
    groups = joined_by_ridges(peaks)
    tops = np.where(groups[:, None] == groups, peaks.heights, -np.inf).argmax(axis=1)
    return peaks.laplace, tops.astype(np.int32)
