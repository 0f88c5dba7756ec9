"""A pool for a job that its scheduler may signal as a whole."""

from __future__ import annotations

import multiprocessing
import multiprocessing.pool
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .._checks import Array

SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGALRM") if name in dir(signal)
]
_function: Callable[[Array], Array]


def _ignore_signals() -> None:
    for number in SIGNALS:
        signal.signal(number, signal.SIG_IGN)


def _start_worker(function: Callable[[Array], Array]) -> None:
    global _function
    _function = function
    _ignore_signals()


def in_worker(points: Array) -> Array:
    """The function that this worker's pool was made with."""
    return _function(points)


class Worker(multiprocessing.Process):
    def terminate(self) -> None:
        self.kill()


class Workers(multiprocessing.pool.Pool):
    """They leave signals to their parent: one that died holding the queue's lock would hang it.

    Where processes fork, they inherit the function, which then need not pickle.
    """

    def __init__(self, size: int, function: Callable[[Array], Array]) -> None:
        try:
            super().__init__(size, _start_worker, (function,))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise TypeError(
                f"the likelihood and priors could not be sent to the workers ({error}). Define "
                "them at the top level of a module, rather than as lambdas or inside a function"
            ) from error

    @staticmethod
    def Process(ctx: Any, *args: Any, **kwds: Any) -> Worker:
        return Worker(*args, **kwds)


@contextmanager
def exit_on_signals(code: int) -> Iterator[None]:
    """A run saves as the exception passes through it. A second signal must not cut that short."""

    def leave(*_: Any) -> None:
        _ignore_signals()
        sys.exit(code)

    main = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, leave) for number in SIGNALS if main}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
