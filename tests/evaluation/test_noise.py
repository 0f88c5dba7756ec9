"""A density that gives another value at each call."""

import numpy as np
import pytest
from models import run, two_modes

import modehop
from modehop._evaluation.evaluator import Evaluator
from modehop._evaluation.noise import MEASURING_REPEATS


@pytest.mark.parametrize("method", ["sample", "parallel"])
@pytest.mark.parametrize(("sd", "named"), [(0.3, True), (1e-6, False)])
def test_noise_is_named_and_rounding_is_not(method, rng, sd, named):
    result = run(method, lambda x: two_modes(x) + rng.normal(0, sd, len(x)), {"vectorized": True})
    assert any("noisy" in warning for warning in result.warnings) == named
    # With a few dozen effective draws, noise can split a mode, but it makes no host of them.
    assert len(result.modes) <= (4 if named else 2)


def test_the_size_of_the_noise_is_measured(rng):
    evaluator = Evaluator(modehop.Target(lambda x: rng.normal(0, 0.3), 1))
    evaluator.check_noise(*evaluator.parts(np.zeros((1, 1)))[:2])
    assert evaluator.noise == pytest.approx(0.3, rel=5 / np.sqrt(2 * MEASURING_REPEATS))


def test_rounding_in_single_precision_is_not_noise(rng):
    def log_prob(x):
        return np.float32(-1e5) * np.float32(1 + 1e-7 * rng.integers(5))

    evaluator = Evaluator(modehop.Target(log_prob, 1))
    for _ in range(5):
        evaluator.check_noise(*evaluator.parts(np.zeros((1, 1)))[:2])
    assert evaluator.noise == 0
