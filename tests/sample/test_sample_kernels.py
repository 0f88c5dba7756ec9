"""Exact draws, pushed through each kernel of ``sample``, must still look like exact draws."""

from dataclasses import replace

import numpy as np
import pytest

import modehop
from modehop._engine.mixture import Mixture
from modehop._engine.symmetry import Group
from modehop._evaluation.evaluator import Evaluator
from modehop._sample.atlas.atlas import Atlas
from modehop._sample.atlas.chart import Chart
from modehop._sample.atlas.funnel import Features as DriverFeatures
from modehop._sample.atlas.funnel import Funnel
from modehop._sample.atlas.layers import Basis, Splines, Stretch
from modehop._sample.atlas.walls import WallMap
from modehop._sample.mixture.fit import Fit
from modehop._sample.mixture.flow import Flow
from modehop._sample.mixture.marginals import TailedMarginals
from modehop._sample.mixture.reference import Reference
from modehop._sample.mixture.series import Features, Series
from modehop._sample.mixture.shear import Shear
from modehop._sample.mixture.transport import Transport
from modehop._sample.mixture.unfolding import Unfolding
from modehop._schemes.chain import Chain
from modehop._schemes.transitions import Ladder
from modehop.moves import _split_hamiltonian
from modehop.moves._crank_nicolson import CrankNicolson
from modehop.moves._split_hamiltonian import SplitHamiltonian
from modehop.paths._reference import ReferencePath
from modehop.testing import _compare

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # a run silences NumPy's

N, SIGNIFICANCE, TURN = 6000, 1e-5, 2 * np.pi
WALLS, PERIOD = np.array([[0, -np.inf, 0], [np.inf, np.inf, TURN]]), np.array([0, 0, TURN])
MIRROR = Group(np.array([range(3)] * 2), np.array([[1.0, 1, 1], [1, -1, 1]]), np.zeros((2, 3)))
LOG_EVIDENCE = np.log(2 * np.sqrt(TURN) * TURN * np.i0(1))


def log_prob(x):
    """A gamma, a normal whose centre and width depend on it, and an angle."""
    scale, place, angle = x.T
    sides = np.logaddexp(*(-0.5 * (place - sign * scale) ** 2 / scale for sign in (1, -1)))
    return 0.5 * np.log(scale) - scale + sides + np.cos(angle)


def with_gradient(x):
    scale, place, angle = x.T
    pull = np.tanh(place)
    by_scale = 0.5 / scale - 1.5 + 0.5 * (place / scale) ** 2
    return log_prob(x), np.column_stack([by_scale, pull - place / scale, -np.sin(angle)])


def exact(rng):
    scale = rng.gamma(2, size=N)
    place = rng.choice([-1, 1], N) * scale + np.sqrt(scale) * rng.standard_normal(N)
    return np.column_stack([scale, place, rng.vonmises(0, 1, N) % TURN])


@pytest.fixture
def evaluator():
    model = {"bounds": WALLS.T, "periodic": [2], "vectorized": True, "grad": True}
    return Evaluator(modehop.Target(with_gradient, 3, **model))


@pytest.fixture
def fit(rng):
    """A poor one, with a knee, both kinds of shear and a mirror image."""
    unfolding, points = Unfolding(WALLS, np.array([[1.5, 0, 0], [0, 0, 0]])), exact(rng)
    terms = np.array([[0] * 5, [1, 0, 0, 0, 0]])
    line = Series(terms, np.array([[0.3], [0.4]]))
    shears = [
        Shear(1, line, log_spread=line, limits=np.array([-2.0, 2])),
        Shear(2, line),
    ]
    features = Features.of(unfolding.forward(points)[0], points, PERIOD)
    centres, factors = np.array([[1.0, 1, 0], [3, 0, 2]]), np.array([np.eye(3), 1.5 * np.eye(3)])
    mixture = Mixture(np.log([0.6, 0.4]), centres, factors, np.array([4, np.inf]), PERIOD)
    return Fit(Transport(unfolding, PERIOD, features, shears), mixture, MIRROR)


def assert_exact(points, rng):
    fresh = exact(rng)
    _compare(*(np.column_stack([x, log_prob(x)]) for x in (fresh, points)), SIGNIFICANCE)


@pytest.fixture
def flow_path(evaluator, fit, rng):
    """A flow with random weights, which cuts the angle's circle, beside a poor mixture."""
    flow = Flow.identity(replace(fit.mixture.select([0]), factors=1.5 * np.eye(3)[None]), rng)
    flow.state[1] += 0.015 * rng.standard_normal(flow.state[1].shape)
    standard = Mixture(np.zeros(1), np.zeros((1, 3)), np.eye(3)[None], np.full(1, 5.0), np.zeros(3))
    flowed = Fit(Transport(fit.transport.unfolding, PERIOD, flow=flow), standard, MIRROR)
    return ReferencePath(evaluator, Reference([fit, flowed], None, np.array([0.2, 0.8]), []))


