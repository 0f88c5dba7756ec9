"""The period of an RR Lyrae star from 16 nights in each of three bands, with three harmonics a
band. Nightly sampling leaves aliases one cycle a day apart.

Parameters: frequency, ln noise, three mean magnitudes, nine amplitudes (Rayleigh priors) and nine
phases. Regions are whole cycles a day. Reference: a grid over the first two, given which the means
and the sine and cosine coefficients are Gaussian.
"""

from typing import Any

import numpy as np
from numpy.random import Generator, default_rng
from scipy import linalg

from .densities import LOG_ROOT_TAU, TAU, normal, normal_prior, white
from .model import FREE, INF, Array, Labels, SolvedModel
from .quadrature import Collapsed, Grid


def build() -> SolvedModel:
    rng, n, harmonic = default_rng(24), 16, np.arange(1, 4)
    t = np.array([np.sort(rng.choice(40, n, replace=False)) for _ in range(3)]) - 19.5
    t += rng.uniform(-0.02, 0.02, t.shape)
    curve = np.cos(TAU * 1.7313 * t[..., None] * harmonic + [0.4, 3.2, 6.1]) @ [0.35, 0.17, 0.1]
    y = [[17.3], [17.1], [17.0]] + curve * [[1], [0.7], [0.55]] + 0.06 * rng.normal(size=t.shape)
    scales, noise = np.array([0.3, 0.15, 0.08]), (np.log(0.01), np.log(0.5))

    def log_prob(x: Array, g: Array | None = None) -> Array:
        turn = np.exp(1j * TAU * x[:, 0, None, None] * t)
        waves = np.stack([turn, turn**2, turn**2 * turn], axis=2)  # row, band, harmonic, time
        phase = np.exp(1j * x[:, 14:]).reshape(-1, 3, 3)
        c = x[:, 5:14].reshape(-1, 3, 3) * phase
        misfit = x[:, 2:5, None] + np.einsum("nbh,nbht->nbt", c, waves).real - y
        value, pull, by_sd = white(misfit.reshape(len(x), -1), x[:, 1])
        if g is not None:
            pull = pull.reshape(misfit.shape)
            plain, timed = (np.einsum("nbt,nbht->nbh", w, waves) for w in (pull, pull * t))
            g[:, 0] -= TAU * ((c * timed).imag @ harmonic).sum(axis=1)
            g[:, 1] += by_sd
            g[:, 2:5] += pull.sum(axis=2)
            g[:, 5:14] += (phase * plain).real.reshape(-1, 9)
            g[:, 14:] -= (c * plain).imag.reshape(-1, 9)
        return value

    def log_prior(x: Array, g: Array | None = None) -> Array:
        amplitude, variance = x[:, 5:14], np.tile(scales, 3) ** 2
        if g is not None:
            g[:, 5:14] += 1 / amplitude - amplitude / variance
        each = np.log(amplitude / variance / TAU) - 0.5 * amplitude**2 / variance
        return each.sum(axis=1) + normal_prior(x, g, np.s_[2:5], 17, 1) - np.log(3 * np.ptp(noise))

    sd = np.concatenate([[1], scales, scales])

    def designs(f: Any) -> Array:
        angle = TAU * np.multiply.outer(f, t)[..., None] * harmonic
        return np.concatenate([np.ones_like(angle[..., :1]), np.cos(angle), -np.sin(angle)], -1)

    def log_marginal(f: Array, log_sds: Array) -> Array:
        basis, spectrum, _ = np.linalg.svd(designs(f) * sd, full_matrices=False)
        inside = np.einsum("fbtk,bt->fbk", basis, y - 17).reshape(len(f), -1)
        outside, spectrum = ((y - 17) ** 2).sum() - (inside**2).sum(1), spectrum.reshape(-1, 21)
        table = [
            normal(inside, 0, np.sqrt(spectrum**2 + np.exp(2 * s))).sum(axis=1)
            - 0.5 * outside * np.exp(-2 * s)
            - (3 * n - 21) * (s + LOG_ROOT_TAU)
            for s in log_sds
        ]
        return np.transpose(table) - np.log(3 * np.ptp(noise))

    def system(theta: Array) -> tuple[Array, Array]:
        """By band: the mean, three cosine coefficients, and three sine coefficients."""
        design, weight = linalg.block_diag(*designs(theta[0])), np.exp(-2 * theta[1])
        precision = weight * design.T @ design + np.diag(np.tile(sd, 3) ** -2)
        return precision, weight * y.ravel() @ design + 17 * (np.arange(21) % 7 == 0)

    def region(x: Array) -> Labels:
        return np.digitize(x[:, 0], [2, 3])

    def invariants(x: Array) -> Array:
        """The first five parameters, and the first band's fundamental as cosine and sine."""
        return np.column_stack([x[:, :5], x[:, 5] * np.cos(x[:, 14]), x[:, 5] * np.sin(x[:, 14])])

    grid = Grid([(1, 4, 12_000), (*noise, 50)], log_marginal)
    answer = Collapsed(grid, system, region, [0, 7, 14, 1, 4])

    def draw(count: int, rng: Generator) -> tuple[Array, Array]:
        x, log_q = answer.draw(count, rng)
        bands = x[:, 2:].reshape(-1, 3, 7)
        c = (bands[..., 1:4] + 1j * bands[..., 4:]).reshape(-1, 9)
        x = np.hstack([x[:, :2], bands[..., 0], abs(c), np.angle(c) % TAU])
        return x, log_q + np.log(abs(c)).sum(axis=1)

    bounds = [(1, 4), noise, *[FREE] * 3, *[(0, INF)] * 9, *[(0, TAU)] * 9]
    x0 = np.concatenate([[2.5, np.mean(noise)], [17] * 3, np.tile(scales, 3), [np.pi] * 9])
    model = log_prob, log_prior, bounds, x0, region, invariants
    return SolvedModel("variable_star", *model, answer.exact, draw, tuple(range(14, 23)))
