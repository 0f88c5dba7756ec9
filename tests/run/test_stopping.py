"""A run that is stopped has an answer, and one that is asked for a size reaches it."""

import re
import time

import numpy as np
import pytest
from models import (
    TWO_MODES_EVIDENCE,
    assert_evidence,
    assert_same,
    assert_weights,
    gaussian,
    quietly,
    two_modes,
)

import modehop
from modehop._run import effective

BOX = [(-10, 10)] * 2


class Clock:
    """It moves by a second for each evaluation."""

    now = 0

    def timing(self, log_prob):
        def counted(x):
            self.now += len(x)
            return log_prob(x)

        return counted


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    for name in ("monotonic", "perf_counter"):
        monkeypatch.setattr(time, name, lambda: float(clock.now))
    return clock


@pytest.fixture
def sample(seed):
    def sample(log_prob, **options):
        options = {"bounds": BOX, "vectorized": True, "rng": seed, **options}
        return quietly(modehop.sample, log_prob, **options)

    return sample


def ring(x):
    return -0.5 * ((np.hypot(*x.T) - 4) / 0.5) ** 2


RING_EVIDENCE = np.log(2 * np.pi * 4 * 0.5 * np.sqrt(2 * np.pi))


def least_ess(result):
    return np.nanmin(result.summary()["ess"])


@pytest.mark.parametrize("saved", [False, True])
def test_a_deadline_in_the_search_leaves_an_answer(sample, clock, tmp_path, saved):
    """So large a max_evals would keep it searching for far longer."""
    path = tmp_path / "run" if saved else None
    result = sample(clock.timing(ring), max_evals=10**6, max_time=12_000, checkpoint=path)
    assert result.n_evals == clock.now
    assert 12_000 <= clock.now < 12_600
    assert "max_time ran out during warm-up" in result.warnings[0]
    assert least_ess(result) > 100
    assert_evidence(result, RING_EVIDENCE, 0.15)
    if saved:
        assert_same(modehop.load(path), result)


def test_a_deadline_in_the_first_climbs_leaves_an_answer(sample, clock):
    result = sample(clock.timing(gaussian), max_time=700)
    assert result.log_prob.size > 100
    assert_evidence(result, np.log(2 * np.pi), 0.2)


def test_answers_leave_no_trace_on_the_resumed_run(sample, clock, tmp_path):
    options = {"checkpoint": tmp_path / "run", "max_evals": 8000, "draws": 200}
    model = clock.timing(lambda x: (ring(x), x[:, 0]))
    whole = sample(model, **options | {"checkpoint": None})
    for limit in (500, 1500, 1000):
        stopped = sample(model, max_time=limit, **options)
        assert "max_time" in stopped.warnings[0]
    assert_same(sample(model, **options), whole)


def test_a_run_with_time_enough_is_not_hurried(sample, clock):
    whole = sample(two_modes, max_evals=8000)
    assert_same(sample(clock.timing(two_modes), max_evals=8000, max_time=8400), whole)


def test_a_hurried_run_keeps_to_its_other_limits(sample, clock):
    result = sample(clock.timing(ring), max_time=2500, draws=10, thin=2)
    assert "max_time" in result.warnings[0]
    assert result.draws.shape == (4, 10, 2)


def test_a_running_checkpoint_improves_at_no_cost(sample, clock, tmp_path):
    seen = []

    def watched(x):
        if clock.now > 1000 * (1 + 2 * len(seen)):
            seen.append(modehop.load(tmp_path / "run"))
        return ring(x)

    options = {"checkpoint": tmp_path / "run", "checkpoint_every": 500, "max_evals": 20_000}
    result = sample(clock.timing(watched), **options)
    assert result.n_evals == clock.now
    sizes = [each.log_prob.size for each in seen]
    assert 0 < sizes[2] < sizes[-1]
    assert len({each.log_evidence for each in seen}) > 3
    assert all("has not finished" in each.warnings[0] for each in seen)


def test_a_fit_that_has_no_chain_yet_shows_its_walkers(sample, tmp_path, monkeypatch):
    from modehop._sample.drawing import Drawing

    def fail(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Drawing, "begun", fail)
    result = sample(gaussian, checkpoint=tmp_path / "run")
    assert result.draws.size and len(result.modes) == 1
    assert_evidence(result, np.log(2 * np.pi), 0.3)
    assert_same(modehop.load(tmp_path / "run"), result)


def test_ess_is_reached_and_a_checkpoint_goes_on_to_a_larger_one(sample, tmp_path):
    first = sample(two_modes, ess=1000, checkpoint=tmp_path / "run")
    assert 1000 <= least_ess(first) < 2000
    second = sample(two_modes, ess=6000, checkpoint=tmp_path / "run")
    assert 6000 <= least_ess(second) < 12_000
    assert not second.warnings
    np.testing.assert_array_equal(second.draws[:, : first.draws.shape[1]], first.draws)
    assert_same(second, sample(two_modes, ess=6000))
    assert_weights(second, [0.7, 0.3])
    assert_evidence(second, TWO_MODES_EVIDENCE)


def test_beside_ess_draws_is_the_least_and_max_evals_a_cap(sample):
    few, many = (sample(gaussian, ess=500, draws=n, max_evals=10**6) for n in (20, 3000))
    assert least_ess(few) >= 500
    assert many.draws.shape[1] == 3000
    assert many.n_evals < 50_000


def test_a_fixed_parameter_needs_no_size(sample):
    result = sample(gaussian, bounds=None, prior=[(-5, 5), 1.0], ess=300)
    assert 300 <= least_ess(result) < 900


@pytest.mark.parametrize("cap", ["max_evals", "max_time"])
def test_a_cap_that_comes_before_ess_is_warned_of(sample, clock, cap):
    result = sample(clock.timing(gaussian), ess=50_000, **{cap: 15_000})
    assert re.search(f"{cap} ran out.*short of ess=50,000", " ".join(result.warnings))


def test_ess_gives_up_on_chains_that_do_not_mix(sample, monkeypatch):
    monkeypatch.setattr(effective, "sizes", lambda _: iter([(5.0, "x0")]))
    monkeypatch.setattr(effective, "LEAST_CAP", 0)
    result = sample(gaussian, ess=20)
    assert result.log_prob.size == 20 * effective.SWEEPS_AN_EFFECTIVE_DRAW
    assert "x0 is 5, short of ess=20. The chains mix too slowly" in result.warnings[0]


@pytest.mark.parametrize("ess", [0, -5, 2.5, "many"])
def test_a_bad_ess_is_refused(sample, ess):
    with pytest.raises((TypeError, ValueError), match="ess must"):
        sample(gaussian, ess=ess)
