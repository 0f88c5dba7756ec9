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
from ..._geometry import TINY, displacement
from ..._peaks.peak_list import PeakList
from ..mixture.origin import prior_draws
from ..mixture.particles import Particles
from ..status import MANY_DIMENSIONS
from . import cooling
from .first_fit import as_fit, with_peaks
from .known import Found, Known
from .population import MOST_POPULATION_DIM

LEAST_CHAINS, CHAINS_A_DIMENSION, MOST_CHAINS = 8, 5, 512
MOST_WITHOUT_GRADIENT = 12  # chains, unless there are needles that only they can find
LIGHT_CHAIN = 12.0  # in guessed log mass below the best, and a half more for each coordinate
MOST_VALUES, MOST_KEPT = 2**24, 64  # in the components' factors; and of the chains
COOLING_SHARE = 0.92  # of the budget; the rest is for climbs from the ends
STATES_A_CHAIN, MOST_CLIMBED = 8, 12


def _count(evaluator: Evaluator, known: Known) -> int:
    """How many chains are of use, and can be paid for."""
    affordable = int(COOLING_SHARE * evaluator.remaining) // cooling.chain_cost(evaluator)
    if known.rugged and evaluator.dim > MANY_DIMENSIONS:  # each needle takes about fifty
        return min(affordable, MOST_CHAINS)
    if evaluator.has_gradient:
        return min(affordable, MOST_CHAINS, CHAINS_A_DIMENSION * evaluator.dim)
    # With no gradient a population does better, where one can run.
    return 0 if known.has_smc_evidence else min(affordable, MOST_WITHOUT_GRADIENT)


def _far_apart(centres: Array, widths: Array, masses: Array, period: Array, most: int) -> Indices:
    """The heaviest chain, and then always the one furthest from all before it."""
    chosen = [int(masses.argmax())]
    gaps = np.full(len(masses), np.inf)
    while len(chosen) < min(most, len(masses)):
        offsets = displacement(centres, centres[chosen[-1]], period)
        gaps = np.minimum(gaps, abs(offsets / np.hypot(widths, widths[chosen[-1]])).max(axis=1))
        chosen.append(int(gaps.argmax()))
    return np.unique(chosen)


def explore(evaluator: Evaluator, known: Known, rng: np.random.Generator) -> Found | None:
    period = evaluator.period
    n = _count(evaluator, known)
    if n < LEAST_CHAINS:
        return None
    cool = cooling.hamiltonian if evaluator.has_gradient else cooling.by_coordinates
    # One starts at the best peak, in case the likelihood is zero at all of the prior's draws.
    starts = np.vstack(
        [
            prior_draws(evaluator, known.origin, n - 1, rng),
            known.peaks.points[known.peaks.heights.argmax()],
        ]
    )
    trace, masses = cool(evaluator, known.origin, starts, rng)
    if not trace:
        return None
    offsets = displacement(np.array([states.points for states in trace]), trace[-1].points, period)
    centres = trace[-1].points + offsets.mean(axis=0)
    widths = offsets.std(axis=0) + TINY
    stuck = (offsets == 0).all(axis=(0, 2))
    masses = np.where(stuck, -np.inf, np.nan_to_num(masses, nan=-np.inf))
    rows = np.flatnonzero(masses > np.sort(masses)[-2] - LIGHT_CHAIN - evaluator.dim / 2)
    if not len(rows):
        return None

    def far_apart(among: Indices, most: int) -> Indices:
        return among[_far_apart(centres[among], widths[among], masses[among], period, most)]

    if not evaluator.has_gradient and evaluator.dim <= MOST_POPULATION_DIM:
        # A fit from draws alone needs a peak's shape.
        ends = trace[-1].select(far_apart(np.argsort(-masses)[: 2 * MOST_CLIMBED], MOST_CLIMBED))
        peaks = PeakList(evaluator, known.peaks)
        peaks.climb_afresh(ends.points, ends.totals)
        return with_peaks(known, peaks)
    rows = far_apart(rows, int(np.clip(MOST_VALUES // evaluator.dim**2, 2, MOST_KEPT)))
    factors = widths[rows, :, None] * np.eye(evaluator.dim)
    mixture = Mixture(masses[rows], centres[rows], factors, np.full(len(rows), np.inf), period)
    states = States.joined(*(each.select(rows) for each in trace[:: len(trace) // STATES_A_CHAIN]))
    families = np.arange(len(states.values)) % len(rows)
    return Found(known, as_fit(evaluator, known, mixture), Particles(states, families))
