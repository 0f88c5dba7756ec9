"""The prior that `priors.FromSamples` states: a Gaussian mixture, fitted to earlier draws.

The mixtures that `sample` proposes from are made too wide on purpose, which here would bias the
posterior. This one is the likeliest, with as many components as held-out draws call for.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array, Indices, Mask
from .joints import Shaped
from .marginals import LOG_ROOT_2PI

LEAST_DRAWS = 20  # distinct ones, for each parameter
MOST_DRAWS = 20_000  # with these, a fit's own noise is about a percent
SIZES = 2, 3, 4, 6, 8, 12, 16, 24, 32  # the numbers of components that are tried
PATIENCE = 3  # sizes in a row that gain nothing, before the search ends
STRETCHES = 20  # of successive draws, held out in turn, as neighbours in a chain are alike
CELLS = 32  # regions, each of which must have draws in both halves
LEAST_HALF = 0.25  # of a cell's draws. If either half has less, the cell is halved by itself,
CELL_STRETCHES = 6  # in this many stretches
MOST_STEPS, SETTLED = 200, 1e-4  # of EM, and the gain in mean log density at which it stops
FINALLY_SETTLED = 1e-5  # for the chosen mixture: a light mode's shape hardly moves the mean
NEAR_ZERO = 2.0  # in widths: a mixture in the parameter itself would leak across from here
DEPENDENT = 1e-12  # an eigenvalue of the correlations that only rounding keeps from zero
LARGEST_LOG = 700.0  # whose exponential is finite


class Gaussians(NamedTuple):
    weights: Array
    centres: Array
    factors: Array
    whiteners: Array

    @classmethod
    def of(cls, points: Array, counts: Array, members: Array) -> Gaussians:
        """From each (component, point)'s share. One with too few distinct points is dropped."""
        dim, sizes = points.shape[1], members.sum(axis=1)
        masses = members[sizes >= min(2 * (dim + 1), sizes.max())] * counts
        totals = masses.sum(axis=1)
        centres = masses @ points / totals[:, None]
        scatters = [np.cov(points.T, aweights=own, ddof=0).reshape(dim, dim) for own in masses]
        factors: Any = np.linalg.cholesky(np.array(scatters) + DEPENDENT * np.eye(dim))
        return cls(totals / totals.sum(), centres, factors, np.linalg.inv(factors))

    def terms(self, points: Array) -> tuple[Array, Array]:
        """Each (component, point)'s weighted log density, and its whitened offset."""
        z = (points - self.centres[:, None]) @ self.whiteners.transpose(0, 2, 1)
        volumes = np.log(np.diagonal(self.factors, axis1=1, axis2=2)) + LOG_ROOT_2PI
        heights = np.log(self.weights) - volumes.sum(axis=1)
        return heights[:, None] - 0.5 * np.einsum("kni,kni->kn", z, z), z

    def log_density(self, points: Array) -> Array:
        return _shared(self.terms(points)[0])[0]


def _shared(terms: Array) -> tuple[Array, Array]:
    """The log of each column's sum, and the terms' shares of it."""
    top = np.fmax(terms.max(axis=0), -np.finfo(float).max)
    scaled = np.exp(terms - top)
    total = scaled.sum(axis=0)
    return top + np.log(total), scaled / total


def _improved(points: Array, counts: Array, members: Array, settled: float = SETTLED) -> Gaussians:
    score = -np.inf
    for _ in range(MOST_STEPS):
        mixture = Gaussians.of(points, counts, members)
        logs, members = _shared(mixture.terms(points)[0])
        before = score
        score = float(np.average(logs, weights=counts))
        if abs(score - before) < settled:
            break
    return mixture


def _seeded(points: Array, size: int, rng: np.random.Generator) -> Array:
    """First members: of the nearest of some points, each drawn far from those before it."""
    distances = [((points - rng.choice(points)) ** 2).sum(axis=1)]
    while len(distances) < size and (nearest := np.min(distances, axis=0)).any():
        distances.append(
            ((points - rng.choice(points, p=nearest / nearest.sum())) ** 2).sum(axis=1)
        )
    return (np.argmin(distances, axis=0) == np.arange(size)[:, None]).astype(float)


def _alternating(n: int, stretches: int) -> Mask:
    return np.arange(n) * min(stretches, n) // n % 2 == 1


def _held_out(points: Array, rng: np.random.Generator) -> Mask:
    """About half of the points, and of each mode's, even if those all come together."""
    held = _alternating(len(points), STRETCHES)
    for members in _seeded(points, CELLS, rng):
        rows = np.flatnonzero(members)
        if len(rows) and not LEAST_HALF <= held[rows].mean() <= 1 - LEAST_HALF:
            held[rows] = _alternating(len(rows), CELL_STRETCHES)
    return held


