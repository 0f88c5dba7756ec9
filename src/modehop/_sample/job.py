"""The job of `sample`, as the driver sees it: its loop, and then draws from the last chain."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._checks import Array, State
from .._diagnostics.screen import roughly_effective
from .._engine.states import States
from .._evaluation.evaluator import Evaluator
from .._results import verdict
from .._results.report import Report
from .._results.result import Result
from .._run.deadline import Outlook
from .._run.job import DRAWING, START, Journalled
from .._run.lasting import EXPLORING, LastingJob
from .._run.options import Options
from . import answer, messages, policy
from .budget import Budget, first_sizes
from .drawing import Goal
from .interim import interim
from .loop import Loop, Stage
from .modes.partition import Partition
from .starts import Earlier, finite_starts, prior_range

METHOD = 1  # raised whenever the cache changes its meaning but not its fields
FIRST_DRAWS = 1000  # in each chain
UNLUCKY_SHARE = 0.02  # of the parameters: among hundreds, the least of rough ESSs is noise
NAMING_COST = 0.1  # of all that went before, at most, to tell the modes apart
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


@dataclass(frozen=True, kw_only=True)
class HurriedBudget(Budget):
    """What the time affords."""

    warm_up_ends: int

    def spare(self, evaluator: Evaluator, *_: object) -> int:
        return max(min(self.warm_up_ends - evaluator.spent, evaluator.remaining), 0)


class AutoJob(LastingJob[Cache]):
    def __init__(
        self, evaluator: Evaluator, options: Options, starts: Array | None, earlier: Earlier | None
    ) -> None:
        super().__init__(evaluator, options, starts, Cache, METHOD)
        self._earlier = earlier

    @property
    def evals_per_draw(self) -> int:
        """The least that a draw may cost. With a gradient, max_evals could fill the memory."""
        if self.options.draws or not self.options.max_evals or not self.evaluator.has_gradient:
            return 1
        return -(-self.options.max_evals * self.evaluator.dim // (KEPT_VALUES * self.options.thin))

    # Saving and resuming.

    def settings(self) -> State:
        return {"scheme": "sample", "x0": self.starts}

    def lasting_points(self, cache: Cache) -> Array:
        return answer.lasting_points(cache.loop)

    def go_on(self, cache: Cache, report: Report, result: Callable[[], Result]) -> None:
        """A run that passed keeps its draws. Any other takes up a budget of twice its own."""
        self.evaluator.prior_floor = cache.prior_floor
        if self.state.keeps_draws:
            return
        loop = cache.loop
        if self.warm and loop.drawing and not self._has_warned(result()):
            self.state.keeps_draws = report.stopped is None and not report.warnings
            return
        budget = self._budget()
        if budget.total >= 2 * loop.budget.total or (budget != loop.budget and not loop.drawing):
            loop.take_up(self.evaluator, budget)
            following = policy.next_round(loop.status(self.evaluator))
            cache.reopening = self.warm and following is not None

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

    # Running out of time.

    def outlook(self) -> Outlook:
        if self.cache is None:
            return Outlook(2 * first_sizes(self.evaluator)[0], self._budget().total)
        loop = self.cache.loop
        if loop.stage >= Stage.TEMPER:  # its chain is the answer
            return Outlook()
        # Explorers seldom use less than half of their round.
        return Outlook(loop.rounds[-1].size / 2 if self.can_abandon_step else 0, loop.budget.total)

    @property
    def can_abandon_step(self) -> bool:
        """An explorer changes nothing, whereas a fitter may be left half changed."""
        return self.cache is None or self.cache.loop.stage == Stage.EXPLORE

    @property
    def is_searching(self) -> bool:
        if self.cache is None or self.can_abandon_step:
            return True
        return policy.next_round(self.cache.loop.status(self.evaluator)) is not None

    def cut_short(self, at_once: bool) -> None:
        if self.cache:
            self.cache.loop.cut_short(at_once)

    def _budget(self, inherited: int = 0) -> Budget:
        if self.allowance:
            return HurriedBudget(self.allowance.total, False, warm_up_ends=self.allowance.warm_up)
        return Budget.of(self.evaluator, self.options, inherited)

    def _keep_to_allowance(self) -> None:
        if self.allowance and self.cache:
            self.cache.loop.take_up(self.evaluator, self._budget())

    # Warm-up.

    def warm_up(self, sweeps: int, journalled: Journalled) -> None:
        if self.state.phase == START:
            points = self._earlier.affordable(self.evaluator) if self._earlier else self.starts
            self.state.starts = finite_starts(self.evaluator, points, self.rng)
            self.state.phase = EXPLORING
            return
        self._keep_to_allowance()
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
        budget = self._budget(evaluator.spent if state.keeps_draws else 0)
        asked = self.options.most_draws or 0
        wanted = max(asked * self.options.thin, FIRST_DRAWS)
        goal = Goal(self.options.chains, wanted, self.evals_per_draw)
        loop = Loop.begun(evaluator, budget, goal, starts, self.rng)
        if self._earlier and draws:
            loop.inherit(draws, self._earlier.covers(evaluator, loop.known.origin))
        return loop

    def _finish(self, cache: Cache) -> None:
        """End warm-up, with the modes that label every later draw."""
        loop = cache.loop
        evaluator = self.evaluator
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
        self._keep_to_allowance()
        drawing = cache.loop.drawing
        if drawing and not drawing.ahead:
            capped = self.options.leaves_length_open or self.allowance
            allowed = cache.loop.budget.left(evaluator) if capped else evaluator.remaining
            if self.allowance:  # the clock ends it, so only the shortest of cycles is cut short
                allowed = max(allowed, drawing.chain.fixed_cost + drawing.chain.stride_cost)
            with journalled(), evaluator.uncut(), evaluator.allowing(allowed):
                drawing.advance(evaluator, self.rng)
            # It is checked again each time that it has doubled in length.
            if drawing.chain.cycles.bit_count() == 1 and not (
                self.state.keeps_draws or self.allowance
            ):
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
            or verdict.solution_uncertainty(result) > verdict.SMALL_WEIGHT_ERROR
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

    def interim(self) -> tuple[Report, list[State]]:
        report, blocks = interim(self.evaluator, self.cache.loop) if self.cache else (Report(), [])
        return replace(report, warming_up=True, warnings=self.state.old_warnings), blocks

    def report(self) -> Report:
        cache = self.cache
        assert cache is not None
        report = answer.report(self.evaluator, cache.loop, cache.partition)
        status = cache.loop.status(self.evaluator)
        doubts = [messages.worded(doubt.warning, status) for doubt in policy.doubts(status)]
        report.warnings = [*self.state.old_warnings, *doubts]
        if cache.surveyed is not None:
            report.stats["surveyed"] = cache.surveyed
        return report
