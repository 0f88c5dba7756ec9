"""The job of `sample`, as the driver sees it: its loop, and then draws from the last chain."""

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
from . import answer, messages, policy
from .budget import Budget
from .drawing import Goal
from .loop import Loop, Stage
from .modes.partition import Partition
from .starts import Earlier, finite_starts, prior_range

METHOD = 1  # raised whenever the cache changes its meaning but not its fields
EXPLORING = "explore"
FIRST_DRAWS = 1000  # in each chain
LEAST_CYCLES = 8  # of the final chain, as walkers need time to follow a tail
UNLUCKY_SHARE = 0.02  # of the parameters: among hundreds, the least of rough ESSs is noise
NAMING_COST = 0.1  # of all that went before, at most, to tell the modes apart
INHERITED = "The first draws are those of an earlier version, which warned: {warning}"
KEPT_VALUES = 2**25  # of draws: 270 MB


@dataclass
class Cache:
    """What only this version of the method can read."""

    loop: Loop
    prior_floor: float = -np.inf
    partition: Partition | None = None
    surveyed: Array | None = None  # the range of the prior, if a survey has searched it
    wanted_draws: int = FIRST_DRAWS
    reopening: bool = False  # whether the draws so far are to give way to another round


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
        self, evaluator: Evaluator, options: Options, starts: Array | None, earlier: Earlier | None
    ) -> None:
        super().__init__(evaluator, options, starts, AutoState(rng=options.new_rng()))
        self.cache: Cache | None = None
        self._earlier = earlier
        self._interim: tuple[object, Partition] | None = None

    @property
    def evals_per_draw(self) -> int:
        """The least that a draw may cost. With a gradient, max_evals could fill the memory."""
        if self.options.draws or not self.options.max_evals or not self.evaluator.has_gradient:
            return 1
        return -(-self.options.max_evals * self.evaluator.dim // (KEPT_VALUES * self.options.thin))

    # Saving and resuming.

    def settings(self) -> State:
        return {"scheme": "sample", "x0": self.starts}

    def export(self) -> AutoState:
        if self.cache is None:
            return self.state
        known = answer.lasting_points(self.cache.loop)
        return replace(self.state, known=known, stamp=_stamp(), cache=records.to_plain(self.cache))

    def restore(self, state: AutoState) -> None:
        if state.stamp == _stamp() and state.cache is not None:
            self.cache = records.from_plain(Cache, state.cache)
            self.evaluator.prior_floor = self.cache.prior_floor
        else:
            state.foreign = state.locations is not None
            state.phase = EXPLORING
        self.state = replace(state, cache=None)

    def resumed(self, report: Report, result: Callable[[], Result]) -> None:
        """A run that passed keeps its draws. Any other takes up a budget of twice its own."""
        state = self.state
        if state.foreign:
            state.keeps_draws = True
            inherited = [INHERITED.format(warning=warning) for warning in report.warnings[:1]]
            state.old_warnings = state.old_warnings or inherited
        if self.cache is None or state.keeps_draws:
            return
        loop = self.cache.loop
        if self.warm and loop.drawing and not self._has_warned(result()):
            state.keeps_draws = report.stopped is None and not report.warnings
            return
        budget = Budget.of(self.evaluator, self.options)
        if budget.total >= 2 * loop.budget.total or (budget != loop.budget and not loop.drawing):
            loop.enlarge(self.evaluator, budget)
            following = policy.next_round(loop.status(self.evaluator))
            self.cache.reopening = self.warm and following is not None

    def _has_warned(self, result: Result) -> bool:
        """Whether a run has failed a check, other than by having been asked for few draws."""
        long_enough = result.log_prob.size >= FIRST_DRAWS
        return bool(self.report().warnings or (long_enough and verdict.curable(result)))

    @property
    def wants_reopening(self) -> bool:
        return self.cache is not None and self.cache.reopening

    def reopen(self) -> None:
        assert self.cache is not None
        self.cache.reopening = False
        self.cache.loop.reopen()
        self.state.phase = EXPLORING
        self.state.locations = None

    @property
    def has_foreign_draws(self) -> bool:
        return self.state.foreign

    def adopted(self, columns: State) -> State | None:
        state = self.state
        partition = self.cache.partition if self.cache else None
        if not state.foreign or partition is None or state.locations is None:
            return None
        columns = answer.relabelled(self.evaluator, columns, state.locations, partition)
        state.locations = partition.locations
        state.foreign = False
        return columns

    def witnesses(self) -> list[States]:
        drawing = self.cache.loop.drawing if self.cache else None
        current = drawing.chain.current if drawing else None
        return super().witnesses() + ([current.states] if current else [])

    # Warm-up.

    def warm_up(self, sweeps: int, journalled: Journalled) -> None:
        if self.state.phase == START:
            points = self._earlier.affordable(self.evaluator) if self._earlier else self.starts
            self.state.starts = finite_starts(self.evaluator, points, self.rng)
            self.state.phase = EXPLORING
            return
        with journalled():
            if self.cache is None:
                self.cache = Cache(self._first_loop())
            elif self.cache.loop.stage == Stage.DONE:
                self._finish(self.cache)
            else:
                self.cache.loop.step(self.evaluator, self.rng)
        self.cache.prior_floor = self.evaluator.prior_floor

    def _first_loop(self) -> Loop:
        state = self.state
        evaluator = self.evaluator
        assert state.starts is not None
        starts, draws = self._earlier.split(state.starts) if self._earlier else (state.starts, None)
        if state.known is not None:
            known = States(*evaluator.parts(state.known[: evaluator.remaining // 8]))
            starts = States.joined(known.finite(), starts)
        budget = Budget.of(evaluator, self.options, evaluator.spent if state.keeps_draws else 0)
        wanted = (
            max(self.options.draws * self.options.thin, FIRST_DRAWS)
            if self.options.draws
            else FIRST_DRAWS
        )
        goal = Goal(self.options.chains, wanted, LEAST_CYCLES, self.evals_per_draw)
        loop = Loop.begun(evaluator, budget, goal, starts, self.rng)
        if self._earlier and draws:
            loop.inherit(draws, self._earlier.covers(evaluator, loop.known.origin))
        return loop

    def _finish(self, cache: Cache) -> None:
        """End warm-up, with the modes that label every later draw."""
        loop = cache.loop
        evaluator = self.evaluator
        answer.check_precision(evaluator, loop)
        evaluator.measure_failures()
        if loop.drawing and loop.drawing.ahead:
            most = min(loop.budget.left(evaluator) / 2, NAMING_COST * evaluator.spent)
            with evaluator.allowing(most), evaluator.uncut():
                cache.partition = answer.modes(evaluator, loop, self.rng)
            cache.wanted_draws = max(FIRST_DRAWS, loop.drawing.made // self.options.thin)
            self.state.n_modes = len(cache.partition)
        search = loop.status(evaluator).search
        if (search.surveys or search.inherits_survey) and not evaluator.constraint:
            cache.surveyed = prior_range(evaluator, loop.known.origin)
        self.state.phase = DRAWING

    # Drawing.

    def draw(self, sweeps: int, most: int, journalled: Journalled) -> State:
        cache = self.cache
        evaluator = self.evaluator
        assert cache is not None
        drawing = cache.loop.drawing
        if drawing and not drawing.ahead:
            capped = self.options.max_evals is None and self.options.draws is None
            allowed = cache.loop.budget.left(evaluator) if capped else evaluator.remaining
            with journalled(), evaluator.uncut(), evaluator.allowing(allowed):
                drawing.advance(evaluator, self.rng)
            # It is checked again each time that it has doubled in length.
            if drawing.chain.cycles.bit_count() == 1 and not self.state.keeps_draws:
                cache.reopening = policy.chain_has_failed(cache.loop.status(evaluator))
        if not (drawing and drawing.ahead and cache.partition):
            return {"draws": np.empty((self.options.chains, 0, evaluator.dim))}
        self.state.locations = cache.partition.locations
        return answer.labelled(evaluator, drawing.take(most), cache.partition)

    def _is_imprecise(self, result: Result, loop: Loop) -> bool:
        """Whether more draws are wanted, of a run that is to stop when its errors are small."""
        assert loop.drawing is not None
        return bool(
            verdict.curable(result)
            or any(policy.chain_doubts(loop.status(self.evaluator)))
            or np.quantile(roughly_effective(result.draws), UNLUCKY_SHARE) < verdict.AMPLE_ESS
            or verdict.weight_uncertainty(result) > verdict.SMALL_WEIGHT_ERROR
            or loop.drawing.chain.evidence[1] > verdict.SMALL_EVIDENCE_ERROR
        )

    def default_draws(self, kept: int, result: Callable[[], Result]) -> int:
        cache = self.cache
        if cache is None or cache.loop.drawing is None:
            return kept
        if kept >= cache.wanted_draws and self._is_imprecise(result(), cache.loop):
            cache.wanted_draws = kept + kept // 2
        drawing = cache.loop.drawing
        affordable = drawing.made + int(drawing.affordable(cache.loop.budget.left(self.evaluator)))
        cache.wanted_draws = max(min(cache.wanted_draws, affordable // self.options.thin), kept)
        return cache.wanted_draws

    # What it has to show.

    def status(self) -> tuple[str, list[str]]:
        phase, found = super().status()
        if self.cache is None:
            return phase, found
        loop = self.cache.loop
        if loop.pilots.latest:
            found.append(f"log evidence {loop.pilots.evidence[0]:.2f}")
        return phase if self.warm else f"round {len(loop.rounds)}", found

    def _interim_modes(self, loop: Loop) -> Partition | None:
        """The modes in warm-up, from the draws alone, so that looking never changes a run."""
        if not (loop.drawing and loop.drawing.ahead):
            return None
        if self._interim is None or self._interim[0] is not loop.drawing:
            with self.evaluator.allowing(0), np.errstate(all="ignore"):
                found = answer.modes(self.evaluator, loop, np.random.default_rng(0))
            self._interim = loop.drawing, found
            self.state.n_modes = len(found)
        return self._interim[1]

    def interim_draws(self) -> list[State]:
        if self.warm or self.cache is None:
            return []
        drawing = self.cache.loop.drawing
        partition = self._interim_modes(self.cache.loop)
        if drawing is None or partition is None:
            return []
        return [answer.labelled(self.evaluator, block, partition) for block in drawing.ahead]

    def report(self) -> Report:
        cache = self.cache
        if cache is None:
            return Report()
        if not self.warm:
            report = answer.report(self.evaluator, cache.loop, self._interim_modes(cache.loop))
            return replace(report, warming_up=True, warnings=self.state.old_warnings)
        report = answer.report(self.evaluator, cache.loop, cache.partition)
        status = cache.loop.status(self.evaluator)
        doubts = [messages.worded(doubt.warning, status) for doubt in policy.doubts(status)]
        report.warnings = [*self.state.old_warnings, *doubts]
        if cache.surveyed is not None:
            report.stats["surveyed"] = cache.surveyed
        return report


def _stamp() -> str:
    return f"{METHOD}:{records.fingerprint(Cache)}"
