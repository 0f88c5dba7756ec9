"""The delay between two images of a lensed quasar, seen for three seasons. The source is a cubic
spline, whose 147 coefficients follow a damped random walk. A delay near half a year puts one image
in the other's gaps, and so competes with the true one.

Parameters: the delay in days, ln SD of the source, each image's mean magnitude, and the
coefficients. Regions are the delay's signs. Reference: a grid over the first two, given which the
rest are Gaussian.
"""

from typing import Any

import numpy as np
from numpy.random import default_rng
from scipy import linalg

from .densities import normal, normal_prior, white
from .model import FREE, Array, Labels, SolvedModel
from .quadrature import Collapsed, Grid


def build() -> SolvedModel:
    rng, k, spacing, reach, error = default_rng(27), 147, 10.0, 250.0, 0.03
    t = (365 * np.arange(3)[:, None] + np.linspace(3, 197, 20)).ravel() + rng.uniform(-3, 3, 60)
    memory = np.exp(-spacing / 150)
    walk = linalg.toeplitz(memory ** np.arange(k))
    unmix = np.linalg.inv(np.linalg.cholesky(walk))
    spline = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6

    def stencil(delay: Any) -> tuple[Labels, Array]:
        """For each epoch: its four coefficients, and the powers of its place between knots."""
        place = (t + reach - np.asarray(delay)[..., None]) / spacing
        knot = np.floor(place)
        u = place - knot
        powers = np.stack([np.ones_like(u), u, u * u, u * u * u], axis=-1)
        return knot.astype(int)[..., None] + np.arange(4), powers

    def design(delay: float) -> Array:
        columns, powers = stencil([0, delay])
        matrix = np.zeros((2, len(t), k))
        np.put_along_axis(matrix, columns, powers @ spline, axis=2)
        return matrix.reshape(-1, k)

    images, leading = np.repeat(np.eye(2), len(t), axis=0), design(0)[: len(t)]
    y = design(130) @ np.linalg.solve(unmix, 0.1 * rng.normal(size=k)) + images @ [18.2, 18.6]
    y += error * rng.normal(size=len(y))
    mean, sd = np.array([np.log(0.15), 18.5, 18.5]), np.array([0.7, 1, 1])

    def log_prob(x: Array, g: Array | None = None) -> Array:
        columns, powers = stencil(x[:, 0])
        columns += k * np.arange(len(x))[:, None, None]
        cubic = x[:, 4:].ravel()[columns] @ spline.T
        trailing = np.einsum("ntk,ntk->nt", cubic, powers)
        misfit = np.hstack([x[:, 2:3] + x[:, 4:] @ leading.T, x[:, 3:4] + trailing]) - y
        if g is not None:
            pull = -misfit / error**2
            first, second = pull[:, : len(t)], pull[:, len(t) :]
            rate = (cubic[..., 1:] * powers[..., :3]) @ [1, 2, 3]
            shares = second[..., None] * (powers @ spline)
            g[:, 0] -= (second * rate).sum(axis=1) / spacing
            g[:, 2:4] += pull @ images
            g[:, 4:] += np.bincount(columns.ravel(), shares.ravel(), k * len(x)).reshape(-1, k)
            g[:, 4:] += first @ leading
        return normal(misfit, 0, error).sum(axis=1)

    flat = np.log(np.diag(unmix)).sum() - np.log(2 * reach)

    def log_prior(x: Array, g: Array | None = None) -> Array:
        value, pull, by_sd = white(x[:, 4:] @ unmix.T, x[:, 1])
        if g is not None:
            g[:, 1] += by_sd
            g[:, 4:] += pull @ unmix
        return value + flat + normal_prior(x, g, np.s_[1:4], mean, sd)

    def log_marginal(delays: Array, log_sds: Array) -> Array:
        fixed, table = error**2 * np.eye(len(y)) + images @ images.T, []
        for delay in delays:
            matrix = design(delay)
            spectrum, turn = linalg.eigh(matrix @ walk @ matrix.T, fixed)
            spread = np.sqrt(1 + np.exp(2 * log_sds[:, None]) * spectrum.clip(0))
            table.append(normal((y - 18.5) @ turn, 0, spread).sum(axis=1))
        constant = np.log(2 * reach) + 0.5 * np.linalg.slogdet(fixed)[1]
        return np.array(table) + normal(log_sds, mean[0], sd[0]) - constant

    inverse = unmix.T @ unmix

    def system(theta: Array) -> tuple[Array, Array]:
        matrix = np.hstack([images, design(theta[0])]) / error
        prior = linalg.block_diag(np.eye(2), np.exp(-2 * theta[1]) * inverse)
        return matrix.T @ matrix + prior, y / error @ matrix + np.pad(mean[1:], (0, k))

    def region(x: Array) -> Labels:
        return (x[:, 0] > 0).astype(int)

    grid = Grid([(-reach, reach, 400), (-4, -0.5, 44)], log_marginal)
    answer = Collapsed(grid, system, region, [0, 1, 22, 52, 90])
    bounds = [(-reach, reach), *[FREE] * (k + 3)]
    model = log_prob, log_prior, bounds, np.pad(mean, (1, k)), region
    return SolvedModel("lens_delay", *model, answer.invariants, answer.exact, answer.draw)
