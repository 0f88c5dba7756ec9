"""Twelve kinds of fit that scientists make every day, each as a prior and a simulator.

The designs (times, noise, priors) are of the usual size for each field.
None was tuned to a sampler.
"""

import cmath
import math

import numpy as np
from numpy.random import Generator
from scipy.stats import beta, loguniform, norm, powerlaw

from ..case import Array
from .family import TAU, Family, Rows, compiled, repeated, uniform, with_counts, with_noise

ANGLE = uniform(0, TAU)


@compiled
def true_anomaly(mean: float, e: float) -> tuple[float, float]:
    """Its cosine and sine, by Newton's method on Kepler's equation."""
    mean -= TAU * math.floor(mean / TAU + 0.5)
    angle = mean + math.copysign(0.85 * e, mean)
    for _ in range(30):
        c, s = math.cos(angle), math.sin(angle)
        step = (angle - e * s - mean) / (1 - e * c)
        if abs(step) < 1e-9:
            break
        angle -= step
    return (c - e) / (1 - e * c), math.sqrt(1 - e * e) * s / (1 - e * c)


@compiled
def _velocities(x: Array, t: Array) -> Array:
    out = np.empty((len(x), len(t)))
    for row, p in enumerate(x):
        out[row] = p[-1]
        for k in range(0, len(p) - 1, 5):
            period, amplitude, e, omega, phase = p[k : k + 5]
            cos_omega, sin_omega = math.cos(omega), math.sin(omega)
            for i in range(len(t)):
                c, s = true_anomaly(TAU * t[i] / period + phase, e)
                out[row, i] += amplitude * ((c + e) * cos_omega - s * sin_omega)
    return out


def planets(truth: Array, rng: Generator) -> Rows:
    """Radial velocities of two planets, on 50 nights of three seasons."""
    nights = rng.choice(200, 50, replace=False) + 365 * rng.integers(0, 3, 50)
    t = nights + rng.uniform(-0.1, 0.1, 50) - 465
    return with_noise(lambda x: _velocities(x, t), 2.0, truth, rng)


@compiled
def _tones(x: Array, t: Array) -> Array:
    out = np.zeros((len(x), len(t)))
    for row, p in enumerate(x):
        for k in range(0, len(p), 3):
            for i in range(len(t)):
                out[row, i] += p[k + 1] * math.sin(TAU * p[k] * t[i] + p[k + 2])
    return out


def tones(truth: Array, rng: Generator) -> Rows:
    """Three sinusoids, seen at 80 uneven times."""
    t = rng.uniform(-30, 30, 80)
    return with_noise(lambda x: _tones(x, t), 1.0, truth, rng)


@compiled
def _lines(x: Array, grid: Array) -> Array:
    out = np.empty((len(x), len(grid)))
    for row, p in enumerate(x):
        out[row] = p[-2] + p[-1] * grid
        for k in range(0, len(p) - 2, 3):
            for i in range(len(grid)):
                out[row, i] += p[k + 1] / (1 + ((grid[i] - p[k]) / p[k + 2]) ** 2)
    return out


def lines(truth: Array, rng: Generator) -> Rows:
    """Four Lorentzian lines on a sloping continuum. Some blend, and some are too faint to see."""
    grid = np.linspace(-1, 1, 160)
    return with_noise(lambda x: _lines(x, grid), 1.0, truth, rng)


@compiled
def _decays(x: Array, step: float, bins: int) -> Array:
    out = np.empty((len(x), bins))
    for row, p in enumerate(x):
        out[row] = p[-1]
        for k in range(0, len(p) - 1, 2):
            rate, factor = p[k], math.exp(-step / p[k + 1])
            for i in range(bins):
                out[row, i] += rate
                rate = rate * factor if rate > 1e-30 else 0.0
    return out


def decays(truth: Array, rng: Generator) -> Rows:
    """Photon counts from three lifetimes, over a background."""
    return with_counts(lambda x: _decays(x, 0.2, 100), truth, rng)


