"""Climbs and curvature, beside independent answers."""

import numpy as np
import pytest
from scipy import optimize

import modehop
from modehop._evaluation.evaluator import Evaluator
from modehop._peaks.peak_list import PeakList


@pytest.mark.parametrize("with_gradient", [False, True])
def test_climbs_end_where_scipy_does(rng, with_gradient):
    grad = (lambda x: -optimize.rosen_der(x)) if with_gradient else None
    peak_list = PeakList(Evaluator(modehop.Target(lambda x: -optimize.rosen(x), 3, grad=grad)))
    starts = rng.uniform(-2, 2, (5, 3))
    peak_list.seed(starts, peak_list.evaluator(starts), np.full(3, 0.1))
    best = optimize.minimize(optimize.rosen, starts[0])
    assert len(peak_list) == 1
    assert peak_list.heights.max() > -best.fun - 0.05


def test_the_curvature_of_a_gaussian_is_exact(rng):
    root = np.tril(rng.standard_normal((6, 6)), -1) + np.eye(6)
    root *= np.logspace(-4, 4, 6)[:, None]
    peak_list = PeakList(
        Evaluator(modehop.targets.GaussianMixture(np.zeros((1, 6)), [root @ root.T]))
    )
    start = 5 * root.sum(axis=1)[None]
    peak_list.seed(start, peak_list.evaluator(start), np.diag(root))
    np.testing.assert_allclose(np.linalg.solve(root, peak_list.factors[0]), np.eye(6), atol=0.02)
