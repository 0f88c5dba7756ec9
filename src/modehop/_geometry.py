"""Displacements and covariances, for bounded and periodic coordinates."""

from __future__ import annotations

import numpy as np

from ._checks import Array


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
