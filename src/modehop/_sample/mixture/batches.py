"""The recent draws of a reference, weighted together with the walkers."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..._checks import Array
from ..._engine.mixture import log_sum
from ..._engine.states import States
from .reference import Reference

REMEMBERED = 2  # batches; older ones would add more cost than points


@dataclass
class Drawn:
    """One batch of draws."""

    reference: Reference
    size: int  # as drawn, before light draws were thinned
    states: States
    counts: Array  # how many draws each stands for
    log_references: Array  # (batch, point): each remembered reference's log density


@dataclass
class Batches:
    drawn: list[Drawn] = field(default_factory=list)

    def add(
        self,
        reference: Reference,
        size: int,
        drawn: States,
        log_q: Array,
        chances: Array,
        rng: np.random.Generator,
    ) -> None:
        """Keep each draw with its chance."""
        rows = np.flatnonzero(rng.random(len(chances)) < chances)
        drawn = drawn.select(rows)
        self.drawn = self.drawn[1 - REMEMBERED :]
        table = [*(old.reference.log_density(drawn.points) for old in self.drawn), log_q[rows]]
        for old in self.drawn:
            kept = old.log_references[-len(self.drawn) :]
            old.log_references = np.vstack([kept, reference.log_density(old.states.points)])
        self.drawn.append(Drawn(reference, size, drawn, 1 / chances[rows], np.array(table)))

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
        for _ in range(6):  # Meng and Wong 1996
            log_weights = log_counts - np.logaddexp(log_evidence - log_ratios, np.log(worth))
            log_evidence += log_sum(log_weights)
        return log_weights
