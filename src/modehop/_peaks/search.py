"""A round of the search: probe, rank the probes by surprise, and climb from the best."""

from __future__ import annotations

import numpy as np

from .._checks import Array, Indices
from .._geometry import displacement
from .climb import peak_cost, step_cost
from .peak_list import PeakList
from .probes import Prober

PROBE_SHARE = 0.25  # of a round, or twice more if the known modes predict the probes
LARGEST_ROUND = 50_000
PROBE_WORK = 5 * 10**8  # probes times the squared dimension, which keeps them to a second
DEEPEST = 1e30  # below the highest peak, beyond which a climb is lost in rounding
PREDICTABLE = 0.01
PEERS = 48  # probes at a like distance from a peak, which show what is usual there
SURPRISING = 5.0
PROMISING = 0.7  # the log of how many times less a climb has fallen than the known peaks predict
FINISHING_WAVES = 2  # more would mostly be single climbs, which leave a pool idle


def surprise(peak_list: PeakList, points: Array, heights: Array) -> tuple[Array, Indices, Array]:
    """How far each point stands above others as far from its peak, in robust deviations.

    Also returns that peak, and the deviation: near zero where the known modes are Gaussian.
    """
    predicted, peaks = peak_list.laplace.log_density(points)
    tops = peak_list.heights[peaks]
    expected = np.log1p(np.maximum(tops - predicted, 0))
    excess = expected - np.arcsinh(0.5 * np.maximum(tops - heights, -1e6)) * (heights > tops)
    excess -= np.log1p(np.maximum(tops - heights, 0))
    order = np.lexsort((expected, peaks))
    groups = max(1, len(order) // PEERS)
    table = excess[order[np.linspace(0, len(order) - 1, groups * PEERS).astype(int)]].reshape(
        groups, -1
    )
    usual = np.median(table, axis=1)
    spread = 1.5 * np.median(abs(table - usual[:, None]), axis=1)
    group = np.empty(len(order), int)
    group[order] = np.arange(len(order)) * groups // len(order)
    # Where most of a group lies in an unknown mode, standing above the prediction is the clue.
    usual = np.where((usual > 0) & (spread < 0.1 * usual), usual / 2, usual)
    scores = (excess - usual[group]) / (spread[group] + 0.005)
    return np.where(expected > 1, scores, np.minimum(scores, 0)), peaks.astype(int), spread[group]


def beyond_valley(peak_list: PeakList, points: Array, heights: Array, peaks: Indices) -> Indices:
    """Whether the density falls on the way from each point to its peak, whatever its shape."""
    gaps = displacement(peak_list.points[peaks], points, peak_list.evaluator.period)
    return (peak_list.evaluator(points + 0.1 * gaps) < heights).astype(int)


def _pick(
    scores: Array, valley: Indices, heights: Array, n: int, rng: np.random.Generator
) -> Indices:
    """Take in turn the most surprising, any far one at all, and one beyond a valley."""
    flagged = np.flatnonzero(valley)
    queues = [
        (np.argsort(-scores), 1),
        (rng.permutation(np.flatnonzero(heights <= np.quantile(heights, 0.6))), 1),
        (flagged[np.argsort(-scores[flagged] - 2 * rng.random(len(flagged)))], 2),
        (flagged[np.argsort(-heights[flagged])], 2),
    ]
    turns = np.concatenate([np.arange(len(queue[:n])) * pace for queue, pace in queues])
    merged = np.concatenate([queue[:n] for queue, _ in queues])[np.argsort(turns, kind="stable")]
    return merged[np.sort(np.unique(merged, return_index=True)[1])][:n]


def _predictable(spread: Array) -> bool:
    return bool(np.mean(spread > PREDICTABLE) < 0.1)


def _climbed(
    peak_list: PeakList, points: Array, heights: Array, budget: float
) -> tuple[Array, Array]:
    """Returns the ends and heights of the climbs that rose, but were cut short."""
    roots = peak_list.factors[peak_list.laplace.log_density(points)[1]]
    with peak_list.evaluator.allowing(budget):
        unfinished = peak_list.climb_from(points, heights, roots)
    return unfinished.points, unfinished.heights


def _finish(
    peak_list: PeakList, points: Array, heights: Array, budget: float
) -> tuple[Array, Array]:
    """Go on with the climbs that seem bound for no known peak. Returns those still unfinished."""
    evaluator = peak_list.evaluator
    dim = peak_list.evaluator.dim
    end = evaluator.spent + min(budget, evaluator.remaining)
    for _ in range(FINISHING_WAVES):
        if not len(points) or (left := end - evaluator.spent) <= 6 * step_cost(evaluator) + len(
            points
        ):
            break
        predicted, peaks = peak_list.laplace.log_density(points)
        top = peak_list.heights.max()
        # A climb to a known peak rises as that peak's Gaussian does. One to a new peak outruns it.
        expected = np.maximum(top - predicted, 0)
        fallen = np.maximum(top - heights, 0)
        promise = np.log((1 + expected) / (dim + fallen))
        promise += beyond_valley(peak_list, points, heights, peaks.astype(int))
        order = np.argsort(-promise)[: np.count_nonzero(promise > PROMISING)]
        chosen, rest = np.split(order, [max(2, int(left / peak_cost(evaluator)))])
        if not len(chosen):
            return points[:0], heights[:0]
        ends, tops = _climbed(peak_list, points[chosen], heights[chosen], end - evaluator.spent)
        points = np.vstack([ends, points[rest]])
        heights = np.append(tops, heights[rest])
    return points, heights


def climb_from_best(
    peak_list: PeakList, points: Array, heights: Array, spare: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Make waves of climbs, ranking the points anew after each find, until ``spare`` is left.

    Returns the ends and heights of the climbs that were cut short.
    """
    evaluator = peak_list.evaluator
    unfinished = (points[:0], heights[:0])
    scores, peaks, spread = surprise(peak_list, points, heights)
    valley = np.zeros(len(points), int)
    doubtful = np.flatnonzero(spread > PREDICTABLE)
    doubtful = doubtful[np.argsort(-scores[doubtful])][: max(evaluator.remaining - spare, 0) // 8]
    if len(doubtful):
        valley[doubtful] = beyond_valley(
            peak_list, points[doubtful], heights[doubtful], peaks[doubtful]
        )
    least = 6 * step_cost(evaluator)
    # Where the peaks do not predict the probes, climbs are long, so they go side by side.
    wave = 4 if _predictable(spread) else max(4, (evaluator.remaining - spare) // (10 * least))
    while len(points) and (left := evaluator.remaining - spare) > least:
        chosen = _pick(scores, valley, heights, min(wave, left // least), rng)
        spent = evaluator.spent
        known = peak_list.points
        ends, tops = _climbed(peak_list, points[chosen], heights[chosen], left)
        unfinished = np.vstack([ends, unfinished[0]]), np.append(tops, unfinished[1])
        each = (evaluator.spent - spent) / len(chosen) + 1
        most = min(8 * wave, 2**22 // evaluator.dim**2 + 4)
        wave = int(np.clip(0.7 * (evaluator.remaining - spare) / each, 4, most))
        rest = np.setdiff1d(np.arange(len(points)), chosen)
        points = points[rest]
        heights = heights[rest]
        scores = scores[rest]
        valley = valley[rest]
        peaks = peaks[rest]
        if len(rest) and peak_list.points is not known:
            surprising = scores > SURPRISING
            before = known[peaks]
            scores, peaks, spread = surprise(peak_list, points, heights)
            unchanged = (peak_list.points[peaks] == before).all(axis=1)
            np.add.at(peak_list.hits, peaks[surprising & ~unchanged], 1)
            valley *= unchanged
        # Where the known modes predict every probe, more probes are a better buy than climbs.
        if _predictable(spread) and scores.max(initial=0) < SURPRISING:
            break
    return unfinished


def _probe(
    peak_list: PeakList, box: Array, n: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    points = Prober(peak_list, box, rng).draw(n)
    heights = peak_list.evaluator(points)
    usable = heights > peak_list.heights.max() - DEEPEST
    return points[usable], heights[usable]


def search_round(
    peak_list: PeakList,
    box: Array,
    budget: int,
    rng: np.random.Generator,
    seen: tuple[Array, Array] | None = None,
    finishing: float = 0,
) -> bool:
    """Spend about this budget, and more only to finish a climb. ``seen`` adds evaluated points.

    ``finishing`` is a further allowance for climbs that are bound for new peaks.
    Returns whether the known modes predicted the probes, each of which is then as telling as
    a climb.
    """
    evaluator = peak_list.evaluator
    budget = min(budget, evaluator.remaining, LARGEST_ROUND)
    overrun = min(evaluator.remaining - budget, 3 * peak_cost(evaluator))
    with evaluator.allowing(budget + overrun):
        if (n := int(PROBE_SHARE * (evaluator.remaining - overrun))) < 1:
            return False
        n = min(n, PROBE_WORK // evaluator.dim**2 + PEERS)
        batches = [_probe(peak_list, box, n, rng)]
        if not len(batches[0][0]):
            return True
        if predictable := _predictable(surprise(peak_list, *batches[0])[2]):
            batches.append(_probe(peak_list, box, 2 * n, rng))
        if seen is not None:
            usable = seen[1] > peak_list.heights.max() - DEEPEST
            batches.append((seen[0][usable], seen[1][usable]))
        points, heights = map(np.concatenate, zip(*batches, strict=True))
        unfinished = climb_from_best(peak_list, points, heights, overrun, rng)
    _finish(peak_list, *unfinished, max(finishing, overrun))
    return predictable