@compiled
def _strains(x: Array, f: Array, arms: Array, sites: Array, weight: Array) -> Array:
    out = np.empty((len(x), len(sites), len(f), 2))
    low, lower = f ** (-5 / 3), 1 / f
    for row, p in enumerate(x):
        mass, eta, arrival, phase, distance, cos_tilt, psi, ra, z = p
        seconds, r = 4.925e-6 * np.pi * mass, math.sqrt(1 - z * z)
        leading = 3 / 128 * seconds ** (-5 / 3)
        next_order = 3 / 128 * (3715 / 756 + 55 / 9 * eta) * eta**-0.4 / seconds
        source = np.array([r * math.cos(ra), r * math.sin(ra), z])
        east = np.array([-math.sin(ra), math.cos(ra), 0.0])
        north = np.cross(source, east)
        a = math.cos(psi) * east + math.sin(psi) * north
        b = math.cos(psi) * north - math.sin(psi) * east
        chirp = np.exp(-1j * (leading * low + next_order * lower - 2 * phase)) * weight
        for d in range(len(sites)):
            ua, ub = (arms[d, 0] * a).sum(), (arms[d, 0] * b).sum()
            va, vb = (arms[d, 1] * a).sum(), (arms[d, 1] * b).sum()
            plus, cross = (ua * ua - ub * ub - va * va + vb * vb) / 2, ua * ub - va * vb
            turn = -1j * TAU * (arrival - (sites[d] * source).sum())
            gain = (plus * (1 + cos_tilt**2) / 2 + 1j * cross * cos_tilt) / distance
            gain, step = gain * cmath.exp(turn * f[0]), cmath.exp(turn * (f[1] - f[0]))
            for i in range(len(f)):
                h = gain * chirp[i]
                out[row, d, i, 0], out[row, d, i, 1] = h.real, h.imag
                gain *= step
    return out.reshape(len(x), -1)


def chirp(truth: Array, rng: Generator) -> Rows:
    """A gravitational-wave inspiral, to first post-Newtonian order, in three detectors."""
    f, arms, sites = np.arange(30.0, 222, 2), [], []
    for latitude, longitude, bearing in np.radians([[46, -119, 126], [31, -91, 198], [44, 11, 71]]):
        up = np.array([np.cos(longitude), np.sin(longitude), np.tan(latitude)]) * np.cos(latitude)
        east = np.array([-np.sin(longitude), np.cos(longitude), 0])
        arm = np.cos(bearing) * east + np.sin(bearing) * np.cross(up, east)
        arms.append([arm, np.cross(up, arm)])
        sites.append(0.0212 * up)  # in light seconds
    weight = f ** (-7 / 6) / np.sqrt(1 + (45 / f) ** 6)
    weight *= 20 / np.linalg.norm(weight)
    network = np.array(arms), np.array(sites)
    return with_noise(lambda x: _strains(x, f, *network, weight), 1.0, truth, rng)


@compiled
def _fluxes(x: Array, t: Array, north: Array, east: Array) -> Array:
    out = np.empty((len(x), len(t)))
    for row, p in enumerate(x):
        peak, impact, crossing, pi_north, pi_east, source, blend = p
        for i in range(len(t)):
            along = (t[i] - peak) / crossing + pi_north * north[i] + pi_east * east[i]
            square = along**2 + (impact + pi_north * east[i] - pi_east * north[i]) ** 2
            out[row, i] = source * (square + 2) / math.sqrt(square * (square + 4)) + blend
    return out


def microlens(truth: Array, rng: Generator) -> Rows:
    """A point lens with annual parallax, near the ecliptic."""
    t = np.concatenate([rng.uniform(-120, 120, 160), rng.uniform(245, 485, 40)])
    angle = TAU * t / 365.25
    north, east = 0.1 * (np.cos(angle) - 1), np.sin(angle) - angle
    return with_noise(lambda x: _fluxes(x, t, north, east), 0.03, truth, rng)


