"""Exact draws, pushed through each kernel, must still look like exact draws.

The exact draws come from the NumPy reference densities on a fine grid. The two modes are close
and unequal, so that heating and rescaling often change which one a point is assigned to.
benchmarks/checks/mutations.py breaks the compiled kernels, to show that these tests notice.
"""

import functools
import itertools

import numpy as np
import pytest
from models import quietly
from scipy import special

import modehop
from benchmarks.reference import moves as numpy_moves
from benchmarks.reference import paths as numpy_paths
from benchmarks.reference import samplers as numpy_samplers
from modehop import moves, paths, swaps
from modehop._core import layout
from modehop._engine.mixture import Mixture
from modehop._engine.population import Population
from modehop._engine.states import States
from modehop._evaluation.evaluator import Evaluator
from modehop._schemes import tempering
from modehop.testing import _compare, check_invariance

N, SWEEPS, SIGNIFICANCE = 6000, 30, 1e-5
BETAS = np.array([1, 0.4, 0.15])
WEIGHTS, CENTRES = np.array([0.6, 0.4]), np.array([[-1.0, 0], [2, 0.5]])
COVARIANCES = np.array([[[0.2, 0.1], [0.1, 0.3]], [[1.2, -0.3], [-0.3, 0.8]]])
FACTORS = np.linalg.cholesky(COVARIANCES)
TARGET = modehop.targets.GaussianMixture(CENTRES, COVARIANCES, WEIGHTS)
STEP = 0.0625
GRID = np.stack(np.meshgrid(*[np.arange(-13, 14, STEP)] * 2), axis=-1).reshape(-1, 2)


def log_prob(x):
    heights = np.log(WEIGHTS / (2 * np.pi * np.linalg.det(FACTORS)))
    parts = [((x - CENTRES[k]) @ np.linalg.inv(FACTORS[k]).T) ** 2 @ [0.5, 0.5] for k in (0, 1)]
    return np.logaddexp(heights[0] - parts[0], heights[1] - parts[1])


PATHS = {
    "likelihood": (paths.Likelihood(), numpy_paths.power(log_prob)),
    "wsgm": (paths.WSGM(), numpy_paths.wsgm(log_prob, WEIGHTS, CENTRES, COVARIANCES)),
    "hat": (paths.HAT(), numpy_paths.hat(log_prob, CENTRES, COVARIANCES)),
    "blended": (paths.HAT("blended"), numpy_paths.hat(log_prob, CENTRES, COVARIANCES, True)),
    "newton": (paths.NewtonHAT(), numpy_paths.newton_hat(log_prob, 2, 0.005)),
    "ascent": (paths.NewtonHAT("ascent", 2), numpy_paths.ascent_hat(log_prob, 2, 0.5, 2)),
}


@pytest.fixture(autouse=True)
def reference_modes(monkeypatch):
    """The samplers get the reference's modes, not the slightly different ones of a climb."""
    known = Mixture.laplace(CENTRES, log_prob(CENTRES), FACTORS, np.zeros(2))
    monkeypatch.setattr(tempering, "known_modes", lambda *_: (known, np.arange(2)))
    monkeypatch.setattr(tempering, "axis_widths", lambda *_: np.full((1, 2), 0.5))


@functools.cache
def on_grid(path):
    return PATHS[path][1][0](GRID)


def from_grid(log_density, rng):
    cells = rng.choice(len(GRID), N, p=special.softmax(log_density))
    return GRID[cells] + STEP * (rng.random((N, 2)) - 0.5)


def exact(rng, path="likelihood", betas=BETAS):
    """As (chain, level, dim)."""
    return np.stack([from_grid(PATHS[path][1][1](on_grid(path), beta), rng) for beta in betas], 1)


def assert_alike(expected, moved):
    def recorded(x):
        return np.concatenate([x, log_prob(x)[..., None]], axis=-1).reshape(len(x), -1)

    _compare(recorded(expected), recorded(moved), SIGNIFICANCE)


