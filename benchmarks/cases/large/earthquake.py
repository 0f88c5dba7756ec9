"""A hypocentre from P and S arrivals at 20 stations along a valley, with an unknown slowness and
hierarchical station corrections. The mass lies on a thin arc around the line of the stations.

Parameters: east, north and depth in km, ln SD of the corrections, origin time, P slowness and the
corrections. Regions are the two sides of the valley. Reference: a cylindrical grid over the first
four, given which the rest are Gaussian.
"""

import numpy as np
from numpy.random import Generator, default_rng

from .densities import TAU, normal, normal_prior, white
from .model import FREE, INF, Array, Labels, SolvedModel
from .quadrature import Collapsed, Grid


def build() -> SolvedModel:
    rng, n = default_rng(4), 20
    stations = np.column_stack([np.linspace(-45, 45, n), rng.normal(0, 0.3, n), np.zeros(n)])
    stations[:, 0] += rng.normal(0, 1.5, n)
    ratio, error = np.repeat([1, 1.73], n), np.repeat([0.05, 0.1], n)  # P, then S

    def distances(places: Array) -> Array:
        return np.sqrt(sum((places[:, i, None] - stations[:, i]) ** 2 for i in range(3)))

    delays = distances(np.array([[6.0, 16, 7]]))[0] / 5.9 + 0.12 * rng.normal(size=n)
    y = 1.3 + ratio * np.tile(delays, 2) + error * rng.normal(size=2 * n)
    mean, sd = np.array([np.log(0.1), 0, 1 / 6]), np.array([0.7, 10, 0.01])

    def log_prob(x: Array, g: Array | None = None) -> Array:
        d = distances(x)
        misfit = x[:, 4:5] + ratio * np.tile(x[:, 5:6] * d + x[:, 6:], 2) - y
        if g is not None:
            pull = -misfit / error**2
            by_delay = (pull * ratio).reshape(-1, 2, n).sum(axis=1)
            along = by_delay * x[:, 5:6] / d
            g[:, :3] += x[:, :3] * along.sum(axis=1, keepdims=True) - along @ stations
            g[:, 4] += pull.sum(axis=1)
            g[:, 5] += (by_delay * d).sum(axis=1)
            g[:, 6:] += by_delay
        return normal(misfit, 0, error).sum(axis=1)

    def place_prior(depth: Array) -> Array:
        """Flat over the map, and gamma(4, rate 0.8) in depth."""
        return 3 * np.log(depth) - 0.8 * depth + np.log(0.8**4 / 6 / 120**2)

    def log_prior(x: Array, g: Array | None = None) -> Array:
        value, pull, by_sd = white(x[:, 6:], x[:, 3])
        if g is not None:
            g[:, 2] += 3 / x[:, 2] - 0.8
            g[:, 3] += by_sd
            g[:, 6:] += pull
        return value + place_prior(x[:, 2]) + normal_prior(x, g, np.s_[3:6], mean, sd)

    def natural(c: Array) -> Array:
        north, depth = c[:, 1] * np.cos(c[:, 2]), c[:, 1] * np.sin(c[:, 2])
        return np.column_stack([c[:, 0], north, depth, c[:, 3:]])

    corrections = ratio[:, None] * np.vstack([np.eye(n)] * 2)

    def log_marginal(east: Array, radius: Array, dip: Array, log_sds: Array) -> Array:
        cylinder = np.stack(np.meshgrid(east, radius, dip, indexing="ij"), axis=-1).reshape(-1, 3)
        places, table = natural(cylinder), []
        d = distances(places)
        for s in log_sds:
            cov = np.diag(error**2) + sd[1] ** 2 + np.exp(2 * s) * corrections @ corrections.T
            inverse = np.linalg.inv(cov)
            dd = np.einsum("ij,ij->i", d @ (corrections.T @ inverse @ corrections), d)
            dy = d @ (y @ inverse @ corrections)
            gain = 1 + sd[2] ** 2 * dd
            squares = y @ inverse @ y - 2 * mean[2] * dy + mean[2] ** 2 * dd
            squares -= (sd[2] * (dy - mean[2] * dd)) ** 2 / gain
            log_det = np.log(gain) + np.linalg.slogdet(TAU * cov)[1]
            table.append(normal(s, mean[0], sd[0]) - 0.5 * (squares + log_det))
        prior = place_prior(places[:, 2]) + np.log(cylinder[:, 1])
        return (table + prior).T.reshape(len(east), len(radius), len(dip), -1)

    def system(theta: Array) -> tuple[Array, Array]:
        design = np.column_stack([0 * y + 1, corrections @ distances(theta[None])[0], corrections])
        prior = np.concatenate([sd[1:] ** -2, np.full(n, np.exp(-2 * theta[3]))])
        shift = y / error**2 @ design + prior * np.pad(mean[1:], (0, n))
        return design.T / error**2 @ design + np.diag(prior), shift

    def region(x: Array) -> Labels:
        return (x[:, 1] > 0).astype(int)

    grid = Grid([(3.5, 8.5, 32), (14, 21, 44), (0, np.pi, 120), (-3.8, -0.6, 24)], log_marginal)
    answer = Collapsed(grid, system, region, [0, 1, 2, 12], natural)

    def draw(count: int, rng: Generator) -> tuple[Array, Array]:
        x, log_q = answer.draw(count, rng)
        return natural(x), log_q - np.log(x[:, 1])

    bounds = [(-60, 60), (-60, 60), (0, INF), *[FREE] * (3 + n)]
    model = log_prob, log_prior, bounds, np.concatenate([[0, 0, 5], mean, np.zeros(n)]), region
    return SolvedModel("earthquake", *model, answer.invariants, answer.exact, draw)
