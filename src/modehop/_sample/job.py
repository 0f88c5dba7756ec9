"""The job of `sample`: its rounds, then more draws from the last round's chain."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from .._checks import Array, State
from .._diagnostics.screen import roughly_effective
from .._engine.states import States
from .._evaluation.evaluator import Evaluator
from .._results import verdict
from .._results.report import Report
from .._results.result import Result
from .._run.job import DRAWING, START, Job, JobState, Journalled
from .._run.options import Options
from .._storage import records
from . import answer, checks
from .budget import FIRST_SHARE, ROUND_SHARE, Budget, Round, default_total, first_size
from .explore import climbs
from .explore.known import learns_from_gradients
from .fitters.mixture import *
from .fitters.atlas import AtlasFitter
from .budget import Kind
from .modes.partition import Partition
from .rounds import Rounds
from .starts import finite_starts

METHOD = 1  # raised whenever the cache changes its meaning but not its fields
EXPLORING = "explore"
FIRST_GOAL = 1000  # draws a chain
# With no max_evals, a run ends when its errors are below these.
WANTED_ESS = 1000
WANTED_WEIGHT_ERROR = 0.015
WANTED_EVIDENCE_ERROR = 0.03
UNLUCKY_SHARE = 0.02  # of the parameters: among hundreds, the least of rough ESSs is noise
NAMING_COST = 0.1  # of all that went before, at most, to tell the modes apart
REOPENING = 2  # times the old budget, with which a checkpoint that warned gets more rounds
INHERITED = "The first draws are those of an earlier version, which warned: {warning}"
KEPT_VALUES = 2**25  # of draws: 270 MB
EARLIER_STARTS = 4  # draws of an earlier result that are climbed from, beside its modes
LASTING_POINTS = 256  # of the target, from which another version of the method warms up


@dataclass
class Cache:
    """What only this version of the method can read."""

    rounds: Rounds
    prior_floor: float = -np.inf
    partition: Partition | None = None
    warnings: list[str] = field(default_factory=list)  # of the search and the fit
    goal: int = FIRST_GOAL
    spoilt: bool = False  # whether the chain has since failed a check that a round could settle


@dataclass(kw_only=True)
class AutoState(JobState):
    """What every later version reads."""

    known: Array | None = None  # the chains' states, the peaks, and a sample of the target
    locations: Array | None = None  # a row for each label of the saved draws
    foreign: bool = False  # whether those are still labelled as another version had them
    keeps_draws: bool = False  # whether they stay the first draws, come what may
    old_warnings: list[str] = field(default_factory=list)  # of such draws from another version
    stamp: str = ""
    cache: State | None = None


class AutoJob(Job[AutoState]):
    def __init__(
        self,
        evaluator: Evaluator,
        options: Options,
        starts: Array | None,
        earlier: Result | None = None,
    ) -> None:
        """``earlier`` is the result whose modes, and then draws, are the ``starts``."""
        super().__init__(evaluator, options, starts, AutoState(rng=options.new_rng()))
        self.cache: Cache | None = None
        self._earlier = earlier and (len(earlier.modes), not earlier.warnings)
        self._passed = False  # whether the run that it resumes had ended with no warning
        self._interim: tuple[object, Partition] | None = None

    @property
    def evals_per_draw(self) -> int:
        """At least. With a gradient, draws are so cheap that max_evals could fill the memory."""
        options = self.options
        evaluator = self.evaluator
        values = (options.max_evals or 0) * evaluator.dim * evaluator.has_gradient
        return 1 if options.draws else max(1, -(-values // (KEPT_VALUES * options.thin)))

    def settings(self) -> State:
        return {"scheme": "sample", "x0": self.starts}

    def export(self) -> AutoState:
        if self.cache is None:
            return self.state
        known = answer.known_points(self.evaluator, self.cache.rounds, LASTING_POINTS)
        return replace(self.state, known=known, stamp=_stamp(), cache=records.to_plain(self.cache))

    def restore(self, state: AutoState) -> None:
        if state.stamp == _stamp() and state.cache is not None:
            self.cache = records.from_plain(Cache, state.cache)
            self.evaluator.prior_floor = self.cache.prior_floor
        else:
            state.foreign = state.locations is not None
            state.phase = EXPLORING
        self.state = replace(state, cache=None)

    def resumed(self, report: Report) -> None:
        state = self.state
        passed = self.warm and report.stopped is None and not report.warnings
        self._passed = passed
        state.keeps_draws = state.keeps_draws or state.foreign
        if state.foreign and report.warnings and not state.old_warnings:
            state.old_warnings = [INHERITED.format(warning=report.warnings[0])]

    @property
    def has_foreign_draws(self) -> bool:
        return self.state.foreign

    def adopted(self, columns: State) -> State | None:
        state = self.state
        partition = self.cache.partition if self.cache else None
        if not state.foreign or partition is None or state.locations is None:
            return None
        old = state.locations
        state.locations = partition.locations
        state.foreign = False
        return answer.relabelled(self.evaluator, columns, old, partition)

    def witnesses(self) -> list[States]:
        drawing = self.cache.rounds.drawing if self.cache else None
        current = drawing.chain.current if drawing else None
        return super().witnesses() + ([current.states] if current else [])

    def warm_up(self, sweeps: int, journalled: Journalled) -> None:
        state = self.state
        evaluator = self.evaluator
        if state.phase == START:
            state.starts = finite_starts(evaluator, self.starts, self.rng)
            state.phase = EXPLORING
            return
        with journalled():
            cache = self.cache = self.cache or Cache(self._first_round())
            if not cache.rounds.step(evaluator, self.rng):
                self._finish(cache)
        cache.prior_floor = evaluator.prior_floor

    def _first_round(self) -> Rounds:
        state = self.state
        evaluator = self.evaluator
        options = self.options
        assert state.starts is not None
        starts = state.starts
        if state.known is not None:
            known = States(*evaluator.parts(state.known[: evaluator.remaining // 8]))
            starts = States.joined(known.finite(), starts)
        total = options.max_evals or evaluator.spent * state.keeps_draws + default_total(evaluator)
        budget = Budget(total, options.max_evals is not None and options.draws is None)
        draws = max((options.draws or 0) * options.thin, FIRST_GOAL)
        rounds = Rounds(budget, None, AtlasFitter(None), options.chains, draws, self.evals_per_draw)
        rounds.evaluated = starts if budget.is_small(evaluator) else None
        earlier, leads = None, starts
        if self._earlier:
            modes, rounds.vouched = self._earlier
            earlier = starts.select(np.arange(modes, len(starts.values)))
            leads = starts.select(np.arange(min(modes + EARLIER_STARTS, len(starts.values))))
        most = min(ROUND_SHARE * rounds.spare(evaluator), FIRST_SHARE * total)
        rounds.begin(Round(int(Kind.CLIMB), min(first_size(evaluator, Kind.CLIMB), most)))
        with evaluator.allowing(min(1.5 * rounds.rounds[0].size, rounds.spare(evaluator))), rounds.recording(evaluator):
            found = climbs.begin(evaluator, leads, self.rng)
        rounds.known, rounds.explored = replace(found.known, earlier=earlier), 3
        if learns_from_gradients(evaluator):
            rounds.fitter = AtlasFitter(found.known.group)
            rounds.fitter.add(found, self.rng)
        else:
            rounds.fitter = MixtureFitter(Approximation(Proposal.of(found.components.under(found.known.group))))
        return rounds

    def _finish(self, cache: Cache) -> None:
        rounds = cache.rounds
        evaluator = self.evaluator
        cache.warnings = [doubt.warning for doubt in rounds.doubts(evaluator) if doubt.warning][:1]
        answer.check_precision(evaluator, rounds)
        if rounds.drawing is not None:
            most = min(rounds.budget.left(evaluator) / 2, NAMING_COST * evaluator.spent)
            with evaluator.allowing(most), evaluator.uncut():
                cache.partition = answer.modes(evaluator, rounds, self.rng)
            cache.warnings += checks.of_listing(rounds, len(cache.partition))
            self.state.n_modes = len(cache.partition)
        paid_for = rounds.drawing.made // self.options.thin if rounds.drawing else 0
        cache.goal = max(FIRST_GOAL, paid_for)
        cache.spoilt = False
        self.state.phase = DRAWING

    def draw(self, sweeps: int, most: int, journalled: Journalled) -> State:
        cache = self.cache
        evaluator = self.evaluator
        assert cache is not None
        rounds = cache.rounds
        drawing = cache.rounds.drawing
        if drawing and not drawing.ahead:
            capped = self.options.max_evals is None and self.options.draws is None
            allowed = rounds.budget.left(evaluator) if capped else evaluator.remaining
            with journalled(), evaluator.uncut(), evaluator.allowing(allowed):
                drawing.advance(evaluator, self.rng)
            cache.spoilt = self._spoilt(rounds)
        if not (drawing and drawing.ahead and cache.partition):
            return {"draws": np.empty((self.options.chains, 0, evaluator.dim))}
        self.state.locations = cache.partition.locations
        return answer.labelled(evaluator, drawing.take(most), cache.partition)

    def _spoilt(self, rounds: Rounds) -> bool:
        """The chain is checked again each time that it has doubled."""
        assert rounds.drawing is not None
        chain = rounds.drawing.chain
        evaluator = self.evaluator
        if self.state.keeps_draws or chain.cycles & (chain.cycles - 1):
            return False
        doubts = [doubt for doubt in checks.of_chain(chain, False) if doubt.warning]
        affordable = rounds.budget.left(evaluator) > 2 * (evaluator.spent - rounds.drawing.began_at)
        return bool(doubts and affordable and rounds.next_round(evaluator, doubts))

    @property
    def gave_up(self) -> bool:
        return bool(self.cache and self.cache.spoilt)

    def _imprecise(self, result: Result, rounds: Rounds) -> bool:
        assert rounds.drawing is not None
        chain = rounds.drawing.chain
        return bool(
            verdict.curable(result)
            or any(doubt.warning for doubt in checks.of_chain(chain, False))
            or any(checks.of_draws(chain, False))
            or np.quantile(roughly_effective(result.draws), UNLUCKY_SHARE) < WANTED_ESS
            or verdict.weight_uncertainty(result) > WANTED_WEIGHT_ERROR
            or chain.evidence[1] > WANTED_EVIDENCE_ERROR
        )

    def default_draws(self, kept: int, result: Callable[[], Result]) -> int:
        cache = self.cache
        if cache is None or cache.rounds.drawing is None:
            return kept
        rounds = cache.rounds
        drawing = cache.rounds.drawing
        cost = drawing.draw_cost * self.options.thin
        cycle = drawing.strides * drawing.chain.draws_a_jump / self.options.thin
        affordable = int(max(rounds.budget.left(self.evaluator) / cost - 1.5 * cycle, 0))
        affordable += drawing.made // self.options.thin - kept
        if kept >= cache.goal and self._imprecise(result(), rounds):
            cache.goal = kept + kept // 2
        cache.goal = max(min(cache.goal, kept + affordable), kept)
        return cache.goal

    def reopen(self, result: Callable[[], Result]) -> bool:
        cache = self.cache
        limit = self.options.max_evals or 0
        if cache is None or not self.warm or self.state.keeps_draws:
            return False
        rounds = cache.rounds
        if raised := limit >= REOPENING * rounds.budget.total and self._warned(result()):
            rounds.budget.total = limit
        elif not cache.spoilt:
            self.state.keeps_draws = self._passed and not self._warned(result())
            self._passed = False
            return False
        cache.spoilt = False
        doubts = [checks.Doubt(Kind.MEND)] * raised
        if not rounds.begin_next(self.evaluator, doubts):
            return False
        self.state.phase = EXPLORING
        self.state.locations = None
        return True

    def _warned(self, result: Result) -> bool:
        return bool(
            self.report().warnings or (result.log_prob.size >= 1000 and verdict.curable(result))
        )

    def status(self) -> tuple[str, list[str]]:
        phase, found = super().status()
        if self.cache is None:
            return phase, found
        rounds = self.cache.rounds
        if rounds.fitting.efficiency:
            found.append(f"log evidence {rounds.fitting.evidence[0]:.2f}")
        return phase if self.warm else f"round {len(rounds.rounds)}", found

    def _interim_modes(self, rounds: Rounds) -> Partition:
        """From the draws alone, so that looking at a run never changes it."""
        if self._interim is None or self._interim[0] is not rounds.drawing:
            with self.evaluator.allowing(0), np.errstate(all="ignore"):
                found = answer.modes(self.evaluator, rounds, np.random.default_rng(0))
            self._interim = (rounds.drawing, found)
            self.state.n_modes = len(found)
        return self._interim[1]

    def interim_draws(self) -> list[State]:
        rounds = self.cache.rounds if self.cache else None
        if self.warm or not (rounds and rounds.drawing and rounds.drawing.ahead):
            return []
        partition = self._interim_modes(rounds)
        return [answer.labelled(self.evaluator, block, partition) for block in rounds.drawing.ahead]

    def report(self) -> Report:
        cache = self.cache
        if cache is None:
            return Report()
        rounds = cache.rounds
        partition = cache.partition
        if not self.warm:
            interim = rounds.drawing and rounds.drawing.ahead
            partition = self._interim_modes(rounds) if interim else None
        report = answer.report(self.evaluator, rounds, partition)
        report.warming_up = not self.warm
        report.warnings = [*self.state.old_warnings, *cache.warnings * self.warm, *report.warnings]
        return report


def _stamp() -> str:
    return f"{METHOD}:{records.fingerprint(Cache)}"
