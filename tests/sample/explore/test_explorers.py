"""Each explorer finds what the others miss."""

import pickle
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from models import assert_mean, gaussian, quietly
from scipy import stats

import modehop
from modehop._engine.states import States
from modehop._engine.symmetry import Group
from modehop._evaluation.evaluator import Evaluator
from modehop._sample.explore import (
    chains,
    climbs,
    parts,
    population,
    scans,
    summit,
    symmetries,
    valleys,
    widest,
)
from modehop._sample.explore.table import EXPLORERS
from modehop._sample.mixture import origin
from modehop._storage import records

LOG_2PI = np.log(2 * np.pi)
ALIASES = np.array([-2.9, -2.35, -1.7, -1.15, -0.6, 0.45, 0.9, 1.55, 2.2, 2.75])


def without(monkeypatch, *names):
    for name in names:
        monkeypatch.setitem(EXPLORERS, name, EXPLORERS[name]._replace(shares={}))


@pytest.fixture
def only_the_start(monkeypatch):
    """Climbs go no further than the peak above x0."""
    monkeypatch.setattr(climbs, "search_round", lambda *_: False)


def explored(explorer, budget, log_prob, x0, rng, **model):
    """What this explorer hands over, after the first climbs."""
    evaluator = Evaluator(modehop.Target(log_prob, np.shape(x0)[-1], vectorized=True, **model))
    starts = States(*evaluator.parts(np.atleast_2d(x0).astype(float)))
    with np.errstate(all="ignore"):
        with evaluator.allowing(5000):
            known = climbs.begin(evaluator, starts, rng).known
        with evaluator.allowing(budget):
            return explorer(evaluator, known, rng)


@pytest.mark.parametrize("name", ["population", "chains"])
def test_a_survey_says_that_it_could_not_run(rng, name):
    model = {"grad": np.negative, "bounds": [(-9, 9)] * 2}
    assert explored(EXPLORERS[name].explore, 500, gaussian, [1, 1], rng, **model) is None


@pytest.mark.parametrize("name", EXPLORERS)
def test_an_explorer_keeps_to_its_budget_and_changes_nothing_that_is_known(rng, name):
    def explore(evaluator, known, rng):
        before = pickle.dumps(records.to_plain(known))
        EXPLORERS[name].explore(evaluator, known, rng)
        assert evaluator.remaining >= 0
        assert pickle.dumps(records.to_plain(known)) == before

    explored(explore, 8000, aliased, [ALIASES[-1], 0, 0], rng, bounds=[(-4, 4)] * 3)


def test_a_mode_under_a_heavy_tail_is_found_beyond_its_valley(only_the_start, rng):
    hidden = np.array([9, -14, 11])

    def log_prob(x):
        return np.logaddexp(-3.5 * np.log1p((x**2).sum(axis=1) / 4), gaussian(x - hidden))

    found = explored(valleys.explore, 12_000, log_prob, np.zeros(3), rng, bounds=[(-100, 100)] * 3)
    np.testing.assert_allclose(found.known.peaks.points, [np.zeros(3), hidden], atol=0.1)


def test_a_mode_that_no_climb_finds_is_found_by_the_population(only_the_start, rng):
    def log_prob(x):
        return np.logaddexp(gaussian(x - 12), gaussian(x + 3))

    found = explored(population.explore, 50_000, log_prob, [12], rng, bounds=[-20, 20])
    assert len(found.known.peaks.points) == 1
    assert found.population.log_evidence == pytest.approx(np.log(2) + LOG_2PI / 2, abs=0.1)


def test_a_population_cut_short_still_gives_the_targets_evidence(rng, monkeypatch):
    gathered = population.gathered

    def only_while_hot(fit, level, *args):
        return gathered(fit, level, *args) if level.beta < 1 else None

    monkeypatch.setattr(population, "gathered", only_while_hot)

    def log_prob(x):
        return gaussian((np.hypot(*x.T)[:, None] - 3) / 0.1) - 1000

    found = explored(population.explore, 66_000, log_prob, [3, 0], rng, bounds=[(-5, 5)] * 2)
    assert found.population.log_evidence == pytest.approx(
        np.log(0.6 * np.pi) + LOG_2PI / 2 - 1000, abs=0.5
    )


