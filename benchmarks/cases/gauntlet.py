"""The gauntlet: fourteen multimodal targets with known weights and evidence.

A sampler is given ``log_prob``, ``x0`` and, if it wants them, ``bounds``: nothing else.
"""

import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import integrate, special

from .case import Array, Case, Reference

LOG_2PI = float(np.log(2 * np.pi))
REACH = 5  # standard deviations, beyond which lies 3e-7 of a Gaussian
MARGINS = (0.3, 6.0)  # the least and most that a random box adds, in widths of the extent
BUDGET = 300_000
TOLERANCES = {"variation": 0.1}


def box(low: ArrayLike, high: ArrayLike, dim: int) -> Array:
    return np.column_stack([np.broadcast_to(low, dim), np.broadcast_to(high, dim)]).astype(float)


def mixture(
    components: Callable[[Array], Array],
    weights: ArrayLike,
    x0: ArrayLike,
    bounds: Array,
    extent: Array,
) -> Case:
    """A case from normalised component log densities of shape ``(n, k)``."""
    w = np.asarray(weights, float)
    log_w = np.log(w)
    return Case(
        log_prob=lambda x: np.logaddexp.reduce(components(x) + log_w, axis=1),
        x0=np.asarray(x0, float),
        bounds=bounds,
        region=lambda x: np.argmax(components(x) + log_w, axis=1),
        reference=Reference(w, 0.0),
        tolerances=TOLERANCES,
        extent=extent,
    )


def gaussians(means: ArrayLike, sds: ArrayLike) -> Callable[[Array], Array]:
    mean = np.asarray(means, float)
    sd = np.broadcast_to(np.asarray(sds, float), mean.shape)
    constant = -np.log(sd).sum(axis=1) - 0.5 * mean.shape[1] * LOG_2PI
    return lambda x: constant - 0.5 * (((x[:, None, :] - mean) / sd) ** 2).sum(axis=2)


def on_diagonal(
    centres: list[float], sds: list[float], weights: ArrayLike, dim: int, start: float, half: float
) -> Case:
    components = gaussians(np.outer(centres, np.ones(dim)), np.array(sds)[:, None])
    reach = REACH * np.array(sds)
    extent = box(min(centres - reach), max(centres + reach), dim)
    return mixture(components, weights, np.full(dim, start), box(-half, half, dim), extent)


# Liang and Wong (2001); standard deviation 0.1, equal weights.
PEAKS = np.array([
    (2.18, 5.76), (8.67, 9.59), (4.24, 8.48), (8.41, 1.68), (3.93, 8.82),
    (3.25, 3.47), (1.70, 0.50), (4.59, 5.60), (6.91, 5.81), (6.87, 5.40),
    (5.41, 2.65), (2.70, 7.88), (4.98, 3.70), (1.14, 2.39), (8.33, 9.50),
    (4.93, 1.50), (1.83, 0.09), (2.26, 0.31), (5.54, 6.86), (1.69, 8.11),
])  # fmt: skip


def twenty_peaks(dim: int) -> Case:
    extra = dim - 2
    means, sds = np.pad(PEAKS, ((0, 0), (0, extra))), np.array([0.1, 0.1] + [1.0] * extra)
    bounds = box([-2, -2] + [-8] * extra, [12, 12] + [8] * extra, dim)
    extent = box(means.min(axis=0) - REACH * sds, means.max(axis=0) + REACH * sds, dim)
    return mixture(gaussians(means, sds), np.full(20, 0.05), np.zeros(dim), bounds, extent)


def skew_normals() -> Case:
    centre = np.array([-15.0, 15, 45, -45])[:, None]
    scale = np.array([1.0, 1, 3, 3])[:, None]

    def components(x: Array) -> Array:
        z = (x[:, None, :] - centre) / scale
        terms = np.log(2 / scale) - 0.5 * (z**2 + LOG_2PI) + special.log_ndtr(2 * z)
        return terms.sum(axis=2)

    return mixture(
        components, np.full(4, 0.25), np.full(5, -15.0), box(-80, 80, 5), box(-54, 60, 5)
    )


