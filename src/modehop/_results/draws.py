"""The kept draws, as named columns of shape (chain, draw, ...)."""

from __future__ import annotations

import math
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import State

GROWTH = 1.15  # spare room adds to the peak memory, and each growth moves the draws once


class TooLarge(MemoryError, ValueError):
    pass


def memory_size() -> float:
    """The bytes that this machine has, or that its container or this process may use."""
    sizes = [float("inf")]
    if hasattr(os, "sysconf"):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    limit = Path("/sys/fs/cgroup/memory.max")
    if os.access(limit, os.R_OK) and (text := limit.read_text().strip()).isdigit():
        sizes.append(int(text))
    if sys.platform != "win32":
        import resource

        if (addresses := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            sizes.append(addresses)
    return min(sizes)


def check_fits(what: str, values: float, remedy: str) -> None:
    size = 8 * values
    if size > 2**28 and size > (available := memory_size()):
        raise TooLarge(
            f"{what} would need {size / 1e9:,.1f} GB of memory, and there is "
            f"{available / 1e9:,.1f} GB. {remedy}"
        )


def object_column(items: list[Any], chains: int) -> NDArray[Any]:
    """Blobs listed sweep by sweep, as an array of numbers if they all have one shape."""
    try:
        array = np.array(items)
    except ValueError:
        array = np.empty(0, object)
    if array.dtype.kind not in "biufcV":
        array = np.fromiter(items, object)
    return array.reshape(-1, chains, *array.shape[1:]).swapaxes(0, 1)


def _as_objects(column: NDArray[Any]) -> NDArray[Any]:
    items = column.reshape(-1, *column.shape[2:])
    return np.fromiter(items, object, len(items)).reshape(column.shape[:2])


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C, which only the main thread receives."""
    handler, caught = signal.getsignal(signal.SIGINT), list[int]()
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if caught:
        signal.raise_signal(signal.SIGINT)


class Column:
    """A (chain, capacity, ...) array that grows in place, so that it is never held twice."""

    def __init__(self, like: NDArray[Any], capacity: int) -> None:
        self.shape = (len(like), capacity, *like.shape[2:])
        self.flat = np.empty(math.prod(self.shape), like.dtype)
        self._unshared = self._references()

    def _references(self) -> int:
        """Each view adds one. NumPy's own count of them refuses any attribute on Python 3.14."""
        return sys.getrefcount(self.flat)

    @property
    def array(self) -> NDArray[Any]:
        return self.flat.reshape(self.shape)

    @_uninterrupted()
    def grow(self, capacity: int, count: int) -> None:
        chains, old, *rest = self.shape
        width = math.prod(rest)
        if self._references() == self._unshared:
            self.flat.resize(chains * capacity * width, refcheck=False)
        else:  # a result still looks at this memory
            spare = np.empty(chains * (capacity - old) * width, self.flat.dtype)
            self.flat = np.concatenate([self.flat, spare])
        for chain in range(chains - 1, 0, -1):
            source, target = (self.flat[chain * size * width :] for size in (old, capacity))
            target[: count * width] = source[: count * width]
        self.shape = (chains, capacity, *rest)


class Draws:
    def __init__(self, expected: int = 0) -> None:
        self.expected, self.count = expected, 0
        self._columns: dict[str, Column] = {}

    def _alike(self, name: str, part: NDArray[Any]) -> NDArray[Any]:
        """Make the column able to hold this part, and return the part as it will be held."""
        column = self._columns[name]
        if column.shape[2:] == part.shape[2:] and column.flat.dtype == part.dtype:
            return part
        kept = column.array[:, : self.count]
        if kept.shape[2:] != part.shape[2:]:
            if name != "blobs":
                raise ValueError(
                    f"the size of a draw changed from {kept.shape[2:]} to {part.shape[2:]}"
                )
            part = _as_objects(part)
            kept = kept if kept.ndim == 2 else _as_objects(kept)
        part = part.astype(np.result_type(kept, part))
        if column.shape[2:] != part.shape[2:] or column.flat.dtype != part.dtype:
            self._columns[name] = Column(part, column.shape[1])
            self._columns[name].array[:, : self.count] = kept
        return part

    def append(self, block: State) -> None:
        end = self.count + block["draws"].shape[1]
        capacity = self.expected if self.expected >= end else int(GROWTH * end)
        for name, part in block.items() if end > self.count else ():
            known = name in self._columns
            part = self._alike(name, part) if known else part
            if not known or self._columns[name].shape[1] < end:
                check_fits(name, part[:, 0].size * capacity, "Raise thin, or ask for fewer draws.")
                if known:
                    self._columns[name].grow(capacity, self.count)
                else:
                    self._columns[name] = Column(part, capacity)
                    # The draws of an older release's checkpoint lack some columns.
                    unknown = np.nan if part.dtype.kind == "f" else 0
                    if self.count:
                        self._columns[name].array[:, : self.count] = unknown
            self._columns[name].array[:, self.count : end] = part
        self.count = end

    def bytes_from(self, first: int) -> int:
        """The size of the draws from this one on."""
        return sum(part.nbytes for part in self.between(first).values())

    def between(self, first: int = 0, last: int | None = None) -> State:
        last = self.count if last is None else min(last, self.count)
        return {name: column.array[:, first:last] for name, column in self._columns.items()}
