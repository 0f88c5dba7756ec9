"""Many quasi-Newton climbs at once, with one batch of points for each move that they make."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._checks import Array, Indices, Mask
from .._engine.population import IMPROPER
from .._evaluation.evaluator import Evaluator
from .._geometry import row_norms
from .region import follow
from .scan import WIDEST

DIFFERENCE_STEP = 1e-3  # in widths: large enough for a density computed in single precision
SMALL_GAIN = 1e-3  # in log density, for each coordinate
LINE_TRIES = 8
PATIENCE = 16  # steps beyond twice the dimension, within which a smooth peak is reached


@dataclass
class Climbs:
    """``roots @ roots.T`` estimates each inverse Hessian, and scales every step and difference."""

    points: Array
    heights: Array
    roots: Array
    converged: Mask
    absorbed: Indices  # the known peak that a climb ran into, or -1


def step_cost(evaluator: Evaluator) -> int:
    """The evaluations for a step of a climb."""
    return 3 + (0 if evaluator.has_gradient else evaluator.dim)


def peak_cost(evaluator: Evaluator) -> int:
    """The usual evaluations for a climb to a new peak, with its curvature."""
    return 3 * min(step_cost(evaluator) + 5, evaluator.dim + 3) * (evaluator.dim + 8)


def _gradients(evaluator: Evaluator, points: Array, heights: Array, roots: Array) -> Array:
    """The slope along each column of the roots."""
    if evaluator.has_gradient:
        given = evaluator.value_and_gradient(points)[1]
        return np.nan_to_num((given[:, None] @ roots)[:, 0], nan=0, posinf=0, neginf=0)
    steps = DIFFERENCE_STEP * roots.transpose(0, 2, 1)
    rises = evaluator(points[:, None] + steps) - heights[:, None]
    rows, columns = np.nonzero(np.isinf(rises))
    if 0 < len(rows) <= evaluator.remaining:  # a wall: look back, and do not push into it
        falls = heights[rows] - evaluator(points[rows] - steps[rows, columns])
        rises[rows, columns] = np.minimum(falls, 0)
    return np.where(np.isfinite(rises), rises, 0) / DIFFERENCE_STEP


def _line_search(
    evaluator: Evaluator, points: Array, heights: Array, steps: Array, slopes: Array, first: Array
) -> tuple[Array, Array]:
    """The best multiple of each step, by parabolas, and the height that it reaches."""
    best = np.zeros(len(points))
    top = heights.copy()
    trial = first.copy()
    open_ = np.flatnonzero(slopes > 0)
    for attempt in range(LINE_TRIES):
        if not 0 < len(open_) <= evaluator.remaining:
            break
        length = trial[open_]
        reached = evaluator(evaluator.clip(points[open_] + length[:, None] * steps[open_]))
        higher = reached > top[open_]
        best[open_[higher]], top[open_[higher]] = length[higher], reached[higher]
        shortfall = 1 - (reached - heights[open_]) / (length * slopes[open_])
        factor = np.clip(0.5 / np.maximum(shortfall, 1e-3), 0.02, 30.0 if attempt == 0 else 4.0)
        factor[np.isinf(reached)] = 0.2
        trial[open_] = length * factor
        off_peak = (factor > 1.2) | (factor < 0.8) if attempt == 0 else factor > 2
        open_ = open_[(best[open_] == 0) | (higher & off_peak)]
        # A step that could gain next to nothing is not worth a call.
        open_ = open_[(trial[open_] * slopes[open_] > SMALL_GAIN) | (trial[open_] > first[open_])]
    return best, top


def _update(roots: Array, moves: Array, before: Array, after: Array) -> tuple[Array, Array]:
    """The BFGS update in product form. Returns the new roots, and the slopes along them."""
    change = before - after
    curvature = (moves * change).sum(axis=1)
    length = (moves * moves).sum(axis=1)
    usable = curvature > 1e-8 * np.sqrt(length) * np.linalg.norm(change, axis=1)
    usable &= curvature > 1e-12 * length
    curvature = np.where(usable, curvature, 1)
    length = np.where(usable, length, 1)
    v = moves / (np.sqrt(curvature) * np.sqrt(length))[:, None] - change / curvature[:, None]
    v *= usable[:, None]
    return roots + (roots @ moves[:, :, None]) * v[:, None], after + v * (moves * after).sum(1)[
        :, None
    ]


def climb(
    evaluator: Evaluator,
    points: Array,
    heights: Array,
    roots: Array,
    absorb: Callable[[Indices, Array, Array], Indices] | None = None,
    confined: bool = False,
    ceiling: float = np.inf,
) -> Climbs:
    """Climb from each point, the first ones first if the budget cannot finish them all.

    ``absorb`` ends the climbs that reach a known peak. A ``confined`` climb stays in the span
    of its roots. ``ceiling`` is about as high as any peak is expected to be.
    """
    n, dim = points.shape
    out = Climbs(points.copy(), heights.copy(), roots.copy(), np.zeros(n, bool), np.full(n, -1))
    moves = np.zeros((n, dim))
    slopes = np.zeros((n, dim))
    steps_made = np.zeros(n, int)
    stalls = np.zeros(n, int)
    open_ = np.isfinite(heights)
    cost = step_cost(evaluator)
    while open_.any() and evaluator.remaining >= cost:
        rows = np.flatnonzero(open_)[: max(1, evaluator.remaining // (cost * (4 + dim // 2)))]
        x = out.points[rows]
        height = out.heights[rows]
        fresh = _gradients(evaluator, x, height, out.roots[rows])
        root, slope = _update(out.roots[rows], moves[rows], slopes[rows], fresh)
        step = (root @ slope[:, :, None])[:, :, 0]
        pushing = ((x <= evaluator.lower) & (step < 0)) | ((x >= evaluator.upper) & (step > 0))
        pushing &= (evaluator.period == 0) & (np.count_nonzero(root, axis=2) == 1)
        slope[pushing] = 0
        step[pushing] = 0
        # A short first try measures the curvature here, not that of a basin further on.
        room = np.where(height < ceiling, ceiling - height + dim, np.inf)
        first = np.minimum(1, 2 * room / np.maximum((slope**2).sum(axis=1), 1e-300))
        first *= np.where(steps_made[rows] == 0, 0.1, 1.0)
        length, top = _line_search(evaluator, x, height, step, (slope**2).sum(axis=1), first)

        wanted = np.where(length[:, None] > 0, x + length[:, None] * step, x)
        out.points[rows] = evaluator.clip(wanted)
        out.heights[rows] = top
        for i in np.flatnonzero((abs(out.points[rows]) > WIDEST).any(axis=0))[:1]:
            raise ValueError(IMPROPER.format(name=evaluator.target.names[i]))
        resize = np.where((steps_made[rows] == 0) & (length > 0), np.sqrt(length), 1.0)[:, None]
        out.roots[rows] = root * resize[:, :, None]
        moves[rows] = length[:, None] * slope / resize
        slopes[rows] = slope * resize
        steps_made[rows] += 1
        stalls[rows] = np.where(top - height < SMALL_GAIN * dim, stalls[rows] + 1, 0)
        level = (slope**2).sum(axis=1) < SMALL_GAIN
        stuck = rows[(out.points[rows] != wanted).any(axis=1) | ((length == 0) & ~level)]
        if len(stuck) and not confined:  # along the axes, a climb can slide on a bound or a cusp
            shrink = np.where(stalls[stuck] > 0, 0.1, 1.0)[:, None]
            out.roots[stuck] = (shrink * row_norms(out.roots[stuck]))[:, :, None] * np.eye(dim)
            moves[stuck] = 0
        out.converged[rows] = stalls[rows] >= np.where(level & (length < 3), 1, 3)
        if absorb is not None:
            out.absorbed[rows] = absorb(rows, out.points[rows], top)
        open_[rows] = ~out.converged[rows] & (out.absorbed[rows] < 0)
        open_ &= steps_made < 40 + 6 * dim
        # Stragglers would make many small batches, so only one that leads goes on for long.
        leading = out.heights >= max(out.heights.max(), ceiling if ceiling < np.inf else -np.inf)
        open_ &= leading | (steps_made < PATIENCE + 2 * dim)
        follow(evaluator, evaluator.prior(out.points[leading & open_]))
    return out
