"""Planets, from radial velocities and from images."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..case import Array, Case, Indices
from .common import LOG_ROOT_TAU, TAU, TOLERANCES, normal, recorded
from .data import columns
from .kepler import add_planet, true_anomaly


def velocities(name: str, folder: Path | None) -> tuple[Array, Array, Array, Array | None]:
    """Times, velocities, variances, and the rotation that whitens the noise."""
    t, v, error = columns(name, folder)
    variance, rotation = error**2, None
    if name.startswith("eprv3"):
        lag = t[:, None] - t
        kernel = 3 * np.exp(-0.5 * ((np.sin(np.pi * lag / 20) / 0.5) ** 2 + (lag / 50) ** 2))
        variance, rotation = np.linalg.eigh(kernel + np.diag(variance))
    return t - t.mean(), v, variance, rotation


def keplerian(name: str, planets: int, edges: list[float], folder: Path | None) -> Case:
    """Radial velocities, under the priors of the EPRV3 Evidence Challenge (Nelson et al. 2020).

    Data: the challenge's simulated sets 1 and 5, with its quasi-periodic noise; K2-24 (Petigura
    et al. 2016). Regions are bands of period, split at ``edges``.
    Reference: importance sampling from a dense scan in frequency, with the amplitudes and
    offsets drawn from their Gaussian conditional. Planets are exchangeable. In log10, the
    evidences are -164.57 (set 5) and -173.19 (set 1); the challenge's long variational importance
    sampling has -164.62 and -173.55, and its entries differ among themselves by more than 1.
    """
    t, v, variance, rotation = velocities(name, folder)
    k = 5 * planets  # the orbits come first, then the offset and the jitter
    span = np.log([1.25, 1e4])

    def log_prob(x: Array) -> Array:
        if len(x) > 128:  # to stay in the cache
            return np.concatenate([log_prob(x[i : i + 128]) for i in range(0, len(x), 128)])
        misfit = x[:, k, None] - v
        for first in range(0, k, 5):
            add_planet(misfit, t, x[:, first : first + 5].copy())
        misfit = misfit if rotation is None else misfit @ rotation
        total = x[:, -1:] ** 2 + variance
        return -0.5 * (misfit**2 / total + np.log(total)).sum(axis=1) - len(t) * LOG_ROOT_TAU

    def log_prior(x: Array) -> Array:
        amplitude, e, jitter = x[:, 1:k:5], x[:, 2:k:5], x[:, -1]
        with np.errstate(divide="ignore"):
            each = np.log(e / 0.04 / (1 + amplitude)) - e**2 / 0.08
        scale = planets * np.log(np.ptp(span) * np.log(1000) * TAU**2)
        return each.sum(1) - np.log1p(jitter) - scale - np.log(2000 * np.log(100))

    def region(x: Array) -> Indices:
        bands = np.digitize(x[:, :k:5], np.log(edges))
        return bands @ (len(edges) + 1) ** np.arange(planets)

    def invariants(x: Array) -> Array:
        """Log period, log(1 + K) and eccentricity in order of period, then the jitter."""
        order = 5 * np.argsort(x[:, :k:5], axis=1)
        period, amplitude, e = (np.take_along_axis(x, order + i, axis=1) for i in range(3))
        return np.hstack([period, np.log1p(amplitude), e, x[:, -1:]])

    bounds = [tuple(span), (0, 999), (0, 0.99), (0, TAU), (0, TAU)] * planets
    bounds += [(-1000, 1000), (0, 99)]
    names = [f"{q}{p + 1}" for p in range(planets) for q in ("lnP", "K", "e", "omega", "M")]
    names += ["offset", "jitter"]
    angles = tuple(i for i in range(k) if i % 5 > 2)
    reference, x0 = recorded(f"{name}_{planets}p"), np.mean(bounds, axis=1)
    return Case(
        log_prob=log_prob,
        log_prior=log_prior,
        bounds=bounds,
        x0=x0,
        names=names,
        region=region,
        reference=reference,
        invariants=invariants,
        periodic=angles,
        tolerances=TOLERANCES,
    )


def on_sky(x: Array, years: Array) -> NDArray[np.complex128]:
    """North + i east, in mas, for each orbit and time."""
    a, e, tilt, omega, node, phase, parallax, mass = np.ascontiguousarray(x.T)[..., None]
    cos, sin = true_anomaly(years, np.sqrt(np.exp(3 * a) / mass)[:, 0], e[:, 0], phase[:, 0])
    flat = np.exp(a + 1j * omega) * parallax * (1 - e**2) / (1 + e * cos) * (cos + 1j * sin)
    return (flat.real + 1j * flat.imag * np.cos(tilt)) * np.exp(1j * node)


def gj504(folder: Path | None) -> Case:
    """The orbit of GJ 504 b from a year's imaging (Kuzuhara et al. 2013; Blunt et al. 2017).

    Regions are the two mirror images of the node, each prograde or retrograde. Reference:
    importance sampling that scales and turns prior orbits to fit one epoch, as in Blunt et al.
    """
    day, separation, separation_error, angle, angle_error = columns("gj504", folder)
    years, towards = (day - day[5]) / 365.25, np.exp(1j * np.radians(angle))

    def log_prob(x: Array) -> Array:
        seen = on_sky(x, years) / towards
        across = normal(np.degrees(np.angle(seen)), 0, angle_error)
        return (normal(abs(seen), separation, separation_error) + across).sum(axis=1)

    def log_prior(x: Array) -> Array:
        with np.errstate(divide="ignore"):
            tilt = np.log(np.sin(x[:, 2]) / (2 * 0.99 * np.log(1e4) * TAU**3))
        return tilt + normal(x[:, 6], 56.95, 0.26) + normal(x[:, 7], 1.22, 0.08)

    def region(x: Array) -> Indices:
        return (x[:, 4] > np.pi) + 2 * (x[:, 2] > np.pi / 2)

    def invariants(x: Array) -> Array:
        return np.hstack([x[:, [0, 1, 2, 6, 7]], np.cos(2 * x[:, 3:5]), np.cos(x[:, 5:6])])

    bounds = [(0, np.log(1e4)), (0, 0.99), (0, np.pi), *[(0, TAU)] * 3, (53.9, 60), (0.44, 2)]
    names, x0 = ["lna", "e", "i", "omega", "node", "M", "parallax", "mass"], np.mean(bounds, axis=1)
    reference = recorded("gj504")
    return Case(
        log_prob=log_prob,
        log_prior=log_prior,
        bounds=bounds,
        x0=x0,
        names=names,
        region=region,
        reference=reference,
        invariants=invariants,
        periodic=(3, 4, 5),
        tolerances=TOLERANCES,
    )
