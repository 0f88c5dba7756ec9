"""The parts of the reference, each on points whose answer is known."""

import numpy as np
import pytest
from scipy import stats

from modehop._engine.mixture import Mixture
from modehop._engine.symmetry import Group
from modehop._sample.mixture import components
from modehop._sample.mixture.approximation import Approximation
from modehop._sample.mixture.cells import Sample
from modehop._sample.mixture.fit import Fit
from modehop._sample.mixture.marginals import TailedMarginals
from modehop._sample.mixture.proposal import Proposal
from modehop._sample.mixture.transport import Transport
from modehop._sample.mixture.unfolding import Unfolding
from modehop._schemes.weights import Weights

N = 4000
OPEN = np.array([[-np.inf], [np.inf]])


def gaussians(centres, width=1.0):
    centres = np.array(centres, float)
    size, dim = centres.shape
    factors = np.tile(width * np.eye(dim), (size, 1, 1))
    return Mixture(np.zeros(size), centres, factors, np.full(size, np.inf), np.zeros(dim)).weighing(
        0
    )


def test_two_clusters_split_and_one_does_not(rng):
    for gap, size in (0, 1), (8, 2):
        points = rng.standard_normal((N, 3)) + np.outer(rng.choice([-0.5, 0.5], N), [gap, 0, 0])
        cloud, one = components.Cloud(points, np.ones(N)), gaussians([[0, 0, 0]], 3)
        whole = components.em_step(one, one, cloud)
        assert len(components.split(whole, cloud, np.ones(1), 8, rng)[0]) == size


def test_a_shear_flattens_a_parabola_beyond_the_points_seen(rng):
    """One fit in a hundred strays that far out."""

    def miss():
        a = rng.standard_normal(N)
        points = np.column_stack([a, a**2 + 0.05 * rng.standard_normal(N)])
        sample = Sample(points, np.digitize(a, [-1, 0, 1]), N)
        transport = Transport.identity(OPEN * np.ones(2), np.zeros(2)).sheared(sample, True, rng)
        return abs(transport.forward(np.array([[5.0, 25]]))[0][0, 1])

    assert np.median([miss() for _ in range(5)]) < 3


def test_a_wall_is_unfolded_where_the_mass_spans_decades(rng):
    sample = Sample(np.exp(2 * rng.standard_normal((N, 1))), np.zeros(N, int), N)
    transport = Transport.identity(np.array([[0], [np.inf]]), np.zeros(1)).unfolded(sample)
    assert abs(stats.skew(transport.forward(sample.points)[0][:, 0])) < 0.2


def test_a_ridge_that_a_prior_has_bent_is_straight_in_its_cube(rng):
    share = rng.uniform(0.01, 0.69, N)
    ridge = stats.norm.ppf([share, 0.7 - share + 1e-5 * rng.standard_normal(N)])
    points = np.column_stack([*ridge, rng.standard_normal(N)])
    identity = Transport.identity(OPEN * np.ones(3), np.zeros(3), mapped=True)
    transport = identity.unfolded(Sample(points, np.zeros(N, int), N))
    assert transport.unfolding.in_cube.tolist() == [True, True, False]
    images, log_slopes = transport.forward(points)
    np.testing.assert_allclose(transport.back(images), points, atol=1e-9)
    np.testing.assert_allclose(log_slopes, stats.norm.logpdf(ridge).sum(axis=0))
    assert np.isnan(transport.back(np.array([[1.1, 0.5, 0]]))).any()


def test_the_marginals_density_is_that_of_their_draws(rng):
    marginals = TailedMarginals.of(rng.standard_normal((N, 2)), 250, OPEN * np.ones(2))
    z = rng.standard_normal((50 * N, 2))
    points = marginals.points(z)
    np.testing.assert_allclose(marginals.standard(points), z, atol=1e-8)
    weights = np.exp(stats.cauchy.logpdf(points).sum(axis=1) - marginals.log_density(points))
    assert abs(weights.mean() - 1) < 5 * stats.sem(weights) < 0.1


def test_a_peak_on_a_wall_is_news_to_a_fit_that_unfolds_that_wall(rng):
    def fitted(centre, knee):
        unfolding = Unfolding(np.array([[0.0], [10.0]]), np.array([[knee], [0.0]]))
        mixture = gaussians([[centre]], 0.1)
        return Proposal.of(Fit(Transport(unfolding, np.zeros(1)), mixture, Group.trivial(1)))

    known = Approximation(fitted(5.0, knee=1.0), log_evidence=0.0)
    assert known.including(Approximation(fitted(0.0, knee=0.0)), rng).proposal.size == 2


@pytest.mark.parametrize("shape", [0.3, 0.9])
def test_the_tail_index_is_the_pareto_shape(rng, shape):
    found = Weights.of(shape * rng.exponential(size=20_000)).tail_index
    assert found == pytest.approx(shape, rel=4 / np.sqrt(3 * np.sqrt(20_000)))


def test_paths_down_restore_the_mass_that_no_path_up_reached(rng):
    forward = Weights.of(np.full(N, np.log(0.8)))
    backward = np.where(rng.random((1000, 1)) < 0.2, 50, np.log(0.8))
    estimate, error = forward.bridged(backward)
    assert abs(estimate) < 5 * error < 0.1