def test_chains_reach_the_mass_of_a_funnel_whose_peak_is_in_its_neck(only_the_start, rng):
    def model(x):
        v, rest = x[:, :1], x[:, 1:]
        spread = (rest**2).sum(axis=1, keepdims=True) * np.exp(-v)
        value = -0.5 * (v**2 + 11 * v + spread)
        return value[:, 0], np.hstack([-v - 5.5 + 0.5 * spread, -rest * np.exp(-v)])

    found = explored(chains.explore, 80_000, model, np.ones(12), rng, grad=True)
    assert found.known.peaks.points[:, 0].max() < -4
    assert abs(np.median(found.points.states.points[:, 0])) < 1.5


def test_mass_far_out_in_the_prior_is_found_and_kept(seed):
    def log_likelihood(x):
        return np.logaddexp(gaussian(x / 0.1), np.log(9) + 72 / 1.01 + gaussian((x - 12) / 0.1))

    result = modehop.sample(log_likelihood, prior=[stats.norm()], vectorized=True, rng=seed)
    assert_mean(result.draws > 3, 0.9)


NEEDLE = np.array([1.0, 7, 3, -2])
COUNTERPARTS = {"exchanged": NEEDLE[[2, 3, 0, 1]], "mirrored": NEEDLE * [1, -1, 1, -1]}
UNLIKE = [(0, 5), (-9, 10), (0, 4), (-5, 9)]


@pytest.mark.parametrize("counterpart", COUNTERPARTS)
@pytest.mark.parametrize("stated", ["bounds", "prior"])
def test_the_counterpart_under_a_broken_symmetry_is_found_and_weighed(
    only_the_start, monkeypatch, seed, counterpart, stated
):
    def log_prob(x):
        return np.logaddexp(
            gaussian((x - NEEDLE) / 0.01),
            np.log(3) + gaussian((x - COUNTERPARTS[counterpart] - 0.05) / 0.01),
        )

    without(monkeypatch, "valleys", "population", "scans")
    priors = [stats.uniform(low, high - low) for low, high in UNLIKE]
    model = {stated: UNLIKE if stated == "bounds" else priors}
    result = quietly(modehop.sample, log_prob, NEEDLE, **model, vectorized=True, rng=seed)
    assert_mean(abs(result.draws - NEEDLE).max(axis=2) > 1, 0.75)


def aliased(x):
    """Needles of unlike heights, over ripples that are all lower."""
    needles = -0.5 * ((x[:, :1] - ALIASES) / 3e-3) ** 2 + 4 + 0.5 * np.arange(len(ALIASES))
    ripples = 0.5 * np.sin(60 * x[:, 0])
    return np.logaddexp(ripples, np.logaddexp.reduce(needles, axis=1)) + gaussian(x[:, 1:])


def test_scans_pass_over_known_needles_and_go_on_while_they_find_more(only_the_start, rng):
    bounds = [(-4, 4), (-6, 6), (-6, 6)]
    found = explored(scans.explore, 63_000, aliased, [ALIASES[-1], 0, 0], rng, bounds=bounds)
    assert abs(found.known.peaks.points[:, :1] - ALIASES).min(axis=0).max() < 1e-3


def test_chains_start_where_a_scale_suits_what_it_scales(rng):
    def log_prior(x):
        return -20 * x[:, 0] - 0.5 * (x[:, 1:] ** 2).sum(axis=1) * np.exp(-2 * x[:, 0])

    bounds = [(-8, 3)] + [(-np.inf, np.inf)] * 20
    evaluator = Evaluator(
        modehop.Target(gaussian, 21, bounds=bounds, log_prior=log_prior, vectorized=True)
    )
    traced = origin.traced(evaluator, np.zeros(21), np.full(21, 1e-3), np.zeros((1, 21)), rng)
    assert np.median(log_prior(traced.marginals.draw(100, rng))) < -1e4
    assert log_prior(origin.prior_draws(evaluator, traced, 100, rng)).min() > -200


