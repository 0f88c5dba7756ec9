"""The runs of a study, here or over a pool, each handed back as soon as it ends."""

from __future__ import annotations

import math
import os
import uuid
from collections.abc import Callable, Generator
from concurrent.futures import Executor
from multiprocessing.pool import Pool, ThreadPool
from typing import Any

from .._evaluation.pool import CannotSend, Parcel, stated_size
from .._evaluation.waiting import client_of, mapped
from .experiment import Experiment, Outcome

ADVICE = (
    "simulate, log_likelihood and the prior could not be sent to the pool's workers. Define the "
    "functions at the top level of a module that they can import, before the pool starts, rather "
    "than as lambdas or inside a function"
)

# A token, as Dask would reuse the result of an identical task; the experiment; and a run's number.
Task = tuple[str, Parcel, int]


def outcomes(
    experiment: Experiment, numbers: list[int], pool: Any, pool_size: int | None
) -> Generator[Outcome]:
    """The outcomes of these runs, in the order in which they end."""
    if pool is None or not numbers:
        yield from map(experiment.outcome, numbers)
        return
    workers = pool_size or stated_size(pool) or os.cpu_count() or 1
    parcel = _deliverable(experiment, pool)
    token = uuid.uuid4().hex
    tasks = [(token, parcel, number) for number in numbers]
    if isinstance(pool, Pool | Executor) or client_of(pool):
        # These take work from several threads, so no worker need wait for another's long run.
        with ThreadPool(min(workers, len(tasks))) as waiters:
            yield from waiters.imap_unordered(lambda task: _one(pool, _run, task), tasks)
    else:
        for first in range(0, len(tasks), workers):
            yield from mapped(pool, _run, tasks[first : first + workers], math.inf)


def _one(pool: Any, work: Callable[[Any], Any], task: Any) -> Any:
    return mapped(pool, work, [task], math.inf)[0]


def _run(task: Task) -> Outcome:
    _, parcel, number = task
    return parcel.open().outcome(number)


def _open(parcel: Parcel) -> None:
    parcel.open()


def _deliverable(experiment: Experiment, pool: Any) -> Parcel:
    """The experiment, packed in a way that a worker has been seen to open."""
    parcel = Parcel(experiment, by_value=client_of(pool) is not None)
    try:
        _one(pool, _open, parcel)
    except CannotSend as error:
        try:
            _one(pool, callable, lambda: None)
        except Exception:
            raise TypeError(ADVICE) from error
        return Parcel(experiment, by_value=True)  # this pool's own pickler carries closures
    return parcel
