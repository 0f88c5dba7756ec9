"""Looks for a mode under another's tails, to which no slope leads from afar.

Such a mode leads only in a small ball. A probe that strikes the ball gives itself away, whatever
the modes' shapes: from there the density falls towards the known peaks. That test costs one
evaluation where a climb costs hundreds, so nearly all of the budget goes on probes.
"""

from __future__ import annotations

import numpy as np

from ..._checks import Array, Indices
from ..._evaluation.evaluator import Evaluator
from ..._peaks.climb import peak_cost
from ..._peaks.peak_list import PeakList
from ..._peaks.probes import Prober
from ..._peaks.search import beyond_valley, climb_wave, surprise, usable
from .first_fit import WEIGHTY, with_peaks
from .known import Found, Known

SWEEP = 4096  # probes at a time; what they find is the centre of the next
TESTED_SHARE = 0.35  # of the probes, those that stand highest above others as far out
OTHER_PEAKS = 3  # besides the one that leads there, towards which a probe's density must fall
RARE = 12  # probes beyond valleys; more means a rugged or curved density, which defeats the test
BLIND_CLIMBS = 4  # in each sweep, from any far probes


def _beyond_valleys(peaks: PeakList, points: Array, heights: Array) -> Indices:
    """The points that a valley parts from the known peaks, the most surprising first."""
    scores, leaders, _ = surprise(peaks, points, heights)
    rows = np.argsort(-scores)[: int(TESTED_SHARE * len(points))]
    # The peak that most climbs reach has the heaviest tails, and so may lead anywhere.
    others = np.argsort(-peaks.hits)[: OTHER_PEAKS if len(peaks) > 1 else 0]
    for towards in (leaders, *(np.full(len(points), other) for other in others)):
        rows = rows[: peaks.evaluator.remaining]
        rows = rows[beyond_valley(peaks, points[rows], heights[rows], towards[rows])]
    return rows


def _sweep(peaks: PeakList, box: Array, n: int, rng: np.random.Generator) -> bool:
    """Make n probes and climb from a few. Returns whether more probes could tell more."""
    points = Prober(peaks, box, rng).nearby(n)
    probes = usable(peaks, points, peaks.evaluator(points))
    if not len(probes):
        return False
    apart = _beyond_valleys(peaks, probes.points, probes.heights)
    began_at = peaks.evaluator.spent
    # From afar, a cluster of peaks has no valleys, and only a whole climb tells them apart.
    far = rng.permutation(np.flatnonzero(probes.heights <= np.median(probes.heights)))
    rows = np.append(apart[:RARE], far[:BLIND_CLIMBS])
    climb_wave(peaks, probes[rows], max(n, 2 * peak_cost(peaks.evaluator)), closing=0)
    # A flat peak may be just another point of a curved ridge, which has valleys within its bend.
    weighty = (peaks.shares > WEIGHTY) & (peaks.flat == 0)
    return len(apart) <= RARE or bool((weighty & (peaks.found_at > began_at)).any())


def explore(evaluator: Evaluator, known: Known, rng: np.random.Generator) -> Found | None:
    peaks = PeakList(evaluator, known.peaks)
    # A probe that the prior rules out costs no evaluation, so the sweeps are counted too.
    for _ in range(1 + evaluator.remaining // SWEEP):
        n = min(SWEEP, (evaluator.remaining - peak_cost(evaluator)) // 2)
        if n < SWEEP / 8 or not _sweep(peaks, known.origin.box, n, rng):
            break
    return with_peaks(known, peaks)
