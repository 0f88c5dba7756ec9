"""The one call: modes, weights, evidence and warnings."""

import numpy as np
import pytest
from models import (
    TWO_MODES_EVIDENCE,
    assert_evidence,
    assert_mean,
    gaussian,
    two_modes,
)
from scipy import special, stats

import modehop
from benchmarks.cases import gauntlet
from benchmarks.cases.judge import total_variation
from benchmarks.cases.real import models as real_models
from benchmarks.measure import measured
from modehop._sample import answer


def sample(log_prob, x0, **options):
    return modehop.sample(log_prob, x0, **{"vectorized": True, "max_evals": 60_000, **options})


def test_with_no_budget_it_stops_when_the_errors_are_small(seed):
    result = modehop.sample(two_modes, [0, 0], rng=seed)
    heavy, light = result.modes
    np.testing.assert_allclose([heavy.location, light.location], [[4, 0], [-4, 0]], atol=0.1)
    assert abs(heavy.weight - 0.7) < 5 * heavy.weight_error < 0.1
    assert len(heavy.draws) == round(heavy.weight * result.log_prob.size)
    np.testing.assert_array_equal(light.draws, result.draws[result.labels == 1])
    assert_evidence(result, TWO_MODES_EVIDENCE)
    assert result.stats["log_evidence_check"] == pytest.approx(TWO_MODES_EVIDENCE, abs=0.05)
    assert result.n_evals < 60_000


@pytest.mark.parametrize(
    ("name", "modes"),
    [
        ("peaks_2d", {19, 20}),  # three pairs lie only about four widths apart
        ("needles_20d", {3}),
        ("unequal_10d", {2}),
        ("eggbox_2d", {18}),
    ],
)
def test_gauntlet_case(seed, name, modes):
    case = gauntlet.CASES[name]()
    result = sample(case.log_prob, case.x0, bounds=case.bounds, max_evals=200_000, rng=seed)
    assert total_variation(case, result.draws) < 0.02
    assert abs(result.log_evidence - case.reference.log_evidence) < 0.05
    assert len(result.modes) in modes


@pytest.mark.parametrize(
    ("units", "origin", "constant"),
    [([1e-9, 1e9], 0, 0), ([1, 1], 1e7, 0), ([1, 1], 0, -1e7), ([1e-100, 1e100], 3, 1e4)],
)
def test_units_origin_and_constant_do_not_matter(seed, units, origin, constant):
    x0 = (origin + np.array([3, 1])) * units
    result = sample(lambda x: two_modes(x / units - origin) + constant, x0, rng=seed)
    assert_mean(result.draws[..., 0] / units[0] > origin, 0.7)
    assert_evidence(result, TWO_MODES_EVIDENCE + constant + np.log(units).sum())


@pytest.mark.parametrize("trial", range(4))
def test_rotated_elongated_modes(seed, trial):
    """In the shape of the one, the other seems to have a millionth of its mass."""
    rng = np.random.default_rng([seed, trial])
    roots = stats.ortho_group.rvs(6, 2, rng) * np.logspace(0, -2, 6)
    covariances = roots @ roots.transpose(0, 2, 1)
    target = modehop.targets.GaussianMixture([[-8] * 6, [8] * 6], covariances, [0.3, 0.7])
    result = modehop.sample(target, np.ones(6), max_evals=100_000, rng=rng)
    assert_mean(result.draws[..., 0] > 0, 0.7)
    assert_evidence(result, 0)


def test_a_prior_stays_untempered_and_counts_in_the_evidence(seed):
    prior = stats.multivariate_normal([1, 0], 9)
    result = sample(two_modes, [0, 0], log_prior=lambda x: np.atleast_1d(prior.logpdf(x)), rng=seed)
    masses = [0.3, 0.7] * stats.multivariate_normal([1, 0], 10).pdf([[-4, 0], [4, 0]])
    assert_mean(result.draws[..., 0] > 0, masses[1] / masses.sum())
    assert_evidence(result, TWO_MODES_EVIDENCE + np.log(masses.sum()))
    np.testing.assert_allclose(
        result.log_prob, two_modes(result.draws) + prior.logpdf(result.draws)
    )


def test_a_start_on_the_saddle_between_two_modes(seed):
    result = sample(lambda x: np.logaddexp(gaussian(x - 4), gaussian(x + 4)), [0, 0, 0], rng=seed)
    assert len(result.modes) == 2
    assert_evidence(result, np.log(2) + 1.5 * np.log(2 * np.pi))


