"""The sampler classes, end to end: tuning, mixing, modes and warnings."""

import itertools

import numpy as np
import pytest
from models import (
    BETAS,
    METHODS,
    SAMPLERS,
    assert_mean,
    assert_same,
    assert_weights,
    baseline,
    quietly,
    run,
    two_modes,
)

import modehop
from modehop import paths, swaps, targets
from modehop._evaluation.threads import Pace

COMPILED = targets.GaussianMixture([[-4, 0], [4, 0]], 1, [0.3, 0.7])


@pytest.mark.parametrize("name", SAMPLERS)
def test_every_sampler_weighs_two_modes(seed, name):
    result = SAMPLERS[name](COMPILED).run([4, 0], draws=20_000, warmup=2000, rng=seed)
    assert_mean(result.draws[..., 0] > 0, 0.7)
    assert_mean(result.draws[..., 1] ** 2, 1)
    np.testing.assert_allclose(result.log_prob[0, :50], COMPILED.log_prob(result.draws[0, :50]))


@pytest.mark.parametrize(
    ("method", "chains"), [("sample", 4), *itertools.product(SAMPLERS, [1, 4])]
)
def test_threads_do_not_change_the_draws(method, chains):
    target = targets.twenty_peaks()
    max_evals = 20_000 if method == "sample" else None
    options = {"chains": chains, "draws": 3000, "max_evals": max_evals}
    assert_same(*(run(method, target, threads=threads, **options) for threads in (1, 3)))


@pytest.mark.parametrize("plan", [(3, False, True), (3, False, False), (3, True, False)])
@pytest.mark.parametrize("method", ["parallel", "hat", "quanta", "transitions"])
def test_no_way_of_sharing_the_work_changes_the_draws(monkeypatch, method, plan):
    serial = run(method, COMPILED, threads=1)

    def choose(self, threads, chains, batch, block):
        return plan[0], plan[1] and chains > 1, plan[2]

    monkeypatch.setattr(Pace, "choose", choose)
    assert_same(run(method, COMPILED, threads=3), serial)


@pytest.mark.parametrize("method", METHODS)
def test_the_three_kinds_of_density_give_the_same_draws(method):
    compiled = run(method, COMPILED)
    assert_same(run(method, lambda x: COMPILED.log_prob(x)), compiled)
    assert_same(run(method, lambda x: COMPILED.log_prob(x), {"vectorized": True}), compiled)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("budget", [7, 100, 1000, 9000])
def test_every_evaluation_is_counted_and_within_the_budget(method, budget):
    calls = []
    options = {} if method == "sample" else {"warmup": None}
    try:
        result = run(
            method,
            lambda x: calls.append(1) or two_modes(x),
            draws=None,
            max_evals=budget,
            **options,
        )
    except ValueError as error:
        assert "too short for MinimumDivergence" in str(error)
    else:
        assert result.n_evals == len(calls)
        assert result.warnings or result.n_evals > 0.95 * budget
    assert len(calls) <= budget


@pytest.mark.parametrize("method", METHODS)
def test_thinning_keeps_every_nth_draw(method):
    np.testing.assert_array_equal(
        run(method, draws=33, thin=3).draws, baseline(method).draws[:, 2::3]
    )


def test_a_badly_scaled_gaussian_in_20_dimensions(seed):
    scales = np.logspace(-3, 3, 20)
    correlation = 0.9 ** abs(np.subtract.outer(range(20), range(20)))
    target = targets.GaussianMixture(np.zeros((1, 20)), [correlation * np.outer(scales, scales)])
    result = modehop.ParallelTempering(target, [1]).run(
        scales, draws=15_000, thin=10, warmup=200_000, chains=1, rng=seed
    )
    assert_mean((result.draws / scales) ** 2, 1)


def test_round_trips_are_counted_exactly_when_every_swap_passes():
    flat = modehop.Target(lambda x: 0.0, 1, bounds=[0, 1])
    result = quietly(modehop.ParallelTempering(flat, BETAS).run, 0.5, draws=200, chains=1, warmup=0)
    # A trip takes 2 * levels sweeps, and once the first is over, one ends in every second sweep.
    assert 100 - len(BETAS) - 1 <= result.round_trips <= 100 - len(BETAS) + 1


def test_quanta_weighs_needles_in_20_dimensions_from_one_of_them(seed):
    sampler = modehop.QuanTA(
        targets.needles([-20, 0, 20], [0.01] * 3, 20), 0.002 ** np.arange(4), n_modes=3
    )
    result = sampler.run(np.full(20, -20), draws=10_000, warmup=6000, chains=16, rng=seed)
    assert_weights(result, [1 / 3] * 3, largest_error=0.04)


def test_hat_weighs_skew_normals(seed):
    target = targets.SkewNormals()
    modes = np.outer(target.locations, np.ones(5))
    sampler = modehop.HAT(target, 0.31 ** np.arange(8), modes=modes, moves_per_swap=2)
    assert_weights(
        sampler.run(modes[0], draws=50_000, warmup=5000, rng=seed), [0.25] * 4, largest_error=0.04
    )


