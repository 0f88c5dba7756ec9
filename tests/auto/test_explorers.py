"""Each explorer finds what the others miss."""

from dataclasses import replace

import numpy as np
import pytest
from models import assert_mean, gaussian, quietly, two_modes
from scipy import stats

import modehop
from modehop._engine.states import States
from modehop._evaluation.evaluator import Evaluator
from modehop._sample import checks
from modehop._sample.explore import chains, climbs, outliers, population, scans, symmetries, valleys
from modehop._sample.explore.store import Store
from modehop._sample.explore.table import EXPLORERS, Kind
from modehop._sample.fitting import Fitting
from modehop._sample.mixture import origin

LOG_2PI = np.log(2 * np.pi)
ALIASES = np.array([-2.9, -2.35, -1.7, -1.15, -0.6, 0.45, 0.9, 1.55, 2.2, 2.75])


def without(monkeypatch, *names):
    for name in names:
        monkeypatch.setitem(EXPLORERS, name, EXPLORERS[name]._replace(shares=(0, 0, 0, 0)))


@pytest.fixture
def only_the_start(monkeypatch):
    """Climbs go no further than the peak above x0."""
    monkeypatch.setattr(climbs, "search_round", lambda *_: False)


def explored(explorer, budget, log_prob, x0, rng, **model):
    """The evaluator, the store and the finding, after the first climbs and then this explorer."""
    evaluator = Evaluator(modehop.Target(log_prob, np.shape(x0)[-1], vectorized=True, **model))
    store = Store.around(States(*evaluator.parts(np.atleast_2d(x0).astype(float))))
    with np.errstate(all="ignore"):
        with evaluator.allowing(5000):
            climbs.explore(evaluator, store, rng)
        with evaluator.allowing(budget):
            return evaluator, store, explorer(evaluator, store, rng)


def test_a_mode_under_a_heavy_tail_is_found_beyond_its_valley(only_the_start, rng):
    hidden = np.array([9, -14, 11])

    def log_prob(x):
        return np.logaddexp(-3.5 * np.log1p((x**2).sum(axis=1) / 4), gaussian(x - hidden))

    _, store, _ = explored(
        valleys.explore, 12_000, log_prob, np.zeros(3), rng, bounds=[(-100, 100)] * 3
    )
    np.testing.assert_allclose(store.peaks.points, [np.zeros(3), hidden], atol=0.1)


def test_a_lucky_strike_is_doubted_until_many_more_probes_find_nothing(rng):
    evaluator, store, _ = explored(valleys.explore, 0, gaussian, [1, 1], rng)

    def doubts(probes):
        struck = replace(store, last_strike=1000, valley_probes=probes)
        return list(checks.of_search(evaluator, struck, 1, np.inf))

    assert "struck only by luck" in doubts(2000)[0].warning
    assert not doubts(1000 * checks.CONFIRMING)


def test_each_mode_earns_more_climbs_or_a_warning(rng):
    evaluator, store, _ = explored(valleys.explore, 0, two_modes, [[-4, 0], [4, 0]], rng)
    store = replace(store, predictable=False, peaks=replace(store.peaks, climbs=17))
    for most_climbing, cure in (np.inf, Kind.CLIMB), (0, None):
        (doubt,) = checks.of_search(evaluator, store, 1, most_climbing)
        assert doubt.cure == cure and "only 17 climbs" in doubt.warning


def test_a_mode_that_no_climb_finds_is_found_by_the_population(only_the_start, rng):
    def log_prob(x):
        return np.logaddexp(gaussian(x - 12), gaussian(x + 3))

    _, store, found = explored(population.explore, 50_000, log_prob, [12], rng, bounds=[-20, 20])
    assert len(store.peaks.points) == 1
    assert found.log_evidence == pytest.approx(np.log(2) + LOG_2PI / 2, abs=0.1)


def test_a_population_cut_short_still_gives_the_targets_evidence(rng, monkeypatch):
    gather = population.gather
    monkeypatch.setattr(
        population, "gather", lambda learner, *args: learner.beta < 1 and gather(learner, *args)
    )

    def log_prob(x):
        return gaussian((np.hypot(*x.T)[:, None] - 3) / 0.1) - 1000

    *_, found = explored(population.explore, 66_000, log_prob, [3, 0], rng, bounds=[(-5, 5)] * 2)
    assert found.log_evidence == pytest.approx(np.log(0.6 * np.pi) + LOG_2PI / 2 - 1000, abs=0.5)


