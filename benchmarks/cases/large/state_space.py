"""100 noisy readings of an AR(1) state, whose fast wiggles are either the state's or noise.

Parameters: atanh of the correlation, ln SD of the innovations, ln noise, and the states, centred.
Regions are low and high noise. Reference: a grid over the first three, given which the rest are
Gaussian.
"""

import numpy as np
from numpy.random import default_rng

from .densities import normal, normal_prior, white
from .model import FREE, Array, Labels, SolvedModel
from .quadrature import Collapsed, Grid


def build() -> SolvedModel:
    rng, n, mean = default_rng(3), 100, np.array([1, -1, -1.0])
    noise = rng.normal(size=n + 1)
    y = 0.75 * np.sin(np.arange(n) / 14) + 0.4 * (noise[1:] + 0.45 * noise[:-1])

    def unmixing(correlation: float) -> Array:
        return np.eye(n) - correlation * np.eye(n, k=-1)

    def log_prob(x: Array, g: Array | None = None) -> Array:
        value, pull, by_sd = white(x[:, 3:] - y, x[:, 2])
        if g is not None:
            g[:, 2] += by_sd
            g[:, 3:] += pull
        return value

    def log_prior(x: Array, g: Array | None = None) -> Array:
        correlation, before = np.tanh(x[:, :1]), np.pad(x[:, 3:-1], ((0, 0), (1, 0)))
        value, pull, by_sd = white(x[:, 3:] - correlation * before, x[:, 1])
        if g is not None:
            g[:, 0] -= ((1 - correlation**2) * pull * before).sum(axis=1)
            g[:, 1] += by_sd
            g[:, 3:] += pull
            g[:, 3:-1] -= correlation * pull[:, 1:]
        return value + normal_prior(x, g, np.s_[:3], mean, 1)

    def log_marginal(*axes: Array) -> Array:
        table = []
        for matrix in map(unmixing, np.tanh(axes[0])):
            spectrum, turn = np.linalg.eigh(matrix.T @ matrix)
            variances = np.exp(2 * axes[1][:, None, None]) / spectrum + np.exp(2 * axes[2][:, None])
            table.append(normal(y @ turn, 0, np.sqrt(variances)).sum(axis=2))
        return np.array(table) + sum(map(normal, np.ix_(*axes), mean, np.ones(3)))

    def system(theta: Array) -> tuple[Array, Array]:
        matrix, precision = unmixing(np.tanh(theta[0])) * np.exp(-theta[1]), np.exp(-2 * theta[2])
        return matrix.T @ matrix + precision * np.eye(n), precision * y

    def region(x: Array) -> Labels:
        return (x[:, 2] > -1.3).astype(int)

    grid = Grid([(0, 5, 70), (-4, 0, 70), (-6, 0, 120)], log_marginal)
    answer = Collapsed(grid, system, region, [0, 30, 99])
    model = log_prob, log_prior, [FREE] * (n + 3), np.pad(mean, (0, n)), region
    return SolvedModel("state_space", *model, answer.invariants, answer.exact, answer.draw)
