"""The climbs, and the shapes that they give to peaks."""

import copy

import numpy as np
import pytest
from models import gaussian

import modehop
from modehop._evaluation.evaluator import Evaluator
from modehop._peaks.climb import climb
from modehop._peaks.curvature import curvature
from modehop._peaks.peak_list import PeakList
from modehop._peaks.ridges import joined_by_ridges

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


def two_peaks(x):
    return np.logaddexp(gaussian(x - 8), gaussian(x + 8))


def seeded(log_prob, starts):
    peaks = PeakList(Evaluator(modehop.Target(log_prob, 2, vectorized=True)))
    peaks.seed(starts, peaks.evaluator(starts), np.ones(2))
    return peaks


def test_aimed_climbs_do_not_count_as_agreement(rng):
    peaks = seeded(two_peaks, np.full((1, 2), 7.0))
    (hits,) = peaks.hits
    starts = np.repeat([[8.0], [-8.0]], 5, axis=0) + rng.standard_normal((10, 2))
    peaks.climb_afresh(starts, peaks.evaluator(starts), aimed=True)
    assert peaks.hits.tolist() == [hits, 1]
    assert peaks.climbs == 1

    peaks.climb_afresh(starts, peaks.evaluator(starts))
    assert peaks.hits.tolist() == [hits + 5, 6]
    assert peaks.climbs == 11


def test_saved_peaks_stay_as_they_were(rng):
    def ring(x):
        return -50 * (np.hypot(*x.T) - 2) ** 2

    angles = np.arange(8) * np.pi / 4 + rng.uniform(0, 0.1, 8)
    first = seeded(ring, 2.2 * np.column_stack([np.cos(angles), np.sin(angles)]))
    saved = first.saved()
    before = copy.deepcopy(saved)
    peaks = PeakList(first.evaluator, saved)
    peaks.seed(saved.points, saved.heights, np.full(2, 0.1))
    assert peaks.hits.sum() > before.hits.sum()
    assert len(set(joined_by_ridges(peaks))) < len(set(before.groups))
    np.testing.assert_equal(vars(saved), vars(before))
