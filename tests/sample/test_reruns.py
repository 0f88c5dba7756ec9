"""An earlier result as ``x0``: it saves work only where it searched the same space."""

import numpy as np
import pytest
from models import assert_mean, gaussian, quietly
from scipy import stats

import modehop

PRIOR = {"a": (-40, 40), "b": (-40, 40), "c": (-40, 40)}


def bent(p, shift=0.0):
    """A banana and a narrower Gaussian, of equal mass. Only a survey settles it."""
    a = p["a"][:, None]
    rest = np.column_stack([p["b"], p["c"]])
    left = gaussian(a + 8 - shift) + gaussian(3 * rest - (a + 8) ** 2)
    return np.logaddexp(left, gaussian(a - 8) + gaussian(3 * rest))


def run(x0, seed, prior=PRIOR, log_likelihood=bent, **options):
    settings = {"prior": prior, "pass_dict": True, "vectorized": True, "rng": seed}
    return modehop.sample(log_likelihood, x0, **settings | options)


@pytest.fixture(scope="module")
def surveys():
    return {}


@pytest.fixture
def first(surveys, seed):
    if seed not in surveys:
        surveys[seed] = run([[-8, 0, 0], [8, 0, 0]], seed)
    assert surveys[seed].stats["surveys"]
    return surveys[seed]


def is_trusted(x0, seed, prior=PRIOR):
    """Whether a rerun that cannot pay for a survey has taken over the earlier one."""
    stats = quietly(run, x0, seed, prior, max_evals=4000, draws=100).stats
    assert not stats["surveys"]
    return "surveyed" in stats


def test_a_rerun_needs_no_survey_of_its_own(first, seed):
    again = run(first, seed, log_likelihood=lambda p: bent(p, 0.2))
    assert not again.stats["surveys"]
    assert_mean(again["a"] > 0, 0.5)


def test_the_earlier_draws_leave_a_small_budget_enough_for_new_ones(first, seed):
    assert quietly(run, first, seed, max_evals=1500).draws.size


def test_parameters_are_matched_by_name(first, seed):
    again = run(first, seed, {name: PRIOR[name] for name in "cab"})
    assert not again.stats["surveys"]
    assert_mean(again["a"] > 0, 0.5)


@pytest.mark.parametrize(
    ("changes", "trusted"),
    [
        ({}, True),
        ({"a": (-20, 20)}, True),
        ({"a": stats.norm(0, 8)}, True),
        ({"a": (-40, 80)}, False),
        ({"b": stats.norm(0, 50)}, False),
    ],
)
def test_a_survey_stands_only_for_a_prior_within_its_own(first, seed, changes, trusted):
    assert is_trusted(first, seed, PRIOR | changes) == trusted


def test_a_reweighted_result_stands_for_no_survey(first, seed):
    tilted = first.reweighted(prior=PRIOR | {"a": stats.uniform(-30, 60)})
    assert not is_trusted(tilted, seed)


def test_a_class_s_result_stands_for_no_survey(seed):
    target = modehop.Target(bent, prior=PRIOR, pass_dict=True, vectorized=True)
    stuck = quietly(modehop.ParallelTempering(target, [1, 0.7]).run, [8, 0, 0], rng=seed)
    assert not is_trusted(stuck, seed)


def test_a_rerun_from_a_folded_result_finds_the_copy_again(seed):
    def mirrored(x):
        return gaussian((x[:, :1] ** 2 - 4) / 0.1) + gaussian((x[:, 1:] - 1) / 0.1)

    folded = modehop.sample(mirrored, prior=[(-5, 5)] * 2, vectorized=True, rng=seed).folded()
    assert "surveyed" not in folded.stats
    tilted = stats.norm(-0.1, 2)
    again = modehop.sample(mirrored, folded, prior=[tilted, (-5, 5)], vectorized=True, rng=seed)
    assert_mean(again.draws[..., 0] < 0, tilted.pdf(-2) / tilted.pdf([-2, 2]).sum())


def test_an_earlier_result_is_not_trusted_once_the_mass_has_moved(first, seed):
    def moved(p):
        return bent(p | {"b": p["b"] + 20, "a": p["a"] - 5})

    assert_mean(run(first, seed, log_likelihood=moved)["a"] > 5, 0.5)