def assert_invariant(rng, name="likelihood", target=TARGET, betas=BETAS, sweeps=SWEEPS, **choices):
    sampler = modehop.ParallelTempering(target, betas, **{"path": PATHS[name][0], **choices})
    starts = exact(rng, name, betas)
    result = quietly(
        sampler.run, starts, draws=sweeps, warmup=0, chains=N, rng=rng, keep_levels=True
    )
    assert (result.stats["move_rates"] > 0.05).all() and result.stats["acceptance"] > 0.05
    assert_alike(exact(rng, name, betas), result.level_draws[:, -1])
    return result


def drifting(state, beta, rng):
    step = rng.normal(0.5, 1, 2)
    return state + step, -step.sum()


def by_position(states, log_prob, betas):
    return 2 * np.subtract.outer(states[:, 0], states[:, 0])


MOVES = {
    "dense": moves.RandomWalk([[1, 0.6], [0.6, 1]]),
    "diagonal": moves.RandomWalk(dense=False),
    "online": moves.OnlineWalk(),
    "coordinate": moves.Coordinate(),
    "mode_walk": moves.ModeWalk(),
    "mode_draw": moves.ModeDraw(),
    "differential": moves.Differential(),
    "slice": moves.Slice(),
    "proposal": moves.Proposal(drifting),
    "mix": moves.Mix([moves.RandomWalk(), moves.Coordinate(), moves.ModeDraw()], [1, 2, 3]),
}
SLOW_MOVES = {"proposal": 3, "differential": 10, "slice": 4}  # and their sweeps
TIMID = moves.RandomWalk(1e-3)  # bolder moves would repair what a wrong swap spoils
SWAPS = {
    **{name: name for name in ("adjacent", "random_pair", "equi_energy")},
    "rings": swaps.EnergyRings([-6, -3]),
    "quanta": swaps.Rescaled(centres=CENTRES),
    "quanta_adjacent": swaps.Rescaled(centres=CENTRES, pairs="adjacent"),
    "quanta_cutoff": swaps.Rescaled(centres=CENTRES, cutoff=2),
    "quanta_wrong_centres": swaps.Rescaled(centres=[[0, 0], [0, 0], [1, 3]]),
    "quanta_reclustered": swaps.Rescaled(2, recluster=True, refine=False),
    "quanta_reclustered_refined": swaps.Rescaled(3, recluster=True),
    "quantar": swaps.Rescaled(centres=CENTRES, maps=["gaussian", "laplace"]),
    "quantar_polynomial": swaps.Rescaled(
        centres=CENTRES, maps=["gaussian", swaps.PolynomialMap(12, 4)]
    ),
    "quantar_improper_tail": swaps.Rescaled(centres=CENTRES, maps=[swaps.PolynomialMap(4, 2)]),
}


SCALE, WIDTHS = 2.38 / np.sqrt(2), 0.5 / np.sqrt(BETAS)
REFERENCE_MOVES = {
    "dense": numpy_moves.walk(np.multiply.outer(SCALE / np.sqrt(BETAS), [[1, 0], [0.6, 0.8]])),
    "online": numpy_moves.walk(np.multiply.outer(SCALE * WIDTHS, np.eye(2))),
    "coordinate": numpy_moves.coordinate(WIDTHS, 30 * WIDTHS),
    "mode_walk": numpy_moves.modal(log_prob(CENTRES), CENTRES, FACTORS, SCALE),
    "mode_draw": numpy_moves.modal(log_prob(CENTRES), CENTRES, FACTORS),
}
REFERENCE_SWAPS = {
    **{name: {"swap": name} for name in ("adjacent", "random_pair", "equi_energy")},
    "rings": {"swap": "rings", "edges": [-6, -3]},
    "quanta": {"centres": CENTRES},
    "quantar": {"centres": CENTRES, "maps": [0.5, 1]},
    "quantar_polynomial": {"centres": CENTRES, "maps": [0.5, (12, 4)]},
}


