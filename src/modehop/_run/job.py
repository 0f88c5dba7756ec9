"""What the driver asks of a sampler."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from .._checks import State
from .._engine.states import States
from .._evaluation.evaluator import Evaluator
from .._results.report import Report
from .._results.result import Result
from .deadline import Allowance, Outlook
from .options import Options

START, DRAWING = "start", "sample"  # the first phase and the last; a job names those between

Journalled = Callable[[], AbstractContextManager[None]]


@dataclass(kw_only=True)
class JobState:
    """What every job saves. Each extends it, and lists its fields in ``_storage``."""

    rng: np.random.Generator
    phase: str = START
    n_modes: int | None = None  # for the progress bar
    starts: States | None = None


Saved = TypeVar("Saved", bound=JobState)


class Job(ABC, Generic[Saved]):
    """A run as a series of steps, between which ``state`` holds all that there is to save.

    A step either makes a few sweeps, or runs ``with journalled():``. There it may be as long as
    it likes, for the journal keeps its evaluations and can replay them. What it evaluates must
    then follow from ``state`` alone, and not from ``sweeps``, which the clock decides.
    """

    def __init__(self, evaluator: Evaluator, options: Options, starts: Any, state: Saved) -> None:
        self.evaluator, self.options, self.starts, self.state = evaluator, options, starts, state
        self.starts_again = False  # whether `restore` was given another version's warm-up
        self.allowance: Allowance | None = None  # set before each step, once it has been hurried

    @property
    def rng(self) -> np.random.Generator:
        return self.state.rng

    @property
    def warm(self) -> bool:
        return self.state.phase == DRAWING

    @abstractmethod
    def settings(self) -> State:
        """What a resumed call must share with the first."""

    @abstractmethod
    def warm_up(self, sweeps: int, journalled: Journalled) -> None:
        """Take one step, of at most this many sweeps if it has no journal."""

    @abstractmethod
    def draw(self, sweeps: int, most: int, journalled: Journalled) -> State:
        """The columns of about this many draws, and no more than ``most``."""

    @abstractmethod
    def report(self) -> Report:
        """All that a result needs besides the draws."""

    @abstractmethod
    def default_draws(self, kept: int, result: Callable[[], Result]) -> int:
        """How many draws to have, when the call does not say."""

    def expected_warm_up(self) -> float | None:
        """In evaluations, if that can be known."""
        return None

    def status(self) -> tuple[str, list[str]]:
        """For the progress bar: what it is doing, and what it has found."""
        modes = self.state.n_modes
        return self.state.phase, [f"{modes} mode{'s' * (modes > 1)}"] if modes else []

    @property
    def wants_reopening(self) -> bool:
        """Whether it wants no more draws from this warm-up, but another warm-up."""
        return False

    def reopen(self) -> None:
        """Go back to warm-up. The driver sets the draws so far aside."""
        return

    def outlook(self) -> Outlook:
        """How long warm-up will be. A job that cannot be hurried says nothing."""
        return Outlook()

    @property
    def can_abandon_step(self) -> bool:
        """Whether an exception from the step under way would leave the job fit to go on."""
        return False

    @property
    def is_searching(self) -> bool:
        """Whether warm-up has yet to look for mass, and not just to fit what it has found."""
        return True

    def cut_short(self, at_once: bool) -> None:
        """Give up the search under way; and ``at_once``, all else that stands before the draws.

        The job is never saved again, and keeps to its ``allowance`` from now on.
        """
        return

    def interim(self) -> tuple[Report, list[State]]:
        """The report and the blocks of draws of a run in warm-up. Looking changes nothing."""
        return self.report(), []

    @property
    def has_foreign_draws(self) -> bool:
        """Whether the saved draws are another version's, which only their saved report fits."""
        return False

    def adopted(self, columns: State) -> State | None:
        """Those draws with the columns of new ones, once it has warmed up again."""
        return None

    def resumed(self, report: Report, result: Callable[[], Result]) -> None:
        """Told, after `restore`, how the saved run stood."""
        return

    def exhausted(self) -> bool:
        """Whether it was the budget that left a block with no draws."""
        return True

    def witnesses(self) -> list[States]:
        """Evaluated states, by which a resumed call can tell that the density has changed."""
        return [] if self.state.starts is None else [self.state.starts]

    def export(self) -> Saved:
        return self.state

    def restore(self, state: Saved) -> None:
        self.state = state

    def evaluate_starts(self) -> States:
        """Refuse a start at which the density is zero."""
        evaluator = self.evaluator
        if evaluator.dim == 0:
            copied = [evaluator.target._copy(self.starts)]
            starts = States.at(evaluator, np.zeros((1, 0)), copied)
        elif self.starts is None:
            starts = States.at(evaluator, evaluator.find_starts(self.options.chains, self.rng))
        else:
            starts = States.at(evaluator, self.starts.reshape(-1, evaluator.dim))
        for i in np.flatnonzero(np.isinf(starts.totals))[:1]:
            shown = self.starts.reshape(-1, evaluator.dim)[i] if evaluator.dim else self.starts
            raise evaluator.bad_start(shown, starts.priors[i])
        evaluator.check_noise(starts.points, starts.values)
        return starts
