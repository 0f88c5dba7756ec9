"""New components at points that a fit underrates (after Raftery and Bao 2010).

Splitting refines what a fit already covers. Births let it reach into a tail.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._checks import Array, Indices
from ..._engine.mixture import Mixture
from .fit import Fit

LEAST_LOG_WEIGHT = 1.5  # of a point that is worth a component of its own
MOST_BIRTHS = 16  # in a refit
CANDIDATES = 64
LEAST_GUESS, LARGEST_GUESS = 1e-5, 0.02  # of the mass
NEWBORN_SIZE, NEWBORN_DOF = 0.8, 5.0  # the size is relative to its parent's


def newborn(
    fit: Fit, points: Array, log_weights: Array, rng: np.random.Generator
) -> tuple[Mixture, Indices]:
    """Components at some of the points, and their *parents*, whose shapes they have.

    ``log_weights`` holds the log of the density over that of the fit. Each point stands for the
    mass of a component that is as dense as it is, and its parent is the one that leads there.
    """
    mixture = fit.mixture
    dim = mixture.dim
    folded, parents = fit.folded(points)
    centres = np.nan_to_num(fit.transport.forward(folded)[0])
    falls = mixture.log_density(centres)[0] - (mixture.heights - mixture.log_weights)[parents]
    masses = np.exp(np.minimum(log_weights + falls, np.log(LARGEST_GUESS)))
    rows = np.flatnonzero((log_weights > LEAST_LOG_WEIGHT) & (masses > LEAST_GUESS))
    # By their shares of the variance, but for the luck of a single point.
    scores = np.log(masses[rows]) + 0.5 * np.minimum(log_weights[rows], 8)
    rows = rows[np.argsort(-scores - 0.5 * rng.gumbel(size=len(rows)))[:CANDIDATES]]
    if not len(rows):
        return mixture.select(rows), rows
    parents = parents[rows]
    factors = NEWBORN_SIZE * mixture.factors[parents]
    dof = np.full(len(rows), NEWBORN_DOF)
    born = Mixture(np.zeros(len(rows)), centres[rows], factors, dof, mixture.period)
    distances = born.distances(born.centres)
    near = distances < 2 * dim + 4
    # Within its parent's bulk, a point is underrated by the shape, which a birth would copy.
    eligible = mixture.distances(born.centres)[np.arange(len(rows)), parents] > 1.5 * dim + 2
    # In many dimensions, scattered points are underrated by chance.
    eligible &= (near & (distances > 0.2 * dim)).any(axis=0) | (log_weights[rows] > 1 + dim / 4)
    chosen = np.zeros(0, int)
    while eligible.any() and len(chosen) < min(MOST_BIRTHS, fit.most_components - len(mixture)):
        chosen = np.append(chosen, eligible.argmax())
        eligible &= ~near[:, chosen[-1]]
    return replace(born, log_weights=np.log(masses[rows])).select(chosen), parents[chosen]
