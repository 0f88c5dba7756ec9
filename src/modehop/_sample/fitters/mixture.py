"""The fitter that learns a mixture from draws alone."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..._checks import Array
from ..._engine.states import States
from ..._engine.symmetry import Group
from ..._evaluation.evaluator import Evaluator
from ..._schemes.transitions import Ladder, acceptance, after_jumps, wanted_growth
from ..._schemes.weights import Weights
from ...paths._reference import ReferencePath, Walkers
from ..explore.known import Found, Known
from ..mixture.approximation import Approximation
from ..mixture.gathering import gathered, renewed
from ..mixture.origin import Level
from ..mixture.particles import Particles, renumbered
from ..mixture.proposal import Proposal
from ..mixture.refitting import FAIR_EFFICIENCY, refitted
from ..mixture.regression import LEAST_REGRESSED_SHARE, taught
from ..mixture.tails import extended
from ..status import MANY_DIMENSIONS, FitSummary
from .contract import (
    CROSSING_SHARE,
    FINAL_DEFENSIVE,
    LEAST_PATHS,
    MOST_PATHS,
    Fitter,
    Frozen,
    Pilot,
    ladder_efficiency,
)

WALKERS = 384  # enough to show a hundredth of the mass, and few enough to walk far
EVALUATIONS_A_WALKER = 16  # in a batch, at least; and as many walkers are the fewest
WALKING_SHARE = 0.25  # of a batch
POOR_RATE, POOR_WALKING_SHARE = 0.18, 0.6  # below this acceptance, steps teach more than draws
LADDER_WALKING_SHARE = 0.85  # likewise, where only a ladder gives the draws any weight
TAILS_SHARE = 0.35  # of a batch, for following the tails of a fit that is in several pieces
FIRST_REFITS = 6  # to given draws, each of which can double the components twice
GIVEN_WALKERS = 20  # of those draws, for each coordinate


@dataclass
class MixtureFitter(Fitter):
    fit: Approximation
    betas: Array = field(default_factory=lambda: np.array([0.0, 1.0]))

    @classmethod
    def of(cls, found: Found) -> MixtureFitter:
        assert found.components is not None
        return cls(Approximation(Proposal.of(found.components.under(found.known.group))))

    @property
    def _ladder(self) -> Ladder:
        return Ladder(replace(self.fit.move), self.betas)

    @property
    def summary(self) -> FitSummary:
        ladder = self._ladder
        height = float(np.median(self.fit.walkers.states.totals)) if self.fit.walkers else np.inf
        return FitSummary(self.fit.proposal.size, ladder.levels, ladder.cost, height)

    def add(self, found: Found, rng: np.random.Generator) -> None:
        if found.components:
            new = Approximation(Proposal.of(found.components), found.points)
            self.fit = self.fit.including(new, rng)
        elif found.points and self.fit.walkers:
            self.fit = replace(self.fit, walkers=self.fit.walkers.joined(found.points))
        elif found.points:
            self._begin_from(found.points, rng)
        elif found.population and found.population.log_mass > self.fit.log_mass:
            self.fit = found.population.including(self.fit, rng)
            self.betas = self.betas[[0, -1]]
        elif found.population:
            self.fit = self.fit.including(found.population, rng)

    def _begin_from(self, draws: Particles, rng: np.random.Generator) -> None:
        """Fit to draws that are nearly a sample of the target, and take walkers from them."""
        fit = replace(self.fit, efficiency=FAIR_EFFICIENCY / 2)
        for left in range(FIRST_REFITS, 0, -1):
            # Shears are searched for once there are components to judge them by.
            fit = refitted(
                replace(fit, since_shears=0 if left > 2 else np.inf), draws.weighted(), rng
            )
        walkers = draws.select(
            rng.permutation(len(draws))[: GIVEN_WALKERS * fit.proposal.plain.mixture.dim]
        )
        self.fit = replace(
            fit,
            proposal=fit.proposal.including(self.fit.proposal.plain),  # peaks yet to be weighed
            walkers=Particles(walkers.states, renumbered(walkers.families)),
        )

    def use(self, group: Group) -> None:
        self.fit = replace(self.fit, proposal=self.fit.proposal.under(group))

    def frozen(self, rng: np.random.Generator) -> Frozen | None:
        if self.fit.walkers is None:
            return None
        reference = self.fit.proposal.reference(rng, FINAL_DEFENSIVE)
        weights = np.ones(len(self.fit.walkers))
        return Frozen(reference, self._ladder, self.fit.walkers.states, weights)

    def improve(
        self,
        evaluator: Evaluator,
        known: Known,
        budget: int,
        most_levels: int,
        rng: np.random.Generator,
    ) -> Pilot | None:
        level = Level(evaluator, known.origin)
        batch = self._with_ladder if self._ladder.levels else self._without_ladder
        pilot = batch(level, budget, most_levels, rng)
        if pilot and evaluator.record:
            evaluated = States.joined(*(States(*parts) for parts in evaluator.record))
            peaks = known.peaks.points[known.peaks.shares > LEAST_REGRESSED_SHARE]
            self.fit = taught(self.fit, level, evaluated, peaks, rng)
        return pilot

    def _without_ladder(
        self, level: Level, budget: int, most_levels: int, rng: np.random.Generator
    ) -> Pilot | None:
        """A batch that is measured by importance sampling, and that follows the tails too."""
        for_tails = int(TAILS_SHARE * budget) if len(self.fit.proposal.plain.mixture) > 2 else 0
        walking = WALKING_SHARE
        if 0 < self.fit.acceptance < POOR_RATE:
            for_tails = 0
            walking = POOR_WALKING_SHARE
        fit = gathered(self.fit, level, budget - for_tails, walking, rng)
        if fit is None:
            return None
        if np.isfinite(self.fit.log_evidence):  # a first fit, from peaks alone, says little
            self._retune(fit, 1, np.ones(1), most_levels)
        sample = fit.sample(level)
        fit, tail_mass = extended(refitted(fit, sample, rng), level, sample, for_tails, rng)
        count = int(np.clip(budget // EVALUATIONS_A_WALKER, EVALUATIONS_A_WALKER, WALKERS))
        self.fit = replace(fit, walkers=sample.resampled(count, rng))
        has_ladder = self._ladder.levels > 0
        return Pilot(
            fit.log_evidence, fit.error, fit.efficiency, fit.acceptance, has_ladder, tail_mass
        )

    def _with_ladder(
        self, level: Level, budget: int, most_levels: int, rng: np.random.Generator
    ) -> Pilot | None:
        """A batch that is mostly walking, and that is measured by paths along the ladder."""
        ladder = self._ladder
        fit = self.fit
        assert fit.walkers is not None
        # So few walk that each forgets its start.
        count = int(np.clip(budget * fit.move.forgetting / 8, 2 * LEAST_PATHS, len(fit.walkers)))
        walkers = Particles(fit.walkers.states.select(np.arange(-count, 0)), np.arange(count))
        paths = min(int(CROSSING_SHARE * budget / ladder.cost), MOST_PATHS)
        if paths < LEAST_PATHS:
            return None
        budget -= paths * ladder.cost
        batch = gathered(replace(fit, walkers=walkers), level, budget, LADDER_WALKING_SHARE, rng)
        if batch is None:
            return None
        fit, rate, spreads = self._crossed(batch, level, paths, rng)
        self._retune(fit, wanted_growth(rate), spreads, most_levels)
        self.fit = refitted(fit, fit.sample(level), rng)
        longer = self._ladder.levels > ladder.levels
        return Pilot(
            fit.log_evidence, fit.error, ladder_efficiency(rate, ladder.cost), rate, longer
        )

    def _crossed(
        self, fit: Approximation, level: Level, paths: int, rng: np.random.Generator
    ) -> tuple[Approximation, float, Array]:
        """The fit once some walkers have been offered jumps, their acceptance, and the spreads."""
        assert fit.walkers is not None
        path = ReferencePath(level.space, fit.proposal.reference(rng))
        walkers = path.weighed(fit.walkers.states)
        down = min(paths // 3, len(walkers))
        rows = np.arange(len(walkers))
        crossing = Ladder(fit.move, self.betas).cross(
            path, paths - down, walkers.select(rows[-down:]), rng
        )
        rows[-down:] = len(walkers) - down + after_jumps(crossing.backward, crossing.forward, rng)
        states = Walkers.joined(walkers, crossing.arrivals).select(rows).states
        families = renewed(fit.walkers.families, rows >= len(walkers))
        fit = replace(fit, walkers=Particles(states, families))
        log_evidence, error = Weights.of(crossing.forward).bridged(crossing.backward[:, None])
        if np.isfinite(error):
            fit = replace(fit, log_evidence=log_evidence, error=error)
        return fit, acceptance(crossing.forward, crossing.backward), crossing.spreads

    def _retune(self, fit: Approximation, growth: float, spreads: Array, most_levels: int) -> None:
        """Set the ladder's length, which is none if jumps would be accepted often enough without.

        Walkers short of the heavy weights overstate that rate, and one such weight understates it.
        """
        rate = float(np.clip(0.5 * fit.efficiency**0.5, fit.acceptance / 6, fit.acceptance))
        if fit.proposal.plain.mixture.dim > MANY_DIMENSIONS:  # where a poor fit seldom improves
            rate /= 2
        ladder = self._ladder
        ladder.retune(growth, rate, spreads, most_levels)
        self.betas = ladder.betas