@pytest.mark.parametrize("given", [(), ("grad",), ("grad", "hess"), ("hess",)])
@pytest.mark.parametrize("path", [paths.NewtonHAT(), paths.NewtonHAT("ascent")], ids=repr)
def test_newton_hat_uses_the_derivatives_that_it_is_given(seed, given, path):
    def grad(x):
        return [4 * np.tanh(4 * x[0] + 0.5 * np.log(7 / 3)), 0] - x

    def hess(x):
        return np.diag([15 - 16 * np.tanh(4 * x[0] + 0.5 * np.log(7 / 3)) ** 2, -1])

    derivatives = {name: {"grad": grad, "hess": hess}[name] for name in given}
    target = modehop.Target(COMPILED.log_prob, 2, **derivatives)
    sampler = modehop.ParallelTempering(target, [1, 0.1], path=path)
    result = quietly(sampler.run, [4, 0], draws=2200, warmup=200, rng=seed)
    assert_mean(result.draws[..., 0] > 0, 0.7)


@pytest.mark.parametrize(
    "modes",
    [[[4, 0], [4, 0], [4.1, 0], [-4, 0]], [[9, 3], [-1, 1]], [[0, 0]], [[4, 0]], None],
    ids=["duplicates", "off_peak", "in_the_valley", "one_missing", "found"],
)
def test_a_poor_list_of_modes_leaves_the_target_right(seed, modes):
    result = modehop.HAT(COMPILED, BETAS, modes=modes).run([4, 0], draws=20_000, rng=seed)
    assert_mean(result.draws[..., 0] > 0, 0.7)
    assert len(result.modes) <= 2


@pytest.mark.parametrize("n_modes", [1, 5])
@pytest.mark.parametrize("recluster", [False, True])
def test_a_wrong_number_of_modes_leaves_the_target_right(seed, n_modes, recluster):
    swap = swaps.Rescaled(n_modes, recluster=recluster, refine=not recluster)
    result = quietly(modehop.QuanTA(COMPILED, BETAS, swap=swap).run, [4, 0], draws=4000, rng=seed)
    assert_mean(result.draws[..., 0] > 0, 0.7)


@pytest.mark.parametrize(
    ("log_prob", "bounds", "mean_square"),
    [
        (lambda x: -0.5 * x[:, 0] ** 2, [[-9, 9], [-1, 1]], [1, 1 / 3]),
        (lambda x: -x.sum(axis=1), [[0, np.inf]] * 2, [2, 2]),
        (lambda x: -2 * (np.hypot(*x.T) - 5) ** 2, None, [12.875] * 2),
    ],
    ids=["singular_hessian", "mode_on_a_bound", "ring"],
)
def test_hat_where_the_hessian_is_no_use(seed, log_prob, bounds, mean_square):
    target = modehop.Target(log_prob, 2, bounds=bounds, vectorized=True)
    result = modehop.HAT(target, BETAS, modes=[[0.5, 0.5]]).run([0.5, 0.5], draws=10_000, rng=seed)
    assert_mean(result.draws**2, mean_square)


def test_given_log_constants_are_used_and_learnt_ones_are_right(seed):
    target, truth = (
        targets.StandardGaussian(2),
        np.log(BETAS) + np.log(2 * np.pi) * (np.array(BETAS) - 1),
    )
    learnt = modehop.SimulatedTempering(target, BETAS).run([0, 0], warmup=20_000, rng=seed)
    constants = learnt.stats["log_constants"]
    np.testing.assert_allclose(constants - constants[0], truth, atol=0.15)
    given = modehop.SimulatedTempering(target, BETAS, log_constants=truth).run([0, 0], rng=seed)
    np.testing.assert_array_equal(given.stats["log_constants"], truth)


def test_a_ladder_with_a_gap_is_reported(seed):
    sampler = modehop.ParallelTempering(targets.needles([-20, 20], [0.01] * 2, 5), [1, 1e-7])
    with pytest.warns(modehop.ConvergenceWarning, match="round trips.*add levels"):
        sampler.run(np.full(5, 20), rng=seed)


def test_chains_stuck_in_different_modes_are_reported(seed):
    sampler = modehop.ParallelTempering(targets.needles([-20, 20], [0.1] * 2, 1), [1])
    with pytest.warns(modehop.ConvergenceWarning, match="R-hat"):
        sampler.run([[-20], [20]], rng=seed)


def test_modes_that_quanta_found_but_has_no_centre_for_are_reported(seed):
    # From the light mode, the one centre is sure to visit both.
    with pytest.warns(modehop.ConvergenceWarning, match="Raise n_modes"):
        modehop.QuanTA(COMPILED, BETAS, n_modes=1).run([-4, 0], chains=1, rng=seed)