@compiled
def _reflectivities(x: Array, q: Array) -> Array:
    out = np.empty((len(x), len(q)))
    for row, p in enumerate(x):
        for i in range(len(q)):
            k2 = q[i] ** 2 / 4
            below, r = cmath.sqrt(k2 - 4e-6 * np.pi * (2.07 - 1e-6j)), 0j
            for k in range(0, len(p), 3):  # thickness, density, and the roughness beneath
                here = cmath.sqrt(k2 - 4e-6 * np.pi * (p[k + 1] - 1e-6j))
                edge = (
                    (here - below)
                    / (here + below)
                    * math.exp(-2 * (here * below).real * p[k + 2] ** 2)
                )
                r, below = (edge + r) / (1 + edge * r) * cmath.exp(2j * here * p[k]), here
            edge = (q[i] / 2 - below) / (q[i] / 2 + below)
            r = (edge + r) / (1 + edge * r)
            out[row, i] = math.log(r.real**2 + r.imag**2 + 1e-7)
    return out


def film(truth: Array, rng: Generator) -> Rows:
    """Neutron reflectivity of three layers on silicon, by Parratt's recursion, to 8%."""
    q = np.linspace(0.02, 0.22, 48)
    return with_noise(lambda x: _reflectivities(x, q), 0.08, truth, rng)


@compiled
def _forward(x: Array, y: Array) -> Array:
    out, chance, moved = np.zeros(len(x)), np.empty(3), np.empty(3)
    for row, p in enumerate(x):
        chance[:] = 1 / 3
        for value in y:
            for j in range(3):
                a, b = (j + 1) % 3, (j + 2) % 3
                arriving = chance[j] * p[3 * j + 2]
                arriving += (chance[a] * (1 - p[3 * a + 2]) + chance[b] * (1 - p[3 * b + 2])) / 2
                z = (value - p[3 * j]) / p[3 * j + 1]
                moved[j] = arriving * math.exp(-0.5 * min(z * z, 1200.0)) / p[3 * j + 1]
            total = moved.sum()
            for j in range(3):
                chance[j] = moved[j] / total
            out[row] += math.log(total / math.sqrt(TAU))
    return out


def regimes(truth: Array, rng: Generator) -> Rows:
    """A hidden Markov chain of three states, with 100 observations."""
    state, y = rng.integers(3), np.empty(100)
    for i in range(len(y)):
        if rng.random() > truth[3 * state + 2]:
            state = (state + rng.integers(1, 3)) % 3
        y[i] = rng.normal(truth[3 * state], truth[3 * state + 1])
    return lambda x: _forward(np.ascontiguousarray(x), y)


@compiled
def _dips(x: Array, t: Array) -> Array:
    out = np.empty((len(x), len(t)))
    for row, p in enumerate(x):
        period, phase, duration, depth, ingress = p
        for i in range(len(t)):
            turns = t[i] / period - phase
            away = abs(turns - math.floor(turns + 0.5)) * 2 * period / duration
            out[row, i] = -depth * min(max((1 - away) / ingress, 0.0), 1.0)
    return out


def transit(truth: Array, rng: Generator) -> Rows:
    """A trapezoidal transit of unknown period, in 27 days of hourly photometry."""
    t = np.linspace(-13.5, 13.5, 648)
    return with_noise(lambda x: _dips(x, t), 1.0, truth, rng)


@compiled
def _images(x: Array, side: int) -> Array:
    out, pixels = np.zeros((len(x), side, side)), np.arange(side) + 0.5
    for row, p in enumerate(x):
        for k in range(0, len(p), 4):
            across = np.exp(-0.5 * np.minimum(((pixels - p[k]) / p[k + 3]) ** 2, 200))
            down = p[k + 2] * np.exp(-0.5 * np.minimum(((pixels - p[k + 1]) / p[k + 3]) ** 2, 200))
            for i in range(side):
                for j in range(side):
                    out[row, i, j] += down[i] * across[j]
    return out.reshape(len(x), -1)


def sources(truth: Array, rng: Generator) -> Rows:
    """Three round sources in a noisy image of 24 by 24 pixels."""
    return with_noise(lambda x: _images(x, 24), 1.0, truth, rng)


