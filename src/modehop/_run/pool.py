"""Evaluating batches on anything with a ``map``.

Workers keep the function between tasks, so its arguments travel only to a worker that asks.
"""

from __future__ import annotations

import os
import pickle
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import Array
from .._core.returns import note_point, one_value, several_values

ADVICE = (
    "log_prob could not be sent to the pool's workers ({reason}). Define it at the top level of "
    "a module that they can import, before the pool starts, rather than as a lambda or inside "
    "a function; and pass its data, which must pickle too, through args."
)
_KEPT_FUNCTIONS = 4
_functions: dict[str, Callable[[Array], Any]] = {}

Outcome = tuple[Array, list[Any] | None]


class CannotSend(TypeError):
    pass


class Parcel:
    """Unpickles inside the task. A multiprocessing pool hangs if a task itself fails to."""

    def __init__(self, function: Any, dumps: Any = None, data: bytes | None = None) -> None:
        self.function, self.dumps, self.data = function, dumps, data

    def __reduce__(self) -> tuple[Any, ...]:
        if self.data is None:
            try:
                self.data = self.dumps(self.function)
            except Exception as error:
                raise CannotSend(ADVICE.format(reason=error)) from None
        return Parcel, (None, None, self.data)

    def open(self) -> Any:
        if self.function is not None or self.data is None:
            return self.function
        try:
            return pickle.loads(self.data)
        except Exception as error:
            raise CannotSend(ADVICE.format(reason=error)) from None


def _evaluate(function: Callable[[Array], Any], points: Array, vectorized: bool) -> Outcome:
    current = points
    try:
        if vectorized:
            return several_values(function(points.copy()), len(points))
        pairs = []
        for current in points:
            pairs.append(one_value(function(current.copy())))
    except Exception as error:
        note_point(error, current)
        raise
    blobs = [blob for _, blob in pairs]
    has_blobs = any(blob is not None for blob in blobs)
    return np.array([value for value, _ in pairs]), blobs if has_blobs else None


def work(task: tuple[str, int, Parcel | None, Array, bool]) -> Outcome | None:
    """Runs in a worker. Returns None if it does not have the function yet."""
    token, _, parcel, points, vectorized = task
    function = _functions.get(token)
    if function is None:
        if parcel is None:
            return None
        function = _functions[token] = parcel.open()
        for stale in list(_functions)[:-_KEPT_FUNCTIONS]:
            _functions.pop(stale, None)
    return _evaluate(function, points, vectorized)


class PoolMapper:
    def __init__(self, pool: Any, function: Callable[[Array], Any], vectorized: bool) -> None:
        self.pool, self.vectorized = pool, vectorized
        self.token, self.calls = uuid.uuid4().hex, 0
        self.is_dask = type(pool).__module__.startswith("distributed")
        dumps = pickle.dumps
        if self.is_dask:
            from cloudpickle import dumps  # type: ignore[no-redef]
        self.parcel = Parcel(function, dumps)
        sizes = [getattr(pool, name, None) for name in ("_processes", "_max_workers", "size")]
        sizes += [sum(pool.nthreads().values())] if self.is_dask else []
        known = (size for size in sizes if isinstance(size, int) and size > 0)
        self.workers = next(known, max(16, os.cpu_count() or 1))

    def _map(self, batches: list[Array], parcel: Parcel | None) -> list[Outcome | None]:
        self.calls += 1  # Dask would otherwise reuse the result of an identical task
        tasks = [(self.token, self.calls, parcel, batch, self.vectorized) for batch in batches]
        try:
            answers = list(self.pool.map(work, tasks))
        except Exception as error:
            if parcel is None or parcel.data is not None or isinstance(error, CannotSend):
                raise
            if self.is_dask:  # it hides why it could not pickle a task
                parcel.__reduce__()
            raise
        return self.pool.gather(answers) if self.is_dask else answers

    def __call__(self, points: Array) -> Array | tuple[Array, list[Any]]:
        pieces = self.workers if self.vectorized else 4 * self.workers
        batches = np.array_split(points, min(len(points), pieces))
        outcomes = self._map(batches, None)
        while missing := [i for i, outcome in enumerate(outcomes) if outcome is None]:
            for indices, parcel in (
                (missing[: self.workers], self.parcel),
                (missing[self.workers :], None),
            ):
                answers = self._map([batches[i] for i in indices], parcel) if indices else []
                for i, answer in zip(indices, answers, strict=True):
                    outcomes[i] = answer
        done = [outcome for outcome in outcomes if outcome is not None]
        values = np.concatenate([part for part, _ in done])
        if all(blobs is None for _, blobs in done):
            return values
        return values, [blob for part, blobs in done for blob in blobs or [None] * len(part)]

    def close(self) -> None:
        """Let go of the function, which a pool of threads keeps in this process."""
        _functions.pop(self.token, None)
