"""Priors of several parameters at once, each as a map from its own working coordinates."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from .._checks import Array
from .._parameters.variables import Shape
from .marginals import LOG_ROOT_2PI, Marginal, admitted

OFF_SUPPORT = 1e-6  # in widths, or shares: what rounding may leave between a point and its plane
SINGULAR = 1e-10  # of a correlation's largest eigenvalue, below which one counts as zero


class Joint:
    """Its ``dim`` working coordinates are standard normal, unless it is a `Shaped`.

    Points are rows. ``low`` and ``high`` bound every parameter.
    """

    shape: Shape
    dim: int
    low: Any = -math.inf
    high: Any = math.inf

    @property
    def freedom(self) -> int:
        """The dimension of its support."""
        return self.dim

    def to_user(self, z: Array) -> Array:
        raise NotImplementedError

    def to_working(self, x: Array) -> Array:
        """NaN in a row that the prior cannot produce."""
        raise NotImplementedError

    def log_density(self, x: Array) -> Array:
        raise NotImplementedError

    def pull_back(self, z: Array, gradients: Array) -> Array:
        raise NotImplementedError


class Shaped(Joint):
    """One with a working density of its own, as any map from a normal one would be too bent."""

    def working_density(self, z: Array) -> tuple[Array, Array]:
        """Its logarithm, and the gradient of that."""
        raise NotImplementedError

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        raise NotImplementedError


class JointNormal(Joint):
    """The root is the symmetric one, so exchangeable parameters stay so in working coordinates."""

    def __init__(self, mean: Array, covariance: Array) -> None:
        self.mean, self.shape = mean, mean.shape
        self.widths = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), 1))
        values, vectors = np.linalg.eigh(covariance / np.outer(self.widths, self.widths))
        kept = values > SINGULAR * values[-1]
        root = vectors[:, kept] * np.sqrt(values[kept])
        root = root @ vectors.T if kept.all() else root
        self.dim, self.root = int(kept.sum()), self.widths[:, None] * root
        self.inverse = np.linalg.pinv(root) / self.widths
        volume = np.log(abs(np.diag(np.linalg.qr(self.root, mode="r")))).sum()
        self.log_peak = -self.dim * LOG_ROOT_2PI - volume

    def to_user(self, z: Array) -> Array:
        return self.mean + z @ self.root.T

    def to_working(self, x: Array) -> Array:
        z = (x - self.mean) @ self.inverse.T
        slack = OFF_SUPPORT * (self.widths + abs(x))
        return np.where((abs(self.to_user(z) - x) <= slack).all(axis=1, keepdims=True), z, np.nan)

    def log_density(self, x: Array) -> Array:
        squares = (self.to_working(x) ** 2).sum(axis=1)
        return np.where(np.isnan(squares), -np.inf, self.log_peak - 0.5 * squares)

    def pull_back(self, z: Array, gradients: Array) -> Array:
        return gradients @ self.root


class Dirichlet(Shaped):
    """The shares are the softmax of as many coordinates, whose scaled sum is standard normal.

    One fewer would do, but relabelling a mixture would then be no exchange of coordinates.
    """

    low, high = 0.0, 1.0

    def __init__(self, alpha: Array) -> None:
        self.alpha, self.shape, self.dim = alpha, alpha.shape, len(alpha)
        self.log_constant = special.gammaln(alpha.sum()) - special.gammaln(alpha).sum()

    @property
    def freedom(self) -> int:
        return self.dim - 1

    def to_user(self, z: Array) -> Array:
        return special.softmax(z, axis=1)

    def _inside(self, x: Array) -> tuple[Array, Array]:
        """Which rows are shares, and their logarithms."""
        inside = (x > 0).all(axis=1) & (abs(x.sum(axis=1) - 1) < OFF_SUPPORT)
        return inside, np.log(np.where(x > 0, x, 1))

    def to_working(self, x: Array) -> Array:
        inside, logs = self._inside(x)
        return np.where(inside[:, None], logs - logs.mean(axis=1, keepdims=True), np.nan)

    def log_density(self, x: Array) -> Array:
        inside, logs = self._inside(x)
        return np.where(inside, self.log_constant + logs @ (self.alpha - 1), -np.inf)

    def pull_back(self, z: Array, gradients: Array) -> Array:
        shares = self.to_user(z)
        return shares * (gradients - (shares * gradients).sum(axis=1, keepdims=True))

    def working_density(self, z: Array) -> tuple[Array, Array]:
        logs, mean = special.log_softmax(z, axis=1), z.mean(axis=1)
        spare = 0.5 * math.log(self.dim) - LOG_ROOT_2PI - 0.5 * self.dim * mean**2
        gradients = self.alpha - self.alpha.sum() * np.exp(logs) - mean[:, None]
        return self.log_constant + (logs * self.alpha).sum(axis=1) + spare, gradients

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        size = n, self.dim
        # The logs of gamma variates, which themselves underflow when alpha is small.
        logs = np.log(rng.gamma(self.alpha + 1, size=size))
        logs -= rng.standard_exponential(size) / self.alpha
        return logs - logs.mean(axis=1, keepdims=True) + rng.normal(0, self.dim**-0.5, (n, 1))


class Sorted(Joint):
    """Independent values in increasing order. Each is the least of those not yet placed."""

    def __init__(self, marginal: Marginal, size: int) -> None:
        self.marginal, self.shape, self.dim = marginal, (size,), size
        self.low, self.high = marginal.low, marginal.high
        self.left = np.arange(size, 0, -1.0)

    def _each(self, method: Any, values: Array) -> Array:
        return method(values.ravel()).reshape(values.shape)

    def _log_above(self, z: Array) -> Array:
        """Of the marginal's mass beyond each value."""
        return np.minimum(np.cumsum(special.log_ndtr(-z) / self.left, axis=1), -1e-300)

    def to_user(self, z: Array) -> Array:
        x = self._each(self.marginal.from_normal, -special.ndtri_exp(self._log_above(z)))
        return np.maximum.accumulate(x, axis=1)  # against the rounding of a table

    def to_working(self, x: Array) -> Array:
        scores = self._each(self.marginal.to_normal, np.clip(x, *admitted(self.marginal)))
        steps = np.diff(special.log_ndtr(-scores), axis=1, prepend=0) * self.left
        z = -special.ndtri_exp(np.minimum(steps, -1e-300))
        return np.where((np.diff(x) >= 0).all(axis=1, keepdims=True), z, np.nan)

    def log_density(self, x: Array) -> Array:
        total = self._each(self.marginal.log_density, x).sum(axis=1) + math.lgamma(self.dim + 1)
        return np.where((np.diff(x) >= 0).all(axis=1), total, -np.inf)

    def pull_back(self, z: Array, gradients: Array) -> Array:
        scores = -special.ndtri_exp(self._log_above(z))
        slopes = self._each(self.marginal.slope, scores) * _mills_ratio(scores) * gradients
        return np.cumsum(slopes[:, ::-1], axis=1)[:, ::-1] / (self.left * _mills_ratio(z))


def _mills_ratio(z: Array) -> Array:
    """The normal's upper tail over its density."""
    return math.sqrt(math.pi / 2) * special.erfcx(z / math.sqrt(2))
