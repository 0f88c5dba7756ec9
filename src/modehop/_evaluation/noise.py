"""Whether a density gives the same value twice."""

from __future__ import annotations

import numpy as np

from .._checks import Array

REPEATS = 3
MEASURING_REPEATS = 30  # once noise is seen, which gives its size to about a fifth
NEGLIGIBLE = 1e-3  # in log density: it changes no acceptance by more than 0.1%
ROUNDING = 100  # units in the last place, which a long sum in another order can change


def spread(first: Array, second: Array) -> float:
    """The standard deviation of the noise, or zero if the values differ only by rounding."""
    both = np.isfinite(first) & np.isfinite(second)
    first, second = first[both], second[both]
    with np.errstate(over="ignore"):
        single = (first.astype(np.float32) == first) & (second.astype(np.float32) == second)
    precision = np.where(single, np.finfo(np.float32).eps, np.finfo(float).eps)
    gaps = abs(first - second)
    if not (gaps > np.maximum(NEGLIGIBLE, ROUNDING * precision * abs(first))).any():
        return 0.0
    return float(np.hypot.reduce(gaps) / np.sqrt(2 * len(gaps)))


def warning(noise: float) -> str:
    return (
        f"The density is noisy: at the same point, its log varies by about {noise:.2g} from call "
        "to call. Modes and errors may be spurious. Fix its random seed, or make it more precise."
    )