def assert_same_rate(compiled, reference):
    """Each is a mean over N independent chains, of values between 0 and 1."""
    np.testing.assert_allclose(compiled, reference, atol=5 * np.sqrt(2 * 0.25 / N))


@pytest.mark.parametrize("name", MOVES)
def test_move(rng, name):
    result = assert_invariant(rng, move=MOVES[name], sweeps=SLOW_MOVES.get(name, SWEEPS))
    if name in REFERENCE_MOVES:
        path, x = PATHS["likelihood"][1], exact(rng)
        y, _ = numpy_samplers.metropolis(path, x, path[0](x), BETAS, REFERENCE_MOVES[name], rng)
        assert_same_rate(result.stats["move_rates"], (x != y).any(axis=2).mean(axis=0))


@pytest.mark.parametrize("name", SWAPS)
def test_swap(rng, name):
    result = assert_invariant(
        rng, swap=SWAPS[name], move=TIMID, sweeps=8 if "reclustered" in name else SWEEPS
    )
    if name in REFERENCE_SWAPS:
        expected = run_reference(rng, sweeps=6, **REFERENCE_SWAPS[name])
        assert_same_rate(result.stats["acceptance"], expected)


def test_snooker_update(rng, monkeypatch):
    monkeypatch.setattr(moves._differential, "SNOOKER", 0.9)
    assert_invariant(rng, move=moves.Differential(), sweeps=10)


def with_gradient(**options):
    """A gradient need only be roughly right, and this one is a lone Gaussian's."""

    def both(x):
        return log_prob(x), -x

    return modehop.Target(both, 2, vectorized=True, grad=True, **options)


@pytest.mark.parametrize("name", ["likelihood", "hat"])
def test_hamiltonian(rng, name):
    assert_invariant(rng, name, with_gradient(), sweeps=6, move=moves.Hamiltonian())


@pytest.mark.parametrize(("dense", "periodic"), [(True, []), (False, [1])])
def test_hamiltonian_within_bounds(rng, monkeypatch, dense, periodic):
    inside = (abs(GRID + STEP / 2) < [2, 1]).all(axis=1)
    cut = np.where(inside[:, None], on_grid("likelihood"), -np.inf)
    monkeypatch.setitem(globals(), "on_grid", lambda _: cut)
    target = with_gradient(bounds=np.outer([2, 1], [-1, 1]) - STEP / 2, periodic=periodic)
    move = moves.Hamiltonian(dense)
    assert_invariant(rng, target=target, sweeps=6, move=move, modes=CENTRES[:1])


def test_fails_without_the_chance_of_a_modes_metric_on_the_way_back(rng, monkeypatch):
    right, calls = moves._hamiltonian._log_chances, itertools.count()
    monkeypatch.setattr(
        moves._hamiltonian, "_log_chances", lambda *args: right(*args) * (1 - next(calls) % 2)
    )
    with pytest.raises(AssertionError, match="not invariant"):
        test_hamiltonian(rng, "hat")


@pytest.mark.parametrize("name", ["likelihood", "wsgm", "hat", "blended"])
def test_a_path_steers_by_its_own_density(rng, name):
    def slope(function, x):
        return np.stack([function(x + h) - function(x - h) for h in 1e-6 * np.eye(2)], -1) / 2e-6

    path, (describe, density) = PATHS[name]
    target = modehop.Target(log_prob, 2, vectorized=True, grad=lambda x: slope(log_prob, x))
    target._components = known = tempering.known_modes()[0]
    if name == "wsgm":
        target._components = TARGET._components
    x = rng.normal(0, 2, (300, 2))
    population = population_of(exact(rng), BETAS, rng)
    population.evaluator, population.target = Evaluator(target), target
    population.state.modes = known
    values, gradients = path._with_gradient(population)(np.full(len(x), 0.15), x)
    assert np.ptp(values - density(describe(x), 0.15)) < 1e-8
    np.testing.assert_allclose(gradients, slope(lambda y: density(describe(y), 0.15), x), atol=1e-4)


