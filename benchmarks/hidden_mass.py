"""Small densities that each hide a known share of their mass in another way."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

Array = NDArray[np.float64]


class Hiding(NamedTuple):
    log_prob: Callable[[Array], Array]
    settings: dict[str, Any]
    is_hidden: Callable[[Array], Any]  # of each draw
    share: float


def normal(x: Array, centre: Any, width: float) -> Array:
    return (-0.5 * ((x - centre) / width) ** 2 - np.log(width)).sum(axis=1)


def far_out(x: Array) -> Array:
    return np.logaddexp(normal(x, 0, 0.1), np.log(9) + 72 / 1.01 + normal(x, 12, 0.1))


NEEDLE, COUNTERPART = np.array([1.0, 7, 3, -2]), np.array([3.05, -1.95, 1.05, 7.05])


def broken_symmetry(x: Array) -> Array:
    """Two needles on a broad floor, which keeps any slope from leading to the second."""
    needles = np.logaddexp(normal(x, NEEDLE, 0.01), np.log(3) + normal(x, COUNTERPART, 0.03))
    return np.logaddexp(needles, normal(x, NEEDLE, 2) - 9)


def spike_within(x: Array) -> Array:
    return np.logaddexp(normal(x, 0, 1), normal(x, [0.8, -0.5, 0.3], 0.012))


def rosenbrock(x: Array) -> Array:
    return -0.5 * (x[:, 0] - 1) ** 2 - 5 * ((x[:, 1:] - x[:, :-1] ** 2) ** 2).sum(axis=1)


CASES = {
    "far_out": Hiding(far_out, {"prior": [stats.norm()]}, lambda x: x[:, 0] > 3, 0.9),
    "broken_symmetry": Hiding(
        broken_symmetry,
        {"x0": NEEDLE, "bounds": [(0, 5), (-9, 10), (0, 4), (-5, 9)]},
        lambda x: x[:, 0] > 2,
        0.75,
    ),
    "spike_within": Hiding(
        spike_within,
        {"x0": -np.ones(3)},
        lambda x: abs(x - [0.8, -0.5, 0.3]).max(axis=1) < 0.05,
        0.5,
    ),
    "curved_tail": Hiding(rosenbrock, {"x0": np.full(3, 0.3)}, lambda x: x[:, 0] > 3.326, 0.01),
}
