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
from ..._peaks.search import DEEPEST, beyond_valley, surprise
from ..mixture.learner import Learner
from .climbs import new_peaks
from .store import Store

PROBES = 4096  # at a time; what they find is the centre of the next
TESTED = 0.35  # of the probes, those that stand highest above others as far out
PEAKS_TRIED = 4  # towards which a probe's density must fall
WORTH_FINDING = 0.02  # the share of the mass in a peak whose like must not be missed
RARE = 12  # probes beyond valleys; more means a rugged or curved density, which defeats the test
BLIND_CLIMBS = 4  # in each sweep, from any far probes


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


def _sweep(peaks: PeakList, store: Store, n: int, rng: np.random.Generator) -> bool:
    """Probe, and climb from a few of the probes. Returns whether more probes could tell more."""
    assert store.origin is not None
    evaluator = peaks.evaluator
    points = Prober(peaks, store.origin.box, rng).nearby(n)
    heights = evaluator(points)
    usable = heights > peaks.heights.max() - DEEPEST
    points = points[usable]
    heights = heights[usable]
    store.valley_probes = store.valley_probes + n
    if not len(points):
        return False
    apart = _apart(peaks, points, heights)
    before = evaluator.spent
    # From afar, a cluster of peaks has no valleys, and only a whole climb tells them apart.
    far = rng.permutation(np.flatnonzero(heights <= np.median(heights)))
    rows = np.append(apart[:RARE], far[:BLIND_CLIMBS])
    roots = peaks.factors[peaks.laplace.log_density(points[rows])[1]]
    with evaluator.allowing(max(n, 2 * peak_cost(evaluator))):
        peaks.climb_from(points[rows], heights[rows], roots, closing=0)
    # A flat peak may be just another point of a curved ridge, which has valleys within its bend.
    found = ((peaks.found_at > before) & (peaks.shares > WORTH_FINDING) & (peaks.flat == 0)).any()
    if len(apart) > RARE:  # with valleys everywhere, a strike was no luck
        store.last_strike = 0
    elif found and len(apart):
        store.last_strike = store.valley_probes
    return bool(found) or len(apart) <= RARE


def explore(evaluator: Evaluator, store: Store, rng: np.random.Generator) -> Learner | None:
    peaks = PeakList(evaluator, store.peaks)
    before = evaluator.spent
    # A probe that the prior rules out costs no evaluation, so the sweeps are counted too.
    for _ in range(1 + evaluator.remaining // PROBES):
        n = min(PROBES, (evaluator.remaining - peak_cost(evaluator)) // 2)
        if n < PROBES / 8 or not _sweep(peaks, store, n, rng):
            break
    return new_peaks(store, peaks, before, rng)
