"""Compass search, which finishes climbs without slopes, as those mislead on a cusp."""

from __future__ import annotations

import numpy as np

from .._checks import Array
from .._evaluation.evaluator import Evaluator
from .._geometry import invert_factors

COMPASS_STEPS = 12  # a point that still rises after these is on a ridge, which a climb suits better
LEAST_RISE = 0.02  # in log density: less is not worth another step
STEP_MULTIPLES = 2.0 ** np.arange(-2, 4)  # tried in one batch, in place of a line search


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
    for _ in range(COMPASS_STEPS):
        rows = rows[: evaluator.remaining // (2 * dim + 2 * len(STEP_MULTIPLES))]
        steps = widths[rows, None] * axes
        rises = evaluator(evaluator.clip(points[rows, None] + steps)) - heights[rows, None]
        rising = np.flatnonzero(rises.max(axis=1) > LEAST_RISE)
        rows = rows[rising]
        if not len(rows):
            break
        together = np.where(rises[..., None] > LEAST_RISE, steps, 0).sum(axis=1)
        steepest = steps[rising, rises[rising].argmax(axis=1)]
        directions = np.stack([together[rising], steepest], axis=1)
        tried = points[rows, None, None] + STEP_MULTIPLES[:, None] * directions[:, :, None]
        tried = evaluator.clip(tried).reshape(len(rows), -1, dim)
        reached = evaluator(tried)
        points[rows] = tried[np.arange(len(rows)), reached.argmax(axis=1)]
        heights[rows] = reached.max(axis=1)
    return points, heights
