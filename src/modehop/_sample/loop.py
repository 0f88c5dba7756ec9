"""The loop of `sample`: explore, fit, temper and check, in rounds that grow."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from .._engine.peaks import Peaks
from .._engine.states import States
from .._evaluation.evaluator import Evaluator
from .._geometry import invert_factors
from . import policy
from .budget import FIRST_BATCHES, FIRST_SHARE, Budget, first_sizes, usual_climbing
from .drawing import Drawing, Goal
from .explore import climbs
from .explore.first_fit import WEIGHTY
from .explore.known import Found, Known, best_height, learns_from_gradients
from .explore.table import EXPLORERS
from .fitters.atlas import AtlasFitter
from .fitters.contract import CROSSING_SHARE, LEAST_PATHS
from .fitters.mixture import MixtureFitter
from .mixture.particles import Particles
from .pilots import Pilots
from .sizes import ROUND_SHARE
from .status import Kind, Round, SearchStatus, Status, typical_fall

FITS_SHARE = 0.3  # of a survey's size, which its explorers must leave for its fits
BETTER_PEAK = 3.0  # in log density, above the best so far
NAMING_SHARE = 0.03  # of what is left for the draws, kept to tell the modes apart


class Stage(IntEnum):
    EXPLORE, FIT, TEMPER, CHECK, DONE = range(5)


@contextmanager
def _recording(evaluator: Evaluator, evaluated: list[States]) -> Iterator[None]:
    """Add every batch to this list, unless it is empty."""
    evaluator.record = [(each.points, each.values, each.priors) for each in evaluated] or None
    try:
        yield
        if evaluator.record:
            evaluated[:] = [States.joined(*(States(*parts) for parts in evaluator.record))]
    finally:
        evaluator.record = None


def _check_precision(evaluator: Evaluator, peaks: Peaks) -> None:
    """Have the evaluator judge the model's rounding, beside the widths of the highest peak."""
    top = peaks.heights.argmax()
    widths = 1 / np.hypot.reduce(invert_factors(peaks.factors[top]), axis=0)
    evaluator.check_precision(peaks.points[top], widths)


