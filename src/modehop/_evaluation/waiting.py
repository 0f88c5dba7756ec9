"""Waiting for a pool's ``map``, but neither past a deadline nor for a worker that has died."""

from __future__ import annotations

import contextvars
import math
import threading
import time
from collections.abc import Callable
from concurrent import futures
from multiprocessing.pool import Pool, ThreadPool
from typing import Any

LOOK_SECONDS = 0.1  # between looks at a pool's processes
DIED = (
    "a worker of the pool died{how}. The model may have crashed or exited, or the system may have "
    "killed it for its memory. Run without the pool to see a crash; a checkpoint will resume"
)


class Overdue(Exception):
    pass


class WorkerDied(RuntimeError):
    pass


def client_of(pool: Any) -> Any:
    """The pool or its owner, if that schedules futures on a cluster as Dask's client does."""
    for candidate in (pool, getattr(pool, "_client", None)):
        if all(callable(getattr(candidate, name, None)) for name in ("gather", "nthreads")):
            return candidate
    return None


def mapped(pool: Any, work: Callable[[Any], Any], tasks: list[Any], deadline: float) -> list[Any]:
    """Raises `Overdue` at the deadline, which is on the monotonic clock."""

    def answers() -> list[Any]:
        found = list(pool.map(work, tasks))
        return pool.gather(found) if client_of(pool) is pool else found

    try:
        if isinstance(pool, Pool) and type(pool).map is Pool.map:
            return _from_processes(pool, work, tasks, deadline)
        if isinstance(getattr(pool, "_pool", None), list):  # a pool after multiprocessing's
            return _from_thread(answers, deadline, _watcher(pool))
        if not math.isfinite(deadline):
            return answers()
        if isinstance(pool, futures.Executor) and type(pool).submit is not futures.Executor.submit:
            return _from_executor(pool, work, tasks, deadline)
        return _from_thread(answers, deadline, lambda: None)
    except Exception as error:
        if isinstance(error, futures.BrokenExecutor) or type(error).__name__ == "KilledWorker":
            raise WorkerDied(DIED.format(how="")) from error
        raise


def _watcher(pool: Any) -> Callable[[], None]:
    """multiprocessing replaces a dead worker, and then waits for its task for ever."""
    known: set[Any] = set()

    def look() -> None:
        for process in list(known):
            if (code := process.exitcode) is None:
                continue
            known.remove(process)
            if code or not getattr(pool, "_maxtasksperchild", None):
                how = f" of signal {-code}" if code < 0 else f" with exit status {code}"
                raise WorkerDied(DIED.format(how=how))
        known.update(one for one in list(pool._pool) if getattr(one, "exitcode", 0) is None)

    if isinstance(pool, ThreadPool):
        return lambda: None
    look()
    return look


def _wait(is_done: Callable[[float], bool], deadline: float, look: Callable[[], None]) -> None:
    while not is_done(LOOK_SECONDS):
        look()
        if time.monotonic() > deadline:
            raise Overdue


def _from_processes(pool: Pool, work: Any, tasks: list[Any], deadline: float) -> list[Any]:
    look = _watcher(pool)
    pending = pool.map_async(work, tasks, chunksize=1)  # larger chunks would undo their sizing

    def is_done(seconds: float) -> bool:
        pending.wait(seconds)
        return pending.ready()

    _wait(is_done, deadline, look)
    return pending.get()


def _from_executor(pool: Any, work: Any, tasks: list[Any], deadline: float) -> list[Any]:
    pending = [pool.submit(work, task) for task in tasks]
    try:
        for one in pending:
            if not futures.wait([one], max(deadline - time.monotonic(), LOOK_SECONDS)).done:
                raise Overdue
            one.result()
        return [one.result() for one in pending]
    finally:
        for one in pending:
            one.cancel()


def _from_thread(
    answers: Callable[[], list[Any]], deadline: float, look: Callable[[], None]
) -> list[Any]:
    """A plain ``map`` cannot be interrupted, so a thread calls it, and can be left behind."""
    outcome: futures.Future[list[Any]] = futures.Future()

    def call() -> None:
        try:
            outcome.set_result(answers())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=contextvars.copy_context().run, args=(call,), daemon=True).start()
    _wait(lambda seconds: bool(futures.wait([outcome], seconds).done), deadline, look)
    return outcome.result()
