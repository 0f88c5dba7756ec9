"""Small densities that each hide a known share of their mass in another way."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from .case import Array, Case, Function, Reference


def hiding(
    log_prob: Function, is_hidden: Function, share: float, tolerance: float = 0.05, **given: Any
) -> Case:
    """A case that is right if this share of the draws lies in the hidden place."""
    return Case(
        log_prob=log_prob,
        **given,
        region=lambda x: is_hidden(x).astype(int),
        reference=Reference([1 - share, share]),
        tolerances={"weight": tolerance},
    )


def normal(x: Array, centre: Any, width: float) -> Array:
    return (-0.5 * ((x - centre) / width) ** 2 - np.log(width)).sum(axis=1)


def far_out(x: Array) -> Array:
    return np.logaddexp(normal(x, 0, 0.1), np.log(9) + 72 / 1.01 + normal(x, 12, 0.1))


NEEDLE = np.array([1.0, 7, 3, -2])
COUNTERPART = np.array([3.05, -1.95, 1.05, 7.05])


def broken_symmetry(x: Array) -> Array:
    """Two needles on a broad floor, which keeps any slope from leading to the second."""
    needles = np.logaddexp(normal(x, NEEDLE, 0.01), np.log(3) + normal(x, COUNTERPART, 0.03))
    return np.logaddexp(needles, normal(x, NEEDLE, 2) - 9)


def spike_within(x: Array) -> Array:
    return np.logaddexp(normal(x, 0, 1), normal(x, [0.8, -0.5, 0.3], 0.012))


def rosenbrock(x: Array) -> Array:
    return -0.5 * (x[:, 0] - 1) ** 2 - 5 * ((x[:, 1:] - x[:, :-1] ** 2) ** 2).sum(axis=1)


CASES: dict[str, Callable[[], Case]] = {
    "far_out": partial(
        hiding, far_out, lambda x: x[:, 0] > 3, 0.9, options={"prior": [stats.norm()]}
    ),
    "broken_symmetry": partial(
        hiding,
        broken_symmetry,
        lambda x: x[:, 0] > 2,
        0.75,
        x0=NEEDLE,
        bounds=[(0, 5), (-9, 10), (0, 4), (-5, 9)],
    ),
    "spike_within": partial(
        hiding,
        spike_within,
        lambda x: abs(x - [0.8, -0.5, 0.3]).max(axis=1) < 0.05,
        0.5,
        x0=-np.ones(3),
    ),
    "curved_tail": partial(
        hiding, rosenbrock, lambda x: x[:, 0] > 3.326, 0.01, tolerance=0.005, x0=np.full(3, 0.3)
    ),
}
