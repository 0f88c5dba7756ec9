"""A round of the search: probe, rank the probes by surprise, and climb from the best."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._checks import Array, Indices, Mask
from .._engine.rows import Rows
from .._geometry import displacement
from .climb import peak_cost, step_cost
from .curvature import BATCH_VALUES
from .peak_list import CLOSING, PeakList
from .probes import Prober

PROBE_SHARE = 0.25  # of a round, or twice more if the known modes predict the probes
LARGEST_ROUND = 50_000  # evaluations, which bounds the memory for the probes
PROBE_WORK = 5e8  # probes times the squared dimension, which keeps them to a second
DEEPEST = 1e30  # below the highest peak, beyond which a climb is lost in rounding
PEERS = 48  # probes at a like distance from a peak, which show what is usual there
LEAST_SPREAD = 0.005  # among peers, so that rounding is no surprise where peaks are Gaussian
PREDICTABLE_SPREAD = 0.01  # among peers, below which the known peaks predict them
UNPREDICTED_SHARE = 0.1  # of the probes, which may exceed that as they lie in unknown modes
SURPRISING = 5.0  # robust deviations, which chance hardly gives
VALLEY_STEP = 0.1  # of the way to a peak: short enough to stay in the probe's own basin
LEAST_STEPS = 6  # that a climb needs to get anywhere
LEAST_WAVE = 4  # climbs side by side, so that no batch is a single point
WAVE_GROWTH = 8  # at most, as each wave's cost is guessed from the last
WAVE_SHARE = 0.7  # of what is left, so that a wave which costs more than guessed still ends
LEAST_PROMISE = 0.7  # the log of how many times less a climb has fallen than known peaks predict


@dataclass
class Starts(Rows):
    """Evaluated points from which climbs may start."""

    points: Array
    heights: Array


def surprise(peak_list: PeakList, points: Array, heights: Array) -> tuple[Array, Indices, Array]:
    """How far each point stands above others as far from its peak, in robust deviations.

    Also returns that peak, and the deviation: near zero where the known modes are Gaussian.
    """
    predicted, peaks = peak_list.laplace.log_density(points)
    tops = peak_list.heights[peaks]
    # Falls from the peak are on a logarithmic scale, and so is a rise above it.
    expected = np.log1p(np.maximum(tops - predicted, 0))
    rise = np.arcsinh(0.5 * np.clip(heights - tops, 0, 1e6))
    residuals = expected + rise - np.log1p(np.maximum(tops - heights, 0))

    order = np.lexsort((expected, peaks))
    n_groups = max(1, len(order) // PEERS)
    members = order[np.linspace(0, len(order) - 1, n_groups * PEERS).astype(int)]
    table = residuals[members].reshape(n_groups, PEERS)
    usual = np.median(table, axis=1)
    spread = 1.5 * np.median(abs(table - usual[:, None]), axis=1)  # as a standard deviation
    group = np.argsort(order) * n_groups // len(order)
    # Where most of a group lies in an unknown mode, standing above the prediction is the clue.
    usual = np.where(spread < 0.1 * usual, usual / 2, usual)
    scores = (residuals - usual[group]) / (spread[group] + LEAST_SPREAD)
    # A point on top of a known peak is no surprise.
    return np.where(expected > 1, scores, np.minimum(scores, 0)), peaks.astype(int), spread[group]


def beyond_valley(peak_list: PeakList, points: Array, heights: Array, peaks: Indices) -> Mask:
    """Whether the density falls on the way from each point to its peak, whatever its shape."""
    gaps = displacement(peak_list.points[peaks], points, peak_list.evaluator.period)
    return peak_list.evaluator(points + VALLEY_STEP * gaps) < heights


def _predictable(spread: Array) -> bool:
    """Whether the known peaks' Gaussians predict nearly all of the probes."""
    return bool(np.mean(spread > PREDICTABLE_SPREAD) < UNPREDICTED_SHARE)


def _pick(scores: Array, apart: Mask, heights: Array, n: int, rng: np.random.Generator) -> Indices:
    """The next n starts: in turn the most surprising, any low one, and one beyond a valley.

    Of the last, every second is among the most surprising, and the others are the highest.
    """
    beyond = np.flatnonzero(apart)
    queues = [  # each with the turns that pass between its picks
        (np.argsort(-scores), 1),
        (rng.permutation(np.flatnonzero(heights <= np.median(heights))), 1),
        (beyond[np.argsort(-scores[beyond] - 2 * rng.random(len(beyond)))], 2),
        (beyond[np.argsort(-heights[beyond])], 2),
    ]
    turns = np.concatenate([np.arange(len(queue[:n])) * wait for queue, wait in queues])
    merged = np.concatenate([queue[:n] for queue, _ in queues])[np.argsort(turns, kind="stable")]
    _, first_picks = np.unique(merged, return_index=True)
    return merged[np.sort(first_picks)][:n]


def climb_wave(
    peak_list: PeakList, starts: Starts, budget: float, closing: float = CLOSING
) -> Starts:
    """Climb side by side, in the shapes of known peaks. Returns the ends of those cut short."""
    _, peaks = peak_list.laplace.log_density(starts.points)
    with peak_list.evaluator.allowing(budget):
        unfinished = peak_list.climb_from(
            starts.points, starts.heights, peak_list.factors[peaks], closing
        )
    return Starts(unfinished.points, unfinished.heights)


