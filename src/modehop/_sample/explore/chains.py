"""Independent chains, which find the mass of a hierarchical model where climbs fail.

None is ever resampled, so a mode that is light while hot is not lost. They only find, and the
ladder does the weighing.
"""

from __future__ import annotations

import numpy as np

from ..._checks import Array, Indices
from ..._engine.mixture import Mixture
from ..._engine.states import States
from ..._evaluation.evaluator import Evaluator
from ..._geometry import displacement
from ..._peaks.peak_list import PeakList
from ..mixture.fit import Fit
from ..mixture.learner import WIDE, Learner
from ..mixture.origin import Origin
from ..mixture.transport import Transport
from . import cooling
from .climbs import new_peaks
from .population import MOST_DIM
from .store import Store

LEAST_CHAINS = 8
CHAINS_A_DIMENSION = 5
MOST_CHAINS = 512
MOST_WITHOUT_GRADIENT = 12  # chains, unless there are needles that only they can find
DEEPEST = 12.0  # in guessed log mass below the best, and half as much again for each coordinate
MOST_VALUES, MOST_KEPT = 2**24, 64  # in the components' factors; and of the chains
COOLING_SHARE = 0.92  # of the budget; the rest is for climbs from the ends
STATES_A_CHAIN = 8
MOST_CLIMBED = 12
STEEPEST = 12.0  # in log prior, that drawing one coordinate may cost: beyond any marginal's tail


def _starts(evaluator: Evaluator, origin: Origin, n: int, rng: np.random.Generator) -> Array:
    """About draws of the prior. Its marginals alone would part a scale from what it scales."""
    if (exact := evaluator.draw_prior(n, rng)) is not None:
        return exact
    points = np.tile(origin.centre, (n, 1))
    rows = np.arange(n)
    drawn = evaluator.clip(origin.marginals.draw(n, rng))
    priors = evaluator.prior(points)
    for axes in rng.permuted(np.indices(points.shape)[1], axis=1).T:
        tried = points.copy()
        tried[rows, axes] = drawn[rows, axes]
        heights = evaluator.prior(tried)
        accepted = heights > priors - STEEPEST
        points[accepted], priors[accepted] = tried[accepted], heights[accepted]
    return points


def _far_apart(centres: Array, widths: Array, masses: Array, period: Array, most: int) -> Indices:
    """The heaviest chain, and then always the one furthest from all before it."""
    chosen = [int(masses.argmax())]
    gaps = np.full(len(masses), np.inf)
    while len(chosen) < min(most, len(masses)):
        offsets = displacement(centres, centres[chosen[-1]], period)
        gaps = np.minimum(gaps, abs(offsets / np.hypot(widths, widths[chosen[-1]])).max(axis=1))
        chosen.append(int(gaps.argmax()))
    return np.unique(chosen)


def explore(evaluator: Evaluator, store: Store, rng: np.random.Generator) -> Learner | None:
    dim = evaluator.dim
    period = evaluator.period
    origin = store.origin
    n = min(int(COOLING_SHARE * evaluator.remaining) // cooling.chain_cost(evaluator), MOST_CHAINS)
    cool = cooling.hamiltonian if evaluator.has_gradient else cooling.by_coordinates
    if not (store.rugged and dim > WIDE):  # else each needle takes about fifty chains
        # With no gradient a population does better, as far as it goes.
        few = MOST_WITHOUT_GRADIENT * (dim > MOST_DIM)
        n = min(n, CHAINS_A_DIMENSION * dim if evaluator.has_gradient else few)
    if n < LEAST_CHAINS or origin is None:
        return None
    trace, masses = cool(evaluator, origin, _starts(evaluator, origin, n, rng), rng)
    if not trace:
        return None
    offsets = displacement(np.array([states.points for states in trace]), trace[-1].points, period)
    centres = trace[-1].points + offsets.mean(axis=0)
    widths = offsets.std(axis=0) + 1e-300
    masses = np.nan_to_num(masses, nan=-np.inf)
    masses[(offsets == 0).all(axis=(0, 2))] = -np.inf
    rows = np.flatnonzero(masses > np.sort(masses)[-2] - DEEPEST - dim / 2)
    if not len(rows):
        return None

    def far_apart(among: Indices, most: int) -> Indices:
        return among[_far_apart(centres[among], widths[among], masses[among], period, most)]

    # A fit from draws alone needs a peak's shape.
    if not evaluator.has_gradient and dim <= MOST_DIM:
        ends = trace[-1].select(far_apart(np.argsort(-masses)[: 2 * MOST_CLIMBED], MOST_CLIMBED))
        peaks = PeakList(evaluator, store.peaks)
        before = evaluator.spent
        peaks.climb_afresh(ends.points, ends.totals)
        return new_peaks(store, peaks, before, rng)
    rows = far_apart(rows, int(np.clip(MOST_VALUES // dim**2, 2, MOST_KEPT)))
    factors = widths[rows, :, None] * np.eye(dim)
    dof = np.full(len(rows), 8.0)
    walls = np.array([evaluator.lower, evaluator.upper])
    mixture = Mixture(masses[rows], centres[rows], factors, dof, period)
    found = Learner.of(Fit(Transport.identity(walls, period), mixture, store.group))
    kept = trace[:: len(trace) // STATES_A_CHAIN]
    found.walkers = States.joined(*(states.select(rows) for states in kept))
    found.families = np.arange(len(found.walkers.values)) % len(rows)
    return found
