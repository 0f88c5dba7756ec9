"""Regression on 90 points whose wiggles are either signal or noise. The squared-exponential
process is in the non-centred Hilbert-space form, with 80 basis functions.

Parameters: ln length, ln amplitude, ln noise, and the standardised coefficients. Regions are short
and long lengths. Reference: a grid over the first three, given which the rest are Gaussian.
"""

import numpy as np
from numpy.random import default_rng

from .densities import TAU, normal, normal_prior, white
from .model import FREE, Array, Labels, SolvedModel
from .quadrature import Collapsed, Grid


def build() -> SolvedModel:
    rng, n, k, half_width = default_rng(8), 90, 80, 2
    t, omega = np.sort(rng.uniform(-1, 1, n)), np.pi * np.arange(1, k + 1) / (2 * half_width)
    y = np.sin(2.5 * t) + 0.29 * np.sin(28 * t) + 0.25 * rng.normal(size=n)
    basis = np.sin((t[:, None] + half_width) * omega) * (TAU**0.5 / half_width) ** 0.5
    mean = np.array([np.log(0.3), 0, -1])

    def scales(x: Array) -> Array:
        decay = np.minimum(0.25 * np.exp(2 * x[:, :1]) * omega**2, 200)  # to avoid subnormals
        return np.exp(x[:, 1:2] + x[:, :1] / 2 - decay)

    def log_prob(x: Array, g: Array | None = None) -> Array:
        scale = scales(x)
        value, pull, by_sd = white(x[:, 3:] * scale @ basis.T - y, x[:, 2])
        if g is not None:
            by_z = pull @ basis * scale
            by_log = by_z * x[:, 3:]
            g[:, 0] += 0.5 * (by_log.sum(axis=1) - np.exp(2 * x[:, 0]) * (by_log @ omega**2))
            g[:, 1] += by_log.sum(axis=1)
            g[:, 2] += by_sd
            g[:, 3:] += by_z
        return value

    def log_prior(x: Array, g: Array | None = None) -> Array:
        return normal_prior(x, g, np.s_[:], np.pad(mean, (0, k)), 1)

    def log_marginal(lengths: Array, amplitudes: Array, noises: Array) -> Array:
        table = []
        for scale in scales(np.column_stack([lengths, 0 * lengths])):
            spectrum, turn = np.linalg.eigh(basis * scale**2 @ basis.T)
            signal = np.exp(2 * amplitudes[:, None, None]) * spectrum.clip(0)
            table.append(normal(y @ turn, 0, np.sqrt(signal + np.exp(2 * noises[:, None]))).sum(2))
        priors = map(normal, np.ix_(lengths, amplitudes, noises), mean, np.ones(3))
        return np.array(table) + sum(priors)

    def system(theta: Array) -> tuple[Array, Array]:
        design = basis * scales(theta[None]) * np.exp(-theta[2])
        return design.T @ design + np.eye(k), y * np.exp(-theta[2]) @ design

    def region(x: Array) -> Labels:
        return (x[:, 0] > -2).astype(int)

    grid = Grid([(-5, 2, 140), (-3, 5, 64), (-2.4, 0, 48)], log_marginal)
    answer = Collapsed(grid, system, region, [1, 3, 34, 35])
    model = log_prob, log_prior, [FREE] * (k + 3), np.pad(mean, (0, k)), region
    solution = answer.invariants, answer.exact, answer.draw
    return SolvedModel("gaussian_process", *model, *solution, data=(y, basis, omega, mean))
