"""Comparing a gradient with the changes in its density, on scales that are not known.

Along a short segment the trapezoid rule predicts the change. A right gradient does so at some
length; a wrong one misses by the same share at every length.
"""

from __future__ import annotations

import numpy as np

from .._checks import Array, Indices
from .evaluator import Evaluator

# Of the segments from the point, which may itself be on a kink. They stop short of the origin.
OFFSETS = 0.4 * 10.0 ** -np.arange(8)
LENGTH = 0.02  # of a segment, as a share of its offset
TOLERANCE = 2e-3  # low enough to see one wrong coordinate among thousands
RESOLVED = 100  # times its rounding: a change that is worth comparing
ROUNDING = 10  # units in the last place
SINGLE = float(np.finfo(np.float32).eps)
INTERIOR = np.arange(1, 6) / 6  # of a segment: where its smoothness is tried before a refusal
STEADY = 0.2  # how much the miss may vary between lengths, and still be the gradient's


def wrong_coordinate(evaluator: Evaluator, point: Array) -> int | None:
    """A working coordinate along which the gradient is plainly wrong."""
    totals, gradients = evaluator.value_and_gradient(point[None])
    if not np.isfinite(totals[0]):
        return None
    # A coordinate is taken to be of size 1 or more, and then, if smaller, of its own size.
    for sizes in np.unique([np.maximum(abs(point), 1), np.where(point, abs(point), 1)], axis=0):
        if (wrong := _bisect(evaluator, point, gradients[0], sizes)) is not None:
            return wrong
    return None


def _bisect(evaluator: Evaluator, point: Array, gradient: Array, sizes: Array) -> int | None:
    room = np.stack([point - evaluator.lower, evaluator.upper - point])
    signs = np.random.default_rng(0).choice([-1.0, 1.0], evaluator.dim)
    signs = np.where(room.min(axis=0) < 2 * sizes, np.where(room[1] > room[0], 1, -1), signs)
    scales = np.minimum(sizes / np.maximum(sizes * abs(gradient), 1), room.max(axis=0) / 2)
    direction, suspects = signs * scales, np.arange(evaluator.dim)
    if not _disagrees(evaluator, point, direction, suspects):
        return None
    while len(suspects) > 1:
        first, second = np.array_split(suspects, 2)
        suspects = first if _disagrees(evaluator, point, direction, first) else second
    return int(suspects[0]) if _disagrees(evaluator, point, direction, suspects, True) else None


def _disagrees(
    evaluator: Evaluator, point: Array, direction: Array, moved: Indices, confirm: bool = False
) -> bool:
    """Only what the user gave a gradient of is judged, and each such function apart."""
    starts = point + OFFSETS[:, None] * direction
    ends = starts.copy()
    ends[:, moved] += LENGTH * OFFSETS[:, None] * direction[moved]
    _, values, priors, *gradients = evaluator.parts_and_gradients(np.concatenate([starts, ends]))
    parts = np.stack([values, priors]).reshape(2, 2, -1)  # (function, end, segment)
    kept = np.isfinite(parts).all(axis=(0, 1))
    slopes = np.stack(gradients).reshape(2, 2, *starts.shape).mean(axis=1)[:, kept]
    starts, ends, parts = starts[kept], ends[kept], parts[..., kept]
    if confirm and kept.any():
        inner = starts + INTERIOR[:, None, None] * (ends - starts)
        between = np.stack(evaluator.parts(inner.reshape(-1, evaluator.dim))[1:])
        parts = np.hstack([parts[:, :1], between.reshape(2, len(INTERIOR), -1), parts[:, 1:]])
    judged = [[0, 1]] if evaluator.grad_includes_prior else [[0]]
    judged += [[1]] * evaluator.prior_gives_gradient
    return any(
        _misses(parts[some], slopes[some].sum(axis=0), starts, ends, evaluator.noise)
        for some in judged
    )


def _misses(parts: Array, slopes: Array, starts: Array, ends: Array, noise: float) -> bool:
    """``parts`` is (function, place on the segment, segment), and ``slopes`` is of their sum."""
    totals, terms = parts.sum(axis=0), slopes * (ends - starts)
    changes = totals[-1] - totals[0]
    magnitudes = abs(totals[0]) + abs(slopes * starts).sum(axis=1)
    rounding = ROUNDING * (np.finfo(float).eps * magnitudes + noise)
    with np.errstate(invalid="ignore"):
        rounding = np.maximum(rounding, abs(np.diff(totals, 3, axis=0)).max(axis=0, initial=0))
    predicted = np.hypot.reduce(abs(terms), axis=1)
    sizes = np.where(predicted > 0, predicted, abs(changes))
    # In single precision, a short segment changes nothing at all.
    still = parts[0, 0] == parts[0, -1]
    seen = (sizes > RESOLVED * rounding) & (~still | (still.all() & (sizes > SINGLE * magnitudes)))
    misses = (changes - terms.sum(axis=1))[seen] / sizes[seen]
    if (abs(misses) <= TOLERANCE + rounding[seen] / sizes[seen]).any():
        return False
    steady = abs(np.diff(misses)) < STEADY * abs(misses[1:])
    return bool((steady[1:] & steady[:-1]).any())
