"""The climbs, and the shapes that they give to peaks."""

import numpy as np
import pytest
from models import gaussian

import modehop
from modehop._evaluation.evaluator import Evaluator
from modehop._peaks.climb import climb
from modehop._peaks.curvature import curvature

INNER, WALLED = [0, 2, 3, 5], [1, 4]
COVARIANCE = 0.99 ** abs(np.subtract.outer(range(4), range(4)))


def cornered(x):
    inner = x[:, INNER]
    return -0.5 * (np.linalg.solve(COVARIANCE, inner.T).T * inner).sum(axis=1) - x[:, WALLED].sum(1)


@pytest.mark.parametrize("by_bounds", [True, False])
def test_a_correlated_peak_on_two_walls_keeps_its_shape(by_bounds):
    def cut(x):
        return np.where((x[:, WALLED] >= 0).all(axis=1), cornered(x), -np.inf)

    bounds = np.tile([-20.0, 20.0], (6, 1))
    bounds[WALLED, 0] *= not by_bounds
    evaluator = Evaluator(modehop.Target(cut, 6, bounds=bounds, vectorized=True))
    top = evaluator.clip(np.zeros((1, 6)))
    (factor,), _ = curvature(evaluator, top, evaluator(top), np.eye(6)[None])
    covariance = factor @ factor.T
    np.testing.assert_allclose(covariance[np.ix_(INNER, INNER)], COVARIANCE, rtol=0.1)
    assert (covariance[WALLED, WALLED] > 0.1).all()


def test_a_climb_with_a_broken_shape_stays_where_it_is():
    evaluator, start = Evaluator(modehop.Target(gaussian, 2, vectorized=True)), np.ones((1, 2))
    with np.errstate(all="ignore"):
        ended = climb(evaluator, start, evaluator(start), np.full((1, 2, 2), np.nan))
    np.testing.assert_array_equal(ended.points, start)
