"""The loop that every run shares: step, save, show progress, and stop in good order.

The clock decides how long a block of sweeps is and when to save, and never what is drawn.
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
from .checkpoint import Checkpoint
from .job import START, Job
from .journal import Journal
from .progress import Progress

BLOCK_SECONDS = 0.1  # short enough to answer Ctrl-C, long enough to hide Python's overhead
BLOCK_GROWTH = 8  # at most, as one quick block may be a fluke
LONGEST_BLOCK = 2**20  # sweeps
BLOCK_VALUES = 2**17  # a block's records should stay in cache
WORTH_WARMING = 0.1  # of max_evals, which must be left for another version's run to go on
SWEEPS_PER_EVALUATION = 20  # a run whose proposals all miss the bounds must still end


class OutOfTime(Exception):
    pass


class Driver:
    def __init__(self, job: Job[Any], values_per_draw: int, evals_per_draw: int) -> None:
        self.job, self.options, self.evaluator = job, job.options, job.evaluator
        options = self.options
        self.deadline = time.monotonic() + (
            np.inf if options.max_time is None else options.max_time
        )
        self.draws = Draws(options.draws or 0)
        planned = options.draws or 1
        if options.max_evals and not options.draws and options.max_time is None:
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

    def report(self, stopped: str | None) -> Report:
        if self.job.has_foreign_draws and self.saved_report:
            return replace(self.saved_report, n_evals=self.evaluator.spent, stopped=stopped)
        return completed(self.job.report(), self.evaluator, self.options.chains, stopped)

    def interim_columns(self) -> State:
        """The draws of a run that has none of its own yet. Looking leaves no trace on the run."""
        interim, tally = Draws(), self.evaluator.tally()
        for block in [] if self.draws.count else self.job.interim_draws():
            thinned = {name: part[:, :: self.options.thin] for name, part in block.items()}
            interim.append(self.evaluator.user_columns(thinned))
        self.evaluator.restore(tally)
        return interim.between(0, self.options.draws)

    def result(self, stopped: str | None = None) -> Result:
        report = self.report(stopped)
        if self.earlier_draws is not None:
            report.stats["earlier_draws"] = self.earlier_draws
        return Result(report, self.draws.between(0, self.options.draws) or self.interim_columns())

    def show_progress(self, finished: bool = False) -> None:
        job, spent, options = self.job, self.evaluator.spent, self.options
        fraction: float | None = None
        drawn, warm_up = self.draws.count / (self.goal or np.inf), job.expected_warm_up()
        if options.max_evals and not options.draws:
            fraction = spent / self.evaluator.limit
        elif warm_up is not None:
            warmed = 1 if job.warm else min(spent / warm_up, 1)
            fraction = max(spent / self.evaluator.limit, (warmed + drawn) / 2)
        elif job.warm and options.draws:
            fraction = drawn
        phase, found = job.status()
        self.progress.show("done" if finished else phase, spent, found, 1 if finished else fraction)

    def poll(self) -> None:
        now = time.monotonic()
        if self.checkpoint and self.checkpoint.is_due(now):
            self.checkpoint.save()
        if self.progress.wants_update():
            self.show_progress()
        if now >= self.deadline:
            raise OutOfTime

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

    def mark(self, stopped: str | None = "running") -> None:
        if self.checkpoint:
            self.checkpoint.mark(self.sweeps, self.report(stopped), self.interim_columns())

    @contextmanager
    def step(self) -> Iterator[None]:
        self.poll()
        start = time.perf_counter()
        yield
        aim = min(BLOCK_SECONDS, max(self.options.checkpoint_every, 0.01) if self.checkpoint else 1)
        growth = min(aim / (time.perf_counter() - start + 1e-9), BLOCK_GROWTH)
        self.block = int(np.clip(self.block * growth, 1, LONGEST_BLOCK))
        self.journal.clear()
        self.mark()

    def sweeps_wanted(self) -> int:
        options = self.options
        if options.draws is None and options.max_evals is None:
            self.goal = self.job.default_draws(self.draws.count, self.result)
        wanted = UNLIMITED if self.goal is None else self.goal * options.thin
        return min(wanted, SWEEPS_PER_EVALUATION * self.evaluator.limit) - self.sweeps

    def satisfied(self) -> bool:
        """Whether another version's run has all that is asked, and so need not warm up again."""
        options, saved = self.options, self.saved_report
        if not (self.job.has_foreign_draws and saved):
            return False
        if options.draws:
            return self.draws.count >= options.draws
        more = options.max_evals and self.evaluator.remaining > WORTH_WARMING * options.max_evals
        return saved.stopped is None and not more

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
        if self.job.state.phase != START:
            self.mark()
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
        if self.checkpoint:
            self.checkpoint.set_aside(self.draws)
        self.block = 1
        self.journal.clear()
        self.mark()
        return True

    def warm_up(self) -> None:
        while not self.job.warm:
            if self.job.state.phase == START:  # a bad start is refused before any file is made
                self.job.warm_up(1, self.journalled)
                self.mark()
                continue
            with self.step():
                self.job.warm_up(self.block, self.journalled)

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

    def advance_and_save(self) -> str | None:
        """Returns why the run ended early, if it did."""
        stopped = None
        try:
            with callback_errors_raised(self.evaluator.density):
                self.advance()
        except OutOfBudget:
            if self.job.state.phase == START:
                raise ValueError(
                    f"max_evals = {self.evaluator.limit} cannot even pay for x0"
                ) from None
            short = self.draws.count < (self.options.draws or 1)
            stopped = "max_evals" if short else None
        except OutOfTime:
            stopped = "max_time"
        except BaseException as error:
            if self.checkpoint:
                self.checkpoint.save()
            if isinstance(error, KeyboardInterrupt) and (
                self.draws.count or self.job.interim_draws()
            ):
                return "interrupt"
            raise
        if self.checkpoint:
            if self.job.warm:
                self.checkpoint.amend(self.report(stopped))
            self.checkpoint.save()
        return stopped

    def run(self) -> Result:
        with ExitStack() as stack:
            if self.evaluator.density.mapper:
                stack.callback(self.evaluator.density.mapper.close)
            if self.options.checkpoint is not None:
                path = Path(self.options.checkpoint).expanduser()
                self.checkpoint = Checkpoint(path, self.job, self.draws, self.journal)
                stack.callback(self.checkpoint.close)
                if saved := self.checkpoint.resume():
                    self.sweeps, self.inherited = saved.sweeps, self.draws.count > 0
                    self.earlier_draws = saved.report.stats.pop("earlier_draws", None)
                    self.saved_report = saved.report
                    self.job.resumed(saved.report, self.result)
                    if saved.interim and not self.interim_columns():
                        # Another version's warm-up, which this one must start again.
                        self.set_aside(saved.interim["draws"])
                        self.checkpoint.rewrite(self.draws, self.earlier_draws)
            self.progress = Progress(self.options.progress)
            stack.callback(self.progress.close)
            stopped = self.advance_and_save()
            self.show_progress(finished=stopped is None)
        result, density = self.result(stopped), self.evaluator.density
        del self.journal.poll  # a cycle, which would keep the draws alive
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
