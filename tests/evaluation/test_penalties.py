"""A huge negative number that stands for minus infinity."""

import functools
import itertools

import numpy as np
import pytest
from models import assert_same, run, two_modes

import modehop
from modehop._evaluation.evaluator import Evaluator

PENALTIES = [-1e10, -1e30, -1e300, -np.finfo(float).max, np.float32(-1e30), -(2.0**63)]


@functools.lru_cache(typed=True)
def walled(method, low, vectorized):
    def log_prob(x):
        return np.where(x[..., 1] < 0, low, two_modes(x))

    return run(method, log_prob, {"vectorized": vectorized})


@pytest.mark.parametrize(
    ("method", "penalty", "vectorized"),
    [("sample", -1e30, True), *itertools.product(["parallel"], PENALTIES, [False, True])],
)
def test_a_penalty_acts_as_minus_infinity(method, penalty, vectorized):
    assert_same(walled(method, penalty, vectorized), walled(method, -np.inf, True))


@pytest.mark.parametrize(
    "log_prob",
    [
        lambda x: -1e10 - (x[:, 0] - 1) ** 2,
        lambda x: -5e11 * x[:, 0] ** 2,
        lambda x: -1e30 * abs(x[:, 0]),
    ],
    ids=["offset", "far tail", "steep"],
)
def test_a_round_value_at_the_start_is_no_penalty_if_it_has_a_slope(log_prob):
    evaluator, start = Evaluator(modehop.Target(log_prob, 1, vectorized=True)), np.ones((1, 1))
    assert evaluator(start) == evaluator(start) == log_prob(start)
