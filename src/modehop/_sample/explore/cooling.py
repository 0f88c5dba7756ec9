"""Cools many chains side by side, each with its own steps. These adapt to the last.

Half are cooled slowly and half are dropped onto the target, as each kind finds what the other
misses. With a gradient they move by Hamiltonian steps, and without by one coordinate at a time.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from ..._engine.rows import Rows
from ..._engine.states import States
from ..._evaluation.evaluator import Evaluator
from ..._geometry import TINY, squares
from ..atlas.walls import WallMap
from ..mixture.origin import Origin

MOVES, STEPS = 160, 12  # of a Hamiltonian chain, and of each of its trajectories
SWEEPS = 80  # of a chain with no gradient, over every coordinate
# Shares of the moves: until the drop, until the cooling ends, and until the trace begins.
HOT = 0.1
COOLED = 0.65
KEPT = 0.75
TRAJECTORY_RATE = 0.75
TUNING_GAIN = 0.6
AXIS_RATE = 0.44  # the best acceptance of a step along one coordinate
DIVERGENT_ENERGY = 1e6  # times the usual kinetic energy; the model is spared such a chain's points
MEMORY = 0.85  # of the squared changes of gradient, whose inverse is a chain's metric
LONGEST_STEP = 3.0  # times the spread of the starts, which limits a step where the density is flat

Trace = tuple[list[States], Array]  # the last part of the chains, and each one's guessed log mass


def chain_cost(evaluator: Evaluator) -> int:
    """The evaluations that one chain takes."""
    return 1 + (MOVES * STEPS if evaluator.has_gradient else SWEEPS * evaluator.dim)


def _schedule(tempered: Array, moves: int) -> Iterator[tuple[Array, bool]]:
    """Each move's levels, and whether it is kept. At the first, the starts are about typical."""
    hottest = min(3 / (tempered.max() - np.median(tempered) + 1e-9), 1)
    slow = np.arange(len(tempered)) % 2 == 1
    for done in np.arange(moves) / moves:
        cooling = np.clip((COOLED - done) / (COOLED - HOT), 0, 1)
        yield hottest ** np.where(slow, cooling, done < HOT), bool(done >= KEPT)


@dataclass
class _Place(Rows):
    """Where the chains are, in free coordinates."""

    y: Array  # the points in those coordinates
    points: Array
    values: Array
    priors: Array
    by_values: Array  # the gradient of the part that is tempered
    by_rest: Array
    tempered: Array  # that part of the log density
    rest: Array

    @classmethod
    def at(cls, evaluator: Evaluator, walls: WallMap, origin: Origin, y: Array) -> _Place:
        points, slope, log_jacobian, tilt = walls(y)
        points, values, priors, of_values, of_priors = evaluator.parts_and_gradients(points)
        tether = origin.log_tether(points)
        of_tether = origin.tether_gradient(points)
        by_values = (of_values - of_tether) * slope
        by_rest = (of_priors + of_tether) * slope + tilt
        rest = priors + tether + log_jacobian
        return cls(y, points, values, priors, by_values, by_rest, values - tether, rest)

    def height(self, betas: Array) -> Array:
        return np.nan_to_num(self.rest + betas * self.tempered, nan=-np.inf, neginf=-np.inf)

    def gradient(self, betas: Array) -> Array:
        return np.nan_to_num(self.by_rest + betas[:, None] * self.by_values, posinf=0, neginf=0)


def hamiltonian(
    evaluator: Evaluator, origin: Origin, starts: Array, rng: np.random.Generator
) -> Trace:
    """Chains that move by Hamiltonian trajectories, each under a diagonal metric of its own."""
    angles = evaluator.period > 0
    n = len(starts)
    lower, upper = np.where(angles, [[-np.inf], [np.inf]], [evaluator.lower, evaluator.upper])
    walls = WallMap(lower, upper, 0 * evaluator.period)
    here = _Place.at(evaluator, walls, origin, walls.invert(starts))
    live = np.flatnonzero(np.isfinite(here.values))
    if not len(live):
        return [], np.zeros(0)
    here = here[np.resize(live, n)]
    widest = LONGEST_STEP * walls.invert(starts).std(axis=0)
    schedule = [*_schedule(here.tempered, MOVES)]
    stiffness = np.maximum(here.gradient(schedule[0][0]) ** 2, widest**-2.0)
    sizes = np.full(n, 0.1)
    trace = []
    for betas, kept in schedule:
        steps = np.minimum(stiffness**-0.5, widest) * (sizes * rng.lognormal(0, 0.3, n))[:, None]
        momenta = rng.standard_normal(starts.shape)
        there = here
        energy = 0.5 * squares(momenta) - here.height(betas)
        for _ in range(STEPS):
            momenta += 0.5 * steps * there.gradient(betas)
            lost = squares(momenta)[:, None] > DIVERGENT_ENERGY * len(momenta.T)
            y = np.where(lost, np.nan, there.y + steps * momenta)
            there = _Place.at(evaluator, walls, origin, y)
            momenta += 0.5 * steps * there.gradient(betas)
        gains = energy + there.height(betas) - 0.5 * squares(momenta)
        rates = np.nan_to_num(np.exp(np.minimum(gains, 0)))
        accepted = rng.random(n) < rates
        # Far out, a gradient's size is no curvature. Its change is, and is as large within a mode.
        changes = np.minimum(
            0.5 * (there.gradient(betas) - here.gradient(betas)) ** 2, 1e4 * stiffness
        )
        stiffness += (1 - MEMORY) * np.where(accepted[:, None], changes - stiffness, 0)
        here = _Place.joined([here, there])[np.where(accepted, n, 0) + np.arange(n)]
        sizes = sizes * np.exp(TUNING_GAIN * (rates - TRAJECTORY_RATE))
        if kept:
            trace.append(here)
    heights = np.mean([place.height(np.ones(n)) for place in trace], axis=0)
    stiffness = np.mean([place.gradient(np.ones(n)) ** 2 for place in trace], axis=0)
    states = [States(place.points, place.values, place.priors) for place in trace]
    return states, heights - 0.5 * np.log(stiffness + TINY).sum(axis=1)


def by_coordinates(
    evaluator: Evaluator, origin: Origin, starts: Array, rng: np.random.Generator
) -> Trace:
    """Chains that move by Metropolis steps, along one coordinate at a time."""
    here = States(*evaluator.parts(starts)).finite()
    n = len(starts)
    if not len(here.values):
        return [], np.zeros(0)
    here = here.select(np.arange(n) % len(here.values))
    widest = LONGEST_STEP * starts.std(axis=0)
    steps = np.tile(widest / LONGEST_STEP, (n, 1))
    trace = []
    for betas, kept in _schedule(here.values - origin.log_tether(here.points), SWEEPS):
        for axis in range(evaluator.dim):
            points = here.points.copy()
            points[:, axis] += steps[:, axis] * rng.standard_normal(n)
            there = States(*evaluator.parts(points))
            falls = origin.tempered(here, betas) - origin.tempered(there, betas)
            accepted = rng.exponential(size=n) > falls
            here = States.joined(here, there).select(np.arange(n) + n * accepted)
            steps[:, axis] *= np.exp(accepted - AXIS_RATE)
        steps = np.minimum(steps, widest)
        if kept:
            trace.append(here)
    return trace, np.mean([states.totals for states in trace], axis=0) + np.log(steps).sum(axis=1)
