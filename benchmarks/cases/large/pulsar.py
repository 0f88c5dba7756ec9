"""Timing residuals with power-law red noise in 40 Fourier coefficients, a quadratic spin-down, and
a sinusoid, which a four-weekly cadence aliases.

Parameters: the noise's spectral index and ln amplitude, the sinusoid's frequency a year, its two
coefficients, three of spin-down, and the Fourier coefficients, all in microseconds. Regions are
the aliases. Reference: a grid over the first three, given which the rest are Gaussian.
"""

import numpy as np
from numpy.random import default_rng
from scipy import linalg

from .densities import TAU, normal, normal_prior
from .model import FREE, Array, Labels, SolvedModel
from .quadrature import Collapsed, Grid


def build() -> SolvedModel:
    rng, n, cadence = default_rng(6), 100, 28 / 365.25
    t = cadence * (np.arange(n) - 49.5) + rng.normal(0, 0.5 / 365.25, n)
    error, k = rng.uniform(0.5, 1.5, n), np.tile(np.arange(1, 21), 2)
    fourier = np.cos(TAU * t[:, None] * k / (n * cadence) - np.repeat([0, np.pi / 2], 20))
    spin, slope = np.vander(t / t.max(), 3), -0.5 * np.log(k / 4)  # the amplitude is that at k = 4
    y = fourier @ (np.exp(3.5 * slope) * rng.normal(size=40)) + spin @ rng.normal(0, 5, 3)
    y += 0.9 * np.sin(TAU * 4.7 * t + 1) + error * rng.normal(size=n)
    basis, sd = np.hstack([spin, fourier]), np.array([1, 1, 30, 30, 30])
    box = [(1.0, 7.0), (-4.0, 3.0), (3.0, 20.0)]
    flat = -np.log(np.ptp(box, axis=1)).sum()

    def log_prob(x: Array, g: Array | None = None) -> Array:
        angle = TAU * x[:, 2:3] * t
        cos, sin = np.cos(angle), np.sin(angle)
        misfit = x[:, 3:4] * cos + x[:, 4:5] * sin + x[:, 5:] @ basis.T - y
        if g is not None:
            pull = -misfit / error**2
            g[:, 2] += TAU * (pull * (x[:, 4:5] * cos - x[:, 3:4] * sin)) @ t
            g[:, 3] += (pull * cos).sum(axis=1)
            g[:, 4] += (pull * sin).sum(axis=1)
            g[:, 5:] += pull @ basis
        return normal(misfit, 0, error).sum(axis=1)

    def log_prior(x: Array, g: Array | None = None) -> Array:
        log_sd = x[:, 1:2] + x[:, :1] * slope
        inverse = np.exp(-log_sd)
        u = x[:, 8:] * inverse
        if g is not None:
            g[:, 0] += (u**2 - 1) @ slope
            g[:, 1] += (u**2 - 1).sum(axis=1)
            g[:, 8:] -= u * inverse
        red = (normal(u, 0, 1) - log_sd).sum(axis=1)
        return flat + red + normal_prior(x, g, np.s_[3:8], 0, sd)

    def log_marginal(indices: Array, log_amplitudes: Array, f: Array) -> Array:
        fixed, table = np.diag(error**2) + 30**2 * spin @ spin.T, []
        cos, sin = np.cos(TAU * t[:, None] * f), np.sin(TAU * t[:, None] * f)
        for index in indices:
            spectrum, turn = linalg.eigh(fourier * np.exp(2 * index * slope) @ fourier.T, fixed)
            w = 1 / (1 + np.exp(2 * log_amplitudes[:, None]) * spectrum.clip(0))
            c, s, d = turn.T @ cos, turn.T @ sin, (y @ turn)[:, None]
            cc, ss, cs, cd, sd = 1 + w @ c**2, 1 + w @ s**2, w @ (c * s), w @ (c * d), w @ (s * d)
            det = cc * ss - cs**2
            squares = w @ d**2 - (ss * cd**2 - 2 * cs * cd * sd + cc * sd**2) / det
            table.append(0.5 * (np.log(w).sum(axis=1, keepdims=True) - np.log(det) - squares))
        return np.array(table) + flat - 0.5 * np.linalg.slogdet(TAU * fixed)[1]

    def system(theta: Array) -> tuple[Array, Array]:
        angle = TAU * theta[2] * t
        design = np.column_stack([np.cos(angle), np.sin(angle), basis])
        prior = np.concatenate([sd, np.exp(theta[1] + theta[0] * slope)]) ** -2
        return design.T / error**2 @ design + np.diag(prior), y / error**2 @ design

    def region(x: Array) -> Labels:
        return np.digitize(x[:, 2], [0.5 / cadence, 1 / cadence])

    grid = Grid([(*box[0], 30), (*box[1], 64), (*box[2], 2400)], log_marginal)
    answer = Collapsed(grid, system, region, [0, 1, 5, 14, 24])
    model = log_prob, log_prior, box + [FREE] * 45, np.pad(np.mean(box, axis=1), (0, 45)), region
    data = t, y, error, basis, slope, sd
    return SolvedModel("pulsar", *model, answer.invariants, answer.exact, answer.draw, data=data)