def _fitted(points: Array, counts: Array) -> Gaussians:
    rng = np.random.default_rng(0)  # the same draws must give the same prior
    held = _held_out(points, rng)
    seen, tests = (points[~held], counts[~held]), points[held]
    best, failures = Gaussians.of(*seen, np.ones((1, len(seen[0])))), 0
    for size in SIZES:
        trial = _improved(*seen, _seeded(seen[0], size, rng))
        gains = counts[held] * (trial.log_density(tests) - best.log_density(tests))
        if gains.mean() > 2 * gains.std() / math.sqrt(len(gains)):
            best, failures = trial, 0
        elif (failures := failures + 1) == PATIENCE:
            break
    return _improved(points, counts, _shared(best.terms(points)[0])[1], FINALLY_SETTLED)


def _checked(label: str, draws: Any) -> Array:
    try:
        array = np.array(draws, float)
    except (TypeError, ValueError):
        raise ValueError(f"{label} needs draws that are an array of real numbers") from None
    if array.ndim not in (1, 2) or not array.size or len(array) <= array[0].size:
        raise ValueError(
            f"{label} needs many draws, of shape (n,) or (n, k), got shape {array.shape}. "
            "Join a result's chains first, with np.concatenate"
        )
    for index in np.argwhere(~np.isfinite(array))[:1]:
        value = "NaN" if np.isnan(array[*index]) else array[*index]
        raise ValueError(f"{label} needs finite draws, but draw {index[0]} has {value}")
    return array


def _thinned(draws: Array) -> Array:
    """At random, as a stride might skip the same walkers at every step. The order is kept."""
    if len(draws) <= MOST_DRAWS:
        return draws
    return draws[np.sort(np.random.default_rng(0).choice(len(draws), MOST_DRAWS, replace=False))]


def _distinct(draws: Array) -> tuple[Array, Indices]:
    """In their first order, and how often each occurs."""
    _, firsts, counts = np.unique(draws, axis=0, return_index=True, return_counts=True)
    return draws[np.sort(firsts)], counts[np.argsort(firsts)]


class Fitted(Shaped):
    """A parameter whose draws come near zero and never cross it is fitted by its logarithm."""

    def __init__(self, label: str, draws: Any) -> None:
        draws = _checked(label, draws)
        self.shape, self.dim = draws.shape[1:], draws[0].size
        draws = draws.reshape(len(draws), self.dim)
        one_sided = (draws > 0).all(axis=0) | (draws < 0).all(axis=0)
        self.logs = one_sided & (abs(draws).min(axis=0) < NEAR_ZERO * draws.std(axis=0))
        self.signs = np.where(self.logs, np.sign(draws[0]), 0)
        self.low = np.where(self.signs > 0, 0, -np.inf)
        self.high = np.where(self.signs < 0, 0, np.inf)
        points, counts = _distinct(self._logged(_thinned(draws)))
        if (fewest := min(len(np.unique(column)) for column in points.T)) < LEAST_DRAWS * self.dim:
            raise ValueError(
                f"{label} needs at least {LEAST_DRAWS * self.dim} different values of each "
                f"parameter, to fit a density to, got {fewest}"
            )
        self.centre, self.widths = points.mean(axis=0), points.std(axis=0)
        points = (points - self.centre) / self.widths
        for columns in (points, (draws - draws.mean(axis=0)) / draws.std(axis=0)):
            if np.linalg.eigvalsh(columns.T @ columns / len(columns))[0] < DEPENDENT:
                raise ValueError(f"{label} has a column that follows from the others: leave it out")
        self.mixture = _fitted(points, counts.astype(float))

    def _logged(self, x: Array) -> Array:
        inside = np.where(self.signs * x > 0, abs(x), np.nan)
        return np.where(self.logs, np.log(inside), x)

    def to_user(self, z: Array) -> Array:
        x = self.centre + self.widths * z
        return np.where(self.logs, self.signs * np.exp(np.minimum(x, LARGEST_LOG)), x)

    def to_working(self, x: Array) -> Array:
        return (self._logged(x) - self.centre) / self.widths

    def _slopes(self, x: Array) -> Array:
        return self.widths * np.where(self.logs, x, 1)

    def log_density(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            logs = self.mixture.log_density(self.to_working(x))
            logs -= np.log(abs(self._slopes(x))).sum(axis=1)
        return np.where(np.isnan(logs), -np.inf, logs)

    def pull_back(self, z: Array, gradients: Array) -> Array:
        return gradients * self._slopes(self.to_user(z))

    def working_density(self, z: Array) -> tuple[Array, Array]:
        terms, offsets = self.mixture.terms(z)
        logs, shares = _shared(terms)
        return logs, -np.einsum("kn,kni->ni", shares, offsets @ self.mixture.whiteners)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        weights, centres, factors, _ = self.mixture
        members, z = rng.choice(len(weights), n, p=weights), rng.standard_normal((n, self.dim))
        for k in np.unique(members):
            z[members == k] = centres[k] + z[members == k] @ factors[k].T
        return z
