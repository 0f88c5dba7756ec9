"""More draws, where close peaks have too few to show the valleys between them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._checks import Array, Indices
from ..._evaluation.evaluator import Evaluator
from ..._geometry import normalised
from . import cells
from .frame import Cloud

WANTED = 400  # draws for each peak, which measure a valley to about a tenth of its depth
MOST_PROPOSALS = 6000
PILOT = 200  # proposals, which show whether the rest are worth their evaluations
LEAST_EFFICIENCY = 0.2
WIDENING = 1.2  # of each cell, whose cuts have clipped its tails


def more_draws(
    evaluator: Evaluator, cloud: Cloud, pieces: Indices, peaks: int, rng: np.random.Generator
) -> tuple[Array, Array, Array] | None:
    """The points, totals and weights of the old draws and some new ones, if those come cheaply.

    They are importance draws from the cells, thinned by rejection to nearly equal weights.
    """
    count = min(2 * (WANTED * peaks - len(cloud)), MOST_PROPOSALS, evaluator.remaining // 2)
    if count < max(2 * len(cloud), 2 * PILOT):
        return None
    working = replace(cloud, places=cloud.points)
    fit = cells.fitted(working, pieces, np.ones(len(cloud)), evaluator.period)
    fit = replace(fit, factors=WIDENING * fit.factors)
    points = np.zeros((0, evaluator.dim))
    totals = np.zeros(0)
    for size in (PILOT, count - PILOT):
        new, values, priors = evaluator.parts(fit.draw(size, rng))
        points = np.concatenate([points, new])
        totals = np.append(totals, values + priors)
        weights = normalised(totals - fit.log_density(points)[0])
        if not np.isfinite(totals).any() or LEAST_EFFICIENCY * len(totals) * weights @ weights > 1:
            return None
    weights /= weights @ weights  # in units of a usual draw's weight
    kept = rng.random(len(weights)) < weights
    weights = np.append(len(cloud) * cloud.weights, np.maximum(weights[kept], 1))
    points = np.concatenate([cloud.points, points[kept]])
    return points, np.append(cloud.totals, totals[kept]), weights / weights.sum()
