"""The shape of a peak, from differences about one width long.

Steps that long give a Gaussian's Hessian exactly, and still give a sensible shape at a cusp,
on a bound or along a ridge, where the true Hessian is infinite, one-sided or singular.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._evaluation.evaluator import Evaluator
from .._geometry import row_norms, usable_factors
from .scan import bend, scan

MOST_PASSES = 3
LEAST_CURVATURE = 1e-4  # relative to the axes of a pass; less is left to the scan to measure
FLAT_POWER = 2.8  # a peak that falls like a higher power of the distance is flat
CHECKS = 6  # directions in which a Hessian is compared with the density


@dataclass
class _Frame:
    """Axes one width long, as (peak, axis, dim), and the power with which the density falls."""

    axes: Array
    powers: Array
    two_sided: NDArray[np.bool_]
    flat: NDArray[np.bool_]


def _frame(evaluator: Evaluator, points: Array, heights: Array, axes: Array) -> _Frame:
    found = scan(evaluator, points, heights, axes)
    steps = axes * found.lengths[..., None]
    powers = np.full(found.bends.shape, 2.0)
    if 2 * found.bends.size <= evaluator.remaining:
        halves, _ = bend(evaluator, points[:, None], heights[:, None], 0.5 * steps)
        powers = np.clip(np.nan_to_num(np.log2(found.bends / halves), nan=6), 0.5, 6)
    steps /= (np.clip(found.bends, 0.45, 2.2) ** (1 / powers))[..., None]
    flat = np.asarray(((found.bends < 0.3) | (powers > FLAT_POWER)).any(axis=1))
    return _Frame(steps, np.median(powers, axis=1), found.two_sided, flat)


def _differenced(
    evaluator: Evaluator, points: Array, heights: Array, frame: _Frame
) -> tuple[Array, Array]:
    """Minus the Hessians in their frames, and the error of their entries.

    Bends are first raised to the power that makes them quadratic in the step, so that any
    peak with elliptical contours comes out exactly.
    """
    n, dim = points.shape

    def squared_length(steps: Array) -> Array:
        bends, two_sided = bend(evaluator, points[:, None], heights[:, None], steps)
        return np.where(two_sided, bends, np.nan) ** (2 / frame.powers[:, None])

    own = squared_length(frame.axes)
    hessians = np.zeros((n, dim, dim))
    i, j = np.tril_indices(dim, -1)
    for part in np.array_split(np.arange(len(i)), 1 + n * len(i) * dim // 2**22):
        a = i[part]
        b = j[part]
        pair = 2 * squared_length((frame.axes[:, a] + frame.axes[:, b]) / np.sqrt(2))
        hessians[:, a, b] = np.nan_to_num(0.5 * (pair - own[:, a] - own[:, b]), posinf=0, neginf=0)
    hessians += hessians.transpose(0, 2, 1)
    hessians[:, np.arange(dim), np.arange(dim)] = np.clip(np.nan_to_num(own, nan=1), 0.5, 2)
    # Fixed, irregular directions keep the shape a function of the peak alone.
    directions = np.cos(np.outer(np.arange(1, CHECKS + 1), np.arange(1, dim + 1) ** 2.1))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    misses = squared_length(directions @ frame.axes) - ((directions @ hessians) * directions).sum(
        axis=2
    )
    return hessians, np.sqrt((np.nan_to_num(misses, posinf=1) ** 2).mean(axis=1) / 2)


def _given(evaluator: Evaluator, points: Array, axes: Array) -> Array:
    widths = row_norms(axes.transpose(0, 2, 1))
    hessians = np.array([evaluator.hessian(x, w) for x, w in zip(points, widths, strict=True)])
    whitened = -axes @ hessians @ axes.transpose(0, 2, 1)
    return np.where(np.isfinite(whitened), whitened, np.eye(evaluator.dim))


def _principal(hessians: Array, held: NDArray[np.bool_]) -> tuple[Array, Array]:
    """Eigenvalues and their vectors. Those of the ``held`` axes are exactly those axes."""
    values = np.ones(held.shape)
    vectors = np.tile(np.eye(held.shape[1]), (len(held), 1, 1))
    for pattern in np.unique(held, axis=0):
        rows = np.flatnonzero((held == pattern).all(axis=1))
        free = np.flatnonzero(~pattern)
        block = np.ix_(rows, free, free)
        values[np.ix_(rows, free)], vectors[block] = np.linalg.eigh(hessians[block])
    return values, vectors


def curvature(
    evaluator: Evaluator, points: Array, heights: Array, roots: Array
) -> tuple[Array, NDArray[np.bool_]]:
    """Cholesky factors of the peaks' covariances, and which peaks are flat in some direction.

    ``roots`` is a first guess. Where the budget cannot pay for a full Hessian, only the lengths
    of its axes are measured.
    """
    n, dim = points.shape
    axes = roots.transpose(0, 2, 1).copy()
    identity = np.eye(dim)
    on_bound = ((points <= evaluator.lower) | (points >= evaluator.upper)).any(axis=1)
    axes[on_bound] = row_norms(roots[on_bound])[:, :, None] * identity
    frame = _frame(evaluator, points, heights, axes)
    given = evaluator.has_gradient or evaluator.target._hess is not None
    rows = np.arange(n if dim > 1 else 0)
    for _ in range(MOST_PASSES):
        rows = rows[: evaluator.remaining // (2 * CHECKS + dim * (8 + (0 if given else dim)))]
        if not len(rows):
            break
        part = _Frame(*(column[rows] for column in vars(frame).values()))
        if given:
            hessians = _given(evaluator, evaluator.clip(points[rows]), part.axes)
            errors = np.zeros(len(rows))
        else:
            hessians, errors = _differenced(evaluator, points[rows], heights[rows], part)
        # Turned, an axis that meets a wall could meet one at each end, and so have no length.
        held = ~part.two_sided & ((~part.two_sided).sum(axis=1, keepdims=True) > 1)
        hessians = np.where(held[:, :, None] | held[:, None], identity, hessians)
        signal = ((hessians - identity) ** 2).sum(axis=(1, 2))
        noise = errors**2 * dim * (dim - 1)
        trust = 1 - noise / np.maximum(signal, noise + 1e-300)
        # Axes that are already principal stay as they are, which matters on a bound.
        turned = trust * signal > 1e-6
        rows = rows[turned]
        trust = trust[turned]
        errors = errors[turned]
        if not len(rows):
            break
        values, vectors = _principal(
            identity + trust[:, None, None] * (hessians[turned] - identity), held[turned]
        )
        floors = np.clip(trust * errors * np.sqrt(dim), LEAST_CURVATURE, 0.5)[:, None]
        mixing = vectors / np.sqrt(np.maximum(values, floors))[:, None]
        least = values.min(axis=1)
        mild = least > 0.2
        mixing[mild] = mixing[mild] @ vectors[mild].transpose(0, 2, 1)  # the least rotation
        again = _frame(
            evaluator, points[rows], heights[rows], mixing.transpose(0, 2, 1) @ part.axes[turned]
        )
        for name, column in vars(again).items():
            getattr(frame, name)[rows] = column
        rows = rows[(least < np.maximum(3 * floors[:, 0], 0.001)) & (trust > 0.5)]
    return usable_factors(frame.axes.transpose(0, 2, 1), points), frame.flat
