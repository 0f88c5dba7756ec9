"""Reweighting knows the support of another package's model."""

import numpy as np
import pytest
from models import assert_evidence
from scipy import stats

import modehop

pytestmark = pytest.mark.integration


def sampled(model, seed, tmp_path):
    modehop.sample(modehop.from_numpyro(model), rng=seed, max_evals=30_000).save(tmp_path / "run")
    return modehop.load(tmp_path / "run")


def test_a_bound_and_a_simplex(seed, tmp_path):
    numpyro = pytest.importorskip("numpyro")

    def model():
        numpyro.sample("scale", numpyro.distributions.HalfNormal())
        numpyro.sample("shares", numpyro.distributions.Dirichlet(np.ones(2)))

    result = sampled(model, seed, tmp_path)
    prior = {"scale": stats.halfnorm(0, 0.8), "shares": stats.dirichlet([2, 2])}
    assert_evidence(result.reweighted(prior=prior), 0)
    with pytest.warns(modehop.ConvergenceWarning, match="lets scale pass 0"):
        result.reweighted(prior=prior | {"scale": stats.norm()})
    with pytest.raises(ValueError, match="tied to the rest of its array"):
        result.reweighted(prior=prior | {"shares": stats.uniform([0, 0])})
    with pytest.raises(ValueError, match="has no function for log_likelihood to replace"):
        result.reweighted(log_likelihood=abs)


def test_a_bound_that_moves_with_another_variable(seed, tmp_path):
    numpyro = pytest.importorskip("numpyro")

    def model():
        top = numpyro.sample("top", numpyro.distributions.Uniform(1, 2))
        numpyro.sample("below", numpyro.distributions.Uniform(0, top))

    with pytest.warns(modehop.ConvergenceWarning, match="variables limit one another"):
        sampled(model, seed, tmp_path).reweighted(prior={"top": (1, 2), "below": (0, 2)})
