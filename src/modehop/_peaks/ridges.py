"""Joins the flat peaks that lie on one curved ridge into one mode, for the sampler classes."""

from __future__ import annotations

import numpy as np

from .._checks import Array, Indices, Mask
from .._geometry import displacement, row_norms
from .climb import climb
from .peak_list import VALLEY, PeakList

JOINING_PASSES = 4  # in each, every group tries its nearest neighbour
RIDGE_RELIEF = 3.0  # in log density: peaks that differ by more are not on one level ridge
RIDGE_DIP = 3 * VALLEY  # allows for climbs that stop short of the crest
RIDGE_STARTS = np.array([0.16, 0.33, 0.5, 0.67, 0.84])  # fractions of the chord between two peaks
STEPS_TO_CREST = 4  # usually; a climb is allowed three times as many


def joined_by_ridges(peaks: PeakList) -> Indices:
    """The group of each peak, once those that a ridge joins share one."""
    groups = peaks.groups.copy()
    if peaks.evaluator.dim == 1:
        return groups
    distances = peaks.laplace.distances(peaks.points)
    distances += distances.T
    distances[~np.logical_or.outer(peaks.flat, peaks.flat)] = np.inf
    distances[abs(peaks.heights[:, None] - peaks.heights) > RIDGE_RELIEF] = np.inf
    cost = len(RIDGE_STARTS) * STEPS_TO_CREST * (peaks.evaluator.dim + 3)  # of trying a pair
    for _ in range(JOINING_PASSES):
        distances[groups[:, None] == groups] = np.inf
        ends = np.flatnonzero((peaks.flat > 0) & np.isfinite(distances.min(axis=1)))
        ends = ends[np.argsort(distances[ends].min(axis=1))]
        _, first_of_group = np.unique(groups[ends], return_index=True)
        ends = ends[np.sort(first_of_group)][: peaks.evaluator.remaining // cost]
        if not len(ends):
            break
        others = distances[ends].argmin(axis=1)
        distances[ends, others] = distances[others, ends] = np.inf
        with peaks.evaluator.allowing(3 * cost * len(ends)):
            joined = _on_one_ridge(peaks, ends, others)
        for end, other in zip(ends[joined], others[joined], strict=True):
            groups[groups == groups[other]] = groups[end]
    return groups


def _on_one_ridge(peaks: PeakList, ends: Indices, others: Indices) -> Mask:
    """Whether climbs across the chord between two peaks all get as high as they are."""
    evaluator = peaks.evaluator
    gaps = displacement(peaks.points[others], peaks.points[ends], evaluator.period)
    units = np.exp(np.log(row_norms(peaks.factors[peaks.flat > 0])).mean(axis=0))
    along = gaps / units / np.linalg.norm(gaps / units, axis=1, keepdims=True)
    across = units[:, None] * (np.eye(evaluator.dim) - along[:, :, None] * along[:, None])
    starts = np.concatenate(peaks.points[ends, None] + RIDGE_STARTS[:, None] * gaps[:, None])
    roots = np.repeat(across, len(RIDGE_STARTS), axis=0)
    lower_peaks = np.minimum(peaks.heights[ends], peaks.heights[others])
    floors = np.repeat(lower_peaks - RIDGE_DIP, len(RIDGE_STARTS))

    def arrived(rows: Indices, points: Array, heights: Array) -> Indices:
        return np.where(heights > floors[rows], 0, -1)

    tops = climb(evaluator, starts, evaluator(starts), roots, arrived, confined=True).heights
    return np.asarray((tops > floors).reshape(len(ends), -1).all(axis=1))
