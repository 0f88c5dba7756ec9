"""A population, tempered down from the prior (after Del Moral, Doucet and Jasra 2006).

It finds mass, and needs neither a peak nor a curvature. At each level its walkers step, and
fresh draws from a fit of that level are weighted together with them.
"""

from __future__ import annotations

import math

import numpy as np

from ..._checks import Array
from ..._engine.mixture import log_sum
from ..._engine.states import States
from ..._engine.symmetry import Group
from ..._evaluation.evaluator import Evaluator
from ..._evaluation.space import Space
from ..._geometry import normalised
from ..._peaks.region import follow
from ..atlas.score_learner import ScoreLearner
from ..mixture.fit import Fit
from ..mixture.gathering import gather
from ..mixture.learner import MOST_WALKERS, Learner
from ..mixture.origin import Level, Origin
from ..mixture.refitting import Seen, choose_walkers, refit, seen_by
from .climbs import known_peaks
from .store import Descent, Store

KEPT_SHARES = 0.6, 0.3  # of the effective size from level to level: if the fit is poor, or good
FIRST_SHARE = 0.03  # of the budget, for the first draws from the prior
FEWEST_LEVELS = 10  # that the budget is shared between, however few there are
STEPS_A_LEVEL = 8  # that the number of walkers is planned for
FEWEST_WALKERS = 32
AMPLE = 0.08  # the efficiency at which a level takes all of its budget; a better one takes less
LEAST_SPENT = 0.2  # of a level's budget
PRIOR_ROUNDS, PRIOR_BATCH = 8, 4096  # at most, to learn a prior that is no product
MOST_DIM = 40  # beyond, no level's draws could teach a dense fit
POOR, WALKING_SHARE = 0.008, 0.4  # below this efficiency steps teach more than draws, and get this
POOL_ROWS = 256  # the walkers are a multiple of this, which pools divide evenly


def _next_level(seen: Seen, slopes: Array, beta: float, share: float) -> float:
    """The coldest level that keeps this share of the effective size (Zhou et al. 2016)."""
    weights = normalised(seen.log_weights)
    weights, slopes = weights[weights > 0], slopes[weights > 0] - slopes[weights > 0].max()

    def kept(step: float) -> float:
        gains = np.exp(step * slopes)
        return float((weights @ gains) ** 2 / (weights @ gains**2))

    if kept(1 - beta) >= share:
        return 1.0
    low = math.log(max(1e-3 * beta, 1e-200))
    high = math.log(1 - beta)
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (middle, high) if kept(math.exp(middle)) >= share else (low, middle)
    return beta + math.exp(low)


def _gather(learner: Learner, level: Level, budget: int, rng: np.random.Generator) -> bool:
    poor = max(learner.efficiency, learner.acceptance / 8) < POOR
    return gather(learner, level, budget, WALKING_SHARE * poor, rng)


