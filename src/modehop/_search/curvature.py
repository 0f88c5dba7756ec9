"""The shape of a peak, from differences about one width long.

Steps that long give a Gaussian's Hessian exactly, and still give a sensible shape at a cusp,
on a bound or along a ridge, where the true Hessian is infinite, one-sided or singular.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._geometry import lower_factor, row_norms
from .._run.evaluator import Evaluator
from .scan import Scan, bend, scan

MOST_PASSES = 3
LEAST_CURVATURE = 1e-4  # relative to the axes of a pass; less is left to the scan to measure
QUARTIC = 0.14  # halving a step leaves 1/4 of a quadratic bend, and 1/16 of a quartic one


def _scaled(axes: Array, found: Scan) -> Array:
    return axes * (found.lengths / np.sqrt(np.clip(found.bends, 0.5, 2)))[..., None]


def _differenced(
    evaluator: Evaluator, points: Array, heights: Array, axes: Array, found: Scan
) -> Array:
    """Minus the Hessian, in units of the scaled axes."""
    dim, steps = points.shape[1], axes * found.lengths[..., None]
    hessians = np.zeros((len(points), dim, dim))
    i, j = np.tril_indices(dim, -1)
    for part in np.array_split(np.arange(len(i)), 1 + len(points) * len(i) * dim // 2**22):
        a, b = i[part], j[part]
        both = steps[:, a] + steps[:, b]
        up, down = evaluator(np.stack([points[:, None] + both, points[:, None] - both]))
        usable = np.isfinite(up + down) & found.two_sided[:, a] & found.two_sided[:, b]
        pair = np.where(usable, 2 * heights[:, None] - up - down, 0)
        own = np.where(found.two_sided, found.bends, 0)
        hessians[:, a, b] = usable * 0.5 * (pair - own[:, a] - own[:, b])
    units = np.sqrt(np.clip(found.bends, 0.5, 2))
    return (hessians + hessians.transpose(0, 2, 1)) / (units[:, None] * units[:, :, None]) + np.eye(
        dim
    )


def _given(evaluator: Evaluator, points: Array, axes: Array) -> Array:
    target, widths = evaluator.target, row_norms(axes.transpose(0, 2, 1))
    hessians = np.array([target._hessian(x, w) for x, w in zip(points, widths, strict=True)])
    whitened = -axes @ hessians @ axes.transpose(0, 2, 1)
    return np.where(np.isfinite(whitened), whitened, np.eye(evaluator.dim))


def curvature(
    evaluator: Evaluator, points: Array, heights: Array, roots: Array, passes: int = MOST_PASSES
) -> tuple[Array, NDArray[np.bool_]]:
    """Cholesky factors of the peaks' covariances, and which peaks are flat in some direction.

    ``roots`` is a first guess. Where the budget cannot pay for a full Hessian, only the lengths
    of its axes are measured.
    """
    n, dim = points.shape
    axes = roots.transpose(0, 2, 1).copy()
    on_bound = ((points <= evaluator.lower) | (points >= evaluator.upper)).any(axis=1)
    axes[on_bound] = row_norms(roots[on_bound])[:, :, None] * np.eye(dim)
    found = scan(evaluator, points, heights, axes)
    given = evaluator.target._grad is not None or evaluator.target._hess is not None
    rows = np.arange(n if dim > 1 else 0)
    for _ in range(passes):
        rows = rows[: evaluator.remaining // (dim * (6 + (0 if given else dim)))]
        if not len(rows):
            break
        part = Scan(found.lengths[rows], found.bends[rows], found.two_sided[rows])
        scaled = _scaled(axes[rows], part)
        if given:
            hessians = _given(evaluator, evaluator.clip(points[rows]), scaled)
        else:
            hessians = _differenced(evaluator, points[rows], heights[rows], axes[rows], part)
        # Axes that are already principal stay as they are, which matters on a bound.
        turned = abs(hessians - np.eye(dim)).max(axis=(1, 2)) > 1e-3
        rows, scaled = rows[turned], scaled[turned]
        if not len(rows):
            break
        values, vectors = np.linalg.eigh(hessians[turned])
        lengths = 1 / np.sqrt(np.maximum(values, LEAST_CURVATURE))
        mixing = vectors * lengths[:, None]
        mild = values[:, 0] > 0.2
        mixing[mild] = mixing[mild] @ vectors[mild].transpose(0, 2, 1)  # the least rotation
        axes[rows] = mixing.transpose(0, 2, 1) @ scaled
        again = scan(evaluator, points[rows], heights[rows], axes[rows])
        found.lengths[rows], found.bends[rows] = again.lengths, again.bends
        found.two_sided[rows] = again.two_sided
        rows = rows[values[:, 0] < 0.02]
    flat = (found.bends < 0.3).any(axis=1)
    if 2 * n * dim <= evaluator.remaining:
        steps = 0.5 * axes * found.lengths[..., None]
        halves, _ = bend(evaluator, points[:, None], heights[:, None], steps)
        flat |= (halves < QUARTIC * found.bends).any(axis=1)
    return lower_factor(_scaled(axes, found).transpose(0, 2, 1)), flat
