"""A round of the search: probe, rank the probes by surprise, and climb from the best."""

from __future__ import annotations

import numpy as np

from .._checks import Array, Indices
from .._geometry import displacement
from .atlas import Atlas
from .probes import Prober

PROBE_SHARE = 0.45
MOST_PROBES = 20_000  # in a round
PEERS = 48  # probes at a like distance from a peak, which show what is usual there
SURPRISING = 5.0


def surprise(atlas: Atlas, points: Array, heights: Array) -> tuple[Array, Indices, Array]:
    """How far each point stands above others as far from its peak, in robust deviations.

    Also returns that peak, and the deviation: near zero where the known modes are Gaussian.
    """
    predicted, peaks = atlas.laplace.log_density(points)
    tops = atlas.heights[peaks]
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


def _beyond_valley(atlas: Atlas, points: Array, heights: Array, peaks: Indices) -> Indices:
    """Whether the density falls on the way from each point to its peak, whatever its shape."""
    gaps = displacement(atlas.points[peaks], points, atlas.evaluator.period)
    return (atlas.evaluator(points + 0.1 * gaps) < heights).astype(int)


def _pick(
    scores: Array, valley: Indices, heights: Array, n: int, rng: np.random.Generator
) -> Indices:
    """Take in turn the most surprising, one beyond a valley, and any at all."""
    by_surprise = np.argsort(-scores)[: 2 * n]
    flagged = np.flatnonzero(valley)
    queues = [
        by_surprise,
        flagged[np.argsort(-scores[flagged] - 2 * rng.random(len(flagged)))],
        flagged[np.argsort(-heights[flagged])],
        rng.permutation(len(scores)),
    ]
    turns = np.concatenate(
        [np.arange(len(queue[:n])) * pace for queue, pace in zip(queues, (1, 1, 2, 2), strict=True)]
    )
    merged = np.concatenate([queue[:n] for queue in queues])[np.argsort(turns, kind="stable")]
    return merged[np.sort(np.unique(merged, return_index=True)[1])][:n]


def climb_from_best(atlas: Atlas, points: Array, heights: Array, rng: np.random.Generator) -> None:
    """Spend the evaluator's budget on waves of climbs, ranking the points anew after each find."""
    evaluator = atlas.evaluator
    points, heights = points[np.isfinite(heights)], heights[np.isfinite(heights)]
    if not len(points):
        return
    scores, peaks, spread = surprise(atlas, points, heights)
    valley = np.zeros(len(points), int)
    doubtful = np.flatnonzero(spread > 0.01)
    doubtful = doubtful[np.argsort(-scores[doubtful])][: evaluator.remaining // 4]
    if len(doubtful):
        valley[doubtful] = _beyond_valley(
            atlas, points[doubtful], heights[doubtful], peaks[doubtful]
        )
    wave, least = 4, 6 * (evaluator.dim + 3)
    while len(points) and evaluator.remaining > least:
        chosen = _pick(scores, valley, heights, min(wave, evaluator.remaining // least), rng)
        spent = evaluator.spent
        gained = atlas.climb_from(points[chosen], heights[chosen], atlas.factors[peaks[chosen]])
        each = (evaluator.spent - spent) / len(chosen) + 1
        wave = int(
            np.clip(
                0.6 * evaluator.remaining / each, 4, min(8 * wave, 2**22 // evaluator.dim**2 + 4)
            )
        )
        left = np.setdiff1d(np.arange(len(points)), chosen)
        points, heights, valley = points[left], heights[left], valley[left]
        scores, peaks = scores[left], peaks[left]
        if len(left) and (gained or peaks.max() >= len(atlas)):
            before = atlas.points[np.minimum(peaks, len(atlas) - 1)]
            scores, peaks, _ = surprise(atlas, points, heights)
            valley *= (atlas.points[peaks] == before).all(axis=1)


def search_round(
    atlas: Atlas, box: Array, rng: np.random.Generator, seen: tuple[Array, Array] | None = None
) -> None:
    """Spend the evaluator's budget. ``seen`` adds points whose heights are already known."""
    evaluator = atlas.evaluator
    n = int(min(PROBE_SHARE * evaluator.remaining, MOST_PROBES))
    if n < 1:
        return
    points = Prober(atlas, box, rng).draw(n)
    heights = evaluator(points)
    if seen is not None:
        points, heights = np.concatenate([points, seen[0]]), np.concatenate([heights, seen[1]])
    with evaluator.allowing(MOST_PROBES / PROBE_SHARE + 10 * evaluator.dim**2):
        climb_from_best(atlas, points, heights, rng)