@pytest.fixture
def cube_path(evaluator, fit):
    """A mixture in which one coordinate is a quantile, so that some of its draws have no image."""
    unfolding = replace(fit.transport.unfolding, in_cube=np.array([False, True, False]))
    centres = np.array([[1.0, 0.7, 0], [3, 0.9, 2]])
    mixture = replace(fit.mixture, centres=centres, factors=fit.mixture.factors * [1, 0.15, 1])
    in_cube = Fit(Transport(unfolding, PERIOD), mixture, MIRROR)
    return ReferencePath(evaluator, Reference([fit, in_cube], None, np.array([0.4, 0.6]), []))


@pytest.fixture
def mixture_path(evaluator, fit, rng):
    limits = np.where(PERIOD > 0, WALLS, [[-np.inf], [np.inf]])
    marginals = TailedMarginals.of(exact(rng), 200, limits)
    return ReferencePath(evaluator, Reference([fit], marginals, np.array([0.7, 0.3]), []))


@pytest.fixture
def atlas_path(evaluator):
    """Two poor charts that overlap. Between them they have every kind of layer."""
    charts, knots = [], np.linspace(-4, 4, 9)
    for centre, dof in (0.3, np.inf), (1.2, 5):
        walls = WallMap.around(np.full(3, centre), evaluator.lower, evaluator.upper, PERIOD)
        scales, axes = np.array([0.7, 1.2, 0.8]), np.array([[0.6], [0], [0.8]])
        stretch = Stretch(np.array([centre, centre, 0]), scales, axes, np.array([1.3]))
        curve = knots + 0.1 * np.hypot(1, knots), 1 + 0.1 * knots / np.hypot(1, knots)
        bends = Splines(np.array([0, 2]), np.array([[knots, *curve]] * 2))
        features = DriverFeatures(np.array([0, 2]), np.array([centre, 0]), np.ones(2))
        slopes = np.outer([0, 0.4, 0, 0.05, -0.1, 0.05, 0.03, 0, -0.03, 0.1], [0, 1, 0])
        funnel = Funnel(features, np.array([0, 0.1, 0]), slopes, slopes[::-1])
        basis = Basis(np.array([[1, 0.1, 0], [0, 0.9, 0], [0, -0.1, 1]]))
        charts.append(Chart(walls, stretch, bends, funnel, basis, dof))
    return ReferencePath(evaluator, Atlas(charts, np.array([0.6, 0.4]), MIRROR), True)


@pytest.fixture(params=["mixture", "flow", "cube", "hamiltonian"])
def kernel(request):
    """A path, its move and a short ladder."""
    if request.param != "hamiltonian":
        return (
            request.getfixturevalue(f"{request.param}_path"),
            CrankNicolson(),
            np.linspace(0, 1, 18),
        )
    move = SplitHamiltonian(np.array([0.9, 0.7]), length=2)
    return request.getfixturevalue("atlas_path"), move, np.linspace(0, 1, 8)


def walked(path, move, rng):
    start = path.at(exact(rng))
    *_, end = move.walk(path, start, 12, rng)
    assert (end.states.points != start.states.points).any(axis=1).mean() > 0.9
    return end.states.points


def after_cycles(path, ladder, rng, start=None, moves=1):
    """The chain, and the draws of its last cycle as (chain, draw, dim)."""
    start = start or path.at(exact(rng))
    chain = Chain(ladder, start.select(np.arange(1000)), N, stride=2, moves=moves, current=start)
    for _ in range(2):
        states = chain.cycle(path, 2, rng)
    assert 0.1 < chain.acceptance < 0.9, "it must both accept and reject jumps"
    return chain, states


def test_a_local_move(kernel, rng):
    assert_exact(walked(*kernel[:2], rng), rng)


def test_a_local_move_fails_if_it_ignores_the_reference(kernel, rng, monkeypatch):
    monkeypatch.setattr(type(kernel[0].reference), "log_density", lambda _, x: np.zeros(len(x)))
    with pytest.raises(AssertionError, match="not invariant"):
        assert_exact(walked(*kernel[:2], rng), rng)


@pytest.mark.parametrize("with_levels", [False, True])
def test_the_chain_and_its_evidence(kernel, rng, with_levels):
    path, move, betas = kernel
    chain, states = after_cycles(path, Ladder(move, betas) if with_levels else Ladder(move), rng)
    for draws in states.points.reshape(N, -1, 3).swapaxes(0, 1):
        assert_exact(draws, rng)
    log_evidence, error = chain.evidence
    assert abs(log_evidence - LOG_EVIDENCE) < 5 * error < 0.2


