"""A population, tempered down from the prior (after Del Moral, Doucet and Jasra 2006).

It finds mass, and needs neither a peak nor a curvature. At each level its walkers step, and
fresh draws from a fit of that level are weighted together with them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from ..._checks import Array
from ..._engine.mixture import log_sum
from ..._engine.states import States
from ..._evaluation.evaluator import Evaluator
from ..._peaks.peak_list import PeakList
from ..._peaks.region import follow
from ..mixture.approximation import MOST_WALKERS, Approximation
from ..mixture.fit import Fit
from ..mixture.gathering import gathered
from ..mixture.origin import Level, prior_draws
from ..mixture.particles import Particles, WeightedSample
from ..mixture.proposal import Proposal
from ..mixture.refitting import FAIR_EFFICIENCY, GOOD_EFFICIENCY, refitted
from .first_fit import as_fit, identity
from .known import Descent, Found, Known, learns_from_gradients

MOST_POPULATION_DIM = 40  # beyond, no level's draws could teach a dense fit
KEPT_SHARES = 0.6, 0.3  # of the effective size from level to level: if the fit is poor, or good
LEAST_KEPT = 0.02  # likewise, when the budget is running out
FIRST_DRAWS_SHARE = 0.03  # of the budget, for the draws from the prior
FEWEST_LEVELS = 10  # that the budget is shared between, however few there are
STEPS_A_LEVEL = 8  # that the number of walkers is planned for
FEWEST_WALKERS = 32
SMALLEST_BATCH = STEPS_A_LEVEL * FEWEST_WALKERS
# At which a level takes all of its budget; a better one takes less. With half of this, a broad
# mode that has no high peak can be lost on the way down.
AMPLE_EFFICIENCY = 0.08
# Of a level's budget, on a smooth density under a proper prior; and on any other, where few
# walkers would lose mass.
LEAST_SPENT = 0.1, 0.3
POOR_EFFICIENCY, WALKING_SHARE = 0.008, 0.4  # below which steps teach more than draws, and get this
LEADS_SHARE = 1 / 16  # of each level's walkers, which saw modes that the rest may then lose


def _next_level(sample: WeightedSample, slopes: Array, beta: float, share: float) -> float:
    """The coldest level that keeps this share of the effective size (Zhou et al. 2016)."""
    live = sample.weights > 0
    weights = sample.weights[live]
    slopes = slopes[live] - slopes[live].max()

    def surplus(log_step: float) -> float:
        gains = np.exp(math.exp(log_step) * slopes)
        return float((weights @ gains) ** 2 / (weights @ gains**2)) - share

    shortest = math.log(max(1e-3 * beta, 1e-200))
    longest = math.log(1 - beta)
    if surplus(longest) >= 0:
        return 1.0
    if surplus(shortest) <= 0:
        return min(beta + math.exp(shortest), 1.0)
    return beta + math.exp(brentq(surplus, shortest, longest))


@dataclass
class _Population:
    """A population on its way down, with what each level has left behind."""

    level: Level
    fit: Approximation
    sample: WeightedSample
    largest_batch: float
    least_spent: float
    pace: float  # the usual step, in log beta

    def _plan(self, slopes: Array) -> tuple[float, float]:
        """The next level, and the evaluations for it."""
        beta = self.level.beta
        remaining = self.level.space.remaining
        efficiencies = FAIR_EFFICIENCY / 2, GOOD_EFFICIENCY
        kept = float(np.interp(self.fit.efficiency, efficiencies, KEPT_SHARES))
        colder = _next_level(self.sample, slopes, beta, kept)
        if beta:
            step = min(math.log(colder / beta), 1) * (KEPT_SHARES[1] + kept) / 0.9
            self.pace = (self.pace + step) / 2
        levels_left = 2 - math.log(colder) / self.pace
        batch = min(remaining / levels_left, self.largest_batch)
        if remaining <= SMALLEST_BATCH:
            colder = 1.0
        elif batch < SMALLEST_BATCH:  # take longer steps, rather than not arrive
            share = max(kept ** (SMALLEST_BATCH / max(batch, 1)), LEAST_KEPT)
            colder = _next_level(self.sample, slopes, beta, share)
        batch *= np.clip(AMPLE_EFFICIENCY / self.fit.efficiency, self.least_spent, 1)
        return colder, max(batch, SMALLEST_BATCH)

    def cool(self, rng: np.random.Generator) -> float:
        """Go down one level. Returns its overlap with the last."""
        old = self.sample
        slopes = old.states.values - self.level.origin.log_tether(old.states.points)
        colder, batch = self._plan(slopes)
        step = colder - self.level.beta
        sample = old.tilted(step * (slopes - slopes.max()))
        self.level = replace(self.level, beta=colder)
        fit = refitted(self.fit, sample, rng, colder)
        count = int(min(batch / STEPS_A_LEVEL, MOST_WALKERS))
        if count > SMALLEST_BATCH:  # a multiple of it, which pools divide evenly
            count -= count % SMALLEST_BATCH
        fit = replace(fit, walkers=sample.resampled(count, rng))
        # The step's own estimate of the evidence stands in, if the level's draws find nothing.
        gain = log_sum(sample.log_weights) - log_sum(old.log_weights) + step * slopes.max()
        carried = replace(fit, log_evidence=float(fit.log_evidence + gain), error=1.0)
        budget = min(int(batch), self.level.space.remaining)
        poor = max(fit.efficiency, fit.acceptance / STEPS_A_LEVEL) < POOR_EFFICIENCY
        self.fit = gathered(fit, self.level, budget, WALKING_SHARE if poor else 0, rng) or carried
        self.sample = self.fit.sample(self.level)
        return float(np.minimum(old.weights, sample.weights).sum())


def _begun(evaluator: Evaluator, known: Known, rng: np.random.Generator) -> _Population | None:
    """A population at the prior. None if the budget is too small, or the likelihood mostly zero."""
    budget = evaluator.remaining
    if budget < FEWEST_LEVELS * STEPS_A_LEVEL * max(FEWEST_WALKERS, 4 * evaluator.dim):
        return None
    n = int(np.clip(FIRST_DRAWS_SHARE * budget, SMALLEST_BATCH, 4 * MOST_WALKERS))
    points = prior_draws(evaluator, known.origin, n, rng)
    follow(evaluator, evaluator.prior(points))
    states = States(*evaluator.parts(points)).finite()
    if len(states.values) < 2 * evaluator.dim + 4:
        return None
    proposal = Proposal.of(Fit.around(points, identity(evaluator), known.group))
    return _Population(
        Level(evaluator, known.origin, 0.0),
        Approximation(proposal, efficiency=FAIR_EFFICIENCY, log_evidence=0),
        Particles.of(states).weighted(),
        largest_batch=budget / FEWEST_LEVELS,
        least_spent=LEAST_SPENT[0] if known.smooth and known.origin.is_proper else LEAST_SPENT[1],
        pace=min(1.0, 1.7 / math.sqrt(evaluator.dim)),
    )


def explore(evaluator: Evaluator, known: Known, rng: np.random.Generator) -> Found | None:
    if evaluator.dim > MOST_POPULATION_DIM or learns_from_gradients(evaluator):
        return None
    if (population := _begun(evaluator, known, rng)) is None:
        return None
    leads = [known.leads]
    levels = [(0.0, 1.0, np.nan)]
    while population.level.beta < 1:
        overlap = population.cool(rng)
        levels.append((population.level.beta, population.fit.acceptance, overlap))
        walkers = population.fit.walkers
        assert walkers is not None
        leads.append(walkers.states.select(np.arange(int(LEADS_SHARE * len(walkers)))))
    fit = refitted(population.fit, population.sample, rng)
    betas, rates, overlaps = np.array(levels[::-1]).T
    descent = Descent(betas, rates, overlaps[:-1])
    # A population loses light peaks, so it is given all that are known.
    peaks = as_fit(evaluator, known, PeakList(evaluator, known.peaks).laplace)
    fit = fit.including(Approximation(Proposal.of(peaks)), rng)
    return Found(replace(known, leads=States.joined(*leads), descent=descent), population=fit)
