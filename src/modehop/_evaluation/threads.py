"""How many threads to use. The choice goes by the clock, and cannot change a draw."""

from __future__ import annotations

import os

from .._core import kernels

# Waking threads takes microseconds, so they need more work than that to share.
THREADED_BLOCK_SECONDS = 2e-3
THREADED_BATCH_SECONDS = 5e-5
PATIENT_SECONDS = 1e-3
REST_BLOCKS = 20


class Threads:
    """libgomp hangs if a process uses threads, forks, and uses them again in the child."""

    used = False
    unsafe = False

    @classmethod
    def after_fork(cls) -> None:
        cls.unsafe = cls.used

    @classmethod
    def allowed(cls, wanted: int | None) -> int:
        if cls.unsafe or not kernels.HAS_OPENMP:
            return 1
        cls.used = True
        return kernels.max_threads() if wanted is None else min(wanted, 1024)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=Threads.after_fork)


class Pace:
    """Learns what an evaluation costs, and rests the threads for a while if they do not pay."""

    def __init__(self) -> None:
        self.seconds: float | None = None
        self.resting = 0

    def choose(self, threads: int, chains: int, batch: int, block: int) -> tuple[int, bool, bool]:
        """The threads, whether each takes whole chains, and whether to look out for signals.

        ``chains`` can run apart; ``batch`` and ``block`` are counts of evaluations.
        """
        if self.seconds is None:
            return 1, False, True
        patient = self.seconds > PATIENT_SECONDS
        if threads > 1 and not self.resting:
            if self.seconds * batch > THREADED_BATCH_SECONDS and (patient or chains % threads):
                return threads, False, patient
            if chains > 1 and not patient and self.seconds * block > THREADED_BLOCK_SECONDS:
                return min(threads, chains), True, False
        return 1, False, patient

    def observe(self, seconds: float, threads: int) -> None:
        """Take in the wall time for each evaluation of a block."""
        if threads == 1 or self.seconds is None:
            self.seconds, self.resting = seconds, max(self.resting - 1, 0)
        elif seconds > 1.1 * self.seconds:
            self.resting = REST_BLOCKS
        else:
            self.seconds = min(self.seconds, seconds * threads)
