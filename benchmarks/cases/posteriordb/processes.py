"""Gaussian processes."""

from dataclasses import replace

import numpy as np

from ..case import Array, Case
from .common import POSITIVE, REAL, load, make_case, vector
from .densities import compiled, normal, student, student_slope


@compiled
def kernel_roots(sites: Array, length: Array, height: Array, nugget: Array) -> Array:
    """Cholesky factors of squared-exponential covariances, with NaN where there is none."""
    roots = np.zeros((len(length), len(sites), len(sites)))
    for n, root in enumerate(roots):
        for i in range(len(sites)):
            for j in range(i + 1):
                rest = height[n] ** 2 * np.exp(-0.5 * ((sites[i] - sites[j]) / length[n]) ** 2)
                for k in range(j):
                    rest -= root[i, k] * root[j, k]
                root[i, j] = np.sqrt(rest + nugget[n]) if i == j else rest / root[j, j]
    return roots


def gp_regr() -> Case:
    """Three settings of a Gaussian process with normal noise (Stan's stat_comp_benchmarks)."""
    sites, y = load("gp_regr", "x", "y")

    def f(x: Array) -> Array:
        length, height, variance = x.T.copy()
        roots, z = kernel_roots(sites, length, height, variance), np.zeros((len(x), len(y)))
        for i in range(len(y)):
            z[:, i] = (y[i] - (roots[:, i] * z).sum(axis=1)) / roots[:, i, i]
        fit = normal(z, 0, 1) - np.log(np.einsum("nii->ni", roots)).sum(axis=1)
        return fit + 24 * np.log(length) - 4 * length - height**2 / 8 - variance**2 / 2

    return make_case("gp_regr", f, dict.fromkeys(("length", "height", "variance"), POSITIVE))


def gp_pois_regr() -> Case:
    """Counts whose log rate is a non-centred Gaussian process (Stan's stat_comp_benchmarks)."""
    sites, counts = load("gp_pois_regr", "x", "k")

    def log_rates(x: Array) -> Array:
        roots = kernel_roots(sites, x[:, 0].copy(), x[:, 1].copy(), np.full(len(x), 1e-10))
        return np.einsum("nij,nj->ni", roots, x[:, 2:])

    def f(x: Array) -> Array:
        eta = log_rates(x)
        prior = 24 * np.log(x[:, 0]) - 4 * x[:, 0] - x[:, 1] ** 2 / 8 + normal(x[:, 2:], 0, 1)
        return (counts * eta - np.exp(eta)).sum(axis=1) + prior

    ranges = {"length": POSITIVE, "height": POSITIVE} | vector("z", len(sites))
    return make_case("gp_pois_regr", f, ranges, lambda x: np.column_stack([x[:, :2], log_rates(x)]))


def accel_gp() -> Case:
    """A crash's mean and log noise as two spectral Gaussian processes (Bales et al. 2019)."""
    phase, y = load("accel_gp", "phase", "y")
    omega = np.arange(1, 41) * np.pi / 3
    basis = np.sin(np.outer(omega, phase)) / np.sqrt(1.5)

    def process(x: Array, centre: float, scale: float) -> tuple[Array, Array]:
        """The curve and the log prior, from (level, height, length, standard weights)."""
        level, height, length, z = x[:, :1], x[:, 1:2], x[:, 2:3], x[:, 3:]
        decay = np.exp(-0.25 * (length * omega[: z.shape[1]]) ** 2)
        curve = level + (height * (2 * np.pi * length**2) ** 0.25 * decay * z) @ basis[: z.shape[1]]
        prior = student(level, 3, centre, scale) + student(height, 3, 0, 36) + normal(z, 0, 1)
        return curve, prior - 2.124909 * np.log(x[:, 2]) - 0.0177 / x[:, 2]

    def terms(x: Array) -> tuple[Array, Array, Array]:
        """The log density, the standardised misfits, and the log noise."""
        (mean, prior), (log_sd, more) = process(x[:, :43], -13, 36), process(x[:, 43:], 0, 10)
        misfit = (y - mean) * np.exp(-log_sd)
        return prior + more - (0.5 * misfit**2 + log_sd).sum(axis=1), misfit, log_sd

    def slopes(x: Array, by_curve: Array, centre: float, scale: float) -> Array:
        """The gradient by one process's parameters, given the likelihood's by its curve."""
        level, height, length, z = x[:, :1], x[:, 1:2], x[:, 2:3], x[:, 3:]
        squares = (length * omega[: z.shape[1]]) ** 2
        spectrum = (2 * np.pi * length**2) ** 0.25 * np.exp(-0.25 * squares)
        pull = by_curve @ basis[: z.shape[1]].T * spectrum
        by_level = by_curve.sum(axis=1, keepdims=True) + student_slope(level, 3, centre, scale)
        by_height = (pull * z).sum(axis=1, keepdims=True) + student_slope(height, 3, 0, 36)
        by_log_length = 0.5 * height * (pull * z * (1 - squares)).sum(axis=1, keepdims=True)
        by_length = (by_log_length - 2.124909 + 0.0177 / length) / length
        return np.hstack([by_level, by_height, by_length, height * pull - z])

    @np.errstate(all="ignore")
    def value_and_grad(x: Array) -> tuple[Array, Array]:
        value, misfit, log_sd = terms(x)
        by_mean = slopes(x[:, :43], misfit * np.exp(-log_sd), -13, 36)
        gradient = np.hstack([by_mean, slopes(x[:, 43:], misfit**2 - 1, 0, 10)])
        finite = np.isfinite(value) & np.isfinite(gradient).all(axis=1)
        return np.where(finite, value, -np.inf), np.where(finite[:, None], gradient, 0)

    ranges = {"level": REAL, "height": POSITIVE, "length": POSITIVE} | vector("z", 40)
    ranges |= {f"noise_{name}": kind for name, kind in list(ranges.items())[:23]}
    case = make_case("accel_gp", lambda x: terms(x)[0], ranges)
    return replace(case, log_prob=value_and_grad, options={"grad": True})
