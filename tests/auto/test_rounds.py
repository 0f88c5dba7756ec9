"""What real posteriors need of ``sample``: funnels, copies, needles and further rounds."""

import time

import numpy as np
import pytest
from models import assert_evidence, assert_mean, assert_same, gaussian, quietly, two_modes
from scipy import special, stats

import modehop
from modehop._sample import checks, job
from modehop._sample.fitting import Fitting
from modehop._sample.mixture.pilot import Pilot
from modehop._schemes.chain import Chain
from modehop._schemes.weights import Weights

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


def test_more_evaluations_on_a_checkpoint_that_warned_buy_more_rounds(tmp_path, seed):
    def log_prob(x):
        return np.logaddexp(gaussian(x - 5), gaussian(x + 5))

    options = {"bounds": [(-20, 20)] * 6, "vectorized": True, "checkpoint": tmp_path / "run"}
    first = quietly(modehop.sample, log_prob, np.full(6, 5), max_evals=3000, rng=seed, **options)
    assert first.warnings
    with pytest.warns(UserWarning, match="set aside"):
        second = modehop.sample(log_prob, np.full(6, 5), max_evals=100_000, rng=seed, **options)
    np.testing.assert_array_equal(second.stats["earlier_draws"], first.draws)
    assert not second.warnings
    assert_evidence(second, np.log(2) + 3 * LOG_2PI)


@pytest.mark.parametrize(
    ("log_evidences", "errors", "settled"),
    [
        ([0, 0.01], [0.01, 0.01], True),
        ([0, 0.1], [0.01, 0.01], False),
        ([0, 0.01], [0.2, 0.01], False),
        ([0], [0.01], False),
    ],
)
def test_a_fit_has_settled_when_calm_batches_agree(log_evidences, errors, settled):
    none = np.zeros(0)
    pilots = [Pilot(*pair, 1, 1, none, none) for pair in zip(log_evidences, errors, strict=True)]
    assert Fitting(1, pilots).settled == settled


def test_peaks_on_the_bounds_are_each_named(seed):
    corners, weights = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]), [0.4, 0.15, 0.15, 0.3]

    def log_prob(x):
        squares = (((x[:, None] - corners) / 0.05) ** 2).sum(axis=2)
        return np.logaddexp.reduce(np.log(weights) - squares / 2, axis=1)

    result = modehop.sample(log_prob, bounds=[(0, 1)] * 2, vectorized=True, rng=seed)
    modes = sorted(result.modes, key=lambda mode: tuple(mode.location.round()))
    np.testing.assert_allclose([mode.location for mode in modes], corners, atol=0.05)
    for mode, weight in zip(modes, weights, strict=True):
        assert abs(mode.weight - weight) < 4 * mode.weight_error


@pytest.mark.parametrize("budget", [*range(1, 16), 23, 40, 70, 150, 400])
def test_a_round_that_can_pay_for_nothing_is_the_last(seed, budget):
    result = quietly(modehop.sample, two_modes, [3, 0.5], max_evals=budget, rng=seed)
    assert result.n_evals <= budget and result.warnings


def test_a_side_lobe_is_left_for_the_needle_beside_it(seed):
    def log_likelihood(x):
        ripples = np.cos(200 * x[:, 0])
        lobe, needle = (gaussian((x[:, :1] - centre) / 1e-4) for centre in (0.5, 0.504))
        return np.logaddexp(np.logaddexp(ripples, 30 + lobe), 50 + needle) + gaussian(x[:, 1:])

    bounds = [(0, 1), (-5, 5)]
    result = modehop.sample(log_likelihood, [0.5, 0], bounds=bounds, vectorized=True, rng=seed)
    assert abs(result.draws[..., 0] - 0.504).max() < 1e-3


