"""Ordinary models that are awkward to sample, each with its right answer."""

import math
import time

import numpy as np
import pytest
from models import (
    METHODS,
    assert_evidence,
    assert_mean,
    assert_weights,
    gaussian,
    quietly,
    run,
    two_modes,
)
from scipy import special

import modehop

LOG_2PI = np.log(2 * np.pi)
BOX = [(-10, 10)] * 2
BOTH = ["sample", "parallel"]


@pytest.fixture
def sample(seed):
    def run_sample(log_prob, x0, bounds, **options):
        options = {"rng": seed, "vectorized": True, **options}
        return modehop.sample(log_prob, x0, bounds=bounds, **options)

    return run_sample


# Bounds are open.


def test_a_width_bounded_by_zero(sample):
    def log_prob(x):
        return -20 * math.log(x[1]) - (2.5 + 10 * (x[0] - 1) ** 2) / x[1] ** 2

    result = sample(log_prob, [0, 1], [(-5, 5), (0, 5)], vectorized=False)
    assert_mean(result.draws[..., 1] ** -2, 9 / 2.5)  # the precision is gamma(9, 2.5)


def test_an_index_never_reaches_its_upper_bound(sample):
    result = sample(lambda x: np.log([0.2, 0.3, 0.5])[x[:, 0].astype(int)], [0.5], [(0, 3)])
    assert_evidence(result, 0)


@pytest.mark.parametrize("method", METHODS)
def test_a_start_and_a_peak_on_a_bound(method):
    def log_prob(x):
        assert -4 < x[0] < 4 and 0 < x[1] < 2
        return two_modes(x)

    result = run(method, log_prob, {"bounds": [(-4, 4), (0, 2)]}, x0=[4, 0])
    assert result.draws.shape == (4, 100, 2)
    assert method != "hat" or np.allclose(abs(result.modes[0].location), [4, 0], atol=0.01)


def test_a_move_of_your_own_may_step_onto_a_bound(seed):
    def neighbour(state, beta, rng):
        return state + rng.choice([-1, 1]), 0.0

    target = modehop.Target(lambda x: 0.0, bounds=[(0, 2)])
    sampler = modehop.ParallelTempering(target, [1], move=modehop.moves.Proposal(neighbour))
    result = quietly(sampler.run, 0, draws=100, warmup=0, rng=seed)
    assert {*result.draws.flat} == {0, 1, 2}


# Only differences of height matter.


def test_a_large_offset_changes_only_the_evidence(sample):
    offset = -1e12
    result = sample(lambda x: two_modes(x) + offset, [0, 0], BOX)
    assert_evidence(result, LOG_2PI + offset)
    assert_mean(result.draws[..., 0] > 0, 0.7)


def test_a_start_on_a_penalty(sample):
    def log_prob(x):
        return np.where(x[:, 0] < 0, -1e300, gaussian(x))

    assert_evidence(sample(log_prob, [-4, 3], BOX), np.log(np.pi))
    with pytest.raises(ValueError, match=r"x0 = \[-4.0, 3.0\].*penalty"):
        run("parallel", log_prob, {"vectorized": True}, x0=[-4, 3])


@pytest.mark.parametrize(
    ("dim", "penalty"),
    [
        (2, -1e100),
        pytest.param(3, -np.inf, marks=pytest.mark.integration),
        pytest.param(5, -1e100, marks=pytest.mark.integration),
    ],
)
def test_coordinates_in_order(sample, dim, penalty):
    def log_prob(x):
        return np.where((np.diff(x) > 0).all(axis=1), gaussian(x), penalty)

    result = sample(log_prob, np.linspace(-1, 1, dim), [(-10, 10)] * dim)
    assert_evidence(result, dim / 2 * LOG_2PI - np.log(math.factorial(dim)))


# Mass across decades, or in steps.


def log_uniform(x):
    return -np.log(x[:, 0])


