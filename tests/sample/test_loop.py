"""The rounds of ``sample``: what lifts a doubt, what starts another round, and what resumes."""

import time
import tracemalloc

import numpy as np
import pytest
from models import assert_evidence, assert_same, gaussian, quietly, two_modes

import modehop
from modehop._sample import budget, job, policy
from modehop._sample.drawing import Drawing
from modehop._sample.explore.table import EXPLORERS
from modehop._schemes.chain import Chain
from modehop._schemes.weights import Weights

LOG_2PI = np.log(2 * np.pi)


def ring(x):
    return -50 * (np.hypot(*x.T) - 2) ** 2


def test_a_survey_that_could_not_run_lifts_no_doubt(monkeypatch, seed):
    for name in ("population", "chains"):
        monkeypatch.setitem(EXPLORERS, name, EXPLORERS[name]._replace(explore=lambda *_: None))
    monkeypatch.setattr(policy, "PLAIN_RATE", 1)  # or a lucky fit would need no survey
    with pytest.warns(modehop.ConvergenceWarning, match="no search from the prior"):
        result = modehop.sample(ring, [2, 0], vectorized=True, max_evals=60_000, rng=seed)
    assert result.stats["surveys"] == 0
    assert "surveyed" not in result.stats


def test_every_doubt_is_listed(seed):
    result = quietly(modehop.sample, ring, [2, 0], vectorized=True, max_evals=1500, rng=seed)
    for words in ("too few to trust", "more than its peaks"):
        assert any(words in warning for warning in result.warnings)


@pytest.mark.parametrize("limit", [*range(1, 16), 23, 40, 70, 150, 400])
def test_a_round_that_can_pay_for_nothing_is_the_last(seed, limit):
    result = quietly(modehop.sample, two_modes, [3, 0.5], max_evals=limit, rng=seed)
    assert result.n_evals <= limit
    assert result.warnings


@pytest.mark.parametrize("limit", [{}, {"draws": 1000}, {"max_evals": 100_000}])
def test_a_failed_check_starts_another_round(monkeypatch, seed, limit):
    def run():
        return modehop.sample(gaussian, [1, 1], vectorized=True, rng=seed, **limit)

    rounds = run().stats["rounds"]
    failed = []

    def missing_share(drawing):
        if not failed and drawing.chain.forward.count >= 3000:
            failed.append(drawing)
        return 0.5 if failed and drawing is failed[0] else 0

    monkeypatch.setattr(Drawing, "missing_share", property(missing_share))
    assert run().stats["rounds"] > rounds


def test_a_heavy_tail_of_weights_warns_with_no_single_outlier(monkeypatch, seed):
    monkeypatch.setattr(Weights, "tail_index", 0.9)
    with pytest.warns(modehop.ConvergenceWarning, match="Pareto shape 0.90"):
        modehop.sample(gaussian, np.ones(2), vectorized=True, max_evals=40_000, rng=seed)


def test_draws_that_cost_more_than_planned_stop_at_the_default_budget(monkeypatch, seed):
    cycle = Chain.cycle

    def costly(self, path, *args):
        if self.cycles > 8:
            path.space(np.zeros((min(1000, path.space.remaining // 2), 2)))
        return cycle(self, path, *args)

    monkeypatch.setattr(Chain, "cycle", costly)
    monkeypatch.setattr(budget, "default_total", lambda _: 60_000)
    monkeypatch.setattr(job.AutoJob, "_is_imprecise", lambda *_: True)
    result = quietly(modehop.sample, gaussian, [1, 1], vectorized=True, rng=seed)
    assert 50_000 < result.n_evals <= 60_000
    assert result.draws.size


@pytest.mark.parametrize("then", [30_000, None])
@pytest.mark.parametrize(("dim", "first"), [(2, 12), (2, 40), (12, 150), (3, 1500)])
def test_a_larger_budget_goes_on_to_a_right_answer(tmp_path, seed, dim, first, then):
    options = {"vectorized": True, "checkpoint": tmp_path / "run", "rng": seed}
    short = quietly(modehop.sample, gaussian, np.ones(dim), max_evals=first, **options)
    assert short.warnings
    if short.draws.size:
        with pytest.warns(UserWarning, match="set aside"):
            result = modehop.sample(gaussian, np.ones(dim), max_evals=then and 2 * then, **options)
        np.testing.assert_array_equal(result.stats["earlier_draws"], short.draws)
    else:
        result = modehop.sample(gaussian, np.ones(dim), max_evals=then, **options)
    assert_evidence(result, dim / 2 * LOG_2PI)


@pytest.mark.filterwarnings("ignore:the run has gone back to warm-up")
def test_a_small_run_stops_keeping_every_point_when_its_budget_grows(tmp_path, seed):
    options = {"vectorized": True, "checkpoint": tmp_path / "run", "rng": seed}
    quietly(modehop.sample, ring, [2, 0], max_evals=1500, **options)
    tracemalloc.start()
    try:
        quietly(modehop.sample, ring, [2, 0], max_evals=40_000, **options)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_a_run_that_passed_keeps_its_draws_under_a_larger_budget(tmp_path, seed):
    options = {"vectorized": True, "checkpoint": tmp_path / "run", "rng": seed}
    first = modehop.sample(gaussian, [1, 1], max_evals=20_000, **options)
    second = modehop.sample(gaussian, [1, 1], max_evals=60_000, **options)
    np.testing.assert_array_equal(second.draws[:, : first.draws.shape[1]], first.draws)
    assert second.n_evals > 59_000


def test_a_run_stopped_in_warm_up_shows_its_last_round(tmp_path, monkeypatch, seed):
    """The clock counts rows. Looking at the run, or stopping it, does not change it."""
    now = [0]
    seen = []
    path = tmp_path / "run"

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
        assert "during warm-up" in result.warnings[0]
        assert result.n_evals > 2000
        assert 0 < np.mean(result.draws[..., 0] > 0) < 1
        assert abs(result.log_evidence - LOG_2PI) < 0.1 + 5 * result.log_evidence_error
    assert_same(modehop.sample(log_prob, **options), whole)


def test_a_checkpoint_of_another_method_warms_up_again_and_keeps_its_draws(
    tmp_path, monkeypatch, seed
):
    options = {"x0": [3, 0.5], "vectorized": True, "checkpoint": tmp_path / "run", "rng": seed}
    first = modehop.sample(two_modes, draws=500, **options)
    monkeypatch.setattr(job, "METHOD", job.METHOD + 1)
    second = modehop.sample(two_modes, draws=1500, **options)
    np.testing.assert_array_equal(second.draws[:, :500], first.draws)
    assert np.mean((second.labels == 0) != (second.draws[..., 0] > 0)) < 0.005
    assert second.stats["rounds"] > 1
    assert_same(modehop.load(tmp_path / "run"), second)
