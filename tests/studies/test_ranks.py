"""Ranks, the test of their uniformity, and the judge of a lost truth."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.cases import conjugates
from benchmarks.checks.calibration import exact_runs
from modehop._studies import lost
from modehop._studies.ranks import ranks_of, with_ties_restored
from modehop._studies.uniformity import Uniformity, adjusted, counts_below

RARE = 1e-4  # the chance that a test here fails on a seed


def joint_p_value(model, runs, rng):
    period = np.append(model.period, 0)
    ranks = np.array([ranks_of(*run, period, rng) for run in exact_runs(model, runs, rng)])
    uniformity = Uniformity(runs)
    return adjusted([uniformity.p_value(column) for column in ranks.T]).min()


@pytest.mark.parametrize(
    "model",
    [conjugates.DISCRETE, conjugates.PERIODIC, conjugates.sticky(conjugates.CORRELATED, 0.05)],
    ids=["ties", "angles", "correlated draws"],
)
def test_right_draws_give_uniform_ranks(model, rng):
    assert joint_p_value(model, 300, rng) > RARE


@pytest.mark.parametrize(
    "model",
    [conjugates.scaled(conjugates.CORRELATED, 0.5), conjugates.deaf(conjugates.PERIODIC)],
    ids=["half the errors", "the prior"],
)
def test_wrong_draws_do_not(model, rng):
    assert joint_p_value(model, 100, rng) < RARE


def test_a_rank_is_the_share_of_the_draws_below(rng):
    draws = rng.normal(size=(4, 1000, 1))
    rank = ranks_of(np.array([0.7]), draws, np.zeros(1), rng)
    assert rank == pytest.approx(np.mean(draws < 0.7), abs=2e-3)


def test_an_angle_is_ranked_across_its_seam(rng):
    draws = rng.normal(0, 0.01, (4, 1000, 1)) % 1
    assert ranks_of(np.array([0.9]), draws, np.ones(1), rng) < 0.01
    assert ranks_of(np.array([0.1]), draws, np.ones(1), rng) > 0.99


def test_log_likelihoods_tie_through_rounding():
    heights = with_ties_restored(np.array([-300 - 1e-13, -300.001]), -300.0)
    assert heights.tolist() == [-300, -300.001]


@pytest.mark.parametrize("runs", [10, 100])
def test_the_band_holds_for_the_whole_curve(runs, rng):
    uniformity = Uniformity(runs)
    low, high = uniformity.band(0.05)
    studies = rng.random((3000, runs))
    curves = np.array([counts_below(ranks) for ranks in studies])
    leaves = ((curves < low) | (curves > high)).any(axis=1)
    assert leaves.mean() == pytest.approx(0.048, abs=0.018)
    assert [uniformity.p_value(ranks) <= 0.05 for ranks in studies[:100]] == leaves[:100].tolist()


def test_the_p_value_of_one_run_is_its_two_tails():
    assert Uniformity(1).p_value(np.array([0.025])) == pytest.approx(0.06)


def test_copies_of_a_quantity_count_once():
    assert adjusted(np.full(20, 0.03)).min() == pytest.approx(0.03)


@pytest.mark.parametrize("chains", [1, 3, 4])
def test_a_truth_between_two_modes_is_isolated(chains, rng):
    draws = rng.normal(size=(chains, 1000, 2)) * 1e-3 + rng.choice([0.2, 0.8], (chains, 1000, 1))
    known = draws, rng.random((512, 2)), np.zeros(2, bool)
    assert lost.isolation(np.array([0.2, 0.2]), *known) < 1
    assert lost.isolation(np.array([0.5, 0.5]), *known) > 10
    assert lost.isolation(np.array([0.2, 0.8]), *known) > 10  # though neither alone is


def test_isolation_is_judged_on_the_priors_scale(rng):
    prior = stats.loguniform(1e-9, 1e9)
    draws = prior.ppf(rng.uniform(0.5, 1, (4, 1000, 1)))
    known = draws, prior.rvs((512, 1), random_state=rng), np.zeros(1, bool)
    assert lost.isolation(np.array([1e-6]), *known) > 10


def test_a_truth_just_across_the_seam_is_not_isolated(rng):
    known = rng.uniform(0, 0.5, (4, 100, 1)), np.linspace(0, 1, 4001)[:, None]
    truth = np.array([0.9999])
    assert lost.isolation(truth, *known, np.array([True])) < 3
    assert lost.isolation(truth, *known, np.array([False])) > 10
