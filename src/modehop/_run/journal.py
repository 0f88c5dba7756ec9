"""The evaluations made since the last saved state, so that a long step loses none of them.

A resumed run takes its steps again from that state, and is handed the values that it got before
for as long as it asks for the same points. On another processor it may soon ask for others, and
then simply evaluates them.
"""

from __future__ import annotations

import functools
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import Array, State
from .._core.returns import Outcome, joined
from .._evaluation.evaluator import Evaluator
from .._evaluation.threads import THREADED_BATCH_SECONDS
from .._storage import tree
from .deadline import Deadline

PORTION_SECONDS = 0.05
# Each map ends with workers idle, and costs Dask some 30 ms. So a portion gives each worker many
# rows, unless that would put off a save for long.
POOL_PORTION_SECONDS = 2.0, 60.0
ROWS_PER_WORKER = 4, 64
PATIENCE_SECONDS = 1.0, 10.0  # past max_time, before a pool's answers are given up
UNSPLIT = 2**30
FIRST_ROWS = 8  # of a vectorized function, to learn its speed when there is a deadline
GRACE = 0.25  # of max_time, that a pool is waited for; and of the time left, for one portion
OVERRUN = 0.02  # of max_time, by which a vectorized call may be expected to pass a deadline


@functools.cache
def _multipliers(dim: int) -> NDArray[np.uint64]:
    return np.arange(1, 2 * dim, 2, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)


def _fingerprints(points: Array) -> NDArray[np.uint64]:
    words = points.view(np.uint64)
    return (words ^ (words >> np.uint64(29))) @ _multipliers(words.shape[1])


def _detached(outcome: Outcome) -> Outcome:
    """The evaluator's callers may write to the gradients."""
    values, gradients, blobs = outcome
    return Outcome(values, None if gradients is None else gradients.copy(), blobs)


class Entry(NamedTuple):
    keys: NDArray[np.uint64]
    outcome: Outcome

    def part(self, rows: slice) -> Entry:
        values, gradients, blobs = self.outcome
        gradients = None if gradients is None else gradients[rows]
        return Entry(self.keys[rows], Outcome(values[rows], gradients, blobs and blobs[rows]))


class Journal:
    """The density shows it every batch. ``poll`` may save, draw progress, or stop the run."""

    def __init__(
        self, evaluator: Evaluator, keep: bool, poll: Callable[[], None], deadline: Deadline
    ) -> None:
        self.evaluator, self.keep, self.poll = evaluator, keep, poll
        self.deadline = deadline
        self.fresh = 0  # evaluations that it has seen made, and not recalled
        mapper = evaluator.density.mapper
        self.least = evaluator.threads if evaluator.compiled else 1
        if mapper:
            self.least = ROWS_PER_WORKER[0] * mapper.workers
            patience = np.clip(GRACE * deadline.seconds, *PATIENCE_SECONDS)
            mapper.deadline, mapper.give_up = deadline.end + patience, poll
        # A vectorized function may round differently in a batch of another size, so its batches
        # are split only to meet a deadline.
        target = evaluator.target
        self.whole = getattr(target, "_vectorized", False) and not evaluator.compiled
        if self.whole and getattr(target.log_prob, "goes_row_by_row", False):
            self.whole = False
        self.portion = self.least
        if self.whole:
            self.least = max(FIRST_ROWS, mapper.likely_workers if mapper else 1)
            self.portion = self.least if np.isfinite(deadline.end) else UNSPLIT
        if keep:
            evaluator.density.check_blob = tree.pack
        self.recent: tuple[Array, Array] | None = None
        self._started, self._had_blobs = 0.0, False
        self.entries: list[Entry] = []
        self.forget()

    def clear(self) -> None:
        """Drop the evaluations that have been made or replayed."""
        self.entries = []
        self.length = 0  # their evaluations

    def forget(self) -> None:
        """Drop those that wait to be replayed too."""
        self.clear()
        self.ahead = Entry(np.zeros(0, np.uint64), Outcome(np.zeros(0)))

    def export(self) -> State:
        entries = [*self.entries, self.ahead]
        values, gradients, blobs = joined([entry.outcome for entry in entries])
        return {
            "keys": np.concatenate([entry.keys for entry in entries]),
            "values": values,
            "gradients": gradients,
            "blobs": blobs,
            "has_blobs": self.evaluator.density.has_blobs or self._had_blobs,
            "recent": self.recent,
        }

    def restore(self, saved: State) -> None:
        values, gradients, blobs = saved["values"], saved.get("gradients"), saved.get("blobs")
        if blobs and "gradients" not in saved and self.evaluator.returns_gradient:
            zero = np.zeros(self.evaluator.target.dim)  # formats 1 and 2 held gradients as blobs
            gradients, blobs = np.array([zero if g is None else g for g in blobs]), None
        self.ahead = Entry(saved["keys"], Outcome(values, gradients, blobs))
        self.recent = saved["recent"]
        self._had_blobs = saved.get("has_blobs", False)

    def recall(self, points: Array) -> Outcome | None:
        """What is known of the first of these points, if anything is."""
        keys = self.ahead.keys
        if len(keys):
            same = _fingerprints(points[: len(keys)]) == keys[: len(points)]
            n = len(same) if same.all() else int(same.argmin())
            known = self.ahead.part(slice(n))
            self.ahead = self.ahead.part(slice(n if same.all() else len(keys), None))
            if n:
                self.evaluator.density.has_blobs |= self._had_blobs
                self.entries.append(known)
                self.length += n
                return _detached(known.outcome)
        self._started = time.perf_counter()
        return None

    def witness(self, points: Array, outcome: Outcome) -> None:
        each = (time.perf_counter() - self._started) / len(points) + 1e-9
        self.fresh += len(points)
        if self.whole:
            latest = self.deadline.next_stop() + OVERRUN * self.deadline.seconds
            affordable = (latest - time.monotonic()) / each
            self.portion = int(min(max(affordable, self.least), UNSPLIT))
        else:
            seconds = PORTION_SECONDS
            if mapper := self.evaluator.density.mapper:
                seconds = np.clip(ROWS_PER_WORKER[1] * mapper.workers * each, *POOL_PORTION_SECONDS)
                seconds = min(seconds, GRACE * (mapper.deadline - time.monotonic()))
            self.portion = int(np.clip(seconds / each, self.least, 8 * self.portion))
            slow = each * min(len(points), 16) > THREADED_BATCH_SECONDS
            self.evaluator.density.threads = self.evaluator.threads if slow else 1
        if self.keep:
            self.entries.append(Entry(_fingerprints(points), _detached(outcome)))
            self.length += len(points)
            if not self.evaluator.density.guard:  # such points may fail when they are tried again
                self.recent = points[-2:].copy(), outcome.values[-2:].copy()
        self.poll()
