"""Three normalised shapes of 30 to 60 parameters, with no gradient."""

from collections.abc import Callable

import numpy as np
from scipy import stats

from .case import Array, Case, Reference

BANANAS_DIM = 60
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(BANANAS_DIM, BANANAS_DIM)))[0]
FIELDS = np.random.default_rng(0).normal(0, 0.5, 30)
COUPLING = 0.8
TOLERANCES = {"log_evidence": 0.1}


def bananas(x: Array) -> Array:
    """Thirty bananas, rotated together."""
    y = x @ TURN
    a, b = y[:, ::2], y[:, 1::2]
    squares = (a * a + (b - (a * a - 1) / 2) ** 2).sum(axis=1)
    return -0.5 * squares - BANANAS_DIM / 2 * np.log(2 * np.pi)


def funnel(x: Array) -> Array:
    """Neal's funnel."""
    v, k = x[:, 0], x.shape[1] - 1
    squares = v * v / 9 + (x[:, 1:] ** 2).sum(axis=1) * np.exp(-v)
    return -0.5 * (squares + k * v + (k + 1) * np.log(2 * np.pi)) - np.log(3)


def transfer(fields: Array) -> Array:
    """For each spin and its two values, the sum over all spins before it."""
    sums, links = [np.ones(2)], np.exp(COUPLING * np.array([[1, -1], [-1, 1]]))
    for field in fields[:-1]:
        sums.append(sums[-1] * np.exp([-field, field]) @ links)
    return np.array(sums)


SPIN_SUMS = transfer(FIELDS) * transfer(FIELDS[::-1])[::-1] * np.exp(np.outer(FIELDS, [-1, 1]))


def ising(x: Array) -> Array:
    spins = 2 * x - 1
    energy = spins @ FIELDS + COUPLING * (spins[:, 1:] * spins[:, :-1]).sum(axis=1)
    return energy - np.log(SPIN_SUMS[0].sum() / 2 ** len(FIELDS))


CASES: dict[str, Callable[[], Case]] = {
    "bananas": lambda: Case(
        log_prob=bananas,
        x0=np.full(BANANAS_DIM, 0.3),
        options={"max_evals": 1_500_000},
        reference=Reference(log_evidence=0.0),
        tolerances=TOLERANCES | {"noise": 0.05},  # a least ESS of 400
    ),
    "funnel": lambda: Case(
        log_prob=funnel,
        x0=np.full(30, 0.3),
        reference=Reference(log_evidence=0.0),
        tolerances=TOLERANCES,
    ),
    "ising": lambda: Case(
        log_prob=ising,
        options={"prior": [stats.bernoulli(0.5)] * len(FIELDS)},
        reference=Reference(log_evidence=0.0, means=SPIN_SUMS[:, 1] / SPIN_SUMS[0].sum()),
        tolerances=TOLERANCES | {"mean": 0.05},  # of each spin's chance of being up
    ),
}
