"""The recent draws of a reference, weighted together with the walkers."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..._checks import Array
from ..._engine.mixture import log_sum
from ..._engine.states import States
from .reference import Reference

BALANCING_STEPS = 6  # of Meng and Wong's (1996) iteration for the evidence


@dataclass(frozen=True)
class Batch:
    """The draws that were kept of one batch."""

    reference: Reference
    size: int  # as drawn, before light draws were thinned
    states: States
    counts: Array  # how many draws each stands for
    log_references: Array  # (batch, point): each remembered reference's log density


@dataclass(frozen=True)
class Batches:
    """The last two batches. Older ones would add more cost than points."""

    drawn: list[Batch] = field(default_factory=list)

    def followed_by(self, new: Batch) -> Batches:
        """The last batch and this, each with the density of both references at its draws."""
        if not self.drawn:
            return Batches([new])
        old = self.drawn[-1]
        at_old = np.vstack([old.log_references[-1], new.reference.log_density(old.states.points)])
        at_new = np.vstack([old.reference.log_density(new.states.points), new.log_references])
        return Batches([replace(old, log_references=at_old), replace(new, log_references=at_new)])

    def pooled(self, walkers: States) -> tuple[States, Array]:
        """The draws and then the walkers, with the log density of all draws at each."""
        own = np.array([batch.reference.log_density(walkers.points) for batch in self.drawn])
        table = np.hstack([*(batch.log_references for batch in self.drawn), own])
        table += np.log([batch.size for batch in self.drawn])[:, None]
        states = States.joined(*(batch.states for batch in self.drawn), walkers)
        return states, np.logaddexp.reduce(table, axis=0)

    def balanced(self, log_ratios: Array, n_walkers: int, worth: float) -> Array:
        """The log weights of the pooled points, from the target's density over the draws'.

        They are the balance heuristic's (Veach and Guibas 1995), with the walkers as one more
        sample, of size ``worth``, from the target itself. These stand for mass that the draws
        seldom reach.
        """
        log_evidence = log_sum(log_ratios[:-n_walkers])
        counts = [*(batch.counts for batch in self.drawn), np.full(n_walkers, worth / n_walkers)]
        log_counts = np.log(np.concatenate(counts))
        for _ in range(BALANCING_STEPS):
            log_weights = log_counts - np.logaddexp(log_evidence - log_ratios, np.log(worth))
            log_evidence += log_sum(log_weights)
        return log_weights
