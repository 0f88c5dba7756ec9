"""When to copy a run's state for its checkpoint, which can cost more than a step does."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from .._checks import State
from .._results.report import Report
from .checkpoint import Checkpoint

COPYING_SHARE = 0.02  # of the time, at most, for copies; and as much again for interim answers
ANSWERS_A_SAVE = 10  # at most, as only the last before each save is ever seen

Shown = tuple[Report, State]  # what `load` gives: a report, and any draws from warm-up


class Recorder:
    """It copies the state now and then. The journal can replay the steps in between."""

    def __init__(self, checkpoint: Checkpoint, show: Callable[[], Shown]) -> None:
        self.checkpoint = checkpoint
        self.interim: Shown | None = None  # kept for a while, since naming its modes is dear
        self._show = show
        self.is_behind = False  # whether the run has taken a step since the last copy
        self._spent = 0  # at the last copy
        self._due = -math.inf
        self._least_pause = checkpoint.job.options.checkpoint_every / ANSWERS_A_SAVE
        self._interim_due = time.monotonic() + self._least_pause

    def _shown(self, may_renew: bool) -> Shown:
        if self.checkpoint.job.warm or self.checkpoint.draws.count:
            self.interim = None
            return self._show()
        began = time.monotonic()
        if self.interim is None or (may_renew and began >= self._interim_due):
            self.interim = self._show()
            pause = (time.monotonic() - began) / COPYING_SHARE
            self._interim_due = began + max(pause, self._least_pause)
        return self.interim

    def mark(self, sweeps: int, may_renew: bool = False) -> None:
        """Copy the state, which must be between two steps."""
        report, interim = self._shown(may_renew)
        began = time.monotonic()
        self.checkpoint.mark(sweeps, report, interim)
        self._due = began + (time.monotonic() - began) / COPYING_SHARE
        self._spent = self.checkpoint.job.evaluator.spent
        self.is_behind = False

    def after_step(self, sweeps: int) -> None:
        checkpoint = self.checkpoint
        self.is_behind = True
        missed = checkpoint.job.evaluator.spent - self._spent > checkpoint.journal.length
        if missed:  # the step was not one that the journal can replay
            checkpoint.journal.forget()
        piled_up = checkpoint.draws_pile_up
        if missed or piled_up or time.monotonic() >= min(self._due, checkpoint.due):
            self.mark(sweeps, may_renew=True)
        if piled_up:
            checkpoint.save()
