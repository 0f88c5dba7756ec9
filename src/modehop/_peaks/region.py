"""The box in which other modes may lie."""

from __future__ import annotations

import numpy as np

from .._checks import Array
from .._evaluation.evaluator import Evaluator
from .._evaluation.space import Space

PRIOR_FALL = 8.0  # in log density: four widths of a Gaussian prior
PRIOR_MARGIN = 8.0  # in log density, below the least prior at which there was any mass
EDGE_DISTANCES = 2.0 ** np.arange(48).reshape(-1, 4)  # in widths, in small batches
EDGE_FRACTIONS = np.linspace(0.5, 1, 17)  # of the first distance that is too far
LARGEST_SPAN = 1e15  # in widths, beyond which a float cannot resolve the mode
LARGEST_HOTTEST_BETA = 0.1  # so that even a mode that fills the box gets a ladder


def follow(evaluator: Space, priors: Array) -> None:
    """Let the search go a little further out in the prior than these points, where mass leads."""
    evaluator.prior_floor = min(
        evaluator.prior_floor, float(priors.min(initial=np.inf)) - PRIOR_MARGIN
    )


def prior_box(evaluator: Evaluator, point: Array, widths: Array) -> Array:
    """The bounds, narrowed to where the prior has mass along each axis, as (2, dim)."""
    box = np.array([evaluator.lower, evaluator.upper])
    if not evaluator.has_prior:
        return box
    steps = np.diag(widths)
    for i in np.flatnonzero(evaluator.period == 0):
        for side, sign in enumerate((-1, 1)):
            reach = edge(evaluator, point, sign * steps[i])
            box[side, i] = np.clip(point[i] + sign * reach * widths[i], *box[:, i])
    return box


def edge(evaluator: Evaluator, point: Array, step: Array) -> float:
    """How many steps from the point the prior has fallen away. It goes no further than it must."""
    top = float(evaluator.prior(point))
    for distances in EDGE_DISTANCES:
        values = evaluator.prior(point + distances[:, None] * step)
        tops = np.maximum.accumulate(np.append(top, values))[1:]
        top = tops[-1]
        too_far = distances[values < tops - PRIOR_FALL]
        if len(too_far):
            finer = too_far[0] * EDGE_FRACTIONS
            fallen = evaluator.prior(point + finer[:, None] * step) < top - PRIOR_FALL
            return float(finer[fallen.argmax()])
    return np.inf


def hottest_level(box: Array, widths: Array, unbounded_widths: float = 1e4) -> float:
    """The level at which a mode of these widths spans the box."""
    spans = np.where(np.isfinite(box[1] - box[0]), (box[1] - box[0]) / widths, unbounded_widths)
    return float(min(1 / min(spans.max(), LARGEST_SPAN) ** 2, LARGEST_HOTTEST_BETA))
