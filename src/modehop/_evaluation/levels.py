"""What the values of log_prob say of it: that it is flat, or that it is in single precision."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._checks import Array

ENOUGH_POINTS = 50  # fewer may all lie on a plateau by chance
LOWEST_TOP_HAT = -30.0  # a plateau above all else is a uniform density, unless it is this low
SUBTRACTION = 1e-12  # the relative error of log_prob, where it is had as a total less the prior


@dataclass
class Levels:
    """No field depends on how the values were batched."""

    lowest: float = np.inf
    highest: float = -np.inf
    single: bool = True  # whether every value would fit in a float32
    first: float | None = None  # the value at the first draw
    first_draw: Array | None = None
    repeats: int = 0  # of that value at other draws, up to ENOUGH_POINTS
    varied: bool = False  # whether any draw has had another

    @property
    def may_be_floor(self) -> bool:
        """A log likelihood of zero is how one asks for the prior."""
        return not self.varied and self.first != 0

    @property
    def is_single(self) -> bool:
        """One value, such as a constant, shows nothing."""
        return self.single and (self.varied or self.lowest < self.highest)

    def see(self, values: Array) -> None:
        """Take in what log_prob returned."""
        self.lowest = float(values.min(initial=self.lowest))
        self.highest = float(values.max(initial=self.highest))
        with np.errstate(over="ignore"):
            self.single = self.single and bool((values.astype(np.float32) == values).all())

    def see_draws(self, draws: Array, totals: Array, priors: Array) -> None:
        values = totals - priors
        slack = SUBTRACTION * (abs(totals) + abs(priors))
        values[abs(values) <= slack] = 0
        if self.first is None:
            self.first, self.first_draw = float(values[0]), draws[0].copy()
        self.highest = float((values - slack).max(initial=self.highest))
        self.varied |= bool((abs(values - self.first) > slack).any())
        others = int((draws != self.first_draw).any(axis=1).sum())
        self.repeats = ENOUGH_POINTS if self.varied else min(self.repeats + others, ENOUGH_POINTS)

    def warnings(self) -> list[str]:
        if self.first is None or not self.may_be_floor or self.repeats < ENOUGH_POINTS:
            return []
        higher = self.highest > self.first + 1
        if not higher and self.first > max(self.lowest + 1, LOWEST_TOP_HAT):
            return []
        aside = f", though it was {self.highest:.4g} elsewhere" if higher else ""
        return [
            f"The likelihood is flat: log_prob is {self.first:g} at every draw{aside}, so the "
            "draws follow the prior. If that is a floor or a failure value, remove it, or give an "
            "x0 at which the model works. To sample a prior on purpose, return 0."
        ]