def gauss_laplace() -> Case:
    def components(x: Array) -> Array:
        gauss = -0.5 * ((x[:, 0] + 100) ** 2 + LOG_2PI)
        return np.column_stack([gauss, np.log(2) - 4 * np.abs(x[:, 0] - 100)])

    return mixture(components, [0.8, 0.2], [-100.0], box(-200, 200, 1), box(-105, 104, 1))


def log_gamma(dim: int) -> Case:
    """Four skewed, partly heavy-tailed modes (Beaujean and Caldwell 2013)."""
    scale = 1 / 30

    def skewed(x: Array, centre: float) -> Array:
        z = (x - centre) / scale
        return z - np.exp(np.minimum(z, 700)) - np.log(scale)

    def normal(x: Array, centre: float) -> Array:
        return -0.5 * (((x - centre) / scale) ** 2 + LOG_2PI) - np.log(scale)

    def components(x: Array) -> Array:
        split = dim // 2 + 1
        rest = skewed(x[:, 2:split], 2 / 3).sum(axis=1) + normal(x[:, split:], 2 / 3).sum(axis=1)
        pairs = [(a, b) for a in (1 / 3, 2 / 3) for b in (1 / 3, 2 / 3)]
        return np.column_stack([skewed(x[:, 0], a) + normal(x[:, 1], b) + rest for a, b in pairs])

    extent = box(1 / 3 - 14 * scale, 2 / 3 + REACH * scale, dim)  # the left tail is exponential
    return mixture(components, np.full(4, 0.25), np.full(dim, 0.5), box(-0.5, 1.5, dim), extent)


def shells(dim: int) -> Case:
    """Two thin spherical shells: no mode point, and a singular Hessian."""
    centres = np.outer([-3.5, 3.5], np.eye(dim)[0])
    area = 2 * np.pi ** (dim / 2) / special.gamma(dim / 2)
    mass = integrate.quad(lambda r: area * r ** (dim - 1) * np.exp(-50 * (r - 2) ** 2), 1, 3)[0]

    def components(x: Array) -> Array:
        return -50 * (np.linalg.norm(x[:, None, :] - centres, axis=2) - 2) ** 2 - np.log(mass)

    extent = box(centres[0] - 2.5, centres[1] + 2.5, dim)
    return mixture(components, [0.5, 0.5], np.full(dim, 0.5), box(-6.5, 6.5, dim), extent)


