"""Gradients in working coordinates, and the check that refuses a wrong one."""

import numpy as np
import pytest
from models import assert_evidence, gaussian, quietly
from scipy import stats

import modehop
from modehop._evaluation.evaluator import Evaluator
from modehop._evaluation.gradient_check import wrong_coordinate

PRIOR = {
    "a": stats.gamma(2),
    "b": 1.5,
    "c": stats.loguniform(0.1, 3),
    "d": (-1, 2),
    "e": stats.randint(0, 2),
}


def both(x):
    return gaussian(x), -x


def sines(x):
    return np.sin(x).sum(axis=-1), np.cos(x)


def both_by_name(p):
    return -0.5 * sum(v**2 for v in p.values()), {name: -v for name, v in p.items()}


@pytest.mark.parametrize(
    "target",
    [
        modehop.Target(gaussian, prior=PRIOR, periodic=["d"], grad=np.negative),
        modehop.Target(both, prior=PRIOR, grad=True, vectorized=True),
        modehop.Target(both_by_name, prior=PRIOR, grad=True, pass_dict=True),
        modehop.Target(both, 3, prior_transform=np.cumsum, grad=True),
        modehop.Target(both, 2, log_prior=lambda x: np.sin(x).sum(), grad=True),
        modehop.Target(both, 2, log_prior=sines, grad=True),
        modehop.Target(both, 2, log_prior=sines, grad=True, vectorized=True),
        modehop.Target(both, 2, log_prior=lambda x: sines(x)[0], grad=True, vectorized=True),
        modehop.Target(gaussian, 2, log_prior=np.sum, grad=lambda x: 1 - x),
    ],
)
def test_gradients_match_differences_in_working_coordinates(target, rng):
    evaluator = Evaluator(target)
    points, steps = rng.uniform(0.1, 0.9, (5, evaluator.dim)), 1e-5 * np.eye(evaluator.dim)
    totals, gradients = evaluator.value_and_gradient(points)
    assert evaluator.n_gradients == evaluator.spent == 5 and not evaluator.density.has_blobs
    np.testing.assert_array_equal(totals, evaluator(points))
    for function, slopes in (
        (evaluator, gradients),
        (evaluator.prior, evaluator.parts_and_gradients(points)[4]),
    ):
        differences = function(points[:, None] + steps) - function(points[:, None] - steps)
        np.testing.assert_allclose(slopes, differences / 2e-5, atol=1e-5)
    np.testing.assert_allclose(evaluator.gradient(points[0]), gradients[0])


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_priors_own_gradient_is_used_as_it_is(vectorized, rng):
    target = modehop.Target(
        both, bounds=[(-1, 9)] * 2, log_prior=sines, grad=True, vectorized=vectorized
    )
    points = rng.standard_normal((5000, 2))  # more than one batch
    inside = (points > -1).all(axis=1, keepdims=True)
    *_, of_values, of_priors = Evaluator(target).parts_and_gradients(points)
    np.testing.assert_array_equal(of_values, -points * inside)
    np.testing.assert_allclose(of_priors, np.cos(points) * inside, rtol=1e-14)


def test_a_hessian_takes_one_call():
    sizes = []

    def counted(x):
        sizes.append(len(x))
        return both(x)

    evaluator = Evaluator(modehop.Target(counted, 3, grad=True, vectorized=True))
    np.testing.assert_allclose(evaluator.hessian(np.ones(3), np.ones(3)), -np.eye(3))
    assert sizes == [4]


@pytest.mark.parametrize("grad", [None, True])
def test_a_dict_of_columns_gives_a_dict_for_each_row(grad):
    def log_prob(x):
        return *both(x)[: 2 if grad else 1], {"first": x[:, 0], "all": x}

    evaluator = Evaluator(modehop.Target(log_prob, 2, grad=grad, vectorized=True))
    evaluator.parts(np.array([[1.0, 2], [3, 4]]), blobs := [None] * 2)
    np.testing.assert_equal(blobs, [{"first": 1, "all": [1, 2]}, {"first": 3, "all": [3, 4]}])
    assert evaluator.density.has_blobs


