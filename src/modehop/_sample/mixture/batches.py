"""The recent draws of a reference, weighted together with the walkers."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..._checks import Array
from ..._engine.mixture import log_sum
from ..._engine.states import States
from .reference import Reference

REMEMBERED = 2  # batches; older ones would add more cost than points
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
    drawn: list[Batch] = field(default_factory=list)

    def followed_by(self, new: Batch) -> Batches:
        """The latest batches, each with the density of every one's reference at its draws."""
        earlier = self.drawn[1 - REMEMBERED :]
        updated = []
        for old in earlier:
            rows = old.log_references[-len(earlier) :], new.reference.log_density(old.states.points)
            updated.append(replace(old, log_references=np.vstack(rows)))
        of_earlier = [old.reference.log_density(new.states.points) for old in earlier]
        new = replace(new, log_references=np.vstack([*of_earlier, new.log_references]))
        return Batches([*updated, new])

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
