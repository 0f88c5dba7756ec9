"""What the explorers know between them, and what each one hands over."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..._checks import Array
from ..._engine.peaks import Peaks
from ..._engine.states import States
from ..._engine.symmetry import Group
from ..._evaluation.best import Best
from ..._evaluation.evaluator import Evaluator
from ..mixture.approximation import Approximation
from ..mixture.fit import Fit
from ..mixture.origin import Origin
from ..mixture.particles import Particles
from ..status import MANY_DIMENSIONS

# In a short scan: more than a smooth density has; and so many that the scan cannot resolve them.
RUGGED_MAXIMA, NEEDLE_MAXIMA = 5, 22


def learns_from_gradients(evaluator: Evaluator) -> bool:
    return evaluator.has_gradient and evaluator.dim > MANY_DIMENSIONS


@dataclass(frozen=True)
class Descent:
    """The levels by which the last population came down from the prior, for the report."""

    betas: Array = field(default_factory=lambda: np.ones(1))
    move_rates: Array = field(default_factory=lambda: np.full(1, np.nan))
    overlaps: Array = field(default_factory=lambda: np.zeros(0))  # between neighbours


@dataclass(frozen=True)
class Known:
    """What the search has learnt so far. Only the loop replaces it."""

    origin: Origin
    peaks: Peaks
    group: Group  # of the density's symmetries
    start_widths: Array  # of the density, along each axis through the best start
    leads: States  # evaluated points that are worth a climb
    earlier: States | None = None  # the draws of an earlier result, until they have been used
    earlier_surveyed: bool = False  # whether that result surveyed this same space
    descent: Descent = field(default_factory=Descent)
    peaks_are_gaussian: bool = False  # so that they foretell the density everywhere
    weighed_height: float = -np.inf  # of the best point about which walkers have been started
    maxima: int = 0  # the most that a short scan along one coordinate has shown
    searched: int = 0  # evaluations spent on probes and climbs
    prior_draws: int = 0  # that were ranked as leads
    # The counts of evaluations, since which peaks have yet to be measured again, or be tried for
    # symmetries or echoes.
    shapes_since: int = 0
    symmetries_since: int = 0
    echoes_since: int = 0

    @property
    def rugged(self) -> bool:
        return self.maxima >= RUGGED_MAXIMA

    @property
    def has_needles(self) -> bool:
        return self.maxima > NEEDLE_MAXIMA

    @property
    def smooth(self) -> bool:
        return 0 < self.maxima < RUGGED_MAXIMA

    @property
    def has_smc_evidence(self) -> bool:
        """Whether a population has reached the target."""
        return len(self.descent.betas) > 1


def best_height(best: Best | None, known: Known) -> float:
    """The log density at the highest peak, or at the best point evaluated if that is higher."""
    return max(float(known.peaks.heights.max()), best.value + best.prior if best else -np.inf)


@dataclass(frozen=True)
class Found:
    """All that an explorer hands over. Its mass counts only once a fitter has weighed it."""

    known: Known  # with what the explorer has learnt
    components: Fit | None = None  # rough ones, whose weights are guesses of their masses
    points: Particles | None = None  # that lie in the mass, any that a fit has underrated first
    population: Approximation | None = None  # a fit that has its own walkers and evidence
