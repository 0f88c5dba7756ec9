"""A job whose checkpoints outlive its method: a lasting state, and a cache under a stamp."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

from .._checks import Array, State
from .._evaluation.evaluator import Evaluator
from .._results.report import Report
from .._results.result import Result
from .._storage import records
from .job import Job, JobState
from .options import Options

EXPLORING = "explore"
INHERITED = "The first draws are those of an earlier version, which warned: {warning}"

Cached = TypeVar("Cached")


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


class LastingJob(Job[AutoState], Generic[Cached]):
    """Under another stamp it warms up again from the lasting points, and keeps the saved draws."""

    def __init__(
        self, evaluator: Evaluator, options: Options, starts: Any, kind: type[Cached], method: int
    ) -> None:
        """``method`` numbers the meanings that the fields of the cache's ``kind`` have had."""
        super().__init__(evaluator, options, starts, AutoState(rng=options.new_rng()))
        self.cache: Cached | None = None
        self._kind = kind
        self._method = method

    @property
    def _stamp(self) -> str:
        return f"{self._method}:{records.fingerprint(self._kind)}"  # type: ignore[arg-type]

    @abstractmethod
    def lasting_points(self, cache: Cached) -> Array:
        """The points from which another version is to warm up."""

    @abstractmethod
    def go_on(self, cache: Cached, report: Report, result: Callable[[], Result]) -> None:
        """Take up this version's own run, given how it stood."""

    def export(self) -> AutoState:
        state = replace(self.state, stamp=self._stamp)
        if self.cache is not None:
            state.known = self.lasting_points(self.cache)
            state.cache = records.to_plain(self.cache)
        return state

    def restore(self, state: AutoState) -> None:
        self.starts_again = state.stamp != self._stamp
        if self.starts_again or state.cache is None:
            state.foreign = state.locations is not None
            state.phase = EXPLORING
        else:
            self.cache = records.from_plain(self._kind, state.cache)
        self.state = replace(state, cache=None)

    def resumed(self, report: Report, result: Callable[[], Result]) -> None:
        state = self.state
        if state.foreign:
            state.keeps_draws = True
            inherited = [INHERITED.format(warning=warning) for warning in report.warnings[:1]]
            state.old_warnings = state.old_warnings or inherited
        if self.cache is not None:
            self.go_on(self.cache, report, result)

    @property
    def has_foreign_draws(self) -> bool:
        return self.state.foreign
