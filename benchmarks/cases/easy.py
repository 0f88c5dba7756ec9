"""Easy targets, which show what ``sample`` costs when there is little to find."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special, stats

from .case import Array, Case, Function, Reference
from .real.common import LOG_ROOT_TAU, TOLERANCES, normal


def two_modes() -> Case:
    """A wide mode, which holds the start, and a narrow one."""

    def log_prob(x: Array) -> Array:
        wide = np.log(0.2 / 2**3) - 0.5 * np.sum(((x + 10) / 2) ** 2, axis=1)
        narrow = np.log(0.8 / 0.5**3) - 0.5 * np.sum(((x - 10) / 0.5) ** 2, axis=1)
        return np.logaddexp(wide, narrow)

    return Case(
        log_prob=log_prob,
        x0=[-10] * 3,
        bounds=[(-30, 30)] * 3,
        region=lambda x: (x[:, 0] > 0).astype(int),
        reference=Reference([0.2, 0.8], 3 * LOG_ROOT_TAU, modes=2),
        tolerances=TOLERANCES,
    )


def gaussian(dim: int, correlation: float = 0.0) -> Case:
    """A Gaussian with unit variances, and this correlation between neighbours."""
    covariance = correlation ** abs(np.subtract.outer(range(dim), range(dim)))
    precision = np.linalg.inv(covariance)
    log_evidence = dim * LOG_ROOT_TAU + 0.5 * np.linalg.slogdet(covariance)[1]
    return Case(
        log_prob=lambda x: -0.5 * ((x @ precision) * x).sum(axis=1),
        x0=np.ones(dim),
        reference=Reference(log_evidence=log_evidence, means=np.zeros(dim), modes=1),
        tolerances=TOLERANCES,
    )


def readme() -> Case:
    """The README's example, on 3,000 evaluations. The sign of its amplitude is unknown."""
    time = np.linspace(0, 3, 30)
    y = 4 * np.exp(-time) + np.random.default_rng(0).normal(0, 0.2, len(time))

    def log_likelihood(x: Array) -> Array:
        root, rate, noise = x.T[..., None]
        return normal(y, root**2 * np.exp(-rate * time), noise).sum(axis=1)

    prior = [stats.norm(0.5, 2), stats.loguniform(0.01, 10), (0.05, 1)]
    return Case(
        log_prob=log_likelihood,
        options={"prior": prior, "max_evals": 3000},
        region=lambda x: (x[:, 0] > 0).astype(int),
        reference=Reference([0.38, 0.62], modes=2),
        tolerances=TOLERANCES,
    )


def from_cube(log_likelihood: Function, transform: Function, dim: int, truth: float) -> Case:
    """A problem in the style of the examples in dynesty's documentation (Speagle 2020)."""
    return Case(
        log_prob=log_likelihood,
        options={"prior_transform": transform, "dim": dim},
        reference=Reference(log_evidence=truth),
        tolerances=TOLERANCES,
    )


def nested_eggbox() -> Case:
    def log_likelihood(x: Array) -> Array:
        angles = 10 * np.pi * x - 5 * np.pi
        return (2 + np.cos(angles[..., 0] / 2) * np.cos(angles[..., 1] / 2)) ** 5

    grid = np.moveaxis(np.mgrid[:2000, :2000] + 0.5, 0, -1) / 2000
    truth = special.logsumexp(log_likelihood(grid)) - np.log(2000**2)
    return from_cube(log_likelihood, lambda u: u, 2, truth)


def nested_shells() -> Case:
    def log_likelihood(x: Array) -> Array:
        radii = np.hypot(x[:, :1] - [-3.5, 3.5], x[:, 1:])
        return np.logaddexp.reduce(normal(radii, 2, 0.1), axis=1)

    return from_cube(log_likelihood, lambda u: 12 * u - 6, 2, np.log(2 * 2 * np.pi * 2 / 144))


def nested_correlated() -> Case:
    density = stats.multivariate_normal(cov=np.full((3, 3), 0.95) + 0.05 * np.eye(3))
    return from_cube(
        lambda x: np.atleast_1d(density.logpdf(x)), lambda u: 20 * u - 10, 3, -3 * np.log(20)
    )


CASES: dict[str, Callable[[], Case]] = {
    "two_modes_3d": two_modes,
    "gaussian_10d": partial(gaussian, 10),
    "correlated_10d": partial(gaussian, 10, 0.9),
    "gaussian_20d": partial(gaussian, 20),
    "readme": readme,
    "nested_eggbox": nested_eggbox,
    "nested_shells": nested_shells,
    "nested_correlated": nested_correlated,
}
