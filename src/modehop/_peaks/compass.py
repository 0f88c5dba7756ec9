"""Finishes climbs without slopes, which mislead where a coordinate sits on a cusp."""

from __future__ import annotations

import numpy as np

from .._checks import Array
from .._evaluation.evaluator import Evaluator
from .._geometry import invert_factors

MOST_PASSES = 12
LEAST_RISE = 0.02  # in log density
STRIDES = np.array([0.25, 0.5, 1, 2, 4, 8])


def compass(
    evaluator: Evaluator, points: Array, heights: Array, factors: Array
) -> tuple[Array, Array]:
    """Try half a width each way along every axis, and go on along those that rise."""
    points = points.copy()
    heights = heights.copy()
    dim = evaluator.dim
    widths = 0.5 / np.hypot.reduce(invert_factors(factors), axis=1)
    rows = np.arange(len(points))
    axes = np.concatenate([np.eye(dim), -np.eye(dim)])
    for _ in range(MOST_PASSES):
        rows = rows[: evaluator.remaining // (2 * dim + 2 * len(STRIDES))]
        steps = widths[rows, None] * axes
        rises = evaluator(evaluator.clip(points[rows, None] + steps)) - heights[rows, None]
        rising = rises.max(axis=1) > LEAST_RISE
        rows = rows[rising]
        steps = steps[rising]
        rises = rises[rising]
        if not len(rows):
            break
        together = ((rises > LEAST_RISE)[..., None] * steps).sum(axis=1)
        ways = np.stack([together, steps[np.arange(len(rows)), rises.argmax(axis=1)]], axis=1)
        tried = points[rows, None, None] + STRIDES[:, None] * ways[:, :, None]
        tried = evaluator.clip(tried).reshape(len(rows), -1, dim)
        reached = evaluator(tried)
        points[rows] = tried[np.arange(len(rows)), reached.argmax(axis=1)]
        heights[rows] = reached.max(axis=1)
    return points, heights
