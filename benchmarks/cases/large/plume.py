"""A gas leak, heard for 50 hours by five sensors that nearly lie on a line. A far, strong source
is like a near, weak one, and either side of the line fits.

Parameters: the source's place, ln noise, and each hour's rate. Regions are the sides. Reference: a
grid over the first three, given which the rest are Gaussian.
"""

import numpy as np
from numpy.random import default_rng

from .densities import normal, normal_prior, white
from .model import FREE, Array, Labels, SolvedModel
from .quadrature import Collapsed, Grid


def build() -> SolvedModel:
    rng, n, reach, rate, spread = default_rng(2), 50, 4.0, 6.0, 5.0
    sensors = np.column_stack([np.linspace(-2, 2, 5), [0.01, -0.01, 0.015, 0, -0.01]])

    def responses(places: Array) -> Array:
        return 1 / (1 + ((places[:, None] - sensors) ** 2).sum(axis=2))

    y = np.outer(responses(np.array([[0.7, 1.6]])), rng.normal(rate, spread, n))
    y += 0.5 * rng.normal(size=y.shape)

    def log_prob(x: Array, g: Array | None = None) -> Array:
        gains = responses(x[:, :2])
        misfit = gains[:, :, None] * x[:, None, 3:] - y
        value, pull, by_sd = white(misfit.reshape(len(x), -1), x[:, 2])
        if g is not None:
            pull = pull.reshape(misfit.shape)
            by_squares = -np.einsum("nst,nt->ns", pull, x[:, 3:]) * gains**2
            g[:, :2] += 2 * np.einsum("ns,nsk->nk", by_squares, x[:, None, :2] - sensors)
            g[:, 2] += by_sd
            g[:, 3:] += np.einsum("nst,ns->nt", pull, gains)
        return value

    def log_prior(x: Array, g: Array | None = None) -> Array:
        rates = normal_prior(x, g, np.s_[3:], rate, spread)
        return rates + normal_prior(x, g, np.s_[2:3], -1, 1) - 2 * np.log(2 * reach)

    def log_marginal(east: Array, north: Array, log_sds: Array) -> Array:
        gains = responses(np.stack(np.meshgrid(east, north, indexing="ij"), 2).reshape(-1, 2))
        power, along, noise = (gains**2).sum(axis=1)[:, None], gains @ y, np.exp(2 * log_sds)
        across = (y**2).sum() - (along**2).sum(axis=1)[:, None] / power
        misses = ((along - rate * power) ** 2).sum(axis=1)[:, None] / power
        variance = noise + spread**2 * power
        table = across / noise + misses / variance + n * np.log(variance * noise ** (len(y) - 1))
        table = y.size * normal(0, 0, 1) - table / 2 + normal(log_sds, -1, 1)
        return table.reshape(len(east), len(north), -1) - 2 * np.log(2 * reach)

    def system(theta: Array) -> tuple[Array, Array]:
        gains, precision = responses(theta[None, :2])[0], np.exp(-2 * theta[2])
        own = precision * gains @ gains + spread**-2
        return own * np.eye(n), precision * gains @ y + rate / spread**2

    def region(x: Array) -> Labels:
        return (x[:, 1] > 0).astype(int)

    grid = Grid([(0, 1.5, 90), (-reach, reach, 400), (-1.1, -0.3, 40)], log_marginal)
    answer = Collapsed(grid, system, region, [0, 1, 2])
    bounds, x0 = [(-reach, reach)] * 2 + [FREE] * (n + 1), np.append([0, 0, -1], np.full(n, rate))
    model = log_prob, log_prior, bounds, x0, region
    return SolvedModel("plume", *model, answer.invariants, answer.exact, answer.draw)