def test_modes_decades_apart_under_a_log_prior(sample):
    def log_prob(x):
        return np.logaddexp(-50 * (np.log10(x) + 2) ** 2, -50 * (np.log10(x) - 1) ** 2)

    result = sample(log_prob, [1], [(1e-4, 1e3)], log_prior=log_uniform)
    assert_evidence(result, LOG_2PI / 2 + np.log(0.2 * np.log(10)))
    assert_mean(result.draws[..., 0] < 0.3, 0.5)


def test_an_upper_limit_fills_each_decade_alike(sample):
    result = sample(gaussian, [1, 0], [(1e-6, 1e3), (-10, 10)], log_prior=log_uniform)
    assert_evidence(result, LOG_2PI / 2 + np.log(special.exp1(0.5e-12) / 2))
    assert_mean(result.draws[..., 0] < 1e-3, 0.498)


def test_models_chosen_by_an_index(sample):
    """Each is flat along the index, and must not be listed in pieces."""

    def log_prob(x):
        model = x[:, 0].astype(int)
        return np.log([0.2, 0.3, 0.5])[model] - 50 * (x[:, 1] - 3 * (model - 1)) ** 2

    result = sample(log_prob, [0.5, 0], [(0, 3), (-10, 10)])
    assert_weights(result, [0.5, 0.3, 0.2])


def test_the_likelihood_is_not_called_far_outside_the_prior(sample):
    def log_prob(x):
        assert (abs(x) < 7 * 2).all()
        return gaussian(x - 1)

    result = sample(log_prob, [0, 0], None, log_prior=lambda x: gaussian(x / 2))
    assert_mean(result.draws, [0.8, 0.8])


def test_a_gaussian_process_that_raises_far_outside_the_prior(sample):
    times = np.linspace(0, 10, 20)
    data = np.sin(times) + np.random.default_rng(0).normal(0, 0.1, 20)

    def log_prob(x):
        size, length = np.exp(2 * x.T)[..., None, None]
        kernel = size * np.exp(-0.5 * (times[:, None] - times) ** 2 / length)
        roots = np.linalg.cholesky(kernel + 0.01 * np.eye(20))
        return gaussian(np.linalg.solve(roots, data)) - np.log(roots.diagonal(0, 1, 2)).sum(axis=1)

    def log_prior(x):
        return gaussian(x / 2)

    grid = np.mgrid[-3:5:80j, -1:3:80j].reshape(2, -1).T
    truth = special.logsumexp(log_prob(grid) + log_prior(grid)) + np.log(8 * 4 / 79**2)
    assert_evidence(sample(log_prob, [0, 0], None, log_prior=log_prior), truth)


# Time and blobs.


@pytest.mark.parametrize("seconds", [0.01, 0.2])
def test_max_time_holds_for_a_slow_vectorized_function(monkeypatch, sample, seconds):
    """The clock is the function's own, and moves by these seconds for each row."""
    now = [0.0]

    def slow(x):
        now[0] += seconds * len(x)
        return gaussian(x)

    for name in ("monotonic", "perf_counter"):
        monkeypatch.setattr(time, name, lambda: now[0])
    quietly(sample, slow, [0, 0], BOX, max_time=200 * seconds)
    assert 1 <= now[0] / (200 * seconds) < 2


@pytest.mark.parametrize("method", BOTH)
def test_a_blob_that_cannot_be_saved_is_refused_at_once(method, tmp_path):
    calls = []

    def log_prob(x):
        calls.append(x)
        return two_modes(x), object()

    with pytest.raises(TypeError, match="cannot be saved"):
        run(method, log_prob, checkpoint=tmp_path / "run")
    assert len(calls) == 1


def test_complex_blobs_are_saved(tmp_path):
    result = run("sample", lambda x: (two_modes(x), complex(*x)), checkpoint=tmp_path / "run")
    np.testing.assert_array_equal(modehop.load(tmp_path / "run").blobs, result.draws @ [1, 1j])