def test_no_gradient_is_asked_for_where_the_density_is_zero():
    target = modehop.Target(gaussian, bounds=[(0, 1)], grad=lambda x: 1 / 0)
    totals, gradients = Evaluator(target).value_and_gradient(np.array([[2], [np.nan], [np.inf]]))
    assert (totals == -np.inf).all() and not gradients.any()


@pytest.mark.parametrize("dim", [1, 7, 1000])
@pytest.mark.parametrize("width", [1e-6, 1, 1e4])
@pytest.mark.parametrize("start", [0, 0.7])
@pytest.mark.parametrize("factor", [1, -1, 0, 2])
def test_one_wrong_coordinate_is_found_at_any_scale(dim, width, start, factor):
    factors = np.where(np.arange(dim) == dim // 3, factor, 1)

    def heavy_tailed(x):
        return -np.log1p((x / width) ** 2).sum(axis=1), -2 * factors * x / (width**2 + x**2)

    evaluator = Evaluator(modehop.Target(heavy_tailed, dim, grad=True, vectorized=True))
    found = wrong_coordinate(evaluator, np.full(dim, start * width))
    assert found == (None if factor == 1 else dim // 3)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: (-abs(x).sum(), -np.sign(x)),
        lambda x: (gaussian(x) - 1e9, -x),
        lambda x: (float(gaussian(x.astype(np.float32)) - np.float32(1e3)) + 0.1, -x),
    ],
    ids=["kink", "offset", "single precision"],
)
@pytest.mark.parametrize("start", [0, 0.3, 40])
def test_a_right_gradient_of_an_awkward_density_passes(function, start):
    evaluator = Evaluator(modehop.Target(function, 3, grad=True))
    assert wrong_coordinate(evaluator, np.full(3, float(start))) is None


@pytest.mark.parametrize("prior", [{}, {"prior": [stats.norm()] * 2}, {"log_prior": gaussian}])
@pytest.mark.parametrize(("offset", "centre"), [(0, 0), (1e3, 0), (1e5, 0), (1e8, 0), (0, 1e3)])
def test_a_right_gradient_in_single_precision_passes(rng, prior, offset, centre):
    def single(x):
        x = (x + centre).astype(np.float32) - np.float32(centre)
        values = -(np.log1p(x * x) + (x - 1) ** 2).sum(axis=1) - np.float32(offset)
        return values, -2 * x / (1 + x * x) - 2 * (x - 1)

    evaluator = Evaluator(modehop.Target(single, 2, grad=True, vectorized=True, **prior))
    assert {wrong_coordinate(evaluator, x) for x in rng.normal(size=(30, 2))} == {None}


def test_a_wrong_gradient_is_found_in_single_precision_and_in_a_prior():
    def single(x):
        return gaussian(x.astype(np.float32)), x * [-1, 1]

    for model in ({"log_prob": single}, {"log_prob": both, "log_prior": single}):
        assert (
            wrong_coordinate(Evaluator(modehop.Target(dim=2, grad=True, **model)), np.ones(2)) == 1
        )


def test_sample_refuses_a_wrong_gradient_but_does_without_a_targets(seed):
    def wrong(x):
        return x * [-1, 1]

    with pytest.raises(ValueError, match="grad disagrees with finite differences.* along b"):
        modehop.sample(gaussian, prior={"a": (0, 1), "b": (0, 1)}, grad=wrong)
    with pytest.raises(TypeError, match=r"must return \(value, gradient\)"):
        modehop.sample(gaussian, [1, 1], grad=True)
    target = modehop.Target(gaussian, 2, grad=wrong, vectorized=True)
    result = quietly(modehop.sample, target, [1, 1], max_evals=20_000, rng=seed)
    assert_evidence(result, np.log(2 * np.pi))
