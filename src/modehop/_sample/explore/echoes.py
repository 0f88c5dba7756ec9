"""Climbs from the relabelled and mirrored images of each weighty peak.

A symmetry that unlike priors or a small term has broken still leaves a second peak near the image
of the first, with a weight of its own.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations, islice

import numpy as np

from ..._checks import Array
from ..._evaluation.evaluator import Evaluator
from ..._geometry import wrapped
from ..._peaks.climb import peak_cost
from ..._priors.independent import IndependentPrior
from .first_fit import with_peaks
from .known import Found, Known
from .leaps import Leaper
from .symmetries import MOST_CANDIDATES, exchanges

LEAST_SOURCE = 0.005  # of the mass in a peak, whose image may hold many times more
MOST_SOURCES = 6  # at a time; more would leave too little for the climbs
CLIMBED_IMAGES = 3  # of each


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


def explore(evaluator: Evaluator, known: Known, rng: np.random.Generator) -> Found | None:
    """The images of all the sources are climbed side by side, and then those of what is found."""
    if known.peaks_are_gaussian:
        return None
    peaks = Leaper(evaluator, known)
    since = known.echoes_since
    while evaluator.remaining > peak_cost(evaluator):
        shares = np.where(peaks.found_at >= since, peaks.shares, 0)
        sources = np.argsort(-shares)[: min(np.count_nonzero(shares > LEAST_SOURCE), MOST_SOURCES)]
        since = evaluator.spent + 1
        for source in sources:
            peaks.leap(source, images_of(evaluator, peaks.points[source]), CLIMBED_IMAGES)
        if not (len(sources) and peaks.climb(aimed=True)):
            break
    return with_peaks(replace(known, echoes_since=since), peaks)