def test_draws_that_cost_more_than_planned_stop_at_the_default_budget(monkeypatch, seed):
    cycle = Chain.cycle

    def costly(self, path, *args):
        if self.cycles > 8:
            path.space(np.zeros((min(1000, path.space.remaining // 2), 2)))
        return cycle(self, path, *args)

    monkeypatch.setattr(Chain, "cycle", costly)
    monkeypatch.setattr(job, "default_total", lambda _: 60_000)
    monkeypatch.setattr(job, "WANTED_ESS", 10**6)
    result = quietly(modehop.sample, gaussian, [1, 1], vectorized=True, rng=seed)
    assert 50_000 < result.n_evals <= 60_000 and result.draws.size


def test_the_far_end_of_a_curved_tail_is_reached(seed):
    def log_prob(x):
        return gaussian(x[:, :1] - 1) - 5 * ((x[:, 1:] - x[:, :-1] ** 2) ** 2).sum(axis=1)

    result = modehop.sample(log_prob, np.full(3, 0.3), vectorized=True, rng=seed)
    assert_mean(result.draws[..., 0] > 2.645, 0.05)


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


@pytest.mark.parametrize("limit", [{}, {"draws": 500}, {"max_evals": 100_000}])
def test_a_failed_check_starts_another_round(monkeypatch, seed, limit):
    def run():
        return modehop.sample(gaussian, [1, 1], vectorized=True, rng=seed, **limit)

    rounds, failed = run().stats["rounds"], []

    def missing_share(chain):
        failed.extend([] if failed or chain.forward.count < 3000 else [chain])
        return 0.5 * (chain is (failed or [None])[0])

    monkeypatch.setattr(checks, "missing_share", missing_share)
    assert run().stats["rounds"] > rounds


def test_a_heavy_tail_of_weights_warns_with_no_single_outlier(monkeypatch, seed):
    monkeypatch.setattr(Weights, "tail_index", 0.9)
    with pytest.warns(modehop.ConvergenceWarning, match="Pareto shape 0.90"):
        modehop.sample(gaussian, np.ones(2), vectorized=True, max_evals=40_000, rng=seed)


def test_a_run_stopped_in_warm_up_shows_its_last_round(tmp_path, monkeypatch, seed):
    """The clock counts rows. Looking at the run, or stopping it, does not change it."""
    now, seen, path = [0], [], tmp_path / "run"

    def log_prob(x):
        now[0] += len(x)
        if now[0] > 3000 and not seen:
            seen.append(modehop.load(path))
        return two_modes(x)

    options = {"x0": [[-4, 0], [4, 0]], "vectorized": True, "rng": seed}
    whole = modehop.sample(two_modes, **options)
    for name in ("monotonic", "perf_counter"):
        monkeypatch.setattr(time, name, lambda: now[0])
    options |= {"checkpoint": path, "checkpoint_every": 100}
    stopped = quietly(modehop.sample, log_prob, max_time=4000, **options)
    for result in (stopped, *seen):
        assert result.warnings and len(result.modes) == 2 and result.n_evals > 2000
        assert abs(result.log_evidence - LOG_2PI) < 0.3
    assert_same(modehop.sample(log_prob, **options), whole)


def test_a_checkpoint_of_another_method_warms_up_again_and_keeps_its_draws(tmp_path, monkeypatch):
    options = {"x0": [3, 0.5], "vectorized": True, "checkpoint": tmp_path / "run", "rng": 0}
    first = modehop.sample(two_modes, draws=500, **options)
    monkeypatch.setattr(job, "METHOD", job.METHOD + 1)
    second = modehop.sample(two_modes, draws=1500, **options)
    np.testing.assert_array_equal(second.draws[:, :500], first.draws)
    assert np.mean((second.labels == 0) != (second.draws[..., 0] > 0)) < 0.002
    assert second.n_evals > 1.5 * first.n_evals
    assert_same(modehop.load(tmp_path / "run"), second)


def test_two_thin_shells_are_two_modes(seed):
    def log_prob(x):
        radii = np.linalg.norm(x[:, None] - np.outer([-3.5, 3.5], np.eye(3)[0]), axis=2)
        return special.logsumexp(-50 * (radii - 2) ** 2, axis=1)

    settings = {"bounds": [(-6, 6)] * 3, "vectorized": True, "max_evals": 100_000, "rng": seed}
    assert len(quietly(modehop.sample, log_prob, [1.5, 0, 0], **settings).modes) == 2
