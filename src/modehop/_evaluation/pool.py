"""Evaluating batches on anything with a ``map``.

Workers keep the function between tasks, so its arguments travel only to a worker that asks.
"""

from __future__ import annotations

import os
import pickle
import time
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import Array, Indices
from .._core.calls import evaluated
from .._core.returns import Outcome, joined
from .waiting import Overdue, WorkerDied, client_of, mapped

ADVICE = (
    "log_prob could not be sent to the pool's workers ({reason}). Define it at the top level of "
    "a module that they can import, before the pool starts, rather than as a lambda or inside "
    "a function; and pass its data, which must pickle too, through args. A PyMC or "
    "NumPyro model is evaluated in batches, and needs no pool."
)
# A shorter task is not split further: Dask's scheduler takes 10 ms over each, and others under 1.
TASK_SECONDS, DASK_TASK_SECONDS = 0.01, 0.1
ASSUMED_WORKERS = 256  # for a pool of unknown size: spare tasks cost less than idle workers
_KEPT_FUNCTIONS = 4
_functions: dict[str, Callable[[Array], Any]] = {}


class CannotSend(TypeError):
    pass


class Parcel:
    """A function on its way to a worker.

    It is unpickled inside the task, since a multiprocessing pool hangs if a task itself fails to
    unpickle. If it cannot be pickled, the reason travels instead, as pools hide the errors of their
    own pickling. With ``by_value`` it is left to the pool's own, abler pickler.
    """

    def __init__(
        self, function: Any, by_value: bool = False, data: bytes | str | None = None
    ) -> None:
        self.function, self.by_value, self.data = function, by_value, data

    def __reduce__(self) -> tuple[Any, ...]:
        if self.by_value:
            return Parcel, (self.function, True)
        if self.data is None:
            try:
                self.data = pickle.dumps(self.function)
            except Exception as error:
                self.data = str(error)
        return Parcel, (None, False, self.data)

    def open(self) -> Any:
        if self.function is not None or self.data is None:
            return self.function
        if isinstance(self.data, str):
            raise CannotSend(ADVICE.format(reason=self.data))
        try:
            return pickle.loads(self.data)
        except Exception as error:
            raise CannotSend(ADVICE.format(reason=error)) from None


def work(task: tuple[str, object, Parcel | None, Array, bool, int]) -> Outcome | None:
    """Runs in a worker. Returns None if it does not have the function yet."""
    token, _, parcel, points, vectorized, guard = task
    function = _functions.get(token)
    if function is None:
        if parcel is None:
            return None
        function = _functions[token] = parcel.open()
        for stale in list(_functions)[:-_KEPT_FUNCTIONS]:
            _functions.pop(stale, None)
    return evaluated(function, points, vectorized, guard)


def stated_size(pool: Any) -> int | None:
    """The number of workers, by whichever of the usual conventions the pool follows."""
    for name in ("_processes", "_max_workers", "num_workers", "size"):
        if isinstance(size := getattr(pool, name, None), int) and size > 0:
            return size
    client = client_of(pool)
    return (sum(client.nthreads().values()) or None) if client else None


class PoolMapper:
    def __init__(
        self,
        pool: Any,
        function: Callable[[Array], Any],
        vectorized: bool,
        size: int | None = None,
    ) -> None:
        self.pool, self.vectorized = pool, vectorized
        self.token, self.calls, self.guard = uuid.uuid4().hex, 0, 0
        self.pace = np.inf  # the fewest seconds yet for each point of a batch
        self.deadline = np.inf  # on the monotonic clock, after which `give_up` must raise
        self.give_up: Callable[[], None] = lambda: None
        self.task_seconds = DASK_TASK_SECONDS if client_of(pool) else TASK_SECONDS
        self.parcel = Parcel(function, by_value=client_of(pool) is not None)
        size = size or stated_size(pool)
        self.workers = size or ASSUMED_WORKERS
        # Copies of the function's data and short vectorized calls are dear, so these guess low.
        self.likely_workers = size or max(16, os.cpu_count() or 1)

    def _shares(self, points: int) -> list[Indices]:
        """The rows of each task.

        Each wave of tasks takes half of what is left, so that the last are short and the workers
        end together (factoring: Hummel, Schonberg and Flynn 1992). Neighbouring rows tend to cost
        alike, and go to different tasks.
        """
        if self.vectorized:
            return np.array_split(np.arange(points), min(points, self.likely_workers))
        shares: list[Indices] = []
        workers, first = self.workers, 0
        least = max(1.0, self.task_seconds / (self.pace * workers))
        while left := points - first:
            each = left // (2 * workers)
            wave = each * workers if each >= least else left
            if wave == left and least == 1:  # even a single row is worth a task
                return shares + list(np.arange(first, points)[:, None])
            rows, first = np.arange(first, first + wave), first + wave
            shares += [rows[i::workers] for i in range(min(workers, wave))]
        return shares

    def _map(self, tasks: list[Any]) -> list[Outcome | None]:
        try:
            return mapped(self.pool, work, tasks, self.deadline)
        except Overdue:
            self.give_up()
            raise

    def _carries_closures(self) -> bool:
        try:
            self._map([("", lambda: None, None, np.empty((0, 0)), False, 0)])
        except Exception:
            return False
        return True

    def _send(self, batches: list[Array], parcel: Parcel | None) -> list[Outcome | None]:
        self.calls += 1  # Dask would otherwise reuse the result of an identical task
        tasks = [
            (self.token, self.calls, parcel, batch, self.vectorized, self.guard)
            for batch in batches
        ]
        try:
            return self._map(tasks)
        except CannotSend:
            if parcel is None or parcel.by_value or not self._carries_closures():
                raise
        except (TypeError, RuntimeError, pickle.PicklingError) as error:
            # An error from the model itself has a note of the point.
            own = isinstance(error, WorkerDied) or hasattr(error, "__notes__")
            if parcel is None or not parcel.by_value or own:
                raise
            raise CannotSend(ADVICE.format(reason=error.__cause__ or error)) from error
        self.parcel = Parcel(parcel.function, by_value=True)
        return self._send(batches, self.parcel)

    def __call__(self, points: Array, guard: int) -> Outcome:
        start, self.guard = time.perf_counter(), guard
        shares = self._shares(len(points))
        batches = [points[rows] for rows in shares]
        outcomes = self._send(batches, None)
        copies = self.likely_workers
        while missing := [i for i, outcome in enumerate(outcomes) if outcome is None]:
            for indices, parcel in ((missing[:copies], self.parcel), (missing[copies:], None)):
                answers = self._send([batches[i] for i in indices], parcel) if indices else []
                for i, answer in zip(indices, answers, strict=True):
                    outcomes[i] = answer
            copies = min(2 * copies, self.workers)
        self.pace = min(self.pace, (time.perf_counter() - start + 1e-9) / len(points))
        values, gradients, blobs = joined([outcome for outcome in outcomes if outcome is not None])
        order = np.argsort(np.concatenate(shares))
        gradients = None if gradients is None else gradients[order]
        return Outcome(values[order], gradients, blobs and [blobs[i] for i in order])

    def close(self) -> None:
        """Let go of the function, which a pool of threads keeps in this process."""
        _functions.pop(self.token, None)
