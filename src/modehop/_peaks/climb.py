"""Many quasi-Newton climbs at once, with one batch of points for each move that they make."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._checks import Array, Indices, Mask
from .._engine.rows import Rows
from .._evaluation.evaluator import Evaluator
from .._geometry import TINY, row_norms
from .region import follow
from .scan import LARGEST_COORDINATE, diagonal, refuse_improper

DIFFERENCE_STEP = 1e-3  # in widths: large enough for a density computed in single precision
SMALL_GAIN = 1e-3  # in log density, for each coordinate: a step that gains less has stalled
MOST_STALLS = 3  # in a row, each with shorter axes, after which a climb has converged
SHORTER = 0.1  # the factor on a step whose length is in doubt: the first, or one after a stall
SPARE_STEPS = 16  # beyond twice the dimension, within which a smooth peak is reached
WALL_FACTOR = 0.2  # on a step that ended at zero density, where no parabola can be fitted
# On the first try's length. A cliff misleads a parabola; and that try may be short on purpose.
LEAST_FACTOR, MOST_FACTOR = 0.02, 30.0
# The multiples of the parabola's length that are tried side by side. Each waits until that length
# is so far from the first try's, in logs: the further, the less the parabola can be trusted.
FAN = np.array([1, 3, 0.3, 0.06, 9, 0.01])
FAN_FROM = np.array([0.2, 0.7, 0.7, 1.5, 3, 3])

# Given some climbs' rows, points and heights, names the known peak that each has reached, or -1.
Absorber = Callable[[Indices, Array, Array], Indices]


@dataclass
class Climbs(Rows):
    """Where some climbs stand, with a row for each."""

    points: Array
    heights: Array
    roots: Array  # `roots @ roots.T` estimates the inverse Hessian, and scales every step
    moves: Array  # the last of each, along the columns of the roots
    slopes: Array  # likewise, before that move
    stalls: Indices  # the steps in a row that have gained next to nothing
    converged: Mask
    absorbed: Indices  # the known peak that a climb ran into, or -1


def step_cost(evaluator: Evaluator) -> int:
    """The evaluations for a step of a climb."""
    return 3 + (0 if evaluator.has_gradient else evaluator.dim)


def peak_cost(evaluator: Evaluator) -> int:
    """The usual evaluations for a climb to a new peak, with its curvature."""
    return 3 * min(step_cost(evaluator) + 5, evaluator.dim + 3) * (evaluator.dim + 8)


def _slopes(evaluator: Evaluator, points: Array, heights: Array, roots: Array) -> Array:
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
    """The best multiple of each step, and the height that it reaches, from two batches.

    ``slopes`` is the slope along each step, and ``first`` the multiple that is tried first. A
    parabola through that try places the others.
    """

    def reached(lengths: Array, wanted: Mask) -> Array:
        rows, columns = np.array(np.nonzero(wanted))[:, : evaluator.remaining]
        tries = points[rows] + lengths[rows, columns, None] * steps[rows]
        found = np.full(lengths.shape, -np.inf)
        found[rows, columns] = evaluator(evaluator.clip(tries))
        return found

    rising = slopes[:, None] > 0
    tried = reached(first[:, None], rising)[:, 0]
    shortfall = 1 - (tried - heights) / (first * slopes)
    factors = np.clip(0.5 / np.maximum(shortfall, TINY), LEAST_FACTOR, MOST_FACTOR)
    factors[np.isinf(tried)] = WALL_FACTOR
    fan = np.outer(first * factors, FAN)
    # A step that could gain next to nothing is not worth a call.
    gainful = (fan * slopes[:, None] > SMALL_GAIN) | (fan > first[:, None])
    wanted = rising & gainful & (abs(np.log(factors))[:, None] > FAN_FROM)
    tops = np.column_stack([heights, tried, reached(fan, wanted)])
    lengths = np.column_stack([np.zeros(len(first)), first, fan])
    return lengths[np.arange(len(first)), tops.argmax(axis=1)], tops.max(axis=1)


def _bfgs_update(roots: Array, moves: Array, before: Array, after: Array) -> tuple[Array, Array]:
    """The new roots by the BFGS update in product form, and the slopes along them.

    The moves, and the slopes before and after them, are along the columns of the old roots.
    """
    change = before - after
    curvature = (moves * change).sum(axis=1)
    squared_length = (moves * moves).sum(axis=1)
    # A curvature that is negative, or lost in rounding, would ruin the roots.
    usable = curvature > 1e-8 * np.sqrt(squared_length) * np.linalg.norm(change, axis=1)
    usable &= curvature > 1e-12 * squared_length
    curvature = np.where(usable, curvature, 1)[:, None]
    length = np.sqrt(np.where(usable, squared_length, 1))[:, None]
    v = np.where(usable[:, None], moves / (np.sqrt(curvature) * length) - change / curvature, 0)
    new_roots = roots + (roots @ moves[:, :, None]) * v[:, None]
    return new_roots, after + v * (moves * after).sum(axis=1, keepdims=True)


def _newton_steps(evaluator: Evaluator, climbs: Climbs) -> tuple[Array, Array, Array]:
    """The updated roots, the slopes along them, and the steps to the predicted peaks."""
    measured = _slopes(evaluator, climbs.points, climbs.heights, climbs.roots)
    roots, slopes = _bfgs_update(climbs.roots, climbs.moves, climbs.slopes, measured)
    steps = (roots @ slopes[:, :, None])[:, :, 0]
    # A coordinate that has an axis to itself rests on the bound that it pushes against.
    resting = (steps < 0) & (climbs.points <= evaluator.lower)
    resting |= (steps > 0) & (climbs.points >= evaluator.upper)
    resting &= (evaluator.period == 0) & (np.count_nonzero(roots, axis=2) == 1)
    return roots, np.where(resting, 0, slopes), np.where(resting, 0, steps)


def _stepped(
    evaluator: Evaluator, start: Climbs, is_first: Mask, confined: bool, ceiling: float
) -> Climbs:
    """The climbs after one more step, which for some ``is_first``."""
    roots, slopes, steps = _newton_steps(evaluator, start)
    steepness = (slopes**2).sum(axis=1)

    # A short first try measures the curvature here, not that of a basin further on.
    headroom = np.where(start.heights < ceiling, ceiling - start.heights + evaluator.dim, np.inf)
    tries = np.minimum(1, 2 * headroom / np.maximum(steepness, TINY))
    tries[is_first] *= SHORTER
    lengths, tops = _line_search(evaluator, start.points, start.heights, steps, steepness, tries)
    wanted = start.points + np.where(lengths[:, None] > 0, lengths[:, None] * steps, 0)
    ends = evaluator.clip(wanted)
    refuse_improper(evaluator, abs(ends).max(axis=0) > LARGEST_COORDINATE)

    stalled = tops - start.heights < SMALL_GAIN * evaluator.dim
    stalls = np.where(stalled, start.stalls + 1, 0)
    level = steepness < SMALL_GAIN
    at_top = stalled & level & (lengths < 3)  # a longer step shows that the roots are too small
    converged = at_top | (stalls >= MOST_STALLS)

    # The first step's length tells the scale of all the roots.
    scales = np.where(is_first & (lengths > 0), np.sqrt(lengths), 1.0)[:, None]
    roots *= scales[:, :, None]
    moves = lengths[:, None] * slopes / scales
    if not confined:  # with diagonal roots, a climb can slide along a bound or a cusp
        blocked = (ends != wanted).any(axis=1) | ((lengths == 0) & ~level)
        shrinking = np.where(stalled[blocked, None], SHORTER, 1)
        roots[blocked] = diagonal(shrinking * row_norms(roots[blocked]))
        moves[blocked] = 0
    return Climbs(ends, tops, roots, moves, slopes * scales, stalls, converged, start.absorbed)


def climb(
    evaluator: Evaluator,
    points: Array,
    heights: Array,
    roots: Array,
    absorb: Absorber | None = None,
    confined: bool = False,
    ceiling: float = np.inf,
) -> Climbs:
    """Climb from each point, the first ones first if the budget cannot finish them all.

    ``absorb`` ends the climbs that reach a known peak. A ``confined`` climb stays in the span
    of its roots. ``ceiling`` is about as high as any peak is expected to be.
    """
    n, dim = points.shape
    climbs = Climbs(
        points.copy(),
        heights.copy(),
        roots.copy(),
        moves=np.zeros((n, dim)),
        slopes=np.zeros((n, dim)),
        stalls=np.zeros(n, int),
        converged=np.zeros(n, bool),
        absorbed=np.full(n, -1),
    )
    steps_made = np.zeros(n, int)
    active = np.isfinite(heights)
    cost = step_cost(evaluator)
    while active.any() and evaluator.remaining >= cost:
        affordable = evaluator.remaining // (cost * (4 + dim // 2))  # climbs of the usual length
        rows = np.flatnonzero(active)[: max(1, affordable)]
        climbs[rows] = _stepped(evaluator, climbs[rows], steps_made[rows] == 0, confined, ceiling)
        steps_made[rows] += 1
        if absorb is not None:
            climbs.absorbed[rows] = absorb(rows, climbs.points[rows], climbs.heights[rows])
        # Stragglers would make many small batches, so only one that leads goes on for long.
        lead = max(climbs.heights.max(), ceiling if ceiling < np.inf else -np.inf)
        leading = climbs.heights >= lead
        most_steps = np.where(leading, 40 + 6 * dim, SPARE_STEPS + 2 * dim)
        active &= ~climbs.converged & (climbs.absorbed < 0) & (steps_made < most_steps)
        follow(evaluator, evaluator.prior(climbs.points[leading & active]))
    return climbs
