"""Whether a run's draws miss its truth, which is an exact draw from the posterior.

The benchmarks load this file alone, to judge any version alike. So it imports nothing of modehop.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# Beyond either, a truth is lost. Right draws do that to about one truth in a thousand.
LIMITS = {"above": 1.0, "isolation": 2.0}
COMPARED_DRAWS = 4000  # and up to twice as many
TINY = 1e-300


def height_above(height: float, heights: Array) -> float:
    """By how much the truth's log likelihood beats every draw's, or else 0."""
    return float(np.maximum(height - heights.max(), 0.0))


def isolation(truth: Array, draws: Array, prior_draws: Array, wraps: NDArray[np.bool_]) -> float:
    """The truth's distance from the draws, over the farthest that half of them stray from the rest.

    It is the worst of each parameter alone and of all together, on scales on which the prior is
    uniform. ``draws`` is (chain, draw, dim), and ``prior_draws`` is (draw, dim). ``wraps`` marks
    the angles.
    """
    dim = len(truth)
    step = max(draws[..., 0].size // COMPARED_DRAWS, 1)
    points = np.vstack([truth, draws[:, ::step].reshape(-1, dim)])
    if len(points) < 3:
        return 0.0
    for j in range(dim):
        points[:, j] = _prior_shares(points[:, j], prior_draws[:, j])
        if wraps[j]:
            points[:, j] = _centred_turns(points[:, j])
    spread = points[1:].std(axis=0)
    points /= np.where(spread > 0, spread, 1)
    # The halves are of different chains, where there are several.
    first, second = np.array_split(points[1:], 2)
    views = [*([j] for j in range(dim)), list(range(dim))]
    return max(_isolation_in(points[0, view], first[:, view], second[:, view]) for view in views)


def _prior_shares(values: Array, prior_values: Array) -> Array:
    """One parameter's prior distribution function, drawn as straight lines between its draws."""
    knots, counts = np.unique(prior_values, return_counts=True)
    shares = (counts.cumsum() - counts / 2) / len(prior_values)
    if values.min() < knots[0]:
        knots = np.append(values.min(), knots)
        shares = np.append(0, shares)
    if values.max() > knots[-1]:
        knots = np.append(knots, values.max())
        shares = np.append(shares, 1)
    return np.interp(values, knots, shares)


def _centred_turns(turns: Array) -> Array:
    """Places on a circle of length 1, which is cut opposite their mean."""
    mean = np.angle(np.exp(2j * np.pi * turns).sum()) / (2 * np.pi)
    return np.asarray((turns - mean + 0.5) % 1)


def _isolation_in(point: Array, first: Array, second: Array) -> float:
    from scipy.spatial import KDTree  # here, to keep `import modehop` quick

    one = KDTree(first)
    other = KDTree(second)
    stray = max(one.query(second)[0].max(), other.query(first)[0].max())
    distance = min(one.query(point)[0], other.query(point)[0])
    return float(distance) / (float(stray) + TINY)
