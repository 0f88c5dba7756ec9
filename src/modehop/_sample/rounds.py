"""The loop of `sample`: explore, fit, temper and check, in rounds that double."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from .._evaluation.evaluator import Evaluator
from . import checks
from .budget import GROWTH, MOST_MENDS, Budget, Round, Kind, first_size
from .checks import Doubt
from .drawing import Drawing
from .explore.known import Known, Found, learns_from_gradients, MANY_DIMENSIONS as WIDE
from .explore import climbs
from .fitters.mixture import MixtureFitter
from .fitters.atlas import AtlasFitter
from .mixture.approximation import Approximation
from .mixture.proposal import Proposal
from .mixture.particles import Particles
from .._engine.states import States
from .explore.table import EXPLORERS
from .fitting import Fitting

INTERIM_SHARE, INTERIM_POINTS = 0.15, 1400  # for the draws of a round that is not the last
TRIAL_DRAWS, TRIAL_JUMPS = 4000, 1500  # in all chains, and accepted: what a round is checked on
LEAST_CYCLES = 8  # of the last round's chain, as walkers need time to follow a tail
# Of what is spare: more climbs than this wait for a survey; or for a poor fit to be improved.
CROWDING = 0.04
STARVING = 0.15
PATIENCE = 4  # batches after a population, for which a ladder waits even in many dimensions
FITS_SHARE = 0.3  # of a survey's size, which its explorers must leave to be spared for its fits
MENDING_SHARE = 0.3  # of the total, after which more draws do more for a slight doubt than a fit
NAMING_SHARE = 0.03  # of what is left for the draws, kept to tell the modes apart


@dataclass
class Rounds:
    budget: Budget
    known: Known
    fitter: MixtureFitter | AtlasFitter
    chains: int
    draws: int  # that each chain should be able to pay for
    evals_per_draw: int = 1  # at least
    rounds: list[Round] = field(default_factory=list)
    explored: int = 0  # explorers, in this round
    evaluated: States | None = None
    vouched: bool = False
    fitting: Fitting = field(default_factory=lambda: Fitting(0))
    earlier: list[tuple[float, float]] = field(default_factory=list)  # each past survey's evidence
    drawing: Drawing | None = None  # the latest that has draws: the answer so far
    tempering: bool = False  # whether that is this round's
    drawn: bool = False
    last: bool = False  # whether a further round has been ruled out

    def step(self, evaluator: Evaluator, rng: np.random.Generator) -> bool:
        """Do the next thing. Returns False once the last round has been checked."""
        if self.explored < len(EXPLORERS):
            self.explore(evaluator, rng)
        elif not (self.tempering or self.drawn or self.last) and self.wants_better_fit(evaluator):
            self.fit(evaluator, rng)
        elif not self.drawn:
            self.temper(evaluator, rng)
        elif not self.begin_next(evaluator):
            if self.last:
                return False
            self.last, self.tempering, self.drawn = True, False, False  # its draws were too few
        return True

    @contextmanager
    def recording(self, evaluator):
        e = self.evaluated
        record = evaluator.record = e and [(e.points, e.values, e.priors)]
        try:
            yield
        finally:
            evaluator.record = None
        if record:
            self.evaluated = States.joined(*(States(*parts) for parts in record))

    @property
    def populated(self):
        return self.known.descent.log_evidence is not None

    def explore(self, evaluator: Evaluator, rng: np.random.Generator) -> None:
        explorer = list(EXPLORERS.values())[self.explored]
        this = self.rounds[-1]
        spare = self.spare(evaluator) - FITS_SHARE * this.size * (this.kind == Kind.SURVEY)
        allowed = min(explorer.shares.get(this.kind, 0) * this.size, spare)
        if this.kind in explorer.shares and allowed >= 1:
            with evaluator.allowing(allowed), self.recording(evaluator):
                found = explorer.explore(evaluator, self.known, rng)
            if found is not None:
                if found.known.group is not self.known.group:
                    self.fitter.use(found.known.group)
                self.known = found.known
                self.fitter.add(found, rng)
        self.explored += 1

    def fit(self, evaluator: Evaluator, rng: np.random.Generator) -> None:
        this = self.rounds[-1]
        # A ladder is dear, so one that needs no gradient waits until a survey has done its best.
        hopeful = self.populated and (evaluator.dim <= WIDE or self.fitting.tried < PATIENCE)
        waiting = this.kind == Kind.CLIMB or (this.kind == Kind.SURVEY and hopeful)
        final = this.size * evaluator.has_gradient if waiting else self.budget.total / 2
        with evaluator.allowing(self.spare(evaluator)), evaluator.uncut(), self.recording(evaluator):
            self.fitting.improve(evaluator, self, final, rng)

    def temper(self, evaluator: Evaluator, rng: np.random.Generator) -> None:
        """Make a cycle of this round's chain. A round that is not the last makes only one."""
        self.last = self.last or self.next_round(evaluator, self.doubts(evaluator)) is None
        interim = not self.last
        allowed = self.budget.left(evaluator) * (1 - NAMING_SHARE)
        drawing = self.drawing
        if interim:
            most = min(INTERIM_SHARE * self.rounds[-1].size, INTERIM_POINTS)
            allowed = min(allowed, most)
        with evaluator.allowing(allowed), evaluator.uncut():
            if not self.tempering:
                plan = (self.chains, 1, 1) if interim else (self.chains, self.draws, LEAST_CYCLES)
                drawing = Drawing.frozen(evaluator, self.fitter, self.fitting, *plan, rng)
                if drawing and not interim:
                    drawing.space_out(self.evals_per_draw)
            if drawing is None or not drawing.advance(evaluator, rng):
                self.drawn = True
                return
        self.drawing, self.tempering, made = drawing, True, drawing.made * self.chains
        wanted = TRIAL_DRAWS * (1 if drawing.chain.accepted >= TRIAL_JUMPS else 4)
        self.drawn = interim or made >= wanted

    def begin_next(self, evaluator: Evaluator, further: Sequence[Doubt] = ()) -> bool:
        doubts = self.doubts(evaluator)
        chain = self.drawing.chain if self.drawing and self.tempering else None
        of_chain = list(checks.of_chain(chain, evaluator.has_gradient)) if chain else []
        idle = evaluator.spent == self.rounds[-1].began_at  # so the next would be, for ever
        if (
            idle
            or (following := self.next_round(evaluator, [*doubts, *of_chain, *further])) is None
        ):
            return False
        if chain:
            warned = self.last and any(doubt.warning for doubt in of_chain)
            states = replace(chain.walkers.states, objects=None)
            self.fitter.add(Found(self.known, points=Particles(states, np.arange(len(states.values)))), None)
            if isinstance(self.fitter, MixtureFitter):
                self.fitter.failed_chains += warned
                self.known = replace(self.known, outliers=states.points[np.argsort(-chain.walkers.log_ratios)[:4]])
        self.vouched &= following.kind != Kind.SURVEY
        if following.kind == Kind.SURVEY:
            self.earlier = self.evidences
        self.begin(following)
        return True

    def begin(self, following: Round) -> None:
        self.rounds = [*self.rounds, following]
        self.fitting = self.fitting.begun_again(following.first_batch)
        self.explored = 0
        self.tempering = False
        self.drawn = False
        self.last = False

    def wants_better_fit(self, evaluator: Evaluator) -> bool:
        fitting = self.fitting
        if self.spare(evaluator) < max(fitting.batch / 3, 16):
            return False
        if fitting.tried and self.next_round(evaluator, self.search_doubts(evaluator)):
            return False
        dear = fitting.tried >= 2 and fitting.batch > self.rounds[-1].size / 3
        if dear and not fitting.unfinished and self.next_round(evaluator, self.doubts(evaluator)):
            return False  # another round is the better buy
        final = min(fitting.final_points, self.budget.left(evaluator))
        if self.budget.spends_all and fitting.efficiency < 0.5:
            final = max(final, self.budget.total / 8)
        return fitting.worthwhile(self, final)

    @property
    def surveys(self) -> int:
        return sum(each.kind == Kind.SURVEY for each in self.rounds)

    @property
    def evidences(self) -> list[tuple[float, float]]:
        """Of each survey, as the fits that followed it have it."""
        known = self.surveys and self.fitting.efficiency
        return [*self.earlier, self.fitting.evidence] if known else self.earlier

    def cramped(self, evaluator: Evaluator, share: float) -> bool:
        """Whether more climbs would take over this share of what is spare."""
        done = sum(each.kind == Kind.CLIMB for each in self.rounds)
        size = first_size(evaluator, Kind.CLIMB) * GROWTH**done
        return size > share * self.spare(evaluator)

    def search_doubts(self, evaluator: Evaluator) -> list[Doubt]:
        """Those that no better fit would settle."""
        most = self.budget.most_climbing(evaluator.dim)
        doubts = list(checks.of_search(evaluator, self, self.surveys, most))
        pilots = self.fitting.pilots
        if (
            pilots
            and pilots[-1].acceptance < checks.SIMPLE_RATE
            and self.cramped(evaluator, STARVING)
        ):
            doubts = [replace(d, cure=None) if d.cure == Kind.CLIMB else d for d in doubts]
        return doubts

    def doubts(self, evaluator: Evaluator) -> list[Doubt]:
        """All that is known before the final chain."""
        of_fit = checks.of_fit(evaluator, self, self.fitting, self.evidences)
        return [
            *self.search_doubts(evaluator),
            *of_fit,
            *checks.of_ladder(self, self.fitting),
        ]

    @property
    def final_cost(self) -> float:
        return self.fitting.final_points

    def spare(self, evaluator: Evaluator) -> int:
        return self.budget.spare(
            evaluator, self.final_cost, bool(self.fitter.summary.levels)
        )

    def next_round(self, evaluator: Evaluator, doubts: list[Doubt]) -> Round | None:
        """The first cure that can be paid for, or else a further search if the budget is for it."""
        spare = self.spare(evaluator)
        # A doubt that is too slight to warn of is not mended for ever.
        mended = sum(each.kind == Kind.MEND for each in self.rounds) >= MOST_MENDS
        mended |= evaluator.spent > MENDING_SHARE * self.budget.total
        doubts = [doubt for doubt in doubts if not (mended and doubt.slight)]
        climbed = evaluator.spent > self.budget.most_climbing(evaluator.dim)
        if climbed or (
            self.budget.spends_all and not self.surveys and self.cramped(evaluator, CROWDING)
        ):
            doubts.sort(key=lambda doubt: doubt.cure != Kind.SURVEY)
        wanted = [(doubt.cure, spare) for doubt in doubts if doubt.cure is not None]
        further = Kind.PROBE if self.surveys or self.known.peaks_are_gaussian else Kind.SURVEY
        if self.fitting.efficiency > checks.TRUSTED / 3 or not self.surveys:
            wanted.append((further, min(spare, int(self.budget.search_left(evaluator)))))
        planned = (Round.after(self.rounds, evaluator, kind, most) for kind, most in wanted)
        return next(filter(None, planned), None)
