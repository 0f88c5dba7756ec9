"""Finds maps that keep the density. Two peaks of one height suggest one, and witnesses test it.

A map may permute and mirror any of the coordinates, and turn any of the angles.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, combinations, islice

import numpy as np

from ..._checks import Array, Indices, Mask
from ..._engine.peaks import Peaks
from ..._engine.states import States
from ..._engine.symmetry import Element, Group
from ..._evaluation.evaluator import Evaluator
from ..._geometry import displacement, invert_factors, row_norms, wrapped
from .known import Found, Known

LEAST_WITNESSES = 6  # unrelated points at which a map must keep the density
MOST_WITNESSES = 48  # as discrete values often agree by chance
# The witness at the peak alone rules out most maps, and a few far ones nearly all of the rest.
FIRST_TEST, *LATER_TESTS = np.s_[:1, 1:LEAST_WITNESSES, LEAST_WITNESSES:]
ELSEWHERE = 4.0  # widths by which it must move the best peak, or it joins no separate modes
SUMMIT_RISE = 1.0  # in log density: half of what a Gaussian rises midway between such points
EQUAL_HEIGHTS = 0.01  # for each coordinate and ten more: about what a climb leaves unclimbed
MOST_SYMMETRIC_DIM = 64  # beyond, there are too many maps to list
MOST_LISTED, MOST_CANDIDATES, MOST_GENERATORS = 50_000, 4000, 256  # maps, as they are sifted
MOST_MATCHED = 12  # pairs of peaks of one height, the highest, that are matched
REMATCHINGS = 3  # in which the sure coordinates settle the others, through their correlations
TIES = np.geomspace(1e-4, 1, 12)  # in squared widths: what a climb may have missed its peak by
MISFIT = 1e9  # in squared widths, of a coordinate that cannot come from that source
SIGNS = np.array([1.0, -1.0])
# The turns of an angle, down to an eighth of the circle.
TURNS, DENOMINATORS = np.array([(p / q, q) for q in range(1, 9) for p in range(q)]).T
TURN_COST = 0.3  # times the log of a denominator: of turns that fit, the simplest is likeliest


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


def _mirrors(evaluator: Evaluator) -> Array:
    """Twice the middle of each coordinate's range. NaN if that has only one end."""
    return np.nan_to_num(evaluator.bounds.sum(axis=1), nan=0, posinf=np.nan, neginf=np.nan)


def _matchings(
    evaluator: Evaluator, points: Array, factors: Array, rng: np.random.Generator
) -> Iterator[Element]:
    """Maps that take the first of two peaks to the second, with its widths and correlations.

    Each coordinate comes from some other, perhaps mirrored, and an angle may be turned as well.
    Costs are (turn, sign, coordinate, source). Where several maps fit, only the density can
    choose, so ties are broken at random, and differently each time.
    """
    from scipy.optimize import linear_sum_assignment

    axes = np.arange(evaluator.dim)
    period = evaluator.period
    widths = row_norms(factors)
    units = factors / widths[..., None]
    before, after = units @ units.swapaxes(1, 2) - np.eye(len(axes))
    offsets = np.array([0 * period, _mirrors(evaluator)])[..., None]
    shifts = offsets + np.multiply.outer(TURNS, period)[:, None, :, None]
    images = SIGNS[:, None, None] * points[0] + shifts
    gaps = displacement(images.swapaxes(2, 3), points[1], period).swapaxes(2, 3)
    misses = np.fmin((gaps / widths[1, :, None]) ** 2, MISFIT)
    misses += np.log(DENOMINATORS)[:, None, None, None] * TURN_COST
    misses += np.log(widths[1, :, None] / widths[0]) ** 2
    misses += MISFIT * np.not_equal.outer(period, period)
    for tie in TIES:
        # Of choices that tie, the likeliest leaves a coordinate in its place.
        noisy = misses + tie * (rng.random(misses.shape) - np.eye(len(axes)))
        support = np.zeros(before.shape)
        for _ in range(REMATCHINGS):
            costs = noisy.min(axis=0) - SIGNS[:, None, None] * support
            sources = linear_sum_assignment(costs.min(axis=0))[1]
            ways = costs[:, axes, sources].argmin(axis=0)
            support = 2 * (after * SIGNS[ways]) @ before[sources]
        turns = noisy[:, ways, axes, sources].argmin(axis=0)
        yield sources, SIGNS[ways], shifts[turns, ways, axes, 0]


def _guesses(evaluator: Evaluator) -> Iterator[Element]:
    """The simplest maps, which need no second peak: mirrors, half turns and exchanges."""
    axes = np.arange(evaluator.dim)
    mirrors = _mirrors(evaluator)
    for chosen in chain(combinations(axes, 1), combinations(axes, 2), [tuple(axes)]):
        moved = np.isin(axes, chosen)
        yield axes, np.where(moved, -1.0, 1), np.where(moved, mirrors, 0)
        if evaluator.period[moved].all():
            yield axes, np.ones(len(axes)), np.where(moved, evaluator.period / 2, 0)
    for sources in exchanges(len(axes)):
        yield sources, np.ones(len(axes)), np.zeros(len(axes))