def _climb_from_best(
    peak_list: PeakList, starts: Starts, spare: int, rng: np.random.Generator
) -> Starts:
    """Make waves of climbs, ranking the starts anew after each find, until ``spare`` is left.

    Returns the ends of the climbs that were cut short.
    """
    evaluator = peak_list.evaluator
    unfinished = starts[:0]
    scores, peaks, spread = surprise(peak_list, starts.points, starts.heights)

    # Where the peaks do not predict the probes, a valley says more than a surprise.
    apart = np.zeros(len(starts), bool)
    rows = np.flatnonzero(spread > PREDICTABLE_SPREAD)
    # The highest are tested too, since peers that share an unknown mode surprise nobody.
    ranks = np.argsort(np.argsort([-scores[rows], -starts.heights[rows]])).min(axis=0)
    rows = rows[np.argsort(ranks)][: max(evaluator.remaining - spare, 0) // 8]
    tested = starts[rows]
    apart[rows] = beyond_valley(peak_list, tested.points, tested.heights, peaks[rows])

    least_cost = LEAST_STEPS * step_cost(evaluator)
    left = evaluator.remaining - spare
    wave = LEAST_WAVE
    if not _predictable(spread):
        wave = max(int(WAVE_SHARE * left / peak_cost(evaluator)), LEAST_WAVE)
    least_wave = wave // 2  # a narrower one would keep a pool waiting as long, for less
    while len(starts) and left > least_cost and wave >= least_wave:
        chosen = _pick(scores, apart, starts.heights, min(wave, left // least_cost), rng)
        known = peak_list.points
        spent = evaluator.spent
        unfinished = Starts.joined([climb_wave(peak_list, starts[chosen], left), unfinished])
        left = evaluator.remaining - spare
        cost = (evaluator.spent - spent) / len(chosen) + 1
        most = min(WAVE_GROWTH * wave, BATCH_VALUES // evaluator.dim**2 + LEAST_WAVE)
        wave = int(min(WAVE_SHARE * left / cost, most))

        rest = np.setdiff1d(np.arange(len(starts)), chosen)
        starts = starts[rest]
        scores = scores[rest]
        apart = apart[rest]
        peaks = peaks[rest]
        if len(rest) and peak_list.points is not known:  # the list has changed
            surprising = scores > SURPRISING
            before = known[peaks]
            scores, peaks, spread = surprise(peak_list, starts.points, starts.heights)
            # A surprising probe that a new peak explains is as good as a climb to it.
            explained = (peak_list.points[peaks] != before).any(axis=1)
            peak_list.add_hits(peaks[surprising & explained])
            apart &= ~explained
        # Where the known modes predict every probe, more probes are a better buy than climbs.
        if _predictable(spread) and scores.max(initial=0) < SURPRISING:
            break
    return unfinished


def _finish(peak_list: PeakList, starts: Starts, budget: float) -> None:
    """Go on with those unfinished climbs that seem bound for no known peak."""
    evaluator = peak_list.evaluator
    budget = min(budget, evaluator.remaining)
    if not 0 < len(starts) < budget - LEAST_STEPS * step_cost(evaluator):
        return
    predicted, peaks = peak_list.laplace.log_density(starts.points)
    top = peak_list.heights.max()
    # A climb to a known peak rises as that peak's Gaussian does. One to a new peak outruns it.
    expected = np.maximum(top - predicted, 0)
    fallen = np.maximum(top - starts.heights, 0)
    promise = np.log((1 + expected) / (evaluator.dim + fallen))
    promise[beyond_valley(peak_list, starts.points, starts.heights, peaks.astype(int))] += 1
    order = np.argsort(-promise)[: np.count_nonzero(promise > LEAST_PROMISE)]
    if len(order):
        chosen = order[: max(2, int(budget / peak_cost(evaluator)))]
        climb_wave(peak_list, starts[chosen], budget - len(starts))


def usable(peak_list: PeakList, points: Array, heights: Array) -> Starts:
    """Those of the points that are high enough to climb from."""
    return Starts(points, heights)[heights > peak_list.heights.max() - DEEPEST]


def _probe(peak_list: PeakList, box: Array, n: int, rng: np.random.Generator) -> Starts:
    """The usable ones of n new probes."""
    points = Prober(peak_list, box, rng).draw(n)
    return usable(peak_list, points, peak_list.evaluator(points))


def search_round(
    peak_list: PeakList,
    box: Array,
    budget: int,
    rng: np.random.Generator,
    seen: tuple[Array, Array] | None = None,
    finishing: float = 0,
) -> bool:
    """Probe and climb for about this budget, and for more only to finish a climb.

    ``seen`` adds evaluated points, with their heights. ``finishing`` is a further allowance for
    climbs that are bound for new peaks. Returns whether the known modes predicted the probes,
    each of which is then as telling as a climb.
    """
    evaluator = peak_list.evaluator
    budget = min(budget, evaluator.remaining, LARGEST_ROUND)
    overrun = min(evaluator.remaining - budget, 3 * peak_cost(evaluator))
    n = int(min(PROBE_SHARE * budget, PROBE_WORK // evaluator.dim**2 + PEERS))
    if n < 1:
        return False
    with evaluator.allowing(budget + overrun):
        starts = _probe(peak_list, box, n, rng)
        if not len(starts):
            return True
        _, _, spread = surprise(peak_list, starts.points, starts.heights)
        predictable = _predictable(spread)
        if predictable:
            starts = Starts.joined([starts, _probe(peak_list, box, 2 * n, rng)])
        if seen is not None:
            starts = Starts.joined([starts, usable(peak_list, *seen)])
        unfinished = _climb_from_best(peak_list, starts, overrun, rng)
    _finish(peak_list, unfinished, max(finishing, overrun))
    return predictable