def bananas(dim: int) -> Case:
    """Two curved modes of different size, so the Laplace approximation is poor."""

    def banana(x: Array, centre: float, scale: float, bend: float) -> Array:
        z = (x - centre) / scale
        z[:, 1::2] = (z[:, 1::2] - bend * (z[:, ::2] ** 2 - 1)) / 0.5
        return -0.5 * (z**2 + LOG_2PI).sum(axis=1) - dim * np.log(scale) + dim / 2 * np.log(2)

    def components(x: Array) -> Array:
        return np.column_stack([banana(x, -10, 0.5, -0.5), banana(x, 10, 1.0, 0.5)])

    extent = np.tile([(-12.5, 15), (-16, 22)], (dim // 2, 1))
    return mixture(components, [0.7, 0.3], np.full(dim, 10.0), box(-30, 30, dim), extent)


def eggbox() -> Case:
    """Eighteen modes, ten of them cut by the bounds (Feroz and Hobson 2008)."""

    def log_prob(x: Array) -> Array:
        return (2 + np.cos(x[:, 0] / 2) * np.cos(x[:, 1] / 2)) ** 5

    def region(x: Array) -> NDArray[np.intp]:
        cell = np.clip(np.rint(x / (2 * np.pi)), 0, 5).astype(np.intp)
        return cell[:, 0] * 6 + cell[:, 1]

    step = 10 * np.pi / 1500
    axis = (np.arange(1500) + 0.5) * step
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    mass = np.bincount(region(grid), np.exp(log_prob(grid) - 243))
    log_evidence = 243 + float(np.log(mass.sum() * step**2))
    return Case(
        log_prob=log_prob,
        x0=np.full(2, 12.0),
        bounds=box(0, 10 * np.pi, 2),
        region=region,
        reference=Reference(mass / mass.sum(), log_evidence),
        tolerances=TOLERANCES,
    )


def rugged(dim: int) -> Case:
    """Too many modes to list (Rastrigin's function); scored on the first two coordinates."""

    def factor(x: Array) -> Array:
        return -0.5 * x**2 + 8 * np.cos(2 * np.pi * x)

    def cell(x: Array) -> NDArray[np.intp]:
        return (np.clip(np.rint(x), -2, 2) + 2).astype(np.intp)

    axis = (np.arange(130_000) + 0.5) * 1e-4 - 6.5
    mass = np.bincount(cell(axis), np.exp(factor(axis))) * 1e-4
    return Case(
        log_prob=lambda x: factor(x).sum(axis=1),
        x0=np.full(dim, 3.0),
        bounds=box(-6.5, 6.5, dim),
        region=lambda x: cell(x[:, 0]) * 5 + cell(x[:, 1]),
        reference=Reference(
            weights=np.outer(mass, mass).ravel() / mass.sum() ** 2,
            log_evidence=dim * float(np.log(mass.sum())),
        ),
        tolerances=TOLERANCES,
        extent=box(-5.5, 5.5, dim),
    )


CASES: dict[str, Callable[[], Case]] = {
    "peaks_2d": lambda: twenty_peaks(2),
    "peaks_8d": lambda: twenty_peaks(8),
    "needles_1d": lambda: on_diagonal(
        [-200, -100, 0, 100, 200], [0.01] * 5, [0.2] * 5, 1, -200, 300
    ),
    "needles_5d": lambda: on_diagonal([-20, 0, 20], [0.02, 0.01, 0.015], [1 / 3] * 3, 5, 0, 40),
    "needles_20d": lambda: on_diagonal([-20, 0, 20], [0.01] * 3, [1 / 3] * 3, 20, -20, 40),
    "unequal_1d": lambda: on_diagonal([-40, 40], [0.1, 5], [0.8, 0.2], 1, 40, 100),
    "unequal_10d": lambda: on_diagonal([-10, 10], [3, 1], [0.2, 0.8], 10, -10, 30),
    "skew_5d": skew_normals,
    "gauss_laplace_1d": gauss_laplace,
    "log_gamma_10d": lambda: log_gamma(10),
    "shells_5d": lambda: shells(5),
    "bananas_6d": lambda: bananas(6),
    "eggbox_2d": eggbox,
    "rugged_6d": lambda: rugged(6),
}
CHEAP = (
    "peaks_2d", "needles_1d", "needles_5d", "unequal_1d", "skew_5d", "gauss_laplace_1d",
    "bananas_6d", "eggbox_2d",
)  # fmt: skip


def with_random_box(case: Case, rng: np.random.Generator) -> Case:
    """The same target in a random box round its extent, with a start drawn from that box.

    Most of the margin tends to fall on one side. In half of the boxes it falls alike in every
    coordinate, which puts the centre far from all the modes.
    """
    bounds = case.bounds
    if case.extent is not None:
        sides = 1 if rng.random() < 0.5 else len(bounds)
        low, high = case.extent.T
        margin = (high - low) * np.exp(rng.uniform(*np.log(MARGINS), sides))
        below = rng.beta(0.5, 0.5, sides)
        bounds = np.column_stack([low - below * margin, high + (1 - below) * margin])
    return replace(case, bounds=bounds, x0=rng.uniform(*bounds.T))


@cache
def in_own_box(name: str) -> Case:
    """A case with its own box and start, and the usual budget."""
    return CASES[name]().with_options(max_evals=BUDGET)


def boxed_case(name: str, seed: int, max_evals: int | None = BUDGET) -> Case:
    """A case with the random box and start that belong to this seed."""
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    return with_random_box(in_own_box(name), rng).with_options(max_evals=max_evals)


def unbounded(name: str) -> Case:
    """A case with its own start, and no bounds unless they are part of the target."""
    case = in_own_box(name)
    return case if case.extent is None else replace(case, bounds=None)
