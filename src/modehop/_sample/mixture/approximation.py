"""What is known of the density at one level: a proposal, walkers, and recent draws."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..._checks import Mask
from ...moves._crank_nicolson import CrankNicolson
from .batches import Batches
from .origin import Level
from .particles import Particles, WeightedSample
from .proposal import Proposal

LIGHTEST = 3e-5  # share of the mass, below which a component is dropped
UNDERRATED = np.log(20)  # a point this much denser than the reference expects is new to it
UNDERRATED_SHARE = 0.1  # of a component's walkers, which then make it new
MOST_WALKERS = 4096  # more would make a batch of their steps slow to weigh
LEAST_FOR_A_FLOW = 500  # effective points; with fewer it learns only noise
WALKERS_WEIGHT, LEAST_WALKERS_WEIGHT = 0.3, 150  # as a sample size, beside the draws' effective one


@dataclass(frozen=True)
class Approximation:
    """A value that `gathered` measures and `refitted` improves. Each returns a new one."""

    proposal: Proposal
    walkers: Particles | None = None
    batches: Batches = field(default_factory=Batches)
    move: CrankNicolson = field(default_factory=CrankNicolson)
    since_shears: float = np.inf  # evaluations since shears were last searched for
    flow_needs: float = LEAST_FOR_A_FLOW  # the effective size at which one is next worth trying
    # Of the last batch of draws:
    efficiency: float = 0.0  # its effective size over its size
    acceptance: float = 0.0  # about; unlike the efficiency, one heavy weight does not decide it
    log_evidence: float = -np.inf  # until there has been one
    error: float = np.inf

    @property
    def log_mass(self) -> float:
        """A lower bound on the log evidence. A lucky draw inflates the error as well."""
        return self.log_evidence - 2 * self.error

    def sample(self, level: Level) -> WeightedSample:
        """The recent draws and the walkers, weighted together for this level."""
        walkers = self.walkers
        assert walkers is not None
        if not self.batches.drawn:
            return walkers.weighted()
        states, log_drawn = self.batches.pooled(walkers.states)
        log_ratios = level.log_density(states) - log_drawn
        drawn = sum(batch.size for batch in self.batches.drawn)
        sizes = np.bincount(walkers.families)
        # Walkers that have lost a mode would otherwise outvote the draws that find it again.
        most_worth = max(WALKERS_WEIGHT * self.efficiency * drawn, LEAST_WALKERS_WEIGHT)
        if level.beta == 1:  # where they walk for long
            most_worth = max(most_worth, WALKERS_WEIGHT * len(walkers))
        worth = min(len(walkers) ** 2 / float(sizes @ sizes), most_worth)
        log_weights = self.batches.balanced(log_ratios, len(walkers), worth)
        of_draws = len(sizes) + np.arange(len(log_ratios) - len(walkers))
        return WeightedSample(states, log_weights, np.append(of_draws, walkers.families))

    def _underrated(self, other: Approximation, rng: np.random.Generator) -> Mask:
        """Which of another's components hold mass that this proposal underrates."""
        fit = other.proposal.plain
        mixture = fit.mixture
        if np.isinf(self.log_evidence):
            return np.ones(len(mixture), bool)
        reference = self.proposal.reference(rng)
        if other.walkers is None:  # they are peaks, whose weights are guessed masses
            inner = self.proposal.plain.transport.unfolding.inner(mixture)
            expected = self.log_evidence + reference.log_density(inner)
            light = mixture.log_weights < self.log_evidence + np.log(LIGHTEST) - mixture.dim / 2
            return (mixture.heights - expected > UNDERRATED / 2) & ~light
        states = other.walkers.states
        expected = self.log_evidence + reference.log_density(states.points)
        cells = fit.folded(states.points)[1]
        underrated = np.bincount(cells, states.totals - expected > UNDERRATED, len(mixture))
        return underrated > UNDERRATED_SHARE * np.bincount(cells, minlength=len(mixture)) + 1

    def including(self, other: Approximation, rng: np.random.Generator) -> Approximation:
        """This, with what another has found. That counts once draws have confirmed it."""
        proposal = self.proposal
        if (new := self._underrated(other, rng)).any():
            proposal = proposal.including(other.proposal.plain.keeping(new))
        if other.walkers is None or self.walkers is None or np.isinf(self.log_evidence):
            return replace(self, proposal=proposal)
        # Walkers that missed most of the mass would stand for more than they hold.
        held = np.exp(min(other.log_mass - self.log_mass, 0))
        rows = np.flatnonzero(rng.random(len(other.walkers)) < held)
        walkers = self.walkers.joined(other.walkers.select(rows))
        kept = rng.permutation(len(walkers))[:MOST_WALKERS]
        return replace(self, proposal=proposal, walkers=walkers.select(kept))
