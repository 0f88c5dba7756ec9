"""The large posteriors and those of posteriordb are what they claim."""

import re

import numpy as np
import pulsar
import pytest
from test_benchmarks import ROOT, output_of

from benchmarks.cases import large, posteriordb
from benchmarks.cases.judge import errors_of, failures
from benchmarks.cases.large.cross_check import cross_check


def assert_gradient(value_and_grad, x, step=1e-6):
    shifts = step * np.eye(len(x))
    differences = (value_and_grad(x + shifts)[0] - value_and_grad(x - shifts)[0]) / (2 * step)
    assert value_and_grad(x[None])[1][0] == pytest.approx(differences, rel=1e-4, abs=1e-2)


@pytest.mark.parametrize("name", large.MODELS)
def test_gradients_agree_with_differences(name, rng):
    case = large.MODELS[name]()
    assert_gradient(case.value_and_grad, case.x0 + 0.01 * rng.random(len(case.x0)))


def test_an_exact_answer_agrees_with_importance_sampling(seed):
    case = large.MODELS["spins"]()
    truth = case.exact()
    sampled, effective = cross_check(case, 4000, seed)
    error = effective**-0.5  # at most, of the log evidence, and twice that of a weight
    assert error < 0.03
    assert sampled.weights == pytest.approx(truth.weights, abs=5 * error / 2)
    assert sampled.log_evidence == pytest.approx(truth.log_evidence, abs=5 * error)


def test_the_judge_sees_a_lost_region_and_a_wrong_evidence(rng):
    case = large.apart("spins")
    draws, _ = large.MODELS["spins"]().draw(4000, rng)
    truth = case.reference.log_evidence
    assert not failures(case, errors_of(case, draws, truth))
    assert not failures(case, errors_of(case, draws, None))
    assert failures(case, errors_of(case, draws, truth - 0.3)) == ["log_evidence"]
    assert "weight" in failures(case, errors_of(case, draws[case.region(draws) < 2], truth))


def test_the_example_has_the_posterior_of_the_benchmark(rng):
    case, x = large.MODELS["pulsar"](), pulsar.START + rng.normal(0, 0.3, (5, 48))
    assert np.array_equal(pulsar.BOUNDS, case.bounds)
    for own, term in (pulsar.log_likelihood, case.log_prob), (pulsar.log_prior, case.log_prior):
        (value, gradient), expected = own(x), np.zeros_like(x)
        assert value == pytest.approx(term(x, expected))
        assert gradient == pytest.approx(expected)


def test_the_tutorial_quotes_its_example():
    page = (ROOT / "docs/large-posteriors.md").read_text("utf-8")
    excerpts = re.findall(r"^```py\n(.*?)^```", page, re.M | re.S)
    assert excerpts
    for excerpt in excerpts:
        assert excerpt in (ROOT / "examples/pulsar.py").read_text("utf-8")


@pytest.mark.integration
def test_pulsar_example(tmp_path):
    output = output_of("examples/pulsar.py", "--max-evals", 50_000, "--plots", tmp_path)
    assert "log evidence" in output
    assert {path.name for path in tmp_path.iterdir()} == {
        path.name for path in ROOT.glob("docs/large-posteriors-*.png")
    }


@pytest.mark.integration
def test_the_gradient_of_accel_gp(rng):
    pytest.importorskip("numba")
    case = posteriordb.build("accel_gp")
    x = case.x0 + 0.3 * rng.random(len(case.x0))
    x[[case.names.index("length"), case.names.index("noise_length")]] = 0.1
    assert_gradient(case.log_prob, x)
