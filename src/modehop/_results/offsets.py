"""Large, precise values, such as a GPS time, shown as their distance from a round number."""

from __future__ import annotations

import math

import numpy as np

TABLE_RATIO = 1e7  # of a value to its spread, beyond which a table would need ten digits
AXIS_RATIO = 1e5  # and the ticks of an axis six
ROUNDING = 2e-15  # of a value: a smaller spread is only the noise of its last digits
LEFT_DIGITS = 3  # at most, in what is left of a value, above the first digit of its spread


def is_noise(spread: float, value: float) -> bool:
    return spread < ROUNDING * abs(value)


def offset_of(value: float, spread: float, ratio: float = TABLE_RATIO) -> float:
    """A round number to take from values of about this size and spread, or zero if none is due."""
    if not (math.isfinite(value) and 0 < ratio * spread < abs(value)) or is_noise(spread, value):
        return 0.0
    power = math.floor(math.log10(spread)) + LEFT_DIGITS
    if spread < 1:  # so that tables and plots, whose spreads differ, mostly agree
        power = min(power, 0)
    steps = math.trunc(value / 10.0**power + math.copysign(10.0**-LEFT_DIGITS, value))
    return float(f"{steps}e{power}")


def written(offset: float) -> str:
    """With the fewest digits that give it exactly."""
    if 1e-4 <= abs(offset) < 1e12:
        return np.format_float_positional(offset, trim="-")
    return np.format_float_scientific(offset, trim="-")


def less(name: str, offset: float, space: str = " ") -> str:
    """The title of a quantity from which the offset has been taken, such as "time - 1126259642"."""
    if not offset:
        return name
    return f"{name}{space}{'-' if offset > 0 else '+'} {written(abs(offset))}"
