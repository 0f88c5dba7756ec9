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
from .known import Found, Known

LEAST_WITNESSES = 6  # unrelated points at which a map must keep the density
MOST_WITNESSES = 48  # as discrete values often agree by chance
ELSEWHERE = 4.0  # widths by which it must move the best peak, or it joins no separate modes
EQUAL_HEIGHTS = 0.01  # for each coordinate and ten more: about what a climb leaves unclimbed
MOST_SYMMETRIC_DIM = 64  # beyond, there are too many maps to list
MOST_LISTED, MOST_CANDIDATES, MOST_GENERATORS = 50_000, 4000, 64  # maps, as they are sifted
MOST_MATCHED = 12  # peaks as high as the best, whose coordinates are matched with its own
MISFIT = 1e9  # in widths, of a coordinate that cannot be mirrored


def exchanges(dim: int) -> Iterator[Indices]:
    """Permutations that swap two parts, which lie in blocks or are interleaved. Simplest first."""
    for size in range(1, dim // 2 + 1):
        for stride in range(1, dim if size > 1 else 2):
            part = stride * np.arange(size)
            for gap in range(size, dim) if stride == 1 else range(1, stride):
                for first in range(dim - gap - part[-1]):
                    sources = np.arange(dim)
                    sources[first + part] += gap
                    sources[first + gap + part] -= gap
                    yield sources


def _matching(peak: Array, other: Array, widths: Array, mirrors: Array, period: Array) -> Element:
    """The map that best takes a peak to another. A coordinate is copied, mirrored or turned."""
    from scipy.optimize import linear_sum_assignment

    dim = len(peak)
    options = np.stack(
        [peak + 0 * other[:, None], mirrors[:, None] - peak, peak + period[:, None] / 2]
    )
    misses = abs(displacement(options.swapaxes(1, 2), other, period).swapaxes(1, 2)) / widths
    # Where the widths cannot tell, the simpler way wins, and a coordinate stays in its place.
    misses = np.fmin(misses, MISFIT) + 0.2 * np.arange(len(options))[:, None, None]
    sources = linear_sum_assignment(misses.min(axis=0) - 0.1 * np.eye(dim))[1]
    ways = misses.argmin(axis=0)[np.arange(dim), sources]
    return sources, np.where(ways == 1, -1.0, 1), np.choose(ways, [0 * peak, mirrors, period / 2])


def _usual_maps(
    evaluator: Evaluator, peak: Array, widths: Array, equals: Array
) -> Iterator[Element]:
    """Maps from a peak to its equals, then mirrors and half turns, and then exchanges."""
    dim = evaluator.dim
    axes = np.arange(dim)
    mirrors = np.nan_to_num(evaluator.lower + evaluator.upper, nan=0, posinf=np.nan, neginf=np.nan)
    for other in equals[:MOST_MATCHED]:
        yield _matching(peak, other, widths, mirrors, evaluator.period)
    for size in (1, 2, dim):
        for chosen in combinations(axes, size):
            moved = np.isin(axes, chosen)
            yield axes, np.where(moved, -1.0, 1), np.where(moved, mirrors, 0)
            if evaluator.period[moved].all():
                yield axes, np.ones(dim), np.where(moved, evaluator.period / 2, 0)
    for sources in exchanges(dim):
        yield sources, np.ones(dim), np.zeros(dim)


def _keeps_bounds(evaluator: Evaluator, maps: Group) -> Mask:
    """Which maps take the bounds and the periods to themselves."""
    walls = np.array([evaluator.lower, evaluator.upper])
    turned = np.where(maps.signs > 0, walls[:, maps.sources], -walls[::-1][:, maps.sources])
    turned = turned + np.where((evaluator.period > 0) & (maps.signs > 0), 0, maps.shifts)
    same_walls = np.isclose(turned, walls[:, None], rtol=1e-12, atol=0).all(axis=(0, 2))
    return np.asarray(same_walls & (evaluator.period[maps.sources] == evaluator.period).all(axis=1))


def _agree(first: Array, second: Array, top: float) -> Mask:
    """Which maps' values are the same: to single precision in the fall from the top."""
    allowed = 1e-5 * (10 + abs(top - first)) + 1e-13 * abs(first)
    return np.asarray((abs(first - second) < allowed).all(axis=1))


def _confirmed(
    evaluator: Evaluator, known: Known, top: int, maps: Group, rng: np.random.Generator
) -> Group:
    """The maps that keep the prior and the density, near this peak and far from it."""
    peak = known.peaks.points[top]
    factor = known.peaks.factors[top]
    radii = np.geomspace(0.5, ELSEWHERE, 2 * LEAST_WITNESSES)[:, None]
    near = peak + (radii * rng.standard_normal((len(radii), len(peak)))) @ factor.T
    far = known.origin.marginals.draw(min(MOST_WITNESSES, evaluator.remaining // 12), rng)
    points, values, priors = evaluator.parts(np.concatenate([near, far]))
    totals = values + priors
    rows = np.flatnonzero(np.isfinite(totals))
    if len(rows) < LEAST_WITNESSES:
        return maps.select(rows[:0])
    # The nearest point alone rules out most maps, and the farthest few nearly all of the rest.
    for some in filter(len, np.split(np.roll(rows[::-1], 1), [1, LEAST_WITNESSES])):
        images = wrapped(maps.images(points[some]), evaluator.lower, evaluator.period)
        kept = np.flatnonzero(_agree(priors[some], evaluator.prior(images), priors[rows[0]]))
        kept = kept[: evaluator.remaining // (2 * len(some))]
        maps = maps.select(
            kept[_agree(totals[some], evaluator(images[kept]), known.peaks.heights[top])]
        )
    return maps


def explore(evaluator: Evaluator, known: Known, rng: np.random.Generator) -> Found | None:
    peaks = known.peaks
    dim = evaluator.dim
    top = int(peaks.heights.argmax())
    highest = np.flatnonzero(peaks.heights > peaks.heights[top] - EQUAL_HEIGHTS * (10 + dim))
    is_new = peaks.found_at[highest].max() >= known.symmetries_since
    if not is_new or evaluator.remaining < 100 + dim or dim > MOST_SYMMETRIC_DIM:
        return None
    peak = peaks.points[top]
    whitener = invert_factors(peaks.factors[top])

    def distances(maps: Group, point: Array) -> Array:
        """From a point to each image of the peak, in its widths."""
        gaps = displacement(maps.images(peak[None])[:, 0], point, evaluator.period)
        return row_norms(gaps @ whitener.T)

    equals = peaks.points[highest[highest != top]]
    listed = islice(
        _usual_maps(evaluator, peak, row_norms(peaks.factors[top]), equals), MOST_LISTED
    )
    maps = Group(*map(np.array, zip(*listed, strict=True)))
    useful = _keeps_bounds(evaluator, maps) & (distances(maps, peak) > ELSEWHERE)
    maps = _confirmed(
        evaluator, known, top, maps.select(np.flatnonzero(useful)[:MOST_CANDIDATES]), rng
    )
    group = known.group
    for row, image in enumerate(maps.images(peak[None])[:MOST_GENERATORS]):
        if distances(group, image).min() > ELSEWHERE:  # or it would only cost time
            group = group.with_generator(maps.select(np.array([row])), evaluator.period)
    return Found(replace(known, group=group, symmetries_since=evaluator.spent))
