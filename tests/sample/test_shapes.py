"""Shapes that real posteriors have: funnels, copies, needles, ridges, poles and long tails."""

import numpy as np
from models import assert_evidence, assert_mean, gaussian, quietly
from scipy import special, stats

import modehop

LOG_2PI = np.log(2 * np.pi)


def test_a_funnel_is_one_mode_and_its_neck_is_reached(seed):
    def log_prob(x):
        return gaussian(x[:, :1]) + gaussian(x[:, 1:] * np.exp(-x[:, :1])) - 4 * x[:, 0]

    result = modehop.sample(
        log_prob, np.ones(5), bounds=[(-9, 9)] + [(-np.inf, np.inf)] * 4, vectorized=True, rng=seed
    )
    assert_mean(result.draws[..., 0] < -1.5, stats.norm.cdf(-1.5))
    assert_evidence(result, 2.5 * LOG_2PI)
    assert result.modes[0].weight > 0.99


def test_relabellings_are_found_and_each_is_a_mode(seed):
    def log_likelihood(x):
        return gaussian((np.sort(x, axis=1) - [-6, -2, 2, 6]) / 0.2)

    result = modehop.sample(log_likelihood, prior=[(-10, 10)] * 4, vectorized=True, rng=seed)
    assert result.stats["symmetries"] % 24 == 0
    assert len(result.modes) == 24
    assert_evidence(result, np.log(24) + 2 * LOG_2PI + 4 * np.log(0.2 / 20))


def test_a_near_symmetry_is_not_taken_for_one(seed):
    def log_prob(x):
        return gaussian(np.sort(x, axis=1) - [-6, 6]) + np.log(3) * (x[:, 0] > x[:, 1])

    result = modehop.sample(log_prob, [-6, 6], bounds=[(-15, 15)] * 2, vectorized=True, rng=seed)
    assert_mean(result.draws[..., 0] > 0, 0.75)


def test_a_needle_in_frequency_is_found(seed):
    times = np.sort(np.random.default_rng(0).uniform(-500, 500, 40))
    signal = np.sin(2.345 * times + 1)

    def log_likelihood(x):
        return gaussian((x[:, :1] * np.sin(x[:, 1:2] * times + x[:, 2:]) - signal) / 0.3)

    prior = [(0, 3), (0.1, 6), (0, 2 * np.pi)]
    result = modehop.sample(log_likelihood, prior=prior, periodic=[2], vectorized=True, rng=seed)
    assert abs(result.draws[..., 1] - 2.345).max() < 0.01


def test_peaks_on_the_bounds_are_each_named(seed):
    corners, weights = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]), [0.4, 0.15, 0.15, 0.3]

    def log_prob(x):
        squares = (((x[:, None] - corners) / 0.05) ** 2).sum(axis=2)
        return np.logaddexp.reduce(np.log(weights) - squares / 2, axis=1)

    result = modehop.sample(log_prob, bounds=[(0, 1)] * 2, vectorized=True, rng=seed)
    modes = sorted(result.modes, key=lambda mode: tuple(mode.location.round()))
    np.testing.assert_allclose([mode.location for mode in modes], corners, atol=0.05)
    for mode, weight in zip(modes, weights, strict=True):
        assert abs(mode.weight - weight) < 5 * mode.weight_error


def test_a_side_lobe_is_left_for_the_needle_beside_it(seed):
    def log_likelihood(x):
        ripples = np.cos(200 * x[:, 0])
        lobe, needle = (gaussian((x[:, :1] - centre) / 1e-4) for centre in (0.5, 0.504))
        return np.logaddexp(np.logaddexp(ripples, 30 + lobe), 50 + needle) + gaussian(x[:, 1:])

    bounds = [(0, 1), (-5, 5)]
    result = modehop.sample(log_likelihood, [0.5, 0], bounds=bounds, vectorized=True, rng=seed)
    assert abs(result.draws[..., 0] - 0.504).max() < 1e-3


def test_the_far_end_of_a_curved_tail_is_reached(seed):
    def log_prob(x):
        return gaussian(x[:, :1] - 1) - 5 * ((x[:, 1:] - x[:, :-1] ** 2) ** 2).sum(axis=1)

    def tail_share(number):
        result = modehop.sample(log_prob, np.full(3, 0.3), vectorized=True, rng=[seed, number])
        return np.mean(result.draws[..., 0] > 2.645)

    # A share's error is 0.005, and a rare run misses the far end, so take the median of three.
    assert abs(np.median([tail_share(number) for number in range(3)]) - 0.05) < 0.017


def test_tails_too_heavy_for_a_mean_are_reached(seed):
    result = modehop.sample(
        lambda x: (-1.5 * np.log(x) - 1 / x).sum(axis=1),
        np.full(8, 0.3),
        bounds=[(0, np.inf)] * 8,
        vectorized=True,
        rng=seed,
    )
    assert_evidence(result, 8 * special.gammaln(0.5))
    assert_mean((result.draws > stats.invgamma(0.5).ppf(0.99)).mean(axis=2), 0.01)


def test_a_pole_on_a_bound_does_not_draw_in_the_fit(seed):
    options = {"bounds": [(0, np.inf)], "vectorized": True, "max_evals": 60_000, "rng": seed}
    result = modehop.sample(lambda x: -0.5 * np.log(x[:, 0]) - x[:, 0], [0.3], **options)
    assert_mean(result.draws < stats.gamma(0.5).median(), 0.5)


def test_a_peak_a_trillion_times_as_narrow_as_its_prior_is_reached(seed):
    def log_likelihood(x):
        return gaussian((x - [173.6879, 3]) / [1e-9, 0.2])

    result = modehop.sample(log_likelihood, prior=[(1, 501), (0, 10)], vectorized=True, rng=seed)
    assert_evidence(result, LOG_2PI + np.log(2e-10 / 5000))


def test_a_poor_fit_gets_a_ladder(seed, rng):
    turn = stats.ortho_group.rvs(42, random_state=rng)

    def log_prob(x):
        a, b = np.split(x @ turn, 2, axis=1)
        return gaussian(a) + gaussian(b - 0.6 * (a * a - 1))

    result = quietly(
        modehop.sample, log_prob, np.full(42, 0.3), vectorized=True, max_evals=600_000, rng=seed
    )
    assert result.stats["ladder_levels"][0] > 0
    assert abs(result.log_evidence - 21 * LOG_2PI) < 4 * result.log_evidence_error < 1.5


def test_two_thin_shells_are_two_modes(seed):
    def log_prob(x):
        radii = np.linalg.norm(x[:, None] - np.outer([-3.5, 3.5], np.eye(3)[0]), axis=2)
        return special.logsumexp(-50 * (radii - 2) ** 2, axis=1)

    settings = {"bounds": [(-6, 6)] * 3, "vectorized": True, "max_evals": 100_000, "rng": seed}
    assert len(quietly(modehop.sample, log_prob, [1.5, 0, 0], **settings).modes) == 2


def test_a_pole_that_holds_no_mass_is_weighed_only_once(seed):
    """The density has no highest point, so every climb finds a better one."""

    def log_prob(x):
        scale, rest = x[:, :1], x[:, 1:]
        return gaussian(scale) + gaussian(rest / scale) - 2 * np.log(scale[:, 0])

    bounds = [(0, 6), (-30, 30), (-30, 30)]
    result = modehop.sample(log_prob, [1, 1, 1], bounds=bounds, vectorized=True, rng=seed)
    assert abs(result.log_evidence - 1.5 * np.log(2 * np.pi) + np.log(2)) < 0.1
    assert result.n_evals < 500_000
