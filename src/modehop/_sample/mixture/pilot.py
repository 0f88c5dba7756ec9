"""One batch at the target: it measures the reference, and then improves it and its ladder."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from ..._schemes.transitions import acceptance, after_jumps, wanted_growth
from ..._schemes.weights import Weights
from ...paths._reference import ReferencePath, Walkers
from .gathering import gather, renewed
from .learner import Learner
from .origin import Level
from .refitting import choose_walkers, refit, seen_by
from .tails import extend

WALKERS = 384  # enough to show a hundredth of the mass, and few enough to walk far
WALKING_SHARES = 0.25, 0.85  # of a batch: beside draws, or where only a ladder gives draws weight
CROSSING_SHARE = 0.35  # of a batch, for the paths of a ladder
PATHS = 24, 256  # the fewest that measure a ladder, and the most that are worth it
MOST_OUTLIERS = 16
TAILS_SHARE = 0.35  # of a batch, for following the tails of a fit that is in several pieces


@dataclass(frozen=True)
class Pilot:
    """What a batch has measured."""

    log_evidence: float
    error: float
    efficiency: float  # effective draws for each point evaluated
    acceptance: float  # of jumps
    excess: Array  # the log weights of walkers, over the evidence
    outliers: Array  # points that the reference underrated beyond any fair fit
    unfinished: bool = False  # whether the fit or the ladder has just changed much
    stray: float = 0.0  # the share of the mass in tails that the fit lacked

    def unreached(self, draws: float) -> float:
        """The walkers' estimate of the mass that this many draws would reach only by luck."""
        return float(np.mean(self.excess > np.log(max(draws / 100, 20)))) if self.excess.size else 0


def ladder_efficiency(rate: float, cost: float) -> float:
    """The acceptance counts twice, since rare acceptances also mean heavy-tailed weights."""
    return max(rate, 1e-3) ** 2 / cost


def _crossed(
    learner: Learner, level: Level, paths: int, rng: np.random.Generator
) -> tuple[float, float, float, Array]:
    """Offer some walkers the ladder's paths. Returns the evidence, acceptance and spreads."""
    assert learner.walkers is not None
    path = ReferencePath(level, learner.reference(rng))
    walkers = path.weighed(learner.walkers)
    n = min(paths // 3, len(walkers))
    rows = np.arange(len(walkers))
    crossing = learner.ladder.cross(path, paths - n, walkers.select(rows[-n:]), rng)
    rows[-n:] = len(walkers) - n + after_jumps(crossing.backward, crossing.forward, rng)
    learner.walkers = Walkers.joined(walkers, crossing.arrivals).select(rows).states
    learner.families = renewed(learner.families, rows >= len(walkers))
    evidence = Weights.of(crossing.forward).bridged(crossing.backward[:, None])
    return *evidence, acceptance(crossing.forward, crossing.backward), crossing.spreads


def improve(
    learner: Learner, level: Level, budget: int, most_levels: int, rng: np.random.Generator
) -> Pilot | None:
    """None if the batch found no density."""
    ladder = learner.ladder
    measured = learner.log_evidence is not None
    levels = ladder.levels
    if ladder.levels and learner.walkers is not None:  # fewer, so that each forgets its start
        n = int(np.clip(budget * learner.move.forgetting / 8, 2 * PATHS[0], len(learner.families)))
        learner.walkers = learner.walkers.select(np.arange(-n, 0) % len(learner.families))
        learner.families = np.arange(n)
    paths = min(int(CROSSING_SHARE * budget / ladder.cost), PATHS[1]) * (ladder.levels > 0)
    budget -= paths * ladder.cost * (paths >= PATHS[0])
    tails = int(TAILS_SHARE * budget) * (not ladder.levels and len(learner.fit.mixture) > 2)
    if not gather(learner, level, budget - tails, WALKING_SHARES[ladder.levels > 0], rng):
        return None
    efficiency = learner.efficiency
    rate = learner.acceptance
    excess = learner.excess
    outliers = learner.outliers(MOST_OUTLIERS)
    laddered = ladder.levels > 0
    crossed = _crossed(learner, level, paths, rng) if paths >= PATHS[0] else None
    if crossed and np.isfinite(crossed[1]):
        learner.log_evidence, learner.error, rate, spreads = crossed
        efficiency = ladder_efficiency(rate, ladder.cost)
        excess = excess[:0]
        outliers = outliers[:0]
        ladder.retune(wanted_growth(rate), learner.direct_rate, spreads, most_levels)
    elif measured and not ladder.levels:  # a first fit, from peaks alone, says little
        ladder.retune(1, learner.direct_rate, np.ones(1), most_levels)
    seen = seen_by(learner, level)
    refit(learner, seen, rng)
    beyond = extend(learner, level, seen, tails, rng)
    if not laddered:
        choose_walkers(learner, seen, int(np.clip(budget // 16, 16, WALKERS)), rng)
    assert learner.log_evidence is not None
    return Pilot(
        learner.log_evidence,
        learner.error,
        efficiency,
        rate,
        excess,
        outliers,
        ladder.levels > levels,
        beyond,
    )
