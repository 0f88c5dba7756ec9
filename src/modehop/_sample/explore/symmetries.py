"""Finds maps that keep the density, by trying those that models commonly have."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, islice

import numpy as np

from ..._checks import Array, Indices, Mask
from ..._engine.symmetry import Element, Group
from ..._evaluation.evaluator import Evaluator
from ..._geometry import displacement, invert_factors, row_norms, wrapped
from ..._peaks.peak_list import PeakList
from ..mixture.learner import Learner
from .store import Store

WITNESSES = 6  # unrelated points at which a map must keep the density
PLATEAU_WITNESSES = 48  # where values are discrete, and so often agree by chance
ELSEWHERE = 4.0  # widths by which it must move the best peak, or it joins no separate modes
EQUAL_HEIGHTS = 0.01  # for each coordinate and ten more: about what a climb leaves unclimbed
MOST_DIM = 64  # beyond, there are too many maps to list
MOST_CANDIDATES = 4000
MOST_GENERATORS = 64
MOST_MATCHED = 12  # peaks as high as the best, whose coordinates are matched with its own


def exchanges(dim: int) -> Iterator[Indices]:
    """Pairs of parts, whose coordinates lie in blocks or are interleaved. Simplest first."""
    for size in range(1, dim // 2 + 1):
        for stride in range(1, dim if size > 1 else 2):
            part = stride * np.arange(size)
            gaps = range(size, dim) if stride == 1 else range(1, stride)
            for gap in gaps:
                for first in range(dim - gap - part[-1]):
                    sources = np.arange(dim)
                    sources[first + part], sources[first + gap + part] = (
                        first + gap + part,
                        first + part,
                    )
                    yield sources


def _candidates(evaluator: Evaluator, peaks: PeakList, top: int) -> Iterator[Element]:
    dim = evaluator.dim
    period = evaluator.period
    same = np.arange(dim)
    plus = np.ones(dim)
    zero = np.zeros(dim)
    mirrors = np.nan_to_num(evaluator.lower + evaluator.upper, nan=0, posinf=np.nan, neginf=np.nan)
    x = peaks.points[top]
    widths = row_norms(peaks.factors[top])
    equals = np.flatnonzero(abs(peaks.heights - peaks.heights[top]) < EQUAL_HEIGHTS * (10 + dim))
    for other in peaks.points[equals[equals != top][:MOST_MATCHED]]:
        from scipy.optimize import linear_sum_assignment

        options = np.stack([x + 0 * other[:, None], mirrors[:, None] - x, x + period[:, None] / 2])
        misses = abs(displacement(options.swapaxes(1, 2), other, period).swapaxes(1, 2)) / widths
        misses = np.nan_to_num(misses, nan=1e9).clip(0, 1e9) + 0.2 * np.arange(3)[:, None, None]
        sources = linear_sum_assignment(misses.min(axis=0) - 0.1 * np.eye(dim))[1]
        ways = misses.argmin(axis=0)[same, sources]
        yield sources, np.where(ways == 1, -1.0, 1), np.choose(ways, [zero, mirrors, period / 2])
    for size in (1, 2, dim):
        for chosen in combinations(range(dim), size):
            moved = np.isin(same, chosen)
            yield same, np.where(moved, -1.0, 1), np.where(moved, mirrors, 0)
            if period[moved].all():
                yield same, plus, moved * period / 2
    for sources in exchanges(dim):
        yield sources, plus, zero


def _agree(first: Array, second: Array, top: float) -> Mask:
    """To single precision in the fall from the top, and to rounding in the values."""
    return abs(first - second) < 1e-5 * (10 + abs(top - first)) + 1e-13 * abs(first)


def _has_plateau(evaluator: Evaluator, x: Array, factor: Array) -> bool:
    """Whether log_prob ignores a small step along some coordinate, as it does a discrete one."""
    points = evaluator.clip(np.vstack([x, x + 0.01 * np.diag(row_norms(factor))]))
    values = evaluator.parts(points)[1]
    return bool(((values[1:] == values[0]) & (points[1:] != points[0]).any(axis=1)).any())


def explore(evaluator: Evaluator, store: Store, rng: np.random.Generator) -> Learner | None:
    """Under a larger group, all that has been fitted is copied."""
    peaks = PeakList(evaluator, store.peaks)
    top = int(peaks.heights.argmax())
    dim = evaluator.dim
    x = peaks.points[top]
    height = peaks.heights[top]
    factor = peaks.factors[top]
    equals = peaks.heights >= height - EQUAL_HEIGHTS * (10 + dim)
    if (
        peaks.found_at[equals].max() < store.news_from
        or evaluator.remaining < 100 + dim
        or dim > MOST_DIM
    ):
        return None
    maps = Group(
        *map(np.array, zip(*islice(_candidates(evaluator, peaks, top), 50_000), strict=True))
    )
    walls = np.array([evaluator.lower, evaluator.upper])
    turned = np.where(maps.signs > 0, walls[:, maps.sources], -walls[::-1][:, maps.sources])
    turned = turned + np.where((evaluator.period > 0) & (maps.signs > 0), 0, maps.shifts)
    fitting = np.isclose(turned, walls[:, None], rtol=1e-12, atol=0).all(axis=(0, 2))
    fitting &= (evaluator.period[maps.sources] == evaluator.period).all(axis=1)
    whitener = invert_factors(factor)
    gaps = displacement(maps.images(x[None])[:, 0], x, evaluator.period) @ whitener.T
    maps = maps.select(np.flatnonzero(fitting & (row_norms(gaps) > ELSEWHERE))[:MOST_CANDIDATES])
    assert store.origin is not None
    steps = np.geomspace(0.5, 4, 2 * WITNESSES)[:, None] * rng.standard_normal((2 * WITNESSES, dim))
    count = PLATEAU_WITNESSES if _has_plateau(evaluator, x, factor) else WITNESSES
    near = x + steps @ factor.T
    far = store.origin.marginals.draw(min(2 * count, evaluator.remaining // 3), rng)
    points, values, priors = evaluator.parts(np.concatenate([near, far]))
    rows = np.flatnonzero(np.isfinite(values + priors))
    if len(rows) < WITNESSES:
        return None
    rows = rows[np.linspace(0, len(rows) - 1, count).astype(int)]
    for some in filter(
        len, np.split(rows[np.append(0, range(count - 1, 0, -1))], [1, WITNESSES])
    ):  # the first rules out most
        images = wrapped(maps.images(points[some]), evaluator.lower, evaluator.period)
        alike = _agree(priors[some], evaluator.prior(images), priors[rows[0]]).all(axis=1)
        kept = np.flatnonzero(alike)[: evaluator.remaining // (2 * len(some))]
        alike = _agree((values + priors)[some], evaluator(images[kept]), height).all(axis=1)
        maps = maps.select(kept[alike])
    known = len(store.group)
    for row, image in enumerate(maps.images(x[None])[:MOST_GENERATORS]):
        gaps = displacement(store.group.images(x[None])[:, 0], image, evaluator.period)
        if row_norms(gaps @ whitener.T).min() > ELSEWHERE:  # or it would only cost time
            store.group = store.group.with_generator(maps.select(np.array([row])), evaluator.period)
    if len(store.group) == known:
        return None
    if isinstance(learner := store.learner, Learner):
        learner.parts = [replace(part, fit=part.fit.under(store.group)) for part in learner.parts]
    elif learner is not None:
        learner.group = store.group
    return None
