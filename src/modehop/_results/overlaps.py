"""Which modes a map of the user's own has laid on top of one another, judged by draws alone."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .._checks import Array, Indices, Mask
from .._geometry import displacement

COMPARED = 300  # distinct draws of each mode
FEWEST = 20  # with fewer, only the centres are compared
APART = 1.5  # joint widths between the centres, along any one parameter
LONE_APART = 4.0  # the same, where the lighter mode has too few draws to show a width
MINGLED = 0.2  # of nearest neighbours in the other mode: 0.5 for copies, and under 0.1 for a valley
SHRINKAGE = 1e-6  # of a correlation matrix, which may be singular


def _sample(draws: Array) -> Array:
    """Some distinct draws, spread over the run."""
    few = draws[:: 1 + len(draws) // (8 * COMPARED)]
    few = few[np.sort(np.unique(few, axis=0, return_index=True)[1])]
    return few[:: 1 + len(few) // COMPARED]


def _mingled(first: Array, second: Array) -> float:
    """The lesser share of either's draws whose nearest neighbour is one of the other's."""
    from scipy.spatial.distance import cdist

    n = min(len(first), len(second))
    both = np.vstack([own[np.arange(n) * len(own) // n] for own in (first, second)])
    within = np.vstack([own - own.mean(axis=0) for own in (first, second)])
    varies = within.std(axis=0) > 0
    widths = within[:, varies].std(axis=0)
    within = within[:, varies] / widths
    correlations = within.T @ within / len(within)
    values, vectors = np.linalg.eigh(correlations)
    points = both[:, varies] / widths @ (vectors / np.sqrt(abs(values) + SHRINKAGE))
    distances = cdist(points, points, "sqeuclidean")
    distances[distances < SHRINKAGE**2] = np.inf  # itself, or its exact image
    in_second = distances.argmin(axis=1) >= n
    return float(min(in_second[:n].mean(), 1 - in_second[n:].mean()))


def _overlap(heavy: Array, light: Array, period: Array) -> float:
    """Positive if the lighter mode lies on the heavier, and the greater the better it does."""
    heavy, light = (displacement(own, heavy[0], period) for own in (heavy, light))
    gaps = abs(np.median(heavy, axis=0) - np.median(light, axis=0))
    widths = np.hypot(heavy.std(axis=0), light.std(axis=0))
    few = min(len(heavy), len(light)) < FEWEST
    if (gaps > (LONE_APART if few else APART) * widths).any():
        return 0.0
    return MINGLED if few else max(_mingled(heavy, light) - MINGLED, 0.0)


def solutions(
    draws: Array, labels: NDArray[np.int32], moved: Mask, period: Array, n_labels: int
) -> Indices:
    """For each label, the heaviest that its mapped draws lie among. All are by (chain, draw)."""
    counts = np.bincount(labels.ravel(), minlength=n_labels)
    has_moved = np.bincount(labels.ravel(), moved.ravel(), n_labels) > 0
    originals = np.arange(n_labels)
    found: dict[int, Array] = {}
    for label in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]:
        own = _sample(draws[labels == label])
        # Two modes that the map leaves alone were told apart by the run, which knew the density.
        overlaps = {
            other: _overlap(theirs, own, period)
            for other, theirs in found.items()
            if has_moved[label] or has_moved[other]
        }
        if any(overlaps.values()):
            originals[label] = max(overlaps, key=overlaps.__getitem__)
        else:
            found[label] = own
    return originals
