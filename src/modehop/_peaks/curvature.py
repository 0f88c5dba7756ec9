"""The shape of a peak, from differences about one width long.

Steps that long give a Gaussian's Hessian exactly, and still give a sensible shape at a cusp,
on a bound or along a ridge, where the true Hessian is infinite, one-sided or singular.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._checks import Array, Mask
from .._engine.rows import Rows
from .._evaluation.evaluator import Evaluator
from .._geometry import TINY, row_norms, usable_factors
from .scan import bend, diagonal, scan

MOST_HESSIANS = 3  # for a peak; each resolves a hundredfold elongation that the last could not
LEAST_CURVATURE = 1e-4  # relative to the axes of a pass; less is left to the scan to measure
FLAT_POWER = 2.8  # a peak that falls like a higher power of the distance is flat
FLAT_BEND = 0.3  # and so is one that bends less over the longest step that there is room for
HIGHEST_POWER = 6  # beyond which a fall is as good as a wall
CORRECTED_BENDS = 0.45, 2.2  # the range within which a power law is trusted to correct a length
TEST_DIRECTIONS = 6  # in which a Hessian is compared with the density, for its error
BATCH_VALUES = 2**22  # floats in the largest array of a batch, which bounds its memory


@dataclass
class _Axes(Rows):
    """Axes one width long for some peaks, and how the density falls along them."""

    vectors: Array  # (peak, axis, dim)
    powers: Array  # of the distance, with which each peak falls: 2 for a Gaussian
    two_sided: Mask  # (peak, axis): whether there is any density at both ends
    flat: Mask  # whether each peak is flat along some axis


def _scaled_axes(evaluator: Evaluator, points: Array, heights: Array, directions: Array) -> _Axes:
    """Axes in these directions, each scaled to the peak's width."""
    found = scan(evaluator, points, heights, directions)
    steps = directions * found.lengths[..., None]
    powers = np.full(found.bends.shape, 2.0)
    if 2 * found.bends.size <= evaluator.remaining:
        halves, _ = bend(evaluator, points[:, None], heights[:, None], 0.5 * steps)
        powers = np.nan_to_num(np.log2(found.bends / halves), nan=HIGHEST_POWER)
        powers = np.clip(powers, 0.5, HIGHEST_POWER)
    steps /= (np.clip(found.bends, *CORRECTED_BENDS) ** (1 / powers))[..., None]
    flat = np.asarray(((found.bends < FLAT_BEND) | (powers > FLAT_POWER)).any(axis=1))
    return _Axes(steps, np.median(powers, axis=1), found.two_sided, flat)


