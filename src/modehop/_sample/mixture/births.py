"""New components at points that a fit underrates (after Raftery and Bao 2010).

Splitting refines what a fit already covers. Births let it reach into a tail.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._checks import Array, Indices
from ..._engine.mixture import Mixture
from .fit import Fit

UNDERRATED = 1.5  # in log density, beyond which a point is worth a component of its own
MOST_BIRTHS = 16  # in a refit
CANDIDATES = 64
LEAST_GUESS, LARGEST_GUESS = 1e-5, 0.02  # of the mass
NEWBORN_SIZE, NEWBORN_DOF = 0.8, 5.0  # the size is relative to its mother's


def _masses(fit: Fit, points: Array, surprises: Array) -> Array:
    folded, mothers = fit.folded(points)
    mixture = fit.mixture
    images = np.nan_to_num(fit.transport.forward(folded)[0])
    falls = mixture.log_density(images)[0] - (mixture.heights - mixture.log_weights)[mothers]
    return np.exp(np.minimum(surprises + falls, np.log(LARGEST_GUESS)))


def newborn(
    fit: Fit, points: Array, surprises: Array, rng: np.random.Generator
) -> tuple[Mixture, Indices]:
    """Each has the shape of its *mother*, the component that leads there. Also returns those.

    ``surprises`` holds the log of the density over that of the fit. Each point stands for the mass
    of a component that is as dense as it is.
    """
    mixture = fit.mixture
    size, dim = mixture.centres.shape
    weights = _masses(fit, points, surprises)
    rows = np.flatnonzero((surprises > UNDERRATED) & (weights > LEAST_GUESS))
    # By their shares of the variance, but for the luck of a single point.
    scores = np.log(weights[rows]) + 0.5 * np.minimum(surprises[rows], 8)
    rows = rows[np.argsort(-scores - 0.5 * rng.gumbel(size=len(rows)))[:CANDIDATES]]
    if not len(rows):
        return mixture.select(rows), rows
    folded, mothers = fit.folded(points[rows])
    centres = np.nan_to_num(fit.transport.forward(folded)[0])
    factors = NEWBORN_SIZE * mixture.factors[mothers]
    dof = np.full(len(rows), NEWBORN_DOF)
    born = Mixture(np.zeros(len(rows)), centres, factors, dof, mixture.period)
    distances = born.distances(centres)
    near = distances < 2 * dim + 4
    # Within its mother's bulk, a point is underrated by the shape, which a birth would copy.
    open_ = mixture.distances(centres)[np.arange(len(rows)), mothers] > 1.5 * dim + 2
    # In many dimensions, scattered points are underrated by chance.
    open_ &= (near & (distances > 0.2 * dim)).any(axis=0) | (surprises[rows] > 1 + dim / 4)
    chosen: list[int] = []
    while open_.any() and len(chosen) < min(MOST_BIRTHS, fit.most_components - size):
        chosen.append(int(open_.argmax()))
        open_ &= ~near[:, chosen[-1]]
    picked = np.array(chosen, int)
    return replace(born, log_weights=np.log(weights[rows])).select(picked), mothers[picked]
