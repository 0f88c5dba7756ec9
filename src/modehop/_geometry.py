"""Displacements and covariances, for bounded and periodic coordinates."""

from __future__ import annotations

import numpy as np

from ._checks import Array, Indices

WIDEST = 1e140  # squares of anything wider would overflow

TINY = 1e-300  # a floor that keeps a quotient or a logarithm finite


def displacement(x: Array, origin: Array, period: Array) -> Array:
    """``x - origin``, by the short way round where the period is not zero."""
    gap = x - origin
    if period.any():
        wraps = period > 0
        gap[..., wraps] -= period[wraps] * np.floor(gap[..., wraps] / period[wraps] + 0.5)
    return gap


def wrapped(x: Array, lower: Array, period: Array) -> Array:
    out, wraps = x.copy(), period > 0
    out[..., wraps] = lower[wraps] + (x[..., wraps] - lower[wraps]) % period[wraps]
    return out


def unrolled(points: Array, period: Array, count: int | None = None) -> Array:
    """The points, with each circle cut open in the widest gap among the first ``count``."""
    points = points.copy()
    for i in np.flatnonzero(period):
        turns = points[:, i] / period[i] % 1
        ordered = np.sort(turns[:count])
        gaps = np.diff(ordered, append=ordered[0] + 1)
        seam = ordered[gaps.argmax()] + gaps.max() / 2
        points[:, i] = ((turns - seam) % 1 + seam) * period[i]
    return points


def lower_factor(roots: Array) -> Array:
    """The Cholesky factor of ``roots @ roots.T``, found without squaring its condition."""
    upper = np.linalg.qr(np.swapaxes(roots, -1, -2), mode="r")
    signs = np.where(np.diagonal(upper, axis1=-2, axis2=-1) < 0, -1.0, 1.0)
    return np.ascontiguousarray(np.swapaxes(upper * signs[..., None], -1, -2))


def row_norms(matrix: Array) -> Array:
    """The length of each row, whatever its units."""
    largest = np.maximum(abs(matrix).max(axis=-1), np.finfo(float).tiny)
    return largest * np.linalg.norm(matrix / largest[..., None], axis=-1)


def invert_factors(factors: Array) -> Array:
    """The inverses of lower triangular factors, whose rows may differ hugely in size."""
    widths = row_norms(factors)
    return np.tril(np.linalg.inv(factors / widths[..., None])) / widths[..., None, :]


def shrunk(scatter: Array, effective: Array | float) -> Array:
    """Pull sample covariances towards a multiple of the identity, as far as their noise warrants.

    Correlations and log variances each get the James-Stein factor for ``effective`` draws.
    """
    dim = scatter.shape[-1]
    variances = np.diagonal(scatter, axis1=-2, axis2=-1)
    spreads = np.sqrt(
        np.maximum(variances, 1e-12 * abs(variances).max(axis=-1, keepdims=True) + 1e-150)
    )
    correlations = scatter / (spreads[..., None] * spreads[..., None, :]) * (1 - np.eye(dim))
    noise = (dim * (dim - 1) + 1e-9) / np.asarray(effective)
    kept = 1 - noise / np.maximum((correlations**2).sum(axis=(-2, -1)), noise)
    correlations *= np.minimum(kept, 1 - 1e-9)[..., None, None]
    logs = np.log(spreads) - np.log(spreads).mean(axis=-1, keepdims=True)
    noise = noise / (2 * dim)
    spreads *= np.exp(-logs * (noise / np.maximum((logs**2).sum(axis=-1), noise))[..., None])
    return (correlations + np.eye(dim)) * spreads[..., None] * spreads[..., None, :]


def positive_spectrum(matrices: Array, floor: float = 1e-12) -> tuple[Array, Array]:
    """Eigenvalues and vectors of matrices that ought to be positive definite, and may not be.

    This is the one way out of degenerate geometry. A matrix that is not finite, or has nothing
    positive, counts as the identity, and no eigenvalue is below ``floor`` times the largest.
    """
    usable = np.isfinite(matrices).all(axis=(-2, -1), keepdims=True)
    values, vectors = np.linalg.eigh(np.where(usable, matrices, np.eye(matrices.shape[-1])))
    largest = values[..., -1:]
    return np.where(largest > 1e-290, np.maximum(values, floor * largest), 1.0), vectors


def usable_factors(roots: Array, points: Array) -> Array:
    """Cholesky factors of ``roots @ roots.T``, finite and no thinner than rounding allows."""
    roots = np.clip(np.nan_to_num(roots), -WIDEST, WIDEST)
    factors, diagonal = lower_factor(roots), np.arange(points.shape[1])
    least = np.maximum(1e-12 * row_norms(factors), 1e-15 * abs(points) + 1e-290)
    factors[:, diagonal, diagonal] = np.maximum(factors[:, diagonal, diagonal], least)
    return factors


def normalised(log_weights: Array) -> Array:
    """Weights that sum to one. They are equal if none is finite."""
    finite = np.isfinite(log_weights)
    if not finite.any():
        return np.full(len(log_weights), 1 / max(len(log_weights), 1))
    weights = np.exp(np.where(finite, log_weights - log_weights[finite].max(), -np.inf))
    return weights / weights.sum()


def squares(rows: Array) -> Array:
    """The squared length of each row."""
    return np.einsum("ij,ij->i", rows, rows)


def resampled(weights: Array, n: int, rng: np.random.Generator) -> Indices:
    """Systematic resampling (Kitagawa 1996), in random order."""
    running = np.cumsum(weights)
    rows = np.searchsorted(running, (rng.random() + np.arange(n)) / n * running[-1])
    return rng.permutation(np.minimum(rows, len(weights) - 1))
