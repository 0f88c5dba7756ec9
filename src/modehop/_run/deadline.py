"""How a run shares out ``max_time``, so that it ends with an answer.

A run whose warm-up will not end in time is *hurried*: its checkpoint is saved and set aside, and it
goes on in memory under the budget that its time affords. Only then does the clock change a draw.
"""

from __future__ import annotations

import math
import time
from typing import NamedTuple

# Of max_time, kept for the answer. That is lost to a checkpoint, so a call that has been resumed,
# and may well be again, keeps less.
RESERVE, RESUMED_RESERVE = 0.4, 0.1
SETTLING = 0.05  # of max_time, before which the pace says more of compiling than of the model
# Of the time that a hurried run has: what its warm-up is planned for, and when it must have ended.
PLANNED_SHARE, LATEST_SHARE = 0.5, 0.75
TIMED_STEP = 100  # evaluations, with fewer of which a step's time is mostly overhead


class Outlook(NamedTuple):
    """The counts of evaluations between which a warm-up will end."""

    least: float = 0  # since its last step that could not be abandoned
    most: float = 0  # in all


class Allowance(NamedTuple):
    """The counts of evaluations by which a hurried run is to have warmed up, and to have ended."""

    warm_up: int
    total: int


class Deadline:
    def __init__(self, seconds: float | None) -> None:
        self.began = self._paced_from = time.monotonic()
        self.seconds = math.inf if seconds is None else seconds
        self.end = self.began + self.seconds
        self.alarm = self._settled = self._planned = math.inf
        self.hurried = False
        self._last_step = self.began, 0
        self._last_pace = 0.0

    def start(self, resumed: bool, saved: bool) -> None:
        """Begin to measure the pace, once the starts are evaluated."""
        self._paced_from = time.monotonic()
        self._last_step = self._paced_from, 0
        self.alarm = self.began + (1 - (RESUMED_RESERVE if resumed else RESERVE)) * self.seconds
        # A search that cannot be finished is worth beginning only if a checkpoint will keep it.
        self._settled = self.alarm if saved else self._paced_from + SETTLING * self.seconds

    def next_stop(self) -> float:
        return self.alarm if time.monotonic() < self.alarm else self.end

    def note_step(self, evaluations: int) -> None:
        """Here and below, ``evaluations`` are those of this call so far."""
        now = time.monotonic()
        then, before = self._last_step
        if evaluations - before >= TIMED_STEP:
            self._last_pace = (now - then) / (evaluations - before)
            self._last_step = now, evaluations

    def _pace(self, evaluations: int) -> float:
        """The seconds for each evaluation, with the sampler's own."""
        return max(time.monotonic() - self._paced_from, 1e-9) / max(evaluations, 1)

    def is_behind(self, least: float, most: float, evaluations: int) -> bool:
        """Whether to hurry a warm-up that has between so many evaluations still to make."""
        now = time.monotonic()
        if now < min(self._settled, self.alarm) or not evaluations:
            return False
        needed = most if now >= self.alarm else min(least, most)
        return needed * self._pace(evaluations) > self.end - now

    def hurry(self) -> None:
        began = min(time.monotonic(), self.alarm)
        self._planned = began + PLANNED_SHARE * (self.end - began)
        self.alarm = began + LATEST_SHARE * (self.end - began)
        self.hurried = True

    def allowance(self, evaluations: int, spent: int, most: float) -> Allowance:
        """Of a hurried run that has ``spent`` so much in all its calls, and may spend ``most``."""
        now = time.monotonic()
        pace = self._pace(evaluations)
        left = max(min((self.end - now) / pace, most - spent), 0)
        # A fit's batches can be far slower than a search's, and cannot be cut short.
        warm_up = max(self._planned - now, 0) / max(pace, self._last_pace)
        return Allowance(spent + int(min(warm_up, PLANNED_SHARE * left)), spent + int(left))