@dataclass
class Loop:
    budget: Budget
    goal: Goal
    known: Known
    fitter: MixtureFitter | AtlasFitter
    rounds: list[Round]
    pilots: Pilots
    evaluated: list[States]  # every point so far, where they are few enough to regress on
    waiting: list[str]  # the explorers that have yet to run in this round
    stage: Stage = Stage.EXPLORE
    surveyed: list[int] = field(default_factory=list)  # the rounds in which a survey could run
    evidence_before: tuple[float, float] = (0, 0)  # the last of those, with its error
    drawing: Drawing | None = None  # the latest that has draws: the answer so far

    @classmethod
    def begun(
        cls,
        evaluator: Evaluator,
        budget: Budget,
        goal: Goal,
        starts: States,
        rng: np.random.Generator,
    ) -> Loop:
        """A run after the first climbs of its first round."""
        spare = budget.spare(evaluator, 0, 0)
        size = min(first_sizes(evaluator)[0], ROUND_SHARE * spare, FIRST_SHARE * budget.total)
        evaluated = [starts] if budget.is_small(evaluator) else []
        allowed = min(EXPLORERS["climbs"].shares[Kind.CLIMB] * size, spare)
        with evaluator.allowing(allowed), _recording(evaluator, evaluated):
            found = climbs.begin(evaluator, starts, rng)
        fitter = (AtlasFitter if learns_from_gradients(evaluator) else MixtureFitter).of(found)
        loop = cls(budget, goal, found.known, fitter, [], Pilots(0), evaluated, [])
        loop._begin(Round(Kind.CLIMB, size))
        loop.waiting.remove("climbs")
        return loop

    def step(self, evaluator: Evaluator, rng: np.random.Generator) -> None:
        """Do the next thing."""
        status = self.status(evaluator)
        match self.stage:
            case Stage.EXPLORE:
                self._explore(evaluator, status, rng)
                if not self.waiting:
                    self.stage = Stage.FIT
            case Stage.FIT:
                if policy.fit_pays(status):
                    self._fit(evaluator, status, rng)
                elif following := policy.next_round(status):
                    self._begin(following)
                else:
                    self.stage = Stage.TEMPER if self._freeze(evaluator, rng) else Stage.DONE
            case Stage.TEMPER:
                if not self._temper(evaluator, rng):
                    self.stage = Stage.CHECK
            case Stage.CHECK:
                if following := policy.next_round(status):
                    self._learn_from_chain(rng)
                    self._begin(following)
                else:
                    self.stage = Stage.DONE

    def inherit(self, draws: States, surveyed: bool) -> None:
        """Take in the draws of an earlier result, and whether it surveyed this same space."""
        self.known = replace(self.known, earlier=draws, earlier_surveyed=surveyed)

    def take_up(self, evaluator: Evaluator, budget: Budget) -> None:
        """Go on under another budget."""
        self.budget = budget
        if not budget.is_small(evaluator):
            self.evaluated = []

    def reopen(self) -> None:
        """Go back to the check of a run that had ended."""
        self.stage = Stage.CHECK

    def cut_short(self, at_once: bool) -> None:
        """Give up the search under way. ``at_once`` ends the fit too, if there are draws."""
        self.stage = max(self.stage, Stage.FIT)  # the policy may then begin a smaller round
        drawing = self.drawing
        # An earlier chain that was long enough to be checked beats a last-minute one.
        if (
            at_once
            and drawing
            and drawing.ahead
            and (self.stage > Stage.FIT or drawing.can_be_judged)
        ):
            self.stage = Stage.DONE

    def _begin(self, following: Round) -> None:
        self.rounds.append(following)
        self.waiting = [name for name in EXPLORERS if following.kind in EXPLORERS[name].shares]
        self.pilots = self.pilots.begun_again(FIRST_BATCHES[following.kind] * following.size)
        self.stage = Stage.EXPLORE if self.waiting else Stage.FIT

    def _explore(self, evaluator: Evaluator, status: Status, rng: np.random.Generator) -> None:
        """Run the next explorer, and take in what it has found."""
        explorer = EXPLORERS[self.waiting[0]]
        this = self.rounds[-1]
        reserve = FITS_SHARE * this.size if this.kind == Kind.SURVEY else 0
        allowed = min(explorer.shares[this.kind] * this.size, status.spare - reserve)
        with evaluator.allowing(max(allowed, 0)), _recording(evaluator, self.evaluated):
            found = explorer.explore(evaluator, self.known, rng)
        del self.waiting[0]
        if found is None:
            return
        if explorer.surveys and len(self.rounds) not in self.surveyed:
            self.surveyed.append(len(self.rounds))
            self.evidence_before = self.pilots.evidence
        if found.known.group is not self.known.group:
            self.fitter.use(found.known.group)
        rise = found.known.peaks.heights.max() - self.known.peaks.heights.max()
        if rise > BETTER_PEAK and this.kind == Kind.SURVEY:
            again = [name for name, each in EXPLORERS.items() if each.leaps and each != explorer]
            self.waiting += [name for name in again if name not in self.waiting]
        self.known = found.known
        self.fitter.add(found, rng)

    def _fit(self, evaluator: Evaluator, status: Status, rng: np.random.Generator) -> None:
        """Spend one batch on the fit."""
        least = 2 * LEAST_PATHS * status.fit.path_cost / CROSSING_SHARE
        batch = int(min(max(self.pilots.next_batch, least), status.spare))
        with (
            evaluator.allowing(status.spare),
            evaluator.uncut(),
            _recording(evaluator, self.evaluated),
        ):
            pilot = self.fitter.improve(
                evaluator, self.known, batch, policy.most_levels(status), rng
            )
        self.pilots = self.pilots.after(batch, pilot, self.fitter.summary.unweighed)

    def _freeze(self, evaluator: Evaluator, rng: np.random.Generator) -> bool:
        """Begin a chain from the fit as it stands. Returns whether it could make any draws."""
        _check_precision(evaluator, self.known.peaks)  # now, as the chain may spend all the rest
        frozen = self.fitter.frozen(rng) if self.pilots.latest else None
        if frozen is None:
            return False
        allowed = (1 - NAMING_SHARE) * self.budget.left(evaluator)
        with evaluator.allowing(allowed), evaluator.uncut():
            drawing = Drawing.begun(evaluator, frozen, self.pilots.status, self.goal, rng)
        self.drawing = drawing or self.drawing
        return drawing is not None

    def _temper(self, evaluator: Evaluator, rng: np.random.Generator) -> bool:
        """Make a cycle of the final chain. Returns False once it is ready to be checked."""
        assert self.drawing is not None
        if self.drawing.can_be_judged:
            return False
        allowed = (1 - NAMING_SHARE) * self.budget.left(evaluator)
        with evaluator.allowing(allowed), evaluator.uncut():
            return self.drawing.advance(evaluator, rng)

    def _learn_from_chain(self, rng: np.random.Generator) -> None:
        """Take in the last chain's walkers, which have been where its reference had not."""
        if self.drawing is None:
            return
        walkers = self.drawing.chain.walkers
        states = replace(walkers.states, objects=None).select(np.argsort(-walkers.log_ratios))
        self.fitter.add(Found(self.known, points=Particles.of(states)), rng)

    def _search_status(self, evaluator: Evaluator) -> SearchStatus:
        known = self.known
        peaks = known.peaks
        return SearchStatus(
            known.searched,
            usual_climbing(evaluator),
            peaks.climbs,
            hits=int(peaks.hits.sum()),
            least_hits=int(peaks.hits.min()),
            best_is_lucky=bool(peaks.shares[peaks.hits < 2].max(initial=0) > 0.5),
            peaks=len(peaks.hits),
            distinct_modes=np.count_nonzero(peaks.shares[peaks.flat == 0] > WEIGHTY)
            / len(known.group),
            symmetries=len(known.group),
            has_flat_peak=bool(peaks.flat.any()),
            peaks_are_gaussian=known.peaks_are_gaussian,
            rugged=known.rugged,
            has_needles=known.has_needles,
            smooth=known.smooth,
            surveys=len(self.surveyed),
            has_smc_evidence=known.has_smc_evidence,
            inherits_survey=known.earlier_surveyed and known.earlier is None and not self.surveyed,
        )

    def status(self, evaluator: Evaluator) -> Status:
        fit = self.fitter.summary
        efficiency = self.pilots.efficiency
        spare = self.budget.spare(evaluator, efficiency, fit.levels)
        if self.stage == Stage.FIT and not self.pilots.latest:  # no batch would mean no draws
            spare = max(spare, self.budget.left(evaluator) // 4)
        after = self.pilots.evidence
        before = self.evidence_before if len(self.surveyed) > 1 else after
        return Status(
            evaluator.dim,
            evaluator.has_gradient,
            tuple(self.rounds),
            first_sizes(evaluator),
            self.budget.total,
            evaluator.spent,
            spare,
            self.budget.search_left(evaluator),
            self.budget.final_cost(evaluator, efficiency),
            self._search_status(evaluator),
            fit,
            self.pilots.status,
            self.drawing.status(evaluator) if self.drawing and self.stage >= Stage.CHECK else None,
            peak_fall=best_height(evaluator.best, self.known) - fit.typical_height,
            weighed_fall=self.known.weighed_height - fit.typical_height,
            typical_fall=typical_fall(evaluator.dim),
            evidence_change=after[0] - before[0],
            change_error=float(np.hypot(before[1], after[1])),
        )