def test_chains_reach_the_mass_of_a_funnel_whose_peak_is_in_its_neck(only_the_start, rng):
    def model(x):
        v, rest = x[:, :1], x[:, 1:]
        spread = (rest**2).sum(axis=1, keepdims=True) * np.exp(-v)
        value = -0.5 * (v**2 + 11 * v + spread)
        return value[:, 0], np.hstack([-v - 5.5 + 0.5 * spread, -rest * np.exp(-v)])

    _, store, found = explored(chains.explore, 80_000, model, np.ones(12), rng, grad=True)
    assert store.peaks.points[:, 0].max() < -4
    assert abs(np.median(found.walkers.points[:, 0])) < 1.5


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
    _, store, _ = explored(scans.explore, 63_000, aliased, [ALIASES[-1], 0, 0], rng, bounds=bounds)
    assert abs(store.peaks.points[:, :1] - ALIASES).min(axis=0).max() < 1e-3


def test_an_outlying_weight_is_climbed_from_to_its_own_peak(only_the_start, rng):
    needle = np.array([0.8, -0.5])

    def log_prob(x):
        return np.logaddexp(gaussian(x), gaussian((x - needle) / 1e-4) + np.log(0.2 / 1e-8))

    def explore(evaluator, store, rng):
        store.outliers = needle[None] + 2e-4
        return outliers.explore(evaluator, store, rng)

    mixture = explored(explore, 2000, log_prob, [-1, 1], rng)[2].fit.mixture
    np.testing.assert_allclose(mixture.centres, [needle], atol=1e-5)
    assert mixture.log_weights[0] == pytest.approx(LOG_2PI + np.log(0.2), abs=0.1)


def test_chains_start_where_a_scale_suits_what_it_scales(rng):
    def log_prior(x):
        return -20 * x[:, 0] - 0.5 * (x[:, 1:] ** 2).sum(axis=1) * np.exp(-2 * x[:, 0])

    bounds = [(-8, 3)] + [(-np.inf, np.inf)] * 20
    evaluator = Evaluator(
        modehop.Target(gaussian, 21, bounds=bounds, log_prior=log_prior, vectorized=True)
    )
    traced = origin.traced(evaluator, np.zeros(21), np.full(21, 1e-3), np.zeros((1, 21)), rng)
    assert np.median(log_prior(traced.marginals.draw(100, rng))) < -1e4
    assert log_prior(chains._starts(evaluator, traced, 100, rng)).min() > -200


def test_chains_with_no_gradient_find_a_mode_in_many_dimensions(only_the_start, rng):
    def log_prob(x):
        return gaussian(x[:, 1:]) + np.logaddexp(gaussian(x[:, :1] - 12), gaussian(x[:, :1] + 12))

    model = {"bounds": [(-20, 20)] * 45}
    *_, found = explored(chains.explore, 10**5, log_prob, np.eye(45)[0] * 12, rng, **model)
    assert (abs(found.fit.mixture.centres[:, 0] + 12) < 2).any()


def test_a_symmetry_that_is_found_after_a_population_copies_its_fit(only_the_start, rng):
    def log_prob(x):
        return gaussian((abs(x[:, :1]) - 5) / 0.01) + gaussian(x[:, 1:])

    def explore(evaluator, store, rng):
        store.take_in(evaluator, climbs.known_peaks(evaluator, store), rng)
        store.descent.log_evidence = 0.0
        return symmetries.explore(evaluator, store, rng)

    fit = explored(explore, 2000, log_prob, [5, 0], rng)[1].learner.fit
    assert np.mean(fit.draw(4000, rng)[:, 0] < 0) == pytest.approx(0.5, abs=0.04)


def test_discrete_values_that_agree_by_chance_are_no_symmetry(rng):
    fields = rng.normal(size=30)
    model = {"prior": [stats.bernoulli(0.5)] * 30}
    _, store, _ = explored(
        symmetries.explore, 20_000, lambda x: x @ fields, np.ones(30), rng, **model
    )
    assert len(store.group) == 1


def test_one_search_is_not_believed_among_needles_in_many_dimensions(rng):
    evaluator, store, _ = explored(valleys.explore, 0, gaussian, np.ones(21), rng)
    store.take_in(evaluator, climbs.known_peaks(evaluator, store), rng)
    for rugged in (False, True):
        doubts = checks.of_fit(evaluator, replace(store, rugged=rugged), Fitting(0), [(0, 0.01)])
        assert any("narrow peaks" in doubt.warning for doubt in doubts) == rugged
