"""All that the explorers and the fit know between them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from ..._checks import Array
from ..._engine.peaks import Peaks
from ..._engine.states import States
from ..._engine.symmetry import Group
from ..._evaluation.evaluator import Evaluator, Parts
from ...paths._reference import Walkers
from ..atlas.score_learner import ScoreLearner
from ..mixture.learner import Learner
from ..mixture.origin import Level, Origin

CHASED = 4  # of a failed chain's walkers, from which climbs start
MOST_FROM_DRAWS = 20  # dimensions, up to which draws alone teach a fit as cheaply as gradients do


@dataclass
class Descent:
    """How the last population came down from the prior."""

    betas: Array = field(default_factory=lambda: np.ones(1))
    move_rates: Array = field(default_factory=lambda: np.full(1, np.nan))
    overlaps: Array = field(default_factory=lambda: np.zeros(0))  # between its levels
    log_evidence: float | None = None


@dataclass
class Store:
    group: Group
    leads: States  # evaluated points that are worth a climb; at first, the starts
    outliers: Array  # points that the reference has lately underrated by far
    evaluated: States | None = None  # every point so far, where they are few enough to regress on
    earlier: States | None = None  # the draws of an earlier result, until they have been used
    vouched: bool = False  # whether that result passed its checks, so that its search stands
    start_widths: Array | float = 0.0
    peaks: Peaks | None = None
    origin: Origin | None = None
    learner: Learner | ScoreLearner | None = None
    descent: Descent = field(default_factory=Descent)
    searched: int = 0  # evaluations spent on probes and climbs
    predictable: bool = False  # whether the peaks' Gaussians foretell the density everywhere
    rugged: bool = False  # whether some coordinate has many maxima
    news_from: int = 0  # evaluations: the running explorer has not seen the peaks found since
    prior_draws: int = 0  # that were ranked as leads
    valley_probes: int = 0
    last_strike: int = 0  # their number, when one last struck a weighty mode under another's tails

    @classmethod
    def around(cls, starts: States, regressing: bool = False) -> Store:
        group = Group.trivial(starts.points.shape[1])
        return cls(group, starts, starts.points[:0], starts if regressing else None)

    @contextmanager
    def recording(self, evaluator: Evaluator) -> Iterator[None]:
        record: list[Parts] = []
        evaluator.record = None if self.evaluated is None else record
        try:
            yield
        finally:
            evaluator.record = None
        if record and self.evaluated:
            self.evaluated = States.joined(self.evaluated, *(States(*parts) for parts in record))

    def add_leads(self, states: States) -> None:
        self.leads = States.joined(self.leads, states.finite())

    @property
    def populated(self) -> bool:
        return self.descent.log_evidence is not None

    def target(self, evaluator: Evaluator) -> Level:
        assert self.origin is not None
        return Level(evaluator, self.origin)

    def learn_from(self, walkers: Walkers, warned: bool) -> None:
        """Take in the walkers of a final chain, which have been where its reference had not."""
        if isinstance(self.learner, ScoreLearner):
            self.learner.learn_from(walkers)
        elif self.learner and self.learner.walkers is not None:
            states = replace(walkers.states, objects=None)
            self.learner.add_walkers(states)
            self.learner.failed_chains += warned
            self.outliers = states.points[np.argsort(-walkers.log_ratios)[:CHASED]]

    def take_in(self, evaluator: Evaluator, found: Learner, rng: np.random.Generator) -> None:
        """Of a new learner and the old, the one that holds more mass goes on with both."""
        if self.learner is None and evaluator.has_gradient and evaluator.dim > MOST_FROM_DRAWS:
            self.learner = ScoreLearner(self.group)
        if self.learner is None:
            self.learner = Learner.of(found.fit.under(self.group))
        elif isinstance(old := self.learner, Learner) and found.log_mass > old.log_mass:
            self.learner = found
            found.failed_chains = old.failed_chains
            found.adopt(old, rng)
        else:
            self.learner.adopt(found, rng)