def _at_the_prior(
    evaluator: Space, group: Group, origin: Origin, n: int, rng: np.random.Generator
) -> tuple[Learner, Array]:
    """A learner at level 0, and n draws. It costs no likelihood."""
    walls = np.array([evaluator.lower, evaluator.upper])
    exact = evaluator.draw_prior(n, rng)
    points = origin.marginals.draw(max(2 * n, 512), rng) if exact is None else exact
    learner = Learner.of(Fit.around(points, walls, evaluator.period, group), 0.0)
    if exact is not None:
        return learner, exact
    level = Level(evaluator, origin, 0.0)
    states = States(*level.parts(np.vstack([points, origin.centre]))).finite()
    log_weights = level.log_density(states)
    log_weights -= np.maximum(origin.marginals.log_densities(states.points), -700).sum(axis=1)
    weights = normalised(np.append(log_weights[:-1], np.median(log_weights)))
    seen = Seen(states, np.log(np.minimum(weights, 4 / len(weights))), np.arange(len(weights)))
    if 1 / (weights @ weights) < 0.8 * len(weights) or len(weights) < n:  # it is no product
        batch = min(4 * n, PRIOR_BATCH)
        choose_walkers(learner, seen, max(batch // STEPS_A_LEVEL, FEWEST_WALKERS), rng)
        for done in range(PRIOR_ROUNDS):
            learner.unsearched = np.inf if done % 2 == 0 else 0
            refit(learner, seen, rng)
            _gather(learner, level, batch, rng)
            seen = seen_by(learner, level)
            if learner.efficiency > 0.5:
                break
    choose_walkers(learner, seen, n, rng)
    assert learner.walkers is not None
    return Learner(learner.parts, 0.0), learner.walkers.points


def _tempered(
    evaluator: Space, group: Group, origin: Origin, rng: np.random.Generator
) -> tuple[Learner, Descent, States] | None:
    """Also returns a few walkers of each level, which saw modes that the rest then lost."""
    dim = evaluator.dim
    budget = evaluator.remaining
    if dim > MOST_DIM or budget < FEWEST_LEVELS * STEPS_A_LEVEL * max(FEWEST_WALKERS, 4 * dim):
        return None
    first = int(np.clip(FIRST_SHARE * budget, 256, 4 * MOST_WALKERS))
    learner, points = _at_the_prior(evaluator, group, origin, first, rng)
    follow(evaluator, evaluator.prior(points))
    states = States(*evaluator.parts(points)).finite()
    leads = []
    if len(states.values) < 2 * dim + 4:
        return None
    families = np.unique(states.points[:, 0], return_inverse=True)[1]
    seen = Seen(states, np.zeros(len(families)), families)
    learner.efficiency = 0.3
    betas = [0.0]
    rates = [1.0]
    pace = min(1.0, 1.7 / math.sqrt(dim))
    overlaps: list[float] = []
    while (beta := learner.beta) < 1:
        slopes = seen.states.values - origin.log_tether(seen.states.points)
        kept = float(np.interp(learner.efficiency, (0.15, 0.7), KEPT_SHARES))
        colder = _next_level(seen, slopes, beta, kept)
        if beta:
            pace = (pace + min(math.log(colder / beta), 1) * (KEPT_SHARES[1] + kept) / 0.9) / 2
        left = 2 - math.log(colder) / pace
        batch = min(evaluator.remaining / left, budget / FEWEST_LEVELS)
        if (least := STEPS_A_LEVEL * FEWEST_WALKERS) > batch:  # stride, rather than not arrive
            share = max(kept ** (least / max(batch, 1)), 0.02)
            colder = _next_level(seen, slopes, beta, share) if evaluator.remaining > least else 1.0
        batch = max(batch * np.clip(AMPLE / learner.efficiency, LEAST_SPENT, 1), least)
        before = normalised(seen.log_weights)
        gains = (colder - beta) * (slopes - slopes.max())
        # The step's own estimate of the evidence, in case the level's draws cannot be paid for.
        carried = log_sum(seen.log_weights + gains) - log_sum(seen.log_weights)
        carried += (colder - beta) * slopes.max() + (learner.log_evidence or 0)
        seen = seen.tilted(gains)
        overlaps = [float(np.minimum(before, normalised(seen.log_weights)).sum()), *overlaps]
        learner.beta = colder
        n = int(min(batch / STEPS_A_LEVEL, MOST_WALKERS))
        refit(learner, seen, rng)
        choose_walkers(learner, seen, n - n % POOL_ROWS if n > POOL_ROWS else n, rng)
        level = Level(evaluator, origin, colder)
        if not _gather(learner, level, min(int(batch), evaluator.remaining), rng):
            learner.log_evidence = float(carried)
            learner.error = 1.0
        seen = seen_by(learner, level)
        assert learner.walkers is not None
        leads.append(learner.walkers.select(np.arange(n // 16)))
        betas = [colder, *betas]
        rates = [learner.acceptance, *rates]
    refit(learner, seen, rng)
    descent = Descent(np.array(betas), np.array(rates), np.array(overlaps), learner.log_evidence)
    return learner, descent, States.joined(*leads)


def explore(evaluator: Evaluator, store: Store, rng: np.random.Generator) -> Learner | None:
    assert store.origin is not None
    if isinstance(store.learner, ScoreLearner):
        return None
    tempered = _tempered(evaluator, store.group, store.origin, rng)
    if tempered is None:
        return None
    found, descent, leads = tempered
    store.add_leads(leads)
    known = known_peaks(evaluator, store)  # a population loses light peaks
    found.adopt(known, rng)
    store.descent = descent
    return found
