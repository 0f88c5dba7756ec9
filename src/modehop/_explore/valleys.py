"""Looks for a mode under another's tails, to which no slope leads from afar.

Such a mode leads only in a small ball. A probe that strikes the ball gives itself away, whatever
the modes' shapes: from there the density falls towards the known peaks. That test costs one
evaluation where a climb costs hundreds, so nearly all of the budget goes on probes.
"""

from __future__ import annotations

import numpy as np

from .._checks import Array, Indices
from .._geometry import row_norms
from .._model.evaluator import Evaluator
from .._peaks.peak_list import PeakList
from .._peaks.probes import Prober
from .._peaks.search import DEEPEST, beyond_valley, surprise
from .climbs import new_peaks, usual_cost
from .learner import Learner
from .survey import Survey

PROBES = 4096  # at a time; what they find is the centre of the next
TESTED = 0.35  # of the probes, those that stand highest above others as far out
PEAKS_TRIED = 4  # towards which a probe's density must fall
CLIMBS_SHARE = 0.4  # of the cost of the probes, at most
WORTH_FINDING = 0.02  # the share of the mass in a peak whose like must not be missed
MOST_CLIMBS, BLIND_CLIMBS = 8, 4  # from one batch: beyond valleys, and from any far probes


def _apart(peaks: PeakList, points: Array, heights: Array) -> Indices:
    """The points that a valley parts from the known peaks, the most surprising first."""
    scores, leaders, _ = surprise(peaks, points, heights)
    rows = np.argsort(-scores)[: int(TESTED * len(points))]
    # The peak that most climbs reach has the heaviest tails, and so may lead anywhere.
    for other in (None, *np.argsort(-peaks.hits)[: PEAKS_TRIED - 1] * (len(peaks) > 1)):
        rows = rows[: peaks.evaluator.remaining]
        towards = leaders[rows] if other is None else np.full(len(rows), other)
        rows = rows[beyond_valley(peaks, points[rows], heights[rows], towards) > 0]
    return rows


def _climb(peaks: PeakList, points: Array, heights: Array) -> None:
    if len(points):
        roots = peaks.factors[peaks.laplace.log_density(points)[1]]
        peaks.climb_from(points, heights, roots, closing=0)


def explore(evaluator: Evaluator, survey: Survey, rng: np.random.Generator) -> Learner | None:
    assert survey.origin is not None
    peaks, before, cost = (
        PeakList(evaluator, survey.peaks),
        evaluator.spent,
        usual_cost(evaluator.dim),
    )
    credit = 2.0 * cost  # for climbs
    while (n := min(PROBES, int((evaluator.remaining - cost) / (1 + 2 * TESTED)))) > PROBES / 16:
        spent, points = evaluator.spent, Prober(peaks, survey.origin.box, rng).nearby(n)
        heights = evaluator(points)
        usable = heights > peaks.heights.max() - DEEPEST
        if not usable.any():
            break
        points, heights = points[usable], heights[usable]
        rows = _apart(peaks, points, heights)
        credit += CLIMBS_SHARE * (evaluator.spent - spent)
        rare, spent = len(rows) <= MOST_CLIMBS, evaluator.spent
        rows = rows[: int(np.clip(credit / cost, 0, MOST_CLIMBS))]
        _climb(peaks, points[rows], heights[rows])
        survey.valley_probes += n
        new = (peaks.found_at > spent) & (peaks.shares > WORTH_FINDING)
        if rare and new.any():
            survey.last_strike = survey.valley_probes
        # From afar, a cluster of peaks has no valleys, and only a whole climb tells them apart.
        if credit > evaluator.spent - spent:
            far = np.flatnonzero(heights <= np.median(heights))
            rows = rng.permutation(far)[:BLIND_CLIMBS]
            _climb(peaks, points[rows], heights[rows])
        credit -= evaluator.spent - spent
    survey.peaks = peaks.saved()
    return new_peaks(evaluator, survey, peaks, before, rng)
