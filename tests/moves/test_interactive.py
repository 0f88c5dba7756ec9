"""Every interactive move is tuned, batched, pooled, counted and saved like a compiled one."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from models import BETAS, assert_mean, assert_same, quietly, two_modes, with_blob

import modehop
from modehop import ladders, moves

MOVES = [
    moves.Differential(),
    moves.Hamiltonian(),
    moves.Slice(),
]
SCHEMES = [modehop.ParallelTempering, modehop.SimulatedTempering, modehop.TemperedTransitions]
COMPILED = modehop.targets.GaussianMixture([[-4, 0], [4, 0]], 1, [0.3, 0.7])

pytestmark = pytest.mark.parametrize("move", MOVES, ids=lambda move: type(move).__name__)


def gradient(x):
    return [4 * np.tanh(4 * x[0] + 0.5 * np.log(7 / 3)), 0] - x


def run(move, log_prob=two_modes, scheme=SCHEMES[0], ladder=BETAS[:2], **options):
    sampler = scheme(modehop.Target(log_prob, 2, grad=gradient), ladder, move=move)
    options = {"draws": 10, "warmup": 40, "chains": 2, "rng": 0, **options}
    return quietly(sampler.run, [3, 0.5], **options)


def test_it_learns_a_badly_scaled_target(seed, move):
    scales = np.array([1e-4, 1, 1e4])
    target = modehop.Target(
        lambda x: -0.5 * ((x / scales) ** 2).sum(axis=-1),
        3,
        vectorized=True,
        grad=lambda x: -x / scales**2,
    )
    sampler = modehop.ParallelTempering(target, [1], move=move)
    result = quietly(sampler.run, scales, draws=400, warmup=300, chains=12, rng=seed)
    assert_mean((result.draws / scales) ** 2, 1)


def test_neither_the_kind_of_density_nor_a_pool_changes_the_draws(move):
    compiled = run(move, COMPILED.log_prob, threads=2)
    with ThreadPoolExecutor(2) as pool:
        assert_same(run(move, lambda x: COMPILED.log_prob(x), pool=pool), compiled)


def test_a_broken_run_ends_as_an_unbroken_one(tmp_path, move):
    options = {"ladder": ladders.EqualRejection(hottest=0.05), "draws": 30}
    mixed = moves.Mix([moves.RandomWalk(), move])
    whole = run(mixed, with_blob, **options)
    np.testing.assert_array_equal(whole.blobs, 2 * whole.draws)
    for share in (0.3, 0.5):
        values = (with_blob for _ in range(int(share * whole.n_evals)))
        with pytest.raises(TypeError, match="not callable"):
            run(mixed, lambda x, v=values: next(v, None)(x), checkpoint=tmp_path / "run", **options)
    assert_same(run(mixed, with_blob, checkpoint=tmp_path / "run", **options), whole)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_evaluation_is_counted_and_within_the_budget(move, scheme):
    calls, mixed = [], moves.Mix([move, moves.RandomWalk()], [3, 1])
    options = {"draws": None, "warmup": None, "max_evals": 4000}
    result = run(mixed, lambda x: calls.append(1) or two_modes(x), scheme, **options)
    assert result.draws.size and 3000 < result.n_evals == len(calls) <= 4000
