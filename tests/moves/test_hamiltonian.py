"""What the Hamiltonian move learns, and what it warns of."""

import numpy as np
import pytest
from models import assert_mean, gaussian, quietly

import modehop
from modehop import moves


def sampler(both, dim, modes=None, **model):
    target = modehop.Target(both, dim, vectorized=True, grad=True, **model)
    return modehop.ParallelTempering(target, [1], move=moves.Hamiltonian(), modes=modes)


def test_it_needs_a_gradient():
    with pytest.raises(ValueError, match="give the Target a grad"):
        modehop.ParallelTempering(modehop.Target(gaussian, 1), move=moves.Hamiltonian()).run(0)


def test_a_correlated_gaussian_takes_few_gradients_for_each_effective_draw(seed):
    precision = np.linalg.inv(0.95 ** abs(np.subtract.outer(range(30), range(30))))
    result = sampler(lambda x: (-0.5 * (x @ precision * x).sum(axis=1), -x @ precision), 30).run(
        np.zeros(30), draws=500, warmup=500, rng=seed
    )
    assert_mean(result.draws**2, 1)
    assert result.summary()["ess"].min() > 0.02 * result.stats["n_gradients"]


def test_a_bounce_is_a_mirror_image_under_a_dense_metric(rng):
    roots = np.tile([[1.0, 0], [2, 0.5]], (50, 1, 1))
    starts, momenta = rng.random((50, 2)), rng.normal(size=(50, 2))
    walls = np.array([[-np.inf, 0], [np.inf, np.inf]])
    ends, after, _ = moves._leapfrog._drift(starts, momenta.copy(), roots, np.ones(50), walls)
    free = starts + momenta @ roots[0].T
    assert (free[:, 1] < 0).any()
    np.testing.assert_allclose(ends[:, 1], abs(free[:, 1]))
    np.testing.assert_allclose((after**2).sum(axis=1), (momenta**2).sum(axis=1))


def test_mass_against_the_bounds(seed):
    exponential = sampler(lambda x: (-x.sum(axis=1), -np.ones_like(x)), 5, bounds=[(0, np.inf)] * 5)
    result = quietly(exponential.run, np.ones(5), draws=800, warmup=200, chains=32, rng=seed)
    assert result.stats["n_divergent"] == 0
    assert_mean(result.draws, 1)


def test_modes_of_unlike_widths_get_their_own_metrics(seed):
    centres, widths = np.array([[-9.0], [9.0]]), np.array([1, 0.05])

    def both(x):
        white = (x[:, None] - centres) / widths[:, None]
        parts = gaussian(white) - 4 * np.log(widths)
        total = np.logaddexp(*parts.T)
        return total, -np.einsum("nk,nkd->nd", np.exp(parts - total[:, None]) / widths, white)

    starts = np.tile(centres, 4)
    known = sampler(both, 4, modes=starts)
    result = quietly(known.run, starts, draws=1000, warmup=200, chains=8, rng=seed)
    assert result.stats["n_divergent"] == 0 and result.stats["n_gradients"] < 6 * 8 * 1200
    for mode in (0, 1):
        assert_mean(((result.draws[mode::2] - centres[mode]) / widths[mode]) ** 2, 1)


def test_a_funnel_is_warned_of(seed):
    def both(x):
        v, rest = x[:, :1], x[:, 1:] * np.exp(-x[:, :1])
        squares = (rest * x[:, 1:]).sum(axis=1, keepdims=True)
        return (-(v**2) / 50 - v - squares / 2)[:, 0], np.hstack([squares / 2 - v / 25 - 1, -rest])

    with np.errstate(all="ignore"), pytest.warns(modehop.ConvergenceWarning, match="diverged"):
        result = sampler(both, 3, bounds=[(-30, 30), (None, None), (None, None)]).run(
            np.zeros(3), draws=100, warmup=100, chains=32, rng=seed
        )
    assert result.stats["n_divergent"] > 0
