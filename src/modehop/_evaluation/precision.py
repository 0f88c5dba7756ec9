"""Whether a function's single precision is coarse enough to change the answer."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._checks import Array, Indices

COARSE_INPUT = 0.5  # in widths: rounding to such steps adds 2% to a variance
RANGE = 7  # the widths that some thousands of draws span
SUSPECT_INPUT = 0.01  # in widths, which a peak's curvature overstates where it is a staircase
MOST_SUSPECTS = 3  # each costs up to four evaluations
COARSE_VALUE = 0.5  # a step in the log density, which errs by 15% in the density
ROUGH = 0.2  # the standard deviation of rounding errors in the log density
LINE = np.linspace(0.05, 0.25, 16)  # in widths; to one side of the peak, which may be a kink
CURE = (
    "Compute in float64 (for JAX, call jax.config.update('jax_enable_x64', True) first), or "
    "subtract any large offset before the numbers become float32."
)

Function = Callable[[Array], Array]


def steps(x: Array | float) -> Array:
    """Between neighbouring numbers of single precision."""
    return np.ldexp(1.0, np.frexp(x)[1] - 24) * (x != 0)


def is_coarse(value: float) -> bool:
    return bool(np.isfinite(value) and steps(value) >= COARSE_VALUE)


def stair_curvature(log_prob: Function, point: Array, moved: Indices) -> float | None:
    """The second difference over one step of single precision, if log_prob rounds to those.

    It then has one value across such a step, and another just beyond it. For a Gaussian, the
    difference is the square of the step in widths.
    """
    centre, step = point.copy(), np.zeros(len(point))
    with np.errstate(over="ignore"):
        centre[moved] = point[moved].astype(np.float32)
    step[moved] = steps(centre[moved])
    left, right = log_prob(centre + np.outer([-0.4, 0.4], step))
    if left != right or not np.isfinite(left):
        return None
    beyond = log_prob(centre + np.outer([-0.6, 0.6], step))
    beyond = np.where(np.isfinite(beyond), beyond, beyond[::-1])
    if not np.isfinite(beyond).all() or (beyond == left).all():
        return None
    return float(abs(beyond.sum() - 2 * left))


def roughness(values: Array) -> float:
    """The noise in values along a line, from third differences. One jump does not count."""
    if not np.isfinite(values).all():
        return 0.0
    return float(np.median(abs(np.diff(values, 3))) / (0.6745 * np.sqrt(20)))


@dataclass
class Precision:
    """Points and coordinates are the user's own."""

    rounds_input: bool = False  # in all its coordinates, as seen at a start
    reach: Array | None = None  # of the draws, if so
    coarse: tuple[int, float] | None = None  # a coordinate that is rounded at the peak; its value
    rough: float = 0.0  # at the peak

    def warnings(self, names: tuple[str, ...], smooth: Indices, highest: float) -> list[str]:
        """``highest`` is the greatest log_prob, if that is in single precision."""
        coarse = self.coarse
        if coarse is None and self.reach is not None:
            low, high = self.reach[:, smooth]
            ratios = (
                steps(np.maximum(-low, high)) * RANGE / np.where(high > low, high - low, np.inf)
            )
            if ratios.max() > COARSE_INPUT:
                coarse = smooth[ratios.argmax()], high[ratios.argmax()]
        if coarse is not None:
            fault = (
                f"rounds {names[coarse[0]]}, near {coarse[1]:.9g}, to steps of "
                f"{steps(coarse[1]):.2g}, which is coarse beside its posterior"
            )
        elif is_coarse(highest):
            fault = f"rounds its log, near {highest:.3g}, to steps of {steps(highest):g}"
        elif self.rough > ROUGH:
            fault = f"makes its log err by about {self.rough:.2g} near the peak"
        else:
            return []
        return [f"The density is computed in single precision, which {fault}. {CURE}"]
