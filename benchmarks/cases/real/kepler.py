"""Kepler's equation, compiled, so that a benchmark's time goes on the sampler."""

from math import factorial

import numpy as np
from numba import njit

from ..case import Array
from .common import TAU

compiled = njit(cache=True, fastmath={"contract", "reassoc", "arcp"}, error_model="numpy")
SINE = tuple((-1) ** k / factorial(2 * k + 1) for k in range(9, -1, -1))
COSINE = tuple((-1) ** k / factorial(2 * k) for k in range(9, -1, -1))


@njit(inline="always")
def _sincos(angle: float) -> tuple[float, float]:
    """By series in the half angle, which unlike libm lets a loop vectorize. For |angle| < 4."""
    half, s, c = angle / 2, 0.0, 0.0
    for k in range(10):
        s, c = s * (half * half) + SINE[k], c * (half * half) + COSINE[k]
    return 2 * half * s * c, 1 - 2 * (half * s) ** 2


@compiled
def true_anomaly(t: Array, period: Array, e: Array, phase: Array) -> Array:
    """Its cosine and sine, as (2, orbit, time). ``phase`` is the mean anomaly at t = 0."""
    out, mean, ecc = np.empty((2, len(e), len(t))), np.empty(len(t)), np.empty(len(t))
    for i in range(len(e)):
        ei, rate, start = e[i], 1 / period[i], phase[i] / TAU
        for j in range(len(t)):
            turns = t[j] * rate + start
            mean[j] = TAU * (turns - np.floor(turns + 0.5))
            ecc[j] = mean[j] + np.copysign(0.85 * ei, mean[j])
        for _ in range(3 if ei < 0.6 else 6):  # Halley's method
            for j in range(len(t)):
                s, c = _sincos(ecc[j])
                miss, slope = ecc[j] - ei * s - mean[j], 1 - ei * c
                ecc[j] -= miss * slope / (slope * slope - 0.5 * miss * ei * s)
        cosine, sine, root = out[0, i], out[1, i], np.sqrt(1 - ei * ei)
        for j in range(len(t)):
            s, c = _sincos(ecc[j])
            cosine[j], sine[j] = (c - ei) / (1 - ei * c), root * s / (1 - ei * c)
    return out


@compiled
def add_planet(model: Array, t: Array, orbit: Array) -> None:
    """A row of ``orbit`` is log period, amplitude, eccentricity, periastron and phase."""
    nu = true_anomaly(t, np.exp(orbit[:, 0]), orbit[:, 2].copy(), orbit[:, 4].copy())
    for i in range(len(orbit)):
        a, b = orbit[i, 1] * np.cos(orbit[i, 3]), orbit[i, 1] * np.sin(orbit[i, 3])
        for j in range(len(t)):
            model[i, j] += a * (nu[0, i, j] + orbit[i, 2]) - b * nu[1, i, j]