def _keeps_bounds(evaluator: Evaluator, maps: Group) -> Mask:
    """Which maps take the walls and the periods to themselves."""
    walls = evaluator.bounds.T
    turned = np.where(maps.signs > 0, walls[:, maps.sources], -walls[::-1][:, maps.sources])
    same_walls = np.isclose(turned, walls[:, None] - maps.shifts, rtol=1e-12, atol=0).all(axis=0)
    same_periods = evaluator.period[maps.sources] == evaluator.period
    return np.asarray((same_periods & (same_walls | (evaluator.period > 0))).all(axis=1))


def _witnesses(evaluator: Evaluator, known: Known, top: int, rng: np.random.Generator) -> States:
    """Points at which to test the maps: one at this peak, some far from it, and others near it."""
    radii = np.geomspace(0.5, ELSEWHERE, 2 * LEAST_WITNESSES)[:, None]
    steps = radii * rng.standard_normal((len(radii), evaluator.dim))
    near = known.peaks.points[top] + steps @ known.peaks.factors[top].T
    far = known.origin.marginals.draw(min(MOST_WITNESSES, evaluator.remaining // 12), rng)
    return States(*evaluator.parts(np.concatenate([near[:1], far, near[1:]]))).finite()


def _passed(evaluator: Evaluator, maps: Group, witnesses: States, rows: slice) -> Indices:
    """The maps that keep the prior and density at some witnesses, of those that can be paid for."""
    images = wrapped(maps.images(witnesses.points[rows]), evaluator.lower, evaluator.period)
    kept = np.flatnonzero(_agree(witnesses.priors, rows, evaluator.prior(images)))
    kept = kept[: evaluator.remaining // (2 * images.shape[1])]
    return kept[_agree(witnesses.totals, rows, evaluator(images[kept]))]


def _agree(own: Array, rows: slice, mapped: Array) -> Mask:
    """Which maps give these rows their own values: to single precision in the fall from the top."""
    allowed = 1e-5 * (10 + own.max() - own[rows]) + 1e-13 * abs(own[rows])
    return np.asarray((abs(mapped - own[rows]) < allowed).all(axis=1))


def _candidates(
    evaluator: Evaluator, peaks: Peaks, pairs: Indices, rng: np.random.Generator
) -> Group:
    """The distinct maps that are worth a test, with the likeliest first."""
    matched = (_matchings(evaluator, peaks.points[two], peaks.factors[two], rng) for two in pairs)
    listed = islice(chain(*matched, _guesses(evaluator)), MOST_LISTED)
    distinct = {np.concatenate(element).tobytes(): element for element in listed}
    maps = Group(*map(np.array, zip(*distinct.values(), strict=True)))
    return maps.select(np.flatnonzero(_keeps_bounds(evaluator, maps)))


def explore(evaluator: Evaluator, known: Known, rng: np.random.Generator) -> Found | None:
    peaks = known.peaks
    dim = evaluator.dim
    order = np.argsort(-peaks.heights, kind="stable")
    top = int(order[0])
    pairs = np.column_stack([order[:-1], order[1:]])
    pairs = pairs[-np.diff(peaks.heights[order]) < EQUAL_HEIGHTS * (10 + dim)][:MOST_MATCHED]
    is_new = peaks.found_at[np.append(pairs, top)].max() >= known.symmetries_since
    if not is_new or evaluator.remaining < 100 + dim or dim > MOST_SYMMETRIC_DIM:
        return None
    peak = peaks.points[top]
    whitener = invert_factors(peaks.factors[top])

    def leads_elsewhere(maps: Group, group: Group) -> Mask:
        """Which maps take the peak far from all its known copies. Others would only cost time."""
        gaps = displacement(
            maps.images(peak[None]), group.images(peak[None])[:, 0], evaluator.period
        )
        return np.asarray(row_norms(gaps @ whitener.T).min(axis=1) > ELSEWHERE)

    def crosses_a_summit(one: Group) -> bool:
        """Whether the peak and its image flank one summit, as where a climb ends in a funnel."""
        middle = peak + displacement(one.images(peak[None])[0], peak, evaluator.period) / 2
        height = evaluator(wrapped(middle, evaluator.lower, evaluator.period))[0]
        return bool(height > peaks.heights[top] + SUMMIT_RISE)

    witnesses = _witnesses(evaluator, known, top, rng)
    if len(witnesses.points) <= LEAST_WITNESSES:
        return None
    group = known.group
    maps = _candidates(evaluator, peaks, pairs, rng)
    maps = maps.select(np.flatnonzero(leads_elsewhere(maps, Group.trivial(dim)))[:MOST_CANDIDATES])
    passed = _passed(evaluator, maps, witnesses, FIRST_TEST)[:MOST_GENERATORS]
    # The simplest go first, or maps that also mirror idle coordinates could fill the group.
    moved = ((maps.sources != np.arange(dim)) | (maps.signs < 0)).sum(axis=1)
    for row in sorted(passed, key=moved.item):
        one = maps.select(np.array([row]))
        tests = (len(_passed(evaluator, one, witnesses, rows)) for rows in LATER_TESTS)
        if leads_elsewhere(one, group)[0] and all(tests) and not crosses_a_summit(one):
            group = group.with_generator(one, evaluator.period)
    return Found(replace(known, group=group, symmetries_since=evaluator.spent))
