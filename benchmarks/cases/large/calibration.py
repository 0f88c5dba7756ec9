"""A parabola through 40 points whose abscissae are poorly measured, so that each may lie on either
branch.

Parameters: the slope, the curvature, and the true abscissae. Regions are the slope's signs.
Reference: a grid over the first two, given which the rest are independent.
"""

import numpy as np
from numpy.random import Generator, default_rng
from scipy import special

from .densities import normal, normal_prior
from .model import FREE, Array, Labels, Reference, SolvedModel
from .quadrature import Grid, midpoints, moments, tally


def build() -> SolvedModel:
    rng, n, blur, error = default_rng(4), 40, 6.0, 0.25
    truth = rng.normal(size=n)
    seen, y = truth + blur * rng.normal(size=n), 1.2 * truth + truth**2 + error * rng.normal(size=n)
    nodes = midpoints(-5, 5, 1000)

    def log_prob(x: Array, g: Array | None = None) -> Array:
        places = x[:, 2:]
        misfit = (x[:, :1] + x[:, 1:2] * places) * places - y
        if g is not None:
            pull = -misfit / error**2
            g[:, 0] += (pull * places).sum(axis=1)
            g[:, 1] += (pull * places**2).sum(axis=1)
            g[:, 2:] += pull * (x[:, :1] + 2 * x[:, 1:2] * places)
        return normal(misfit, 0, error).sum(axis=1) + normal_prior(x, g, np.s_[2:], seen, blur)

    def log_prior(x: Array, g: Array | None = None) -> Array:
        return normal_prior(x, g, np.s_[:], 0, 1)

    before = normal(nodes, 0, 1) + normal(nodes, seen[:, None], blur) + np.log(nodes[1] - nodes[0])

    def masses(theta: Array) -> Array:
        """As (point, node)."""
        return np.exp(before + normal((theta[0] + theta[1] * nodes) * nodes, y[:, None], error))

    def log_marginal(slopes: Array, curvatures: Array) -> Array:
        sums = [[masses(np.array([a, b])).sum(axis=1) for b in curvatures] for a in slopes]
        priors = normal(slopes[:, None], 0, 1) + normal(curvatures, 0, 1)
        return np.log(np.array(sums) + 1e-300).sum(axis=2) + priors

    def region(x: Array) -> Labels:
        return (x[:, 0] > 0).astype(int)

    grid = Grid([(-3, 3, 72), (0, 3, 36)], log_marginal)

    def exact(refine: float = 1) -> Reference:
        centres, p, log_evidence = grid.cells(refine)
        own = np.array([masses(theta)[:3] for theta in centres])
        first, second = (own @ nodes**power / own.sum(axis=2) for power in (1, 2))
        both = np.hstack([moments(p, centres), moments(p, first, second - first**2)])
        return Reference(tally(region(centres), p), log_evidence, *both)

    def draw(count: int, rng: Generator) -> tuple[Array, Array]:
        (thetas, log_q), step, places = grid.draw(count, rng), nodes[1] - nodes[0], []
        for i, theta in enumerate(thetas):
            log_p = special.log_softmax(np.log(masses(theta) + 1e-300), axis=1)
            cells = (np.exp(log_p).cumsum(axis=1) < rng.random((n, 1))).sum(axis=1)
            places.append(nodes[cells] + step * rng.uniform(-0.5, 0.5, n))
            log_q[i] += log_p[np.arange(n), cells].sum() - n * np.log(step)
        return np.hstack([thetas, places]), log_q

    model = log_prob, log_prior, [FREE] * (n + 2), np.zeros(n + 2), region
    return SolvedModel("calibration", *model, lambda x: x[:, :5], exact, draw)
