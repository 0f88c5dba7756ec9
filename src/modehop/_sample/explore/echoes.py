"""Climbs from the relabelled and mirrored images of each weighty peak.

A symmetry that unlike priors or a small term has broken still leaves a second peak near the image
of the first, with a weight of its own.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations, islice

import numpy as np

from ..._checks import Array, Mask
from ..._engine.symmetry import Group
from ..._evaluation.evaluator import Evaluator
from ..._geometry import displacement, wrapped
from ..._peaks.climb import peak_cost
from ..._peaks.peak_list import VALLEY, PeakList
from ..._priors.independent import IndependentPrior
from .first_fit import with_peaks
from .known import Found, Known
from .symmetries import ELSEWHERE, MOST_CANDIDATES, exchanges

LEAST_SOURCE = 0.005  # of the mass in a peak, whose image may hold many times more
MOST_SOURCES = 8  # peaks; more would leave too little for the climbs
TESTED_IMAGES = 32  # a peak's highest, for a valley between it and them
CLIMBED_IMAGES = 3  # of those beyond a valley


def _images(point: Array, bounds: Array, period: Array) -> Array:
    """The point with some coordinates opposed, or two parts exchanged.

    One coordinate of an image may be moved onto its bound.
    """
    lower, upper = bounds.T
    axes = np.arange(len(point))
    mirrored = np.where((lower < 0) & (upper > 0), 0, lower + upper) - point
    opposite = np.where(period > 0, point + period / 2, mirrored)
    opposite = np.where(np.isfinite(opposite), opposite, point)
    chosen = [some for size in {1, 2, len(axes)} for some in combinations(axes, size)]
    images = [np.where(np.isin(axes, some), opposite, point) for some in chosen]
    images += [point[sources] for sources in islice(exchanges(len(axes)), MOST_CANDIDATES)]
    turned = wrapped(np.array(images), lower, period)
    inside = np.clip(turned, lower, upper)
    return np.asarray(inside[(inside != turned).sum(axis=1) <= 1])


def images_of(evaluator: Evaluator, point: Array) -> Array:
    """A point's images, taken in the user's coordinates if the way back from those is cheap."""
    prior = evaluator.mapped
    if not isinstance(prior, IndependentPrior):
        return evaluator.clip(_images(point, evaluator.bounds, evaluator.period))
    images = prior.to_working(_images(prior.to_user(point[None])[0], prior.bounds, prior.period))
    return np.asarray(images[np.isfinite(images).all(axis=1)])


def _unknown(peaks: PeakList, group: Group, points: Array) -> Mask:
    """Which points lie far from every copy of every known peak."""
    nearest = [peaks.laplace.distances(copy).min(axis=1) for copy in group.images(points)]
    return np.asarray(np.min(nearest, axis=0) > ELSEWHERE**2)


def _climb_from_images(peaks: PeakList, group: Group, source: Array) -> None:
    """Climb from the highest images of a peak that a valley parts from it."""
    evaluator = peaks.evaluator
    images = images_of(evaluator, source)[: evaluator.remaining // 3]
    images = images[_unknown(peaks, Group.trivial(evaluator.dim), images)]
    heights = evaluator(images)
    rows = np.argsort(-heights)[: min(TESTED_IMAGES, np.isfinite(heights).sum())]
    rows = rows[_unknown(peaks, group, images[rows])][: evaluator.remaining // 3]
    halfway = images[rows] + displacement(source, images[rows], evaluator.period) / 2
    rows = rows[evaluator(halfway) < heights[rows] - VALLEY][:CLIMBED_IMAGES]
    with peaks.aimed():
        peaks.climb_afresh(images[rows], heights[rows])


def explore(evaluator: Evaluator, known: Known, rng: np.random.Generator) -> Found | None:
    if known.peaks_are_gaussian or evaluator.remaining < peak_cost(evaluator):
        return None
    peaks = PeakList(evaluator, known.peaks)
    done = np.zeros((0, evaluator.dim))  # the sources so far, and their exact copies
    for _ in range(MOST_SOURCES):
        untried = (peaks.laplace.distances(done) > ELSEWHERE**2).all(axis=0)
        shares = np.where(untried & (peaks.found_at >= known.echoes_since), peaks.shares, 0)
        if shares.max() < LEAST_SOURCE or evaluator.remaining < peak_cost(evaluator):
            break
        source = peaks.points[shares.argmax()]
        done = np.vstack([done, known.group.images(source[None])[:, 0]])
        _climb_from_images(peaks, known.group, source)
    return with_peaks(replace(known, echoes_since=evaluator.spent + 1), peaks)