def network(truth: Array, rng: Generator) -> Rows:
    """A regression by a neural network with four hidden units, on 40 points."""
    t = rng.uniform(-2, 2, 40)

    def curves(x: Array) -> Array:
        hidden = np.tanh(x[:, 0:-1:3, None] * t + x[:, 1:-1:3, None])
        return np.einsum("nk,nki->ni", x[:, 2:-1:3], hidden) + x[:, -1:]

    return with_noise(curves, 0.1, truth, rng)


def factors(truth: Array, rng: Generator) -> Rows:
    """Factor analysis of six variables and two factors, with the rotation left free."""

    def covariances(x: Array) -> Array:
        loadings = x.reshape(len(x), 6, 3)[:, :, :2]
        return loadings @ loadings.transpose(0, 2, 1) + np.eye(6) * x[:, 2::3, None] ** 2

    y = rng.multivariate_normal(np.zeros(6), covariances(truth[None])[0], 100, method="cholesky")
    scatter = y.T @ y

    def log_likelihood(x: Array) -> Array:
        matrices = covariances(x)
        misfit = np.einsum("nij,ij->n", np.linalg.inv(matrices), scatter)
        return -0.5 * (misfit + len(y) * np.linalg.slogdet(TAU * matrices)[1])

    return log_likelihood


ORBIT = {"period": loguniform(2, 1000), "k": loguniform(1, 30), "e": beta(0.87, 3.03)}
FAMILIES = {
    "planets": Family(
        repeated(2, **ORBIT, omega=ANGLE, phase=ANGLE) | {"offset": norm(0, 10)},
        planets,
        ["omega0", "phase0", "omega1", "phase1"],
    ),
    "tones": Family(
        repeated(3, frequency=uniform(0.02, 3), amplitude=loguniform(0.3, 5), phase=ANGLE),
        tones,
        ["phase0", "phase1", "phase2"],
    ),
    "lines": Family(
        repeated(4, centre=uniform(-1, 1), height=loguniform(1, 30), width=loguniform(0.015, 0.15))
        | {"level": norm(0, 5), "slope": norm(0, 2)},
        lines,
    ),
    "decays": Family(
        repeated(3, rate=loguniform(30, 3000), lifetime=loguniform(0.2, 10))
        | {"background": loguniform(1, 30)},
        decays,
    ),
    "chirp": Family(
        {"mass": uniform(15, 30), "eta": uniform(0.12, 0.25), "arrival": uniform(-0.05, 0.05)}
        | {"phase": ANGLE, "distance": powerlaw(3, 0.15, 0.85), "cos_tilt": uniform(-1, 1)}
        | {"psi": uniform(0, np.pi), "ra": ANGLE, "sin_dec": uniform(-1, 1)},
        chirp,
        ["phase", "psi", "ra"],
    ),
    "microlens": Family(
        {"peak": uniform(-30, 30), "impact": uniform(-1, 1), "crossing": loguniform(20, 200)}
        | {"pi_north": norm(0, 0.3), "pi_east": norm(0, 0.3)}
        | {"source": loguniform(0.3, 3), "blend": uniform(0, 2)},
        microlens,
    ),
    "film": Family(
        repeated(
            3, thickness=uniform(20, 200), density=uniform(-0.5, 6.5), roughness=uniform(2, 10)
        ),
        film,
    ),
    "regimes": Family(
        repeated(3, mean=norm(0, 3), width=loguniform(0.3, 3), staying=beta(8, 2)), regimes
    ),
    "transit": Family(
        {"period": loguniform(1, 12), "phase": uniform(0, 1), "duration": loguniform(0.1, 0.3)}
        | {"depth": loguniform(1, 10), "ingress": uniform(0.1, 1)},
        transit,
        ["phase"],
    ),
    "sources": Family(
        repeated(
            3, x=uniform(0, 24), y=uniform(0, 24), peak=loguniform(1, 10), size=uniform(0.7, 2.5)
        ),
        sources,
    ),
    "network": Family(
        repeated(4, slope=norm(0, 2), shift=norm(0, 1.5), weight=norm(0, 1))
        | {"level": norm(0, 1)},
        network,
    ),
    "factors": Family(
        repeated(6, first=norm(0, 1), second=norm(0, 1), noise=loguniform(0.2, 2)), factors
    ),
}
