"""Each kind of ladder tunes itself to what it promises."""

import ising
import numpy as np
import pytest
from models import quietly

import modehop
from modehop import ladders, moves, targets
from modehop.ladders import MinimumDivergence

COMPILED = targets.GaussianMixture([[-4, 0], [4, 0]], 1, [0.3, 0.7])


def test_equal_rejection_chooses_and_spaces_its_levels(seed):
    sampler = modehop.ParallelTempering(
        targets.StandardGaussian(10), ladders.EqualRejection(hottest=1e-3)
    )
    result = sampler.run(np.zeros(10), draws=20_000, warmup=20_000, rng=seed)
    assert np.ptp(result.swap_rates) < 0.15
    assert abs(len(result.betas) - 1 - 2 * (1 - result.swap_rates).sum()) <= 2


def test_the_adaptive_ladder_reaches_its_rate_and_trims(seed):
    def result(**options):
        ladder = ladders.Adaptive(5, **options)
        sampler = modehop.ParallelTempering(
            targets.twenty_peaks(), ladder, swap="equi_energy", move=moves.OnlineWalk()
        )
        return quietly(sampler.run, [0, 0], draws=20_000, warmup=20_000, rng=seed)

    np.testing.assert_allclose(result(continuing=True).swap_rates, 0.234, atol=0.03)
    assert len(result(trim="lenient").betas) <= len(result(trim="strict").betas) == 3


@pytest.mark.parametrize("useful", [False, True])
def test_optimal_spacing_keeps_to_its_rate(seed, useful):
    ladder = ladders.OptimalSpacing(hottest=1e-3, useful=useful)
    sampler = modehop.HAT(COMPILED, ladder, modes=[[-4, 0], [4, 0]])
    result = sampler.run([4, 0], draws=5000, warmup=5000, rng=seed)
    assert result.swap_rates.min() > 0.18 and result.swap_rates.mean() < 0.55
    assert result.useful_swaps.shape == result.swap_rates.shape and result.useful_swaps[0] > 0


def witchs_hat_energy(beta, a=1e-4, b=9.5e3):
    return -a * (1 + b) ** beta * np.log1p(b) / (a * (1 + b) ** beta + 1 - a)


@pytest.mark.parametrize(
    ("n", "tuned", "geometric"),
    [(2, 1.46627, 3.34158), (8, 0.29879, 1.25229), (64, 0.03607, 0.16428)],
)
def test_summed_divergence_is_that_of_table_1(n, tuned, geometric):
    ladder = MinimumDivergence(n + 1, 1 / 16, witchs_hat_energy)
    sampler = modehop.TemperedTransitions(modehop.targets.WitchsHat(), ladder)
    found = quietly(sampler.run, 0.5, draws=1, warmup=0).stats
    assert found["divergence"] == pytest.approx(tuned, abs=1e-4)
    assert found["geometric_divergence"] == pytest.approx(geometric, abs=1e-4)


@pytest.mark.parametrize("scheme", ising.SCHEMES)
def test_the_estimated_ladder_of_a_gaussian_is_geometric(seed, scheme):
    sampler = scheme(modehop.targets.StandardGaussian(4), MinimumDivergence(5, 1 / 16))
    result = quietly(sampler.run, np.zeros(4), draws=1, warmup=100_000, rng=seed)
    np.testing.assert_allclose(result.betas, 0.5 ** np.arange(5), rtol=0.15)
    assert result.stats["divergence"] == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize(
    ("g", "message"), [(lambda b: b, "decrease"), (lambda b: b * np.nan, "finite")]
)
def test_a_wrong_g_is_refused(g, message):
    sampler = modehop.TemperedTransitions(modehop.targets.WitchsHat(), MinimumDivergence(4, 0.1, g))
    with pytest.raises(ValueError, match=message):
        sampler.run(0.5)
