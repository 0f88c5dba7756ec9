"""Charts, fitted to exact draws and their gradients."""

import numpy as np
import pytest
from scipy import stats

from modehop._sample.atlas import bends, fitting
from modehop._sample.atlas.funnel import Features

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # a run silences NumPy's

N, HELD = 3000, 500


def fitted(points, heights, scores):
    """The chart, and its divergence from the density on other draws."""
    dim, open_ = points.shape[1], np.full(points.shape[1], np.inf)
    first = fitting.to_gaussian(np.zeros(dim), np.eye(dim), -open_, open_, np.zeros(dim))
    chart = fitting.to_draws(first, points[2 * HELD :], scores[2 * HELD :], points[:HELD])
    return chart, np.mean((heights - chart.log_density(points))[HELD : 2 * HELD])


def normal(z):
    return stats.norm.logpdf(z).sum(axis=1)


def test_gradients_give_a_gaussian_exactly(rng):
    widths, z = np.geomspace(1, 30, 40), rng.standard_normal((N, 40))
    root = stats.ortho_group.rvs(40, random_state=rng) * widths
    chart, loss = fitted(z @ root.T, normal(z) - np.log(widths).sum(), -z @ np.linalg.inv(root))
    assert abs(loss) < 0.1 and chart.funnel is None


@pytest.mark.parametrize("rotated", [False, True])
def test_a_learnt_scale_opens_a_funnel(rng, rotated):
    """Only half of its directions narrow, so where those are no axes, a basis must be found."""
    t, z = rng.standard_normal((N, 1)), rng.standard_normal((N, 60))
    slopes = np.repeat([0, 0.6 if rotated else 1.5], 30)
    turn = stats.ortho_group.rvs(60, random_state=rng) if rotated else np.eye(60)
    scales, by_t = np.exp(t * slopes), ((z**2 - 1) @ slopes)[:, None] - t
    points, scores = np.hstack([t, 5 + z * scales @ turn]), np.hstack([by_t, -z / scales @ turn])
    chart, loss = fitted(points, normal(t) + normal(z) - np.log(scales).sum(axis=1), scores)
    assert chart.funnel.features.drivers[0] == 0 and abs(loss) < 0.5


def test_a_spline_has_its_inverse_and_its_slope(rng):
    logs = np.log(rng.gamma(2, size=(N, 2)))
    splines = bends.fitted(logs, 2 - np.exp(logs))
    z = 3 * rng.standard_normal((200, 2))
    y, log_volume, _ = splines.forward(z)
    np.testing.assert_allclose(splines.backward(y)[0], z, atol=1e-8)
    slopes = (splines.forward(z + 1e-7)[0] - y) / 1e-7
    np.testing.assert_allclose(np.log(slopes).sum(axis=1), log_volume, atol=1e-3)


def test_gradients_by_features_are_pulled_back_to_the_drivers(rng):
    features = Features(np.array([2, 0]), np.array([1.0, -3]), np.array([1e-3, 50]))
    rows = np.zeros((20, 3))
    rows[:, features.drivers] = features.origin + 3 * features.units * rng.standard_normal((20, 2))
    by_features = rng.standard_normal(features(rows).shape)
    pulled = features.pull(rows, by_features)
    for k, step in enumerate(1e-5 * features.units[:, None] * np.eye(3)[features.drivers]):
        rises = (by_features * (features(rows + step) - features(rows - step))).sum(axis=1)
        np.testing.assert_allclose(pulled[:, k] * features.units[k], rises / 2e-5, atol=1e-6)


@pytest.mark.parametrize("steepness", [0, 1, 1e12])
def test_fewer_draws_than_dimensions_give_a_chart_whatever_their_gradients(rng, steepness):
    open_, points = np.full(60, np.inf), rng.standard_normal((100, 60))
    first = fitting.to_gaussian(np.zeros(60), np.eye(60), -open_, open_, np.zeros(60))
    scores = -steepness * points[:, :1] * np.ones(60)
    chart = fitting.to_draws(first, points[20:], scores[20:], points[:20])
    assert np.isfinite(chart.draw(10, rng)).all()
