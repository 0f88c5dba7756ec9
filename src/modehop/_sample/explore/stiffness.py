"""Finds the coordinates across a thin sheet, by trying to settle those that shears predict."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._checks import Array, Indices
from ..._engine.states import States
from ..._evaluation.evaluator import Evaluator
from ..._geometry import displacement, normalised, resampled
from ..._peaks.scan import axis_widths
from ..mixture.learner import Learner
from ..mixture.origin import Level, Origin
from ..mixture.refitting import MAP_POINTS, seen_by
from ..mixture.series import Features
from ..mixture.settling import STEP, Settling
from ..mixture.shear import Shear, learnt
from ..mixture.transport import Transport
from .scans import rugged_axes
from .store import Store

MOST_STIFF = 3  # beyond, a point costs more than a poor fit wastes
TRIAL_POINTS = 192
WIDTH_POINTS = 16
THIN = 8.0  # widths across, that a coordinate spans along the sheet
FOUND = 0.9  # of the walkers, which must lie on the settled sheet
FURTHER = 0.98  # likewise for a further coordinate, which about doubles the cost of a point
ON_SHEET, LEAST_MEDIAN = 4.0, 0.4  # in widths; a standard normal's median size is 0.67
ROOM = 2.5  # widths to the nearest wall, which then cuts off less than a hundredth
REACHES = 1000.0, 100.0, 30.0, 10.0, 3.0  # in widths; the first means exactly Gaussian
POOR = 0.1  # the efficiency below which settling may repay its cost
PASSES = 6  # of a guess's regression
FLATTENING = 0.3  # the power of the weights, so that a guess also learns from the outskirts


def suspected(store: Store) -> bool:
    """Whether a nonlinear map is in use, and the efficiency is still poor."""
    learner = store.learner
    if store.sheet or not isinstance(learner, Learner) or not store.populated:
        return False
    return (
        any(not shear.linear for shear in learner.parts[-1].fit.transport.shears)
        and learner.efficiency < POOR
        and not store.has_needles
    )


def _guess(evaluator: Evaluator, points: Array, axes: Indices) -> Transport:
    period = evaluator.period
    inputs = np.setdiff1d(np.arange(evaluator.dim), axes)
    features = Features.of(points, points, period)
    table = features(points, points)
    shears = [
        learnt(Shear(i), table, inputs, points[:, i], period[i], len(points), PASSES)
        for i in axes.tolist()
    ]
    plain = Transport.identity(np.array([evaluator.lower, evaluator.upper]), period)
    return replace(plain, features=features, shears=shears)


def _reach(
    evaluator: Evaluator, settling: Settling, points: Array, rng: np.random.Generator
) -> float:
    """The longest displacement from the sheet that one Newton step undoes."""
    tops = settling.newton(evaluator, points)[0]
    for reach in REACHES:
        away = tops.copy()
        k = len(settling.axes)
        away[:, settling.axes] += (
            reach / STEP * settling.steps * rng.choice([-1, 1], (len(tops), k))
        )
        landed = settling.newton(evaluator, settling.inside(away))[0]
        if np.quantile(settling.newton(evaluator, landed)[2], FOUND) < 1:
            return np.inf if reach == REACHES[0] else reach
    return REACHES[-1]


def _tried(
    evaluator: Evaluator, settling: Settling, walkers: States, rng: np.random.Generator
) -> Settling | None:
    """None, unless the walkers prove to be about standard normal across the sheet."""
    n = len(walkers.points)
    if 2 * (n + WIDTH_POINTS) * replace(settling, reach=0).most_cost > evaluator.remaining:
        return None
    reach = _reach(evaluator, settling, walkers.points[:WIDTH_POINTS], rng)
    settling = replace(settling, reach=reach)
    before = evaluator.spent
    across = abs(settling.settled(evaluator, walkers.points)[0][:, settling.axes])
    inside = np.mean((across < ON_SHEET).all(axis=1))
    further = len(settling.axes) > 1
    if inside < (FURTHER if further else FOUND) or (np.median(across, axis=0) < LEAST_MEDIAN).any():
        return None
    cost = 1 + int(np.ceil((evaluator.spent - before) / n))
    # Where a wall cuts into the Gaussian, a further coordinate does not repay its cost.
    if further and np.mean(settling.room(evaluator, walkers.points) > ROOM) < FOUND:
        return None
    return replace(settling, cost=cost)


def settling_for(
    evaluator: Evaluator, learner: Learner, origin: Origin, rng: np.random.Generator
) -> Settling | None:
    """Coordinates are added, the thinnest first, for as long as they settle together."""
    assert learner.walkers is not None
    walkers = learner.walkers
    group = learner.fit.group
    trial = walkers.select(rng.permutation(len(walkers.points))[:TRIAL_POINTS])
    trial.points = group.apply(rng.integers(len(group), size=len(trial.points)), trial.points)
    few = trial.select(np.arange(min(WIDTH_POINTS, len(trial.points))))
    widths = np.median(axis_widths(evaluator, few.points, few.totals), axis=0)
    spans = displacement(walkers.points, walkers.points[0], evaluator.period).std(axis=0) / widths
    sheared = [s.axis for s in learner.parts[-1].fit.transport.shears if not s.linear]
    if thin := [i for i in sheared if spans[i] > THIN]:  # Newton's method needs a single top
        thin = np.setdiff1d(thin, rugged_axes(evaluator, origin, few.points[0], rng)).tolist()
    if not thin:
        return None
    seen = seen_by(learner, Level(evaluator, origin))
    points = seen.states.points[
        resampled(normalised(FLATTENING * seen.log_weights), MAP_POINTS, rng)
    ]
    points = np.vstack([points, walkers.points])
    points = group.apply(rng.integers(len(group), size=len(points)), points)
    best: Settling | None = None
    kept: list[int] = []
    for axis in sorted(thin, key=lambda i: -spans[i]):
        if len(kept) < min(MOST_STIFF, evaluator.dim - 1):
            axes = np.array([*kept, axis])
            settling = Settling(axes, _guess(evaluator, points, axes), STEP * widths[axes], np.inf)
            if found := _tried(evaluator, settling, trial, rng):
                best = found
                kept = [*kept, axis]
    return best
