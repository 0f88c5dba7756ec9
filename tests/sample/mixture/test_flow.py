"""The flow, which stands beside the mixtures."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.reference import flows as reference
from modehop._core import flows
from modehop._engine.mixture import Mixture
from modehop._sample.mixture.flow import Flow


def untrained(dim, rng, noise=0.0):
    unit = Mixture(np.zeros(1), np.zeros((1, dim)), np.eye(dim)[None], np.ones(1), np.zeros(dim))
    flow = Flow.identity(unit, rng)
    flow.state[1] += noise * rng.standard_normal(flow.state[1].shape)
    return flow


@pytest.mark.parametrize("dim", [2, 7, flows.MOST_DIM])
def test_the_compiled_flow_is_its_reference_and_has_an_inverse(rng, dim):
    flow = untrained(dim, rng, noise=0.01)
    points = rng.standard_normal((45, dim))
    images, log_slopes = flow.forward(points)
    expected = reference.forward(flow.orders, flow.state[1], points)
    assert abs(images - points).mean() > 0.01
    np.testing.assert_allclose(images, expected[0], atol=1e-4)
    np.testing.assert_allclose(log_slopes, expected[1], atol=1e-4)
    np.testing.assert_allclose(flow.back(images), points, atol=1e-5)
    np.testing.assert_array_equal(flow.forward(points[40:])[0], images[40:])


def test_the_flows_jacobian_is_that_of_its_map(rng):
    flow = untrained(5, rng, noise=0.03)
    point = rng.standard_normal(5)
    up, down = (flow.forward(point + step * np.eye(5))[0] for step in (1e-3, -1e-3))
    log_slope = flow.forward(point[None])[1][0]
    assert np.linalg.slogdet((up - down) / 2e-3)[1] == pytest.approx(log_slope, abs=0.01)


@pytest.mark.parametrize("dim", [2, 9])
def test_the_flows_gradient_is_that_of_its_loss(rng, dim):
    flow = untrained(dim, rng, noise=0.02)
    weights = flow.state[1]
    points = rng.standard_normal((2 * flows.WIDTH, dim))
    wanted = stats.norm.logpdf(points).sum(axis=1) + rng.standard_normal(len(points))
    gradient = flows.gradient(flow.orders, weights, points, wanted)
    for row in range(weights.shape[1]):  # so that each table is checked by itself
        step = np.zeros_like(weights)
        step[:, row] = 3e-4 * np.sign(gradient[:, row])
        up, down = (flows.losses(flow.orders, weights + s, points, wanted) for s in (step, -step))
        assert (gradient * step).sum() == pytest.approx((up - down).mean() / 2, rel=0.05, abs=1e-6)


@pytest.mark.parametrize("dim", [2, 3, 16, 17, flows.MOST_DIM])
def test_nearly_every_coordinate_can_depend_on_every_other(rng, dim):
    reads = np.eye(dim, dtype=bool)
    for order in untrained(dim, rng).orders:
        reads[np.ix_(order[dim // 2 :], order[: dim // 2])] = True
    assert reads.mean() > 0.97


def test_a_flow_straightens_a_parabola(rng):
    def drawn(n):
        z = rng.standard_normal((n, 3))
        points = np.column_stack([z[:, 0], z[:, 0] ** 2 + 0.3 * z[:, 1], z[:, 2]])
        return points, stats.norm.logpdf(z).sum(axis=1) - np.log(0.3)

    unseen = np.arange(3000) % 8 == 0
    flow = untrained(3, rng).trained(*drawn(3000), np.ones(3000), unseen, 8, rng)
    points, log_densities = drawn(2000)
    images, log_slopes = flow.forward(points)
    misfits = log_densities - stats.norm.logpdf(images).sum(axis=1) - log_slopes
    assert np.median(abs(misfits)) < 0.2  # that of the best Gaussian is 1.5


def test_a_flow_that_gains_nothing_on_unseen_points_is_left_as_it_was(rng):
    points = rng.standard_normal((800, 3))
    unseen = np.arange(800) % 2 == 0
    wanted = stats.multivariate_t(np.zeros(3), df=flows.BASE_DOF).logpdf(points)
    flow = untrained(3, rng)
    trained = flow.trained(points, wanted + ~unseen * points[:, 0], np.ones(800), unseen, 8, rng)
    np.testing.assert_array_equal(trained.state[1], flow.state[1])
