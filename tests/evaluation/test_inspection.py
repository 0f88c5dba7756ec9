"""A flat likelihood and coarse single precision are named, and harmless ones are not."""

import numpy as np
import pytest
from models import gaussian, run
from scipy import stats

import modehop
from modehop._evaluation.evaluator import Evaluator

EPOCH = 2459000.3


def said(method, log_prob, x0=None, prior=((-1, 1), (-1, 1)), **options):
    target = modehop.Target(log_prob, prior=prior, vectorized=True)
    return " ".join(run(method, target, x0=x0, **options).warnings)


@pytest.mark.parametrize("method", ["sample", "parallel"])
@pytest.mark.parametrize(
    ("log_prob", "flat"),
    [
        (lambda x: np.maximum(gaussian((x - 0.4) / 1e-7), -100), True),
        (lambda x: np.where(x[:, 0] > 0, -9999, -np.inf), True),
        (lambda x: np.zeros(len(x)), False),
        (lambda x: np.where(x[:, 0] > 0, -np.log(2), -np.inf), False),
        (lambda x: 1e-6 * x[:, 0] - 100, False),
    ],
    ids=["floor", "failure value", "on purpose", "top hat", "slight slope"],
)
def test_a_flat_likelihood(method, log_prob, flat, seed):
    assert ("likelihood is flat" in said(method, log_prob, [0.5, 0.5], rng=seed)) == flat


def test_a_resumed_run_still_knows_that_it_is_flat(tmp_path):
    for _ in range(2):
        text = said("parallel", lambda x: np.full(len(x), -9999), checkpoint=tmp_path / "run")
        assert "log_prob is -9999 at every draw" in text


def single(x):
    return x.astype(np.float32)


@pytest.mark.parametrize("method", ["sample", "parallel"])
@pytest.mark.parametrize(
    ("log_prob", "fault"),
    [
        (lambda x: gaussian((single(x) - np.float32(EPOCH)) / np.float32(0.1)), "rounds x0"),
        (lambda x: gaussian(single((x - EPOCH) / 0.1)) - np.float32(1e7), "rounds its log"),
        (lambda x: gaussian(single((x - EPOCH) / 0.1)) - np.float32(1e4), None),
        (lambda x: gaussian((x - EPOCH) / 0.1) - 1e7, None),
    ],
    ids=["input", "value", "offset taken first", "double"],
)
def test_single_precision_in_a_run(method, log_prob, fault, seed):
    text = said(method, log_prob, prior=[(EPOCH - 2, EPOCH + 2)], rng=seed)
    assert (fault in text and "jax_enable_x64" in text) if fault else "precision" not in text


@pytest.mark.parametrize("method", ["sample", "parallel"])
def test_rounding_is_seen_from_a_start_where_the_log_density_is_zero(method, seed):
    def log_prob(x):
        return gaussian((single(x) - np.float32(EPOCH)) / np.float32(0.1))

    text = said(method, log_prob, [EPOCH], prior=[(EPOCH - 2, EPOCH + 2)], rng=seed)
    assert "rounds x0" in text


@pytest.mark.parametrize("max_evals", [4000, 8000])
def test_one_rounded_coordinate_is_named_by_a_run_that_spends_its_budget(max_evals, seed):
    def log_prob(x):
        return gaussian(np.column_stack([x[:, 0], (single(x[:, 1]).astype(float) - EPOCH) / 0.1]))

    prior = [(-5, 5), (EPOCH - 2, EPOCH + 2)]
    text = said("sample", log_prob, prior=prior, max_evals=max_evals, draws=None, rng=seed)
    assert "rounds x1" in text


def at_peak(log_prob, point, widths, **model):
    evaluator = Evaluator(modehop.Target(log_prob, len(point), vectorized=True, **model))
    point = evaluator.working_points("x0", np.array([point]))[0]
    evaluator(point + np.outer([1.1, 2.3], widths))
    evaluator.check_precision(point, np.array(widths))
    return " ".join(evaluator.warnings()), evaluator.spent - 2


def test_one_rounded_coordinate_is_named_at_the_peak():
    def log_prob(x):
        return gaussian(np.column_stack([x[:, 0], (single(x[:, 1]).astype(float) - EPOCH) / 0.01]))

    assert "rounds x1, near 2459000.3" in at_peak(log_prob, [0.1, EPOCH], [1, 0.01])[0]
    assert at_peak(lambda x: gaussian(x - EPOCH), [EPOCH], [1.0]) == ("", 2)
    assert at_peak(gaussian, [0.1, 0.1], [1, 1]) == ("", 0)


@pytest.mark.parametrize(("error", "named"), [(3e-6, True), (1e-2, False)])
def test_rounding_within_the_model_is_named_at_the_peak(rng, error, named):
    design = single(rng.normal(size=(200, 30)))
    data = single(design.sum(axis=1) + error * rng.normal(size=200))

    def log_prob(slopes):
        return gaussian((data - single(slopes) @ design.T) / np.float32(error))

    best = np.linalg.lstsq(design.astype(float), data.astype(float))[0]
    text, spent = at_peak(log_prob, best, [error / 200**0.5] * 30, prior=[stats.norm()] * 30)
    assert ("single precision" in text) == named and spent <= 28
