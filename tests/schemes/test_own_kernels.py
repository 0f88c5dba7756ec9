"""The user's own states and kernels."""

import itertools

import ising
import numpy as np
import pytest
from models import assert_mean, assert_same, quietly
from scipy import special, stats

import modehop
from modehop import moves

# A table on which a sweep that is not reversed leaves a large bias.
ENERGIES = np.array([[1.0, 6, 6], [1, 6, 4], [6, 2, 1]])
TABLE = modehop.EnergyTarget(lambda state: ENERGIES[tuple(state)], copy=list)


def gibbs(order):
    def sweep(state, beta, rng):
        for axis in order:
            line = ENERGIES[:, state[1]] if axis == 0 else ENERGIES[state[0]]
            state[axis] = int(np.argmax(rng.gumbel(size=3) - beta * line))
        return state

    return sweep


def transitions_p_value(kernel, rng):
    """One proposal from each state, in proportion to its mass."""
    masses, counts = special.softmax(-ENERGIES), np.zeros(9)
    sampler = modehop.TemperedTransitions(TABLE, [1, 0.5], move=kernel)
    for state, chains in zip(
        np.ndindex(3, 3), rng.multinomial(50_000, masses.ravel()), strict=True
    ):
        ends = quietly(sampler.run, list(state), draws=1, warmup=0, chains=chains, rng=rng).draws
        counts += np.bincount((ends[:, 0] @ [3, 1]).astype(int), minlength=9)
    return stats.chisquare(counts, counts.sum() * masses.ravel()).pvalue


def test_transitions_are_invariant_when_the_sweep_is_reversed(rng):
    assert transitions_p_value(moves.Kernel(gibbs([0, 1]), gibbs([1, 0])), rng) > 1e-5


def test_transitions_fail_when_the_sweep_is_not_reversed(rng):
    assert transitions_p_value(moves.Kernel(gibbs([0, 1])), rng) < 1e-5


@pytest.mark.parametrize("scheme", ising.SCHEMES)
def test_ising_energies_match_enumeration(seed, scheme):
    energies = ising.energy(np.array(list(itertools.product([-1, 1], repeat=16))).T).round(6)
    levels, counts = np.unique(energies, return_counts=True)
    masses = special.softmax(np.log(counts) - levels)
    sampler = scheme(ising.target, [1, 0.75, 0.55, 0.35], move=ising.kernel)
    draws = 6000 if scheme is modehop.TemperedTransitions else 3000  # it mixes more slowly
    result = quietly(sampler.run, [1] * 16, draws=draws, warmup=300, rng=seed)
    assert_mean(result.draws[..., :1] < levels[:4] + 0.01, np.cumsum(masses)[:4])
    assert_mean(result.draws[..., 1], 0)


def flip(state, beta, rng):
    state[rng.integers(2)] = int(rng.integers(3))
    return state, 0.0


@pytest.mark.parametrize("scheme", ising.SCHEMES)
def test_changing_the_state_in_place_is_safe(scheme):
    start = [0, 0]
    in_place, on_a_copy = (
        quietly(
            scheme(TABLE, move=moves.Proposal(propose)).run, start, draws=100, warmup=200, rng=0
        )
        for propose in (flip, lambda state, *rest: flip(list(state), *rest))
    )
    assert_same(in_place, on_a_copy)
    assert start == [0, 0]


def test_a_proposal_may_reach_impossible_states_but_a_kernel_may_not(seed):
    target = modehop.EnergyTarget(lambda state: np.inf if state[0] == 2 else 0.0, copy=list)
    sampler = modehop.ParallelTempering(target, [1, 0.5], move=moves.Proposal(flip))
    assert_mean(sampler.run([0, 0], rng=seed).draws, [0.5, 1])
    sampler = modehop.ParallelTempering(target, [1, 0.5], move=moves.Kernel(lambda *a: flip(*a)[0]))
    with pytest.raises(ValueError, match="infinite energy"):
        sampler.run([0, 0])


@pytest.mark.parametrize("scheme", ising.SCHEMES)
def test_an_infinite_energy_rejects_at_beta_zero(seed, scheme):
    def propose(state, beta, rng):
        assert state[0] != 2
        return flip(state, beta, rng)

    target = modehop.EnergyTarget(lambda state: np.inf if state[0] == 2 else 0.0, copy=list)
    sampler = scheme(target, [1, 0], move=moves.Proposal(propose))
    assert quietly(sampler.run, [0, 0], draws=100, warmup=50, rng=seed).draws[..., 0].max() == 1


@pytest.mark.parametrize("value", [np.nan, -np.inf])
def test_a_non_finite_energy_names_the_state(value):
    target = modehop.EnergyTarget(lambda state: value if state[0] == 2 else 0.0, copy=list)
    with pytest.raises(ValueError, match=rf"energy returned {value} for the state \[2"):
        modehop.ParallelTempering(target, [1, 0.5], move=moves.Proposal(flip)).run([0, 0])


class Box:
    def __init__(self, items):
        self.items = items


def boxed_sampler(**codec):
    target = modehop.EnergyTarget(
        lambda box: ENERGIES[tuple(box.items)], record=lambda box: box.items, **codec
    )
    kernel = moves.Kernel(lambda box, *rest: Box(gibbs([0, 1])(box.items, *rest)))
    return modehop.ParallelTempering(target, [1, 0.5], move=kernel)


def test_own_states_resume_through_their_encoder(tmp_path):
    sampler = boxed_sampler(encode=lambda box: box.items, decode=Box)
    options = {"warmup": 30, "rng": 0, "checkpoint": tmp_path / "run"}
    quietly(sampler.run, Box([0, 0]), draws=20, **options)
    whole = quietly(sampler.run, Box([0, 0]), draws=50, warmup=30, rng=0)
    assert_same(quietly(sampler.run, Box([0, 0]), draws=50, **options), whole)


def test_own_states_without_an_encoder_are_refused(tmp_path):
    with pytest.raises(TypeError, match="encode and a decode"):
        boxed_sampler().run(Box([0, 0]), checkpoint=tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_a_barrier_above_the_ladder_is_reported_and_a_hotter_ladder_crosses_it(seed):
    energies = [0.0, 2, 2000, 2, 0, 1, 2000, 1]
    target = modehop.EnergyTarget(energies.__getitem__, copy=int)
    step = moves.Proposal(lambda state, beta, rng: ((state + rng.choice([-1, 1])) % 8, 0.0))
    with pytest.warns(modehop.ConvergenceWarning, match="too cold to cross"):
        modehop.ParallelTempering(target, move=step).run(0, draws=200, rng=seed)
    result = modehop.ParallelTempering(target, [1, 0.001, 0], move=step).run(0, rng=seed)
    assert_mean(np.isin(result.draws, [3, 4, 5]), 0.5)


def birth_or_death(state, beta, rng):
    return (state + [1.0] if rng.random() < 0.5 else state[:-1]), 0.0


def test_short_records_are_padded_and_long_ones_need_names(seed):
    def run(names):
        target = modehop.EnergyTarget(lambda s: 0 if len(s) < 3 else np.inf, names=names, copy=list)
        sampler = modehop.ParallelTempering(target, [1], move=moves.Proposal(birth_or_death))
        return quietly(sampler.run, [], warmup=0, rng=seed)

    assert_mean(np.isnan(run(["a", "b"]).draws), [1 / 3, 2 / 3])
    with pytest.raises(ValueError, match="2 numbers, but there are 1 names"):
        run(["a"])