def _differenced_hessians(
    evaluator: Evaluator, points: Array, heights: Array, axes: _Axes
) -> tuple[Array, Array]:
    """Minus the Hessians along the axes, and the error of their entries.

    Bends are first raised to the power that makes them quadratic in the step, so that any
    peak with elliptical contours comes out exactly.
    """
    n, dim = points.shape

    def squared_length(steps: Array) -> Array:
        bends, two_sided = bend(evaluator, points[:, None], heights[:, None], steps)
        return np.where(two_sided, bends, np.nan) ** (2 / axes.powers[:, None])

    own = squared_length(axes.vectors)
    hessians = np.zeros((n, dim, dim))
    pairs = np.array(np.tril_indices(dim, -1))
    for i, j in np.array_split(pairs, 1 + n * pairs.shape[1] * dim // BATCH_VALUES, axis=1):
        both = 2 * squared_length((axes.vectors[:, i] + axes.vectors[:, j]) / np.sqrt(2))
        hessians[:, i, j] = np.nan_to_num(0.5 * (both - own[:, i] - own[:, j]), posinf=0, neginf=0)
    hessians += hessians.transpose(0, 2, 1)
    hessians[:, np.arange(dim), np.arange(dim)] = np.clip(np.nan_to_num(own, nan=1), 0.5, 2)
    # Fixed, irregular directions keep the shape a function of the peak alone.
    tests = np.cos(np.outer(np.arange(1, TEST_DIRECTIONS + 1), np.arange(1, dim + 1) ** 2.1))
    tests /= np.linalg.norm(tests, axis=1, keepdims=True)
    predicted = ((tests @ hessians) * tests).sum(axis=2)
    misses = np.nan_to_num(squared_length(tests @ axes.vectors) - predicted, posinf=1)
    return hessians, np.sqrt((misses**2).mean(axis=1) / 2)


def _given_hessians(evaluator: Evaluator, points: Array, axes: Array) -> Array:
    """Minus the Hessians along the axes, from the model's own derivatives."""
    widths = row_norms(axes.transpose(0, 2, 1))
    hessians = np.array([evaluator.hessian(x, w) for x, w in zip(points, widths, strict=True)])
    whitened = -axes @ hessians @ axes.transpose(0, 2, 1)
    return np.where(np.isfinite(whitened), whitened, np.eye(evaluator.dim))


def _whitening(hessians: Array, held: Mask, floors: Array) -> tuple[Array, Array]:
    """The combinations of the axes that whiten each Hessian, and its least eigenvalue.

    The ``held`` axes stay exactly as they are. No eigenvalue counts as less than its floor.
    """
    values = np.ones(held.shape)
    vectors = diagonal(values)
    for peak, free in enumerate(~held):
        block = np.ix_(free, free)
        values[peak, free], vectors[peak][block] = np.linalg.eigh(hessians[peak][block])
    mixing = vectors / np.sqrt(np.maximum(values, floors[:, None]))[:, None]
    return mixing.transpose(0, 2, 1), values.min(axis=1)


def curvature(
    evaluator: Evaluator, points: Array, heights: Array, roots: Array
) -> tuple[Array, Mask]:
    """Cholesky factors of the peaks' covariances, and which peaks are flat in some direction.

    ``roots`` is a first guess. Where the budget cannot pay for a full Hessian, only the lengths
    of its axes are measured.
    """
    n, dim = points.shape
    identity = np.eye(dim)
    directions = roots.transpose(0, 2, 1).copy()
    on_bound = ((points <= evaluator.lower) | (points >= evaluator.upper)).any(axis=1)
    directions[on_bound] = diagonal(row_norms(roots[on_bound]))
    axes = _scaled_axes(evaluator, points, heights, directions)
    given = evaluator.has_gradient or evaluator.target._hess is not None
    cost = 2 * TEST_DIRECTIONS + dim * (8 + (0 if given else dim))  # of a Hessian and a scan
    rows = np.arange(n if dim > 1 else 0)
    for _ in range(MOST_HESSIANS):
        rows = rows[: evaluator.remaining // cost]
        if not len(rows):
            break
        old = axes[rows]
        if given:
            hessians = _given_hessians(evaluator, evaluator.clip(points[rows]), old.vectors)
            errors = np.zeros(len(rows))
        else:
            hessians, errors = _differenced_hessians(evaluator, points[rows], heights[rows], old)
        # Turned, an axis that meets a wall could meet one at each end, and so have no length.
        held = ~old.two_sided & ((~old.two_sided).sum(axis=1, keepdims=True) > 1)
        departures = np.where(held[:, :, None] | held[:, None], 0, hessians - identity)

        # Shrink each Hessian towards the identity, by the share of its departure that is noise.
        signal = (departures**2).sum(axis=(1, 2))
        noise = errors**2 * dim * (dim - 1)
        trust = 1 - noise / np.maximum(signal, noise + TINY)
        shrunk = identity + trust[:, None, None] * departures
        floors = np.clip(trust * errors * np.sqrt(dim), LEAST_CURVATURE, 0.5)

        # Axes that are already principal stay as they are, which matters on a bound.
        turned = trust * signal > 1e-6
        rows = rows[turned]
        if not len(rows):
            break
        mixing, least = _whitening(shrunk[turned], held[turned], floors[turned])
        directions = mixing @ old.vectors[turned]
        axes[rows] = _scaled_axes(evaluator, points[rows], heights[rows], directions)
        # An eigenvalue near its floor is unresolved, and the new axes may resolve it.
        unresolved = least < np.maximum(3 * floors[turned], 0.001)
        rows = rows[unresolved & (trust[turned] > 0.5)]
    return usable_factors(axes.vectors.transpose(0, 2, 1), points), axes.flat
