"""No run passes its checks when it should not."""

import tracemalloc

import numpy as np
import pytest
from models import quietly
from scipy import signal

import modehop
from modehop import ladders, moves
from modehop._diagnostics import column
from modehop._results.report import Report


def result_of(draws, **report):
    chains, n, dim = draws.shape
    report = Report(chains=chains, lower=np.zeros(dim), period=np.zeros(dim), **report)
    return modehop.Result(report, {"draws": draws, "log_prob": np.zeros((chains, n))})


def correlated(rng, shape, time):
    """Standard normal chains with this autocorrelation time."""
    rho = (time - 1) / (time + 1)
    noise = rng.standard_normal(shape)
    noise[:, 1:] *= np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], noise, axis=1)


def says(result, words):
    return any(words in warning for warning in result.warnings)


def test_there_is_a_warning_exactly_when_the_summary_looks_bad(rng):
    shapes = [
        lambda x: x,
        lambda x: np.exp(5 * x),
        lambda x: (x > 1.5) * 1.0,
        np.round,
        lambda x: x * rng.uniform(0.4, 1, (len(x), 1)),
        lambda x: x + rng.normal(0, 0.3, (len(x), 1)),
    ]
    verdicts = []
    for trial in range(30):
        chains, n = [(1, 3000), (4, 1000), (4, 5000), (32, 100), (2, 150)][trial % 5]
        draws = rng.standard_normal((chains, n, 3))
        time = 1 + chains * n / np.exp(rng.uniform(np.log(40), np.log(2000)))
        draws[..., trial % 3] = shapes[trial % 6](correlated(rng, (chains, n), time))
        result = result_of(draws)
        summary = result.summary()
        bad = bool((summary["r_hat"] > 1.05).any() or (summary["ess"] < 100).any())
        assert bool(result.warnings) == bad, summary
        verdicts.append(bad)
    assert set(verdicts) == {False, True}


def test_a_column_frozen_at_different_values_is_named(rng):
    draws = rng.standard_normal((4, 500, 6))
    draws[..., 4] = [[0], [0], [1], [1]]
    assert says(result_of(draws, fixed=np.ones(6, bool)), "never moved along x4")
    draws[..., 4] = 1
    assert says(result_of(draws), "never moved along x4")
    excused = result_of(draws, fixed=np.ones(6, bool))
    assert not excused.warnings and np.isnan(excused.summary()["ess"][4])


def test_chains_of_unlike_spread(seed):
    def spike_and_slab(x):
        r2 = (x * x).sum(axis=-1)
        return np.logaddexp(-0.5 * r2, -8 * np.log(0.01) - 0.5 * r2 / 0.01**2)

    target = modehop.Target(spike_and_slab, 8, vectorized=True)
    starts = np.repeat([[0.0], [0], [1], [1]], 8, axis=1)
    sampler = modehop.ParallelTempering(target, [1, 0.6, 0.3])
    assert says(quietly(sampler.run, starts, draws=20_000, rng=seed), "R-hat")


def test_quick_indicators_do_not_crowd_out_a_slow_one(seed):
    def step(state, beta, rng):
        state[:3] = rng.random(3) < 1 / (1 + np.exp(-beta))
        state[3] = 1 - state[3] if rng.random() < 0.003 else state[3]
        return state

    target = modehop.EnergyTarget(lambda state: -state[:3].sum(), copy=np.copy)
    sampler = modehop.ParallelTempering(target, [1], move=moves.Kernel(step))
    assert says(quietly(sampler.run, np.zeros(4), rng=seed), "x3")


def test_a_known_mode_that_is_never_visited(seed):
    def log_prob(x):
        wide = np.log(0.2) - 6 * np.log(2) - 0.5 * (((x + 10) / 2) ** 2).sum(axis=-1)
        narrow = np.log(0.8) - 6 * np.log(0.5) - 0.5 * (((x - 10) / 0.5) ** 2).sum(axis=-1)
        return np.logaddexp(wide, narrow)

    target = modehop.Target(log_prob, 6, bounds=[(-30, 30)] * 6, vectorized=True)
    sampler = modehop.ParallelTempering(target, [1, 0.5, 0.25], modes=[[-10] * 6, [10] * 6])
    result = quietly(sampler.run, [-10.0] * 6, rng=seed)
    assert says(result, "never visited the known mode") and says(result, "80% of the mass")


