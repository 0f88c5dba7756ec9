"""batch_size, which bounds the sizes that a vectorized function meets."""

import numpy as np
import pytest
from models import assert_same, gaussian, run, two_modes, with_blob

import modehop
from modehop._evaluation.evaluator import Evaluator


def watched(function, sizes):
    return lambda x: (sizes.add(len(x)), function(x))[1]


@pytest.mark.parametrize(
    "functions",
    [
        {"log_prob": with_blob, "log_prior": lambda x: gaussian(x) / 100},
        {"log_prob": two_modes, "prior_transform": lambda u: 20 * u - 10},
    ],
)
def test_the_sizes_are_few_and_the_draws_the_same(functions):
    sizes, functions = set(), functions | {"constraint": lambda x: x[:, 1] > -1}
    seen = {name: watched(function, sizes) for name, function in functions.items()}
    batched = run("sample", modehop.Target(**seen, dim=2, vectorized=True, batch_size=48))
    assert 48 in sizes and sizes <= {1, 2, 4, 8, 16, 32, 48}
    assert_same(batched, run("sample", modehop.Target(**functions, dim=2, vectorized=True)))


def test_gradients_lose_their_padding(rng):
    def both(x):
        return gaussian(x), -x

    target = modehop.Target(both, 3, log_prior=both, grad=True, vectorized=True, batch_size=4)
    evaluator, points = Evaluator(target), rng.normal(size=(11, 3))
    np.testing.assert_array_equal(evaluator.value_and_gradient(points)[1], -2 * points)
    assert evaluator.spent == 11


@pytest.mark.parametrize("options", [{"batch_size": 8}, {"batch_size": 0, "vectorized": True}])
def test_a_bad_batch_size_is_refused(options):
    with pytest.raises(ValueError, match="batch_size"):
        modehop.Target(gaussian, 2, **options)