def test_chains_with_no_gradient_find_a_mode_in_many_dimensions(only_the_start, rng):
    def log_prob(x):
        return gaussian(x[:, 1:]) + np.logaddexp(gaussian(x[:, :1] - 12), gaussian(x[:, :1] + 12))

    model = {"bounds": [(-20, 20)] * 45}
    found = explored(chains.explore, 10**5, log_prob, np.eye(45)[0] * 12, rng, **model)
    assert (abs(found.components.mixture.centres[:, 0] + 12) < 2).any()


def test_discrete_values_that_agree_by_chance_are_no_symmetry(rng):
    fields = rng.normal(size=30)
    model = {"prior": [stats.bernoulli(0.5)] * 30}
    found = explored(symmetries.explore, 20_000, lambda x: x @ fields, np.ones(30), rng, **model)
    assert len(found.known.group) == 1


def test_a_faint_part_is_redrawn_to_where_it_belongs(only_the_start, rng):
    grid = np.linspace(0, 1, 200)

    def lines(x):
        centres, heights = x[:, 0::2, None], x[:, 1::2, None]
        return (heights * np.exp(-0.5 * ((grid - centres) / 0.01) ** 2)).sum(axis=1)

    data = lines(np.array([[0.2, 9, 0.8, 5]]))

    def explore(evaluator, known, rng):
        swap = Group(np.array([[0, 1, 2, 3], [2, 3, 0, 1]]), np.ones((2, 4)), np.zeros((2, 4)))
        assert known.peaks.heights.max() < -30
        return parts.explore(evaluator, replace(known, group=swap), rng)

    bounds = [(0, 1), (0, 10)] * 2
    found = explored(
        explore, 10_000, lambda x: gaussian(lines(x) - data), [0.2, 9, 0.5, 0.1], rng, bounds=bounds
    )
    assert found.known.peaks.heights.max() > -0.1


def test_a_path_is_shifted_along_the_priors_widest_direction(only_the_start, rng):
    def log_prior(x):
        return gaussian(x[:, :1] / 5) + gaussian(np.diff(x) / 0.1)

    def fringes(x):
        return 30 * np.cos(x).sum(axis=1)

    found = explored(widest.explore, 20_000, fringes, np.zeros(12), rng, log_prior=log_prior)
    turns = np.rint(found.known.peaks.points.mean(axis=1) / (2 * np.pi))
    assert {-2, -1, 0, 1, 2} <= {*turns}


def test_the_mass_about_the_best_point_evaluated_is_weighed(only_the_start, rng):
    def log_prob(x):
        return np.logaddexp(gaussian(x), 30 + gaussian((x - 20) / 0.01))

    def explore(evaluator, known, rng):
        evaluator(np.array([[20.02, 19.99]]))
        return summit.explore(evaluator, known, rng)

    found = explored(explore, 18_000, log_prob, [0.1, 0], rng, bounds=[(-30, 30)] * 2)
    assert found.known.weighed_height == pytest.approx(30, abs=0.1)
    assert found.population.log_evidence == pytest.approx(30 + LOG_2PI + np.log(1e-4), abs=0.2)


@pytest.mark.parametrize("blocks", [[[0, 1], [2, 3]], [[1, 4], [2, 5], [3, 6]]])
def test_the_symmetries_tell_the_parts(blocks):
    orders = [np.ravel(order) for order in permutations(blocks)]
    sources = np.tile(np.arange(7), (len(orders), 1))
    sources[:, np.ravel(blocks)] = orders
    group = Group(sources, np.ones(sources.shape), np.zeros(sources.shape))
    assert np.array_equal(parts.parts_of(group), blocks)
    assert not parts.parts_of(Group.trivial(7))