def test_swap_rule(rng):
    assert_invariant(rng, swap=swaps.Rule(by_position), sweeps=1)


@pytest.mark.parametrize("name", PATHS)
def test_path(rng, name):
    assert_invariant(rng, name, sweeps=10)


def test_hat_with_quanta_swaps_and_modal_draws(rng):
    assert_invariant(rng, "hat", swap=swaps.Rescaled(), move=MOVES["mix"])


def test_super_cold_levels(rng):
    assert_invariant(rng, betas=np.array([2.5, 1, 0.3]), swap=SWAPS["quanta"])


def test_power_path_tempers_the_prior(rng):
    halves = modehop.Target(
        lambda x: 0.5 * log_prob(x), 2, log_prior=lambda x: 0.5 * log_prob(x), vectorized=True
    )
    assert_invariant(rng, target=halves, path=paths.Power())


@pytest.mark.parametrize("scheme", [modehop.SimulatedTempering, modehop.TemperedTransitions])
@pytest.mark.parametrize(
    "path",
    [
        *(path for path, _ in PATHS.values()),
        paths.NewtonHAT("newton", 1),
    ],
    ids=repr,
)
def test_scheme(rng, scheme, path):
    sampler = scheme(TARGET, BETAS, path=path)
    result = quietly(sampler.run, TARGET.draw(N, rng), draws=2, warmup=0, chains=N, rng=rng)
    assert result.stats["acceptance"] > 0.05
    assert_alike(TARGET.draw(N, rng), result.draws[:, -1])


