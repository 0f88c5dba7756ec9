"""The loop that every run shares: step, save, show progress, and stop in good order.

The clock decides how long a block of sweeps is and when to save. It changes what is drawn only in
a run that `deadline` has hurried, which is then no longer the checkpoint's.
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array, State
from .._evaluation.evaluator import UNLIMITED, OutOfBudget
from .._model.compiled import callback_errors_raised
from .._results.draws import Draws, check_fits
from .._results.report import Report, completed
from .._results.result import Result
from .._results.verdict import ConvergenceWarning
from . import effective
from .checkpoint import Checkpoint, Snapshot
from .deadline import Deadline
from .job import START, Job
from .journal import Journal
from .progress import Progress
from .recorder import Recorder, Shown

BLOCK_SECONDS = 0.1  # short enough to answer Ctrl-C, long enough to hide Python's overhead
BLOCK_GROWTH = 8  # at most, as one quick block may be a fluke
LONGEST_BLOCK = 2**20  # sweeps
BLOCK_VALUES = 2**17  # a block's records should stay in cache
WORTH_WARMING = 0.1  # of max_evals, which must be left for another version's run to go on
SWEEPS_PER_EVALUATION = 20  # a run whose proposals all miss the bounds must still end
# A hurried run draws until it has spent this many times its warm-up, even if its errors are small.
HURRIED_LENGTH = 2
SET_ASIDE = "earlier_draws"


class OutOfTime(Exception):
    pass


class Behind(Exception):
    """Warm-up will not end in time."""


class Driver:
    def __init__(self, job: Job[Any], values_per_draw: int, evals_per_draw: int) -> None:
        self.job, self.options, self.evaluator = job, job.options, job.evaluator
        options = self.options
        self.deadline = Deadline(options.max_time)
        self.draws = Draws(options.draws or 0)
        planned = options.draws or 1
        if options.max_evals and options.spends_all and options.max_time is None:
            planned += options.max_evals // (options.chains * options.thin * evals_per_draw)
        check_fits(
            f"{options.chains:,} chains of {planned:,} draws",
            options.chains * planned * values_per_draw,
            "Ask for fewer draws or chains, or raise thin, which runs as long and keeps less.",
        )
        self.longest_block = max(1, BLOCK_VALUES // (options.chains * values_per_draw))
        self.journal = Journal(
            self.evaluator, options.checkpoint is not None, self.poll, self.deadline
        )
        self.checkpoint: Checkpoint | None = None
        self.progress = Progress(False)
        self.sweeps, self.block, self.goal = 0, 1, options.draws
        self.earlier_draws: Array | None = None
        self.inherited = False  # whether some of the draws are those of an earlier call
        self.saved_report: Report | None = None
        self.recorder: Recorder | None = None  # for as long as the checkpoint follows the run
        self.step_began: float | None = None  # None between steps
        self.search_began = 0  # evaluations, at the last step that could not be abandoned
        self.warm_up_cost = 0
        self.ceiling = 0.0  # of a hurried run's evaluations
        self.was_searching = False  # when it was hurried

    # What there is to show.

    def interim_columns(self, blocks: list[State]) -> State:
        """Draws from warm-up, as the user is to see them. Looking leaves no trace on the run."""
        interim, tally = Draws(), self.evaluator.tally()
        for block in blocks:
            thinned = {name: part[:, :: self.options.thin] for name, part in block.items()}
            interim.append(self.evaluator.user_columns(thinned))
        self.evaluator.restore(tally)
        return interim.between(0, self.options.most_draws)

    def shown(self, stopped: str | None = "running") -> Shown:
        """The report, and the draws of a run that has none of its own yet."""
        if self.job.has_foreign_draws and self.saved_report:
            return replace(self.saved_report, n_evals=self.evaluator.spent, stopped=stopped), {}
        found, blocks = (self.job.report(), []) if self.job.warm else self.job.interim()
        report = completed(found, self.evaluator, self.options.chains, stopped)
        report.warming_up |= self.was_searching
        return report, self.interim_columns(blocks)

    def result(self, stopped: str | None = None) -> Result:
        report, interim = self.shown(stopped)
        if self.earlier_draws is not None:
            report.stats[SET_ASIDE] = self.earlier_draws
        return Result(report, self.draws.between(0, self.options.most_draws) or interim)

    def final_result(self, stopped: str | None) -> Result:
        result = self.result(stopped)
        if self.options.ess:
            missed = effective.shortfall(self.options.ess, result)
            result._report.warnings = [*result._report.warnings, *missed]
        return result

    def show_progress(self, finished: bool = False) -> None:
        job, spent, options = self.job, self.evaluator.spent, self.options
        fraction: float | None = None
        drawn, warm_up = self.draws.count / (self.goal or np.inf), job.expected_warm_up()
        if options.spends_all:
            fraction = spent / self.evaluator.limit
        elif warm_up is not None:
            warmed = 1 if job.warm else min(spent / warm_up, 1)
            fraction = max(spent / self.evaluator.limit, (warmed + drawn) / 2)
        elif job.warm and options.most_draws:
            fraction = drawn
        phase, found = job.status()
        self.progress.show("done" if finished else phase, spent, found, 1 if finished else fraction)

    # Between evaluations, and between steps.

    def poll(self) -> None:
        now = time.monotonic()
        if self.recorder and now >= self.recorder.checkpoint.due:
            self.recorder.checkpoint.save()
        if self.progress.wants_update():
            self.show_progress()
        if now >= self.deadline.end:
            raise OutOfTime
        if self.options.max_time and self.is_behind(now):
            raise Behind

    def is_behind(self, now: float) -> bool:
        """Whether to break off what warm-up is doing, for the sake of an answer."""
        job = self.job
        began = self.step_began
        if job.warm or self.draws.count or (began is not None and not job.can_abandon_step):
            return False
        if self.deadline.hurried:
            return began is not None and began < self.deadline.alarm <= now
        least, most = job.outlook()
        spent = self.evaluator.spent
        least += self.search_began
        return self.deadline.is_behind(least - spent, most - spent, self.journal.fresh)

    def hurry(self) -> None:
        """Leave the checkpoint where the run has got to, and go on without it."""
        if self.can_catch_up:
            self.mark()
        if self.checkpoint:
            self.checkpoint.save()
        self.recorder = None
        self.journal.keep = False
        self.ceiling = self.job.outlook().most
        self.was_searching = self.job.is_searching
        self.job.cut_short(at_once=False)
        self.deadline.hurry()

    def keep_to_time(self) -> None:
        """Tell a hurried job what it can still afford."""
        deadline = self.deadline
        spent = self.evaluator.spent
        self.job.allowance = deadline.allowance(self.journal.fresh, spent, self.ceiling)
        if not self.job.warm and time.monotonic() >= deadline.alarm:
            self.job.cut_short(at_once=True)

    @contextmanager
    def journalled(self) -> Iterator[None]:
        drawing = self.job.warm
        self.evaluator.density.watch(self.journal)
        try:
            with np.errstate(all="ignore"):  # searches go where densities overflow
                yield
        finally:
            self.evaluator.density.watch(None)
        if not drawing:
            self.block = 0  # the next sweeps may be of another size

    def mark(self) -> None:
        if self.recorder:
            self.recorder.mark(self.sweeps)

    @property
    def can_catch_up(self) -> bool:
        """Whether the checkpoint's copy is out of date, and the run is between two steps."""
        return self.recorder is not None and self.recorder.is_behind and self.step_began is None

    @contextmanager
    def step(self) -> Iterator[None]:
        self.poll()
        if self.deadline.hurried:
            self.keep_to_time()
        self.step_began = time.monotonic()
        start = time.perf_counter()
        yield
        self.step_began = None
        aim = min(BLOCK_SECONDS, max(self.options.checkpoint_every, 0.01) if self.checkpoint else 1)
        growth = min(aim / (time.perf_counter() - start + 1e-9), BLOCK_GROWTH)
        self.block = int(np.clip(self.block * growth, 1, LONGEST_BLOCK))
        self.deadline.note_step(self.journal.fresh)
        if self.recorder:
            self.recorder.after_step(self.sweeps)

    # How long to go on.

    def sweeps_wanted(self) -> int:
        options = self.options
        kept = self.draws.count
        most = SWEEPS_PER_EVALUATION * self.evaluator.limit
        if options.ess:
            self.goal = effective.wanted_draws(options.ess, options.draws or 0, kept, self.result)
            if options.max_evals is None:
                most = effective.most_sweeps(options.ess, options.chains)
                most = max(most, (options.draws or 0) * options.thin)
        elif options.leaves_length_open:
            least = HURRIED_LENGTH * self.warm_up_cost if self.deadline.hurried else 0
            is_early = self.evaluator.spent < least
            self.goal = None if is_early else self.job.default_draws(kept, self.result)
        wanted = UNLIMITED if self.goal is None else self.goal * options.thin
        return min(wanted, most) - self.sweeps

    def satisfied(self) -> bool:
        """Whether another version's run has all that is asked, and so need not warm up again."""
        options, saved = self.options, self.saved_report
        if not (self.job.has_foreign_draws and saved):
            return False
        if options.ess and not effective.is_reached(options.ess, self.result()):
            return False
        if options.draws or options.ess:
            return self.draws.count >= (options.draws or 0)
        more = options.max_evals and self.evaluator.remaining > WORTH_WARMING * options.max_evals
        return saved.stopped is None and not more

    # The run.

    def adopt_draws(self) -> None:
        if self.checkpoint and (columns := self.job.adopted(self.draws.between())) is not None:
            self.draws = Draws(self.options.draws or 0)
            self.draws.append(columns)
            self.checkpoint.rewrite(self.draws, self.earlier_draws)
            self.mark()
            self.checkpoint.save()

    def advance(self) -> None:
        if self.satisfied():
            return
        if self.job.state.phase == START:  # a bad start is refused before any file is made
            self.job.warm_up(1, self.journalled)
        self.mark()
        self.search_began = self.evaluator.spent
        self.deadline.start(resumed=self.saved_report is not None, saved=self.recorder is not None)
        self.reopened()
        while True:
            self.warm_up()
            self.adopt_draws()
            self.draw()
            if not self.reopened():
                return

    def set_aside(self, draws: Array) -> None:
        earlier = [] if self.earlier_draws is None else [self.earlier_draws]
        self.earlier_draws = np.concatenate([*earlier, draws], axis=1)

    def reopened(self) -> bool:
        """Give the job another warm-up if it wants one, and set its draws aside."""
        if not self.job.wants_reopening:
            return False
        self.job.reopen()
        if self.inherited:
            warnings.warn(
                f"the run has gone back to warm-up, so its {self.draws.count:,} saved draws a "
                'chain are set aside. They are in result.stats["earlier_draws"]',
                stacklevel=6,
            )
        if self.draws.count:
            self.set_aside(self.draws.between()["draws"])
        self.draws, self.sweeps, self.inherited = Draws(self.options.draws or 0), 0, False
        if self.recorder:
            self.recorder.checkpoint.set_aside(self.draws)
        self.block = 1
        self.mark()
        return True

    def warm_up(self) -> None:
        while not self.job.warm:
            searching = self.job.can_abandon_step
            try:
                with self.step():
                    self.job.warm_up(self.block, self.journalled)
            except Behind:
                if not self.deadline.hurried:
                    self.hurry()
                self.step_began = None
            if not searching:
                self.search_began = self.evaluator.spent
        self.warm_up_cost = self.evaluator.spent

    def draw(self) -> None:
        self.block, thin = 1, self.options.thin
        while not self.job.wants_reopening and (most := self.sweeps_wanted()) > 0:
            with self.step():
                sweeps = min(self.block, self.longest_block, most)
                block = self.job.draw(sweeps, most, self.journalled)
                first = -(self.sweeps + 1) % thin
                kept = {name: part[:, first::thin] for name, part in block.items()}
                self.draws.append(self.evaluator.user_columns(kept))
                self.sweeps += block["draws"].shape[1]
            if block["draws"].shape[1] == 0 and self.job.exhausted():
                raise OutOfBudget

    def advance_until_stopped(self) -> str | None:
        """Returns why the run ended early, if it did."""
        try:
            with callback_errors_raised(self.evaluator.density):
                self.advance()
        except OutOfBudget:
            if self.job.state.phase == START:
                raise ValueError(
                    f"max_evals = {self.evaluator.limit} cannot even pay for x0"
                ) from None
            if self.is_short() and not self.deadline.hurried:
                return "max_evals"
        except OutOfTime:
            return "max_time"
        except BaseException as error:
            if self.checkpoint:
                self.checkpoint.save()
            if isinstance(error, KeyboardInterrupt) and (self.draws.count or self.shown()[1]):
                return "interrupt"
            raise
        return "max_time" if self.deadline.hurried else None

    def is_short(self) -> bool:
        """Whether the run has fewer draws than it was asked for."""
        options = self.options
        if self.draws.count < (options.draws or 1):
            return True
        return options.ess is not None and not effective.is_reached(options.ess, self.result())

    def save_last(self, checkpoint: Checkpoint, result: Result) -> None:
        """Save the run, with the answer that it returns."""
        stats = {name: item for name, item in result._report.stats.items() if name != SET_ASIDE}
        report = replace(result._report, stats=stats)
        if self.can_catch_up and report.stopped != "interrupt":  # which may come at any point
            checkpoint.mark(self.sweeps, report, result._columns)
        else:
            checkpoint.amend(report, result._columns)
        checkpoint.save()

    def take_up(self, recorder: Recorder, saved: Snapshot) -> None:
        """Go on from a checkpoint whose job and draws have been restored."""
        self.sweeps = saved.sweeps
        self.inherited = self.draws.count > 0
        self.earlier_draws = saved.report.stats.pop(SET_ASIDE, None)
        self.saved_report = saved.report
        self.job.resumed(saved.report, self.result)
        if saved.interim and self.job.starts_again:
            self.set_aside(saved.interim["draws"])
            recorder.checkpoint.rewrite(self.draws, self.earlier_draws)
        elif saved.interim:  # it stands until the run has moved on
            recorder.interim = replace(saved.report, stopped="running"), saved.interim

    def run(self) -> Result:
        with ExitStack() as stack:
            if self.evaluator.density.mapper:
                stack.callback(self.evaluator.density.mapper.close)
            if self.options.checkpoint is not None:
                path = Path(self.options.checkpoint).expanduser()
                self.checkpoint = Checkpoint(path, self.job, self.draws, self.journal)
                stack.callback(self.checkpoint.close)
                self.recorder = Recorder(self.checkpoint, self.shown)
                if saved := self.checkpoint.resume():
                    self.take_up(self.recorder, saved)
            self.progress = Progress(self.options.progress)
            stack.callback(self.progress.close)
            stopped = self.advance_until_stopped()
            result = self.final_result(stopped)
            if self.checkpoint:
                self.save_last(self.checkpoint, result)
            self.show_progress(finished=stopped is None)
        density = self.evaluator.density
        del self.journal.poll, self.recorder  # cycles, which would keep the draws alive
        if density.n_nan:
            warnings.warn(
                f"the density was NaN at {density.n_nan:,} of the points tried, such as "
                f"{np.asarray(density.nan_point).tolist()}. They were rejected, as if it were "
                "-inf there",
                RuntimeWarning,
                stacklevel=3,
            )
        if result.warnings:
            warnings.warn("\n".join(result.warnings), ConvergenceWarning, stacklevel=3)
        return result