def neighbour(state, beta, rng):
    return state + (1 if rng.random() < 0.5 else -1), 0.0


@pytest.mark.parametrize("barrier", [20, 2000])
def test_a_barrier_above_the_default_ladder(seed, barrier):
    energies = [0.0, 2, barrier, 2, 0, 1, barrier, 1]
    target = modehop.EnergyTarget(lambda s: energies[s % 8], record=lambda s: s % 8, copy=int)
    sampler = modehop.ParallelTempering(target, move=moves.Proposal(neighbour))
    assert says(quietly(sampler.run, 0, rng=seed), "too cold") == (barrier == 2000)


def test_an_infinite_energy_rejects_at_beta_zero(seed):
    energies, given = [0.0, 4, 8, 4, 1], set()

    def propose(state, beta, rng):
        given.add(state)
        return neighbour(state, beta, rng)

    target = modehop.EnergyTarget(lambda s: energies[s] if 0 <= s < 5 else np.inf, copy=int)
    ladder = ladders.EqualRejection(hottest=0)
    sampler = modehop.ParallelTempering(target, ladder, move=moves.Proposal(propose))
    quietly(sampler.run, 0, draws=200, warmup=200, rng=seed)
    assert given == {0, 1, 2, 3, 4}


def test_a_long_column_gets_the_figures_of_a_short_one(rng, monkeypatch):
    draws = np.exp(correlated(rng, (4, 20_000, 1), 3))
    exact = result_of(draws).summary()
    monkeypatch.setattr(column, "MOST_RANKED", 8000)
    monkeypatch.setattr(column, "PIECE", 3000)
    for name, values in result_of(draws).summary().items():
        np.testing.assert_allclose(
            values, exact[name], rtol=0.15 if name in ("ess", "mcse") else 0.01
        )


def test_the_verdict_and_the_summary_do_not_copy_the_draws(rng):
    result_of(rng.standard_normal((4, 50, 1))).summary()  # imports allocate too
    result = result_of(rng.standard_normal((4, 1_000_000, 2)))
    tracemalloc.start()
    try:
        repr(result)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.3 * result.draws.nbytes


def test_the_gaps_of_short_records_are_left_out(rng):
    draws = rng.standard_normal((4, 500, 3))
    draws[draws[..., 0] > 0, 1] = draws[..., 2] = np.nan
    result = result_of(draws)
    assert not result.warnings
    np.testing.assert_allclose(result.summary()["mean"][1:], [np.nanmean(draws[..., 1]), np.nan])
    pyplot = pytest.importorskip("matplotlib.pyplot")
    assert len(result.plot().axes) == 6 and len(result.plot_corner(["x0", "x1"]).axes) == 4
    pyplot.close("all")


def test_the_clock_is_no_fault_once_the_errors_are_small(rng):
    draws = rng.standard_normal((4, 5000, 2))
    text = repr(result_of(draws, stopped="max_time"))
    assert text.startswith("All checks passed") and "max_time ran out" in text
    assert says(result_of(draws[:, :100], stopped="max_time"), "max_time ran out after 100 draws")
    assert says(result_of(draws, stopped="max_time", warming_up=True), "from its last round")


def test_a_run_with_no_draws_shows_its_best_point():
    stats = {"best_point": np.array([1.5, -2.5]), "best_log_prob": -3.25}
    text = repr(result_of(np.zeros((4, 0, 2)), stopped="max_time", stats=stats))
    assert all(part in text for part in ("during warm-up", "no draws", "-3.25", "x1   -2.5"))


def test_a_thin_that_leaves_no_draws_is_named():
    (warning,) = result_of(np.zeros((4, 0, 2))).warnings
    assert "thin" in warning and "checkpoint" not in warning


@pytest.mark.parametrize("n", [1, 7])
def test_many_short_chains_do_not_pass(rng, n):
    assert says(result_of(rng.standard_normal((2000, n, 2))), "too short to judge")