def population_of(starts, betas, rng):
    evaluator, sources = Evaluator(TARGET), np.arange(starts.size // 2).reshape(N, -1)
    states = States.at(evaluator, starts.reshape(-1, 2))
    return Population.create(evaluator, states, sources, betas, np.ones(2), rng)


@pytest.mark.parametrize("choices", [{"move": MOVES["mode_walk"]}, {"swap": SWAPS["quantar"]}])
def test_periodic_coordinates(rng, monkeypatch, choices):
    period, inside = np.array([6.0, 4.0]), (abs(GRID + STEP / 2) < [3, 2]).all(axis=1)
    known = Mixture.laplace(CENTRES, log_prob(CENTRES), FACTORS, period)
    monkeypatch.setattr(tempering, "known_modes", lambda *_: (known, np.arange(2)))
    cut = np.where(inside[:, None], on_grid("likelihood"), -np.inf)
    monkeypatch.setitem(globals(), "on_grid", lambda _: cut)
    bounds = np.outer(period / 2, [-1, 1]) - STEP / 2
    assert_invariant(
        rng, target=modehop.Target(TARGET.log_prob, 2, bounds=bounds, periodic=[0, 1]), **choices
    )


def run_reference(rng, sweeps=SWEEPS, **options):
    """Checks the reference's invariance too, and returns its swap acceptance."""
    factors = 0.1 * BETAS[:, None, None] ** -0.5 * np.eye(2)
    draws, acceptance = numpy_samplers.parallel(
        PATHS["likelihood"][1], exact(rng), BETAS, factors, sweeps, rng, **options
    )
    assert_alike(TARGET.draw(N, rng), draws[:, -1])
    return acceptance


@pytest.mark.parametrize("scheme", [modehop.SimulatedTempering, modehop.TemperedTransitions])
def test_scheme_accepts_as_the_reference_does(rng, scheme):
    path, starts = PATHS["wsgm"], TARGET.draw(N, rng)
    fixed = path[1], starts, BETAS, np.multiply.outer(SCALE * WIDTHS, np.eye(2))
    if scheme is modehop.SimulatedTempering:
        _, expected = numpy_samplers.simulated(*fixed, np.zeros(3), 60, rng)
    else:
        _, expected = numpy_samplers.transitions(*fixed, 4, rng)
    sampler = scheme(TARGET, BETAS, path=path[0], move=moves.RandomWalk())
    result = quietly(sampler.run, starts, draws=4, warmup=0, chains=N, rng=rng)
    assert_same_rate(result.stats["acceptance"], expected)


def test_online_adaptation_follows_the_reference(rng):
    population = population_of(exact(rng, betas=[1]), np.ones(1), rng)
    moves.OnlineWalk()._install(population)
    online = population.state.online
    mean, factor = online.means[0, 0].copy(), online.factors[0, 0].copy()
    for sweep, x in enumerate(population.run(20)[0][0, :, layout.KEPT_POINT :]):
        mean, factor = numpy_moves.adapted(mean, factor, x, sweep)
    np.testing.assert_allclose(online.factors[0, 0], factor)


def test_fails_without_the_hastings_ratio_of_a_proposal(rng):
    with pytest.raises(AssertionError, match="not invariant"):
        assert_invariant(rng, move=moves.Proposal(lambda *a: (drifting(*a)[0], 0.0)), sweeps=3)


def test_fails_without_the_hastings_ratio_of_a_swap_rule(rng, monkeypatch):
    choose = swaps.Rule._choose
    monkeypatch.setattr(swaps.Rule, "_choose", lambda *args: (*choose(*args)[:2], 0.0))
    with pytest.raises(AssertionError, match="not invariant"):
        assert_invariant(rng, swap=swaps.Rule(by_position), sweeps=1)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda log_jacobian: np.nan_to_num(log_jacobian, neginf=0),
        lambda j: np.where(np.isinf(j), j, 0),
    ],
    ids=["reassignment_check", "jacobian"],
)
def test_fails_on_a_broken_rescaled_swap(rng, monkeypatch, spoil):
    def broken(*args, rescale=numpy_samplers.rescale):
        moved, log_jacobian = rescale(*args)
        return moved, spoil(log_jacobian)

    monkeypatch.setattr(numpy_samplers, "rescale", broken)
    with pytest.raises(AssertionError, match="not invariant"):
        run_reference(rng, centres=CENTRES, maps=[0.5, 1])


def test_the_public_check_passes_a_right_kernel_and_fails_a_wrong_one(rng):
    def draw(beta, rng):
        return rng.normal(0, beta**-0.5)

    def kernel(keep):
        return lambda state, beta, rng: keep * state + 0.6 * draw(beta, rng)

    assert check_invariance(kernel(0.8), draw, beta=0.5, significance=1e-5, rng=rng) >= 1e-5
    with pytest.raises(AssertionError, match="not invariant"):
        check_invariance(kernel(0.9), draw, beta=0.5, steps=5, rng=rng)


def test_fails_on_a_slice_whose_height_is_not_uniform(rng, monkeypatch):
    def update(batch, *rest, right=moves._slice._update):
        batch.log_densities[:] -= 0.3
        return right(batch, *rest)

    monkeypatch.setattr(moves._slice, "_update", update)
    with pytest.raises(AssertionError, match="not invariant"):
        assert_invariant(rng, move=moves.Slice(), sweeps=2)


def test_a_walk_whose_steps_share_their_variates(rng, monkeypatch):
    """From a dozen coordinates on, they do."""
    monkeypatch.undo()
    sampler = modehop.ParallelTempering(modehop.targets.StandardGaussian(13), [1])
    starts, fresh = rng.standard_normal((2, N, 13))
    moved = quietly(sampler.run, starts, draws=60, warmup=0, chains=N, rng=rng).draws[:, -1]
    _compare(*(np.column_stack([x, (x**2).sum(axis=1)]) for x in (fresh, moved)), SIGNIFICANCE)