def test_each_chart_may_have_a_ladder_of_its_own_length(atlas_path, rng):
    move = SplitHamiltonian(np.array([0.9, 0.7]), length=2)
    ladder = Ladder(move, np.linspace(0, 1, 10), strides=np.array([1, 4]))
    chain, _ = after_cycles(atlas_path, ladder, rng)
    assert_exact(chain.current.states.points, rng)
    assert abs(chain.evidence[0] - LOG_EVIDENCE) < 5 * chain.evidence[1] < 0.2
    before = atlas_path.space.spent
    ladder.cross(atlas_path, 1000, chain.walkers.select(np.arange(0)), rng)
    assert atlas_path.space.spent - before < 0.8 * 1000 * ladder.cost


def test_a_ladder_fails_if_it_leaves_out_its_work(kernel, rng, monkeypatch):
    path, move, betas = kernel
    anneal = type(move).anneal

    def workless(self, path, walkers, betas, rng):
        ends, work, log_ratios = anneal(self, path, walkers, betas, rng)
        last = np.where(betas[0] == 0, ends.log_ratios, -walkers.log_ratios)
        return ends, np.where(np.isfinite(work), last, work), log_ratios

    monkeypatch.setattr(type(move), "anneal", workless)
    with pytest.raises(AssertionError, match="not invariant"):
        assert_exact(after_cycles(path, Ladder(move, betas), rng)[0].current.states.points, rng)


def test_a_trajectory_fails_without_its_energy(atlas_path, rng, monkeypatch):
    monkeypatch.setattr(_split_hamiltonian, "squares", lambda rows: np.zeros(len(rows)))
    with pytest.raises(AssertionError, match="not invariant"):
        assert_exact(walked(atlas_path, SplitHamiltonian(np.array([0.9, 0.7]), 2), rng), rng)


def test_short_hamiltonian_steps_keep_the_energy(atlas_path, rng):
    """So the force is the gradient of the ratio to all of the charts."""
    path = replace(atlas_path, reference=replace(atlas_path.reference, group=Group.trivial(3)))
    move, start = SplitHamiltonian(np.full(2, 0.01)), path.at(exact(rng)[:500])
    work = move._trajectory(path, start, np.ones((11, 1)), np.ones(500), 0, rng)[1]
    assert np.quantile(abs(work), 0.9) < 2e-3


def test_the_chain_fails_without_the_jacobian_of_its_map(mixture_path, rng, monkeypatch):
    forward = Transport.forward
    monkeypatch.setattr(Transport, "forward", lambda self, x: (forward(self, x)[0], 0 * x[:, 0]))
    with pytest.raises(AssertionError, match="not invariant"):
        chain, _ = after_cycles(mixture_path, Ladder(CrankNicolson()), rng)
        assert_exact(chain.current.states.points, rng)


WALL = 0.7  # of the second coordinate, which the bounds do not show


def behind_a_wall(x):
    values, gradients = with_gradient(x)
    return np.where(x[:, 1] > WALL, values, -np.inf), gradients


def exact_behind_a_wall(rng):
    points = np.concatenate([exact(rng) for _ in range(4)])
    return points[points[:, 1] > WALL][:N]


def assert_exact_behind_a_wall(kernel, rng):
    path, move, betas = kernel
    model = {"bounds": WALLS.T, "periodic": [2], "vectorized": True, "grad": True}
    path = replace(path, space=Evaluator(modehop.Target(behind_a_wall, 3, **model)))
    start = path.at(exact_behind_a_wall(rng))
    chain = Chain(Ladder(move, betas), start.select(np.arange(1000)), N, stride=2, current=start)
    for _ in range(3):
        chain.cycle(path, 2, rng)
    assert chain.acceptance > 0.03
    _compare(exact_behind_a_wall(rng), chain.current.states.points, SIGNIFICANCE)
    share = np.mean([exact(rng)[:, 1] > WALL for _ in range(40)])
    log_evidence, error = chain.evidence
    assert abs(log_evidence - LOG_EVIDENCE - np.log(share)) < 5 * error < 0.2, "not invariant"


def test_the_chain_at_a_wall_of_zero_density(kernel, rng):
    assert_exact_behind_a_wall(kernel, rng)


@pytest.mark.parametrize("kernel", ["hamiltonian"], indirect=True)
def test_the_chain_fails_if_no_path_starts_beyond_a_wall(kernel, rng, monkeypatch):
    carry = Ladder.carry

    def only_from_within(self, path, fresh, *args):
        fresh.states.points[np.isinf(fresh.log_ratios)] = np.nan
        return carry(self, path, fresh, *args)

    monkeypatch.setattr(Ladder, "carry", only_from_within)
    with pytest.raises(AssertionError, match="not invariant"):
        assert_exact_behind_a_wall(kernel, rng)