AWKWARD = {
    "flat": (lambda x: np.zeros(len(x)), [[0, 2], [0, 3]], np.log(6), [1, 1.5]),
    "corner": (lambda x: -x.sum(axis=1), [[0, np.inf]] * 2, 0, [1, 1]),
    "half_gaussian": (gaussian, [[0, np.inf], [-np.inf, np.inf]], np.log(np.pi), [0.79788, 0]),
    "ring": (
        lambda x: -50 * (np.hypot(*x.T) - 2) ** 2,
        None,
        np.log(0.4 * np.pi * 2.506628),
        [0, 0],
    ),
    "cusp": (lambda x: -abs(x - 1).sum(axis=1), None, np.log(4), [1, 1]),
    "disc": (lambda x: np.where(gaussian(x) > -0.5, 0, -np.inf), None, np.log(np.pi), [0, 0]),
    "triangle": (
        lambda x: np.where(x[:, 0] < x[:, 1], 0, -np.inf),
        [[0, 1]] * 2,
        np.log(0.5),
        [1 / 3, 2 / 3],
    ),
    "plateau": (lambda x: -np.maximum(abs(x) - 3, 0).sum(axis=1), None, np.log(64), [0, 0]),
    "flat_direction": (
        lambda x: gaussian(x[:, :1]),
        [[-50, 50], [0, 4]],
        np.log(4 * 2.506628),
        [0, 2],
    ),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_shapes(seed, name):
    log_prob, bounds, log_evidence, mean = AWKWARD[name]
    result = sample(log_prob, [0.3, 0.6], bounds=bounds, rng=seed)
    assert_mean(result.draws, mean)
    assert_evidence(result, log_evidence)
    if name == "ring":  # a gap in its draws can part a speck
        assert result.modes[0].weight > 0.95
    else:
        assert len(result.modes) == 1


@pytest.mark.parametrize("extra", [0, 4])
def test_a_long_curved_ridge(seed, extra):
    def log_prob(x):
        return gaussian(x[:, 2:]) - 5 * (x[:, 1] - x[:, 0] ** 2) ** 2 - (1 - x[:, 0]) ** 2 / 20

    result = sample(log_prob, np.zeros(2 + extra), max_evals=None, rng=seed)
    assert_mean(result.draws[..., :2], [1, 11])
    assert_evidence(result, (1 + extra / 2) * np.log(2 * np.pi))


def test_a_sum_that_is_known_far_better_than_its_uniform_terms(seed):
    noise = stats.norm(0.7, 1e-6)
    result = sample(lambda x: noise.logpdf(x.sum(axis=1)), None, prior=[(0, 1)] * 2, rng=seed)
    assert_mean(result.draws, [0.35, 0.35])
    assert_evidence(result, np.log(0.7))
    assert result.log_evidence_error < 0.015


def test_a_ridge_thousands_of_times_as_long_as_it_is_wide_is_followed_to_its_ends(seed):
    def log_prob(x):
        return -5 * (x[:, 1] - x[:, 0] ** 2) ** 2 - x[:, 0] ** 2 / 2e4

    result = sample(log_prob, [0, 0], max_evals=200_000, rng=seed)
    assert_evidence(result, np.log(2 * np.pi * 1000**0.5))
    assert_mean(abs(result.draws[..., 0]) > 200, 2 * stats.norm.sf(2))


def test_heavy_tails(seed):
    result = sample(lambda x: -np.log1p(x**2).sum(axis=1), 3.0, rng=seed)
    assert_mean(abs(result.draws) < [1, 30], 2 / np.pi * np.arctan([1, 30]))
    assert_evidence(result, np.log(np.pi))


@pytest.mark.parametrize("kappa", [0.5, 30])
def test_one_mode_across_the_seam(seed, kappa):
    def log_prob(x):
        assert (abs(x[:, 0] - np.pi) <= np.pi).all()
        return kappa * np.cos(x[:, 0]) + gaussian(x[:, 1:])

    result = sample(log_prob, [3, 0], bounds=[[0, 2 * np.pi], [-9, 9]], periodic=[0], rng=seed)
    assert len(result.modes) == 1
    assert_mean(np.cos(result.draws[..., 0]), special.i1(kappa) / special.i0(kappa))
    assert_evidence(result, np.log((2 * np.pi) ** 1.5 * special.i0(kappa)))
    assert np.cos(result.summary()["mean"][0]) > 0.99
    assert result.summary()["sd"][0] == pytest.approx(stats.vonmises(kappa).std(), rel=0.05)


@pytest.mark.parametrize(
    "log_prob", [lambda x: gaussian(x[:, :1]), lambda x: x[:, 1] - x[:, 0] ** 2]
)
def test_an_improper_target_is_an_error(log_prob):
    with pytest.raises(ValueError, match="along x1.*bounds"):
        sample(log_prob, [0, 0], rng=0)
    with pytest.raises(ValueError, match="along x1.*bounds"):
        modehop.ParallelTempering(modehop.Target(log_prob, 2, vectorized=True)).run([0, 0], rng=0)


def test_a_search_too_small_to_trust_says_so():
    with pytest.warns(modehop.ConvergenceWarning, match="too few to trust.*Raise max_evals"):
        sample(gaussian, np.ones(10), max_evals=5000, rng=0)


def test_peaks_that_cannot_all_be_listed_are_remarked_on_and_not_warned_of(seed, monkeypatch):
    def lattice(x):
        return 3 * np.cos(2 * np.pi * x).sum(axis=1) + gaussian((x - 0.2) / 1.5)

    def as_one(evaluator, states, weights, peaks, *args):
        near = np.flatnonzero(abs(states.points).max(axis=1) < 0.4)
        peaks = peaks.select(np.array([peaks.totals.argmax()]))
        return find_modes(evaluator, states.select(near), weights[near], peaks, *args)

    find_modes = answer.find_modes
    monkeypatch.setattr(answer, "find_modes", as_one)
    result = sample(lattice, [0.1, 0.1], bounds=[(-5, 5)] * 2, max_evals=100_000, rng=seed)
    assert "more peaks than can be listed" in str(result)
    assert "All checks passed" in str(result)


@pytest.mark.filterwarnings("ignore:the density was NaN")
def test_a_real_posterior(seed):
    run = measured(real_models.eight_schools(), seed)
    assert run["verdict"] == "right, quiet"
    assert abs(run["errors"]["log_evidence"]) < 5 * run["log_evidence_error"] + 0.01
