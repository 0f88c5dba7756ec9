"""Charts from a Gaussian, and from draws with their gradients.

A fit to draws minimises the Fisher divergence from a standard normal, the mean of
``|score + z|^2``. Unlike a sample covariance, it has no noise where the mode is Gaussian.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array
from ..._engine.mixture import log_peak
from ..._geometry import row_norms, squares
from . import bends, funnel_fit, marginals
from .chart import Chart
from .funnel_fit import SIGNIFICANT
from .layers import Stretch, undone
from .walls import WallMap

LEAST_LOG_LENGTH = 0.01  # an axis that changes less is not worth its arithmetic
RIDGE = 1e-9  # relative: keeps the scatter of too few draws invertible
DOF_GRID = (np.inf, 100, 30, 10, 5, 3)
MARGINALS_GAIN = 1.0  # in mean log density, which repays their doubling the work of a step
TAIL_GAIN = 0.1  # in mean log density, which heavier tails must earn


def _strongest(axes: Array, lengths: Array, least: Array | float) -> tuple[Array, Array]:
    kept = abs(np.log(lengths)) > np.maximum(least, LEAST_LOG_LENGTH)
    return np.ascontiguousarray(axes[:, kept]), lengths[kept]


def to_gaussian(centre: Array, factor: Array, lower: Array, upper: Array, period: Array) -> Chart:
    """About the Gaussian of this Cholesky factor, but within the bounds."""
    walls = WallMap.around(centre, lower, upper, period)
    widths = row_norms(factor)
    margins = np.minimum(widths, (walls.upper - walls.lower) / 3)
    y = walls.invert(np.clip(centre, walls.lower + margins, walls.upper - margins)[None])
    scales = widths / abs(walls(y)[1][0])
    scales = np.where(
        np.isfinite(walls.lower) | np.isfinite(walls.upper), scales.clip(0, 1), scales
    )
    roots = factor / widths[:, None]
    if abs(np.tril(roots, -1)).max() < LEAST_LOG_LENGTH / len(roots):
        return Chart(walls, Stretch.diagonal(y[0], scales))
    axes, lengths, _ = np.linalg.svd(roots)
    return Chart(walls, Stretch(y[0], scales, *_strongest(axes, lengths.clip(RIDGE**2), 0)))


def _widths(offsets: Array, scores: Array) -> Array:
    return (offsets.var(axis=0) / scores.var(axis=0)) ** 0.25


def _principal_axes(offsets: Array, scores: Array) -> Array:
    """The eigenvectors of the S that solves ``S cov(scores) S = cov(offsets)``."""
    if 2 * len(offsets) < offsets.shape[1]:
        span = np.linalg.qr(np.vstack([offsets, scores]).T)[0]
        return span @ _principal_axes(offsets @ span, scores @ span)
    spread, stiffness = (
        np.cov(rows.T, ddof=0).reshape(len(rows.T), -1) for rows in (offsets, scores)
    )
    ridge = RIDGE * np.trace(spread)
    values, basis = np.linalg.eigh(stiffness)
    roots = np.sqrt(np.maximum(values, 0) + ridge)
    scaled = basis * roots
    values, inner = np.linalg.eigh(scaled.T @ spread @ scaled + np.diag(ridge * roots**2))
    factor = (basis / roots) @ (inner * abs(values) ** 0.25)
    return np.linalg.eigh(factor @ factor.T)[1]


def _stretches(y: Array, scores: Array) -> list[Stretch]:
    """With widths from draws and scores together, and from the draws alone.

    The first has no noise where the density is Gaussian, but is too narrow where it is rough. One
    half of the draws picks the axes and the other measures them, so that noise gets none.
    """
    mean = y.mean(axis=0)
    half = len(y) // 2
    found = []
    for widths in (_widths, lambda offsets, _: offsets.std(axis=0)):
        scales = widths(y, scores)
        offsets = y - mean
        scales = np.where(np.isfinite(np.log(scales)), scales, offsets.std(axis=0) + 1e-300)
        offsets = offsets / scales
        pulled = scores * scales
        axes = _principal_axes(offsets[:half], pulled[:half])
        along = offsets[half:] @ axes
        pull = pulled[half:] @ axes
        lengths = np.nan_to_num(widths(along, pull), nan=1, posinf=1).clip(RIDGE)
        misfit = (along / lengths + pull * lengths).std(axis=0) if widths is _widths else 2
        noise = 0.5 * SIGNIFICANT * np.minimum(misfit, 2) / np.sqrt(half)
        found.append(Stretch(mean, scales, *_strongest(axes, lengths, noise)))
    # For a Gaussian, the mean gradient tells exactly how far the draws' mean is off.
    drift = undone(found[0], mean[None], scores.mean(axis=0, keepdims=True))[1]
    found[0].centre = found[0].forward(drift.clip(-1, 1))[0][0]
    return found


def _with_tails(chart: Chart, z: Array) -> Chart:
    """The likeliest degrees of freedom. Only an unbent chart can also be given a new size."""
    distances = squares(z)
    dim = z.shape[1]
    best = (-np.inf, chart)
    for dof in DOF_GRID:
        size = 1.0
        finite = min(dof, 1e9)
        for _ in range(8 * (dof < np.inf and chart.bends is None)):
            precisions = 1 / (finite + distances / size)
            size = precisions @ distances / precisions.sum() / dim
        fit = log_peak(dof, dim) - 0.5 * dim * np.log(size) - TAIL_GAIN * (dof < np.inf)
        fit -= 0.5 * (finite + dim) * np.log1p(distances / size / finite).mean()
        if fit > best[0]:
            stretch = replace(chart.stretch, scales=chart.stretch.scales * np.sqrt(size))
            best = fit, replace(chart, stretch=stretch, dof=dof)
    return best[1]


class _Stage(NamedTuple):
    """Some outer layers, the draws within them, and the charts that a stretch then completes."""

    height: float
    charts: list[Chart]
    y: Array
    scores: Array
    outer: dict[str, Any]


def to_draws(old: Chart, points: Array, gradients: Array, judging: Array) -> Chart:
    """The likeliest at the ``judging`` points, layer by layer from the outermost.

    The two halves of the draws must be independent.
    """

    def height(chart: Chart) -> float:
        return float(chart.log_density(judging).mean())

    def best(y: Array, scores: Array, **outer: Any) -> _Stage:
        charts = [Chart(old.walls, stretch, **outer) for stretch in _stretches(y, scores)]
        return _Stage(max(map(height, charts)), charts, y, scores, outer)

    def with_best_tails(charts: list[Chart]) -> Chart:
        return max(
            (_with_tails(each, each.backward(points[::2])[0]) for each in charts), key=height
        )

    def with_funnel(stage: _Stage, drivers: list[int]) -> _Stage:
        y = plain.y
        scores = plain.scores
        features = funnel_fit.features_of(plain.y, drivers)
        stages = [stage]
        found = funnel_fit.basis_for(features, y, scores, plain.charts[0].stretch)
        for basis in (None, *filter(None, [found])):
            turned = undone(basis, y, scores) if basis else (y, scores)
            funnel = funnel_fit.fitted(features, *turned)
            stages.append(best(*undone(funnel, *turned), funnel=funnel, basis=basis))
        return max(stages, key=lambda each: each.height)

    stage = plain = best(*undone(old.walls, points, gradients))
    if drivers := funnel_fit.strong_drivers(plain.y, plain.scores):
        stage = with_funnel(stage, drivers)
    standard = undone(stage.charts[0].stretch, stage.y, stage.scores)
    if (more := funnel_fit.with_weak_drivers(plain.y, *standard, drivers)) != drivers:
        stage = with_funnel(stage, more)
    top, charts, y, scores, outer = stage
    if funnel := charts[0].funnel:
        funnel.gain = top - plain.height
    if bent := bends.fitted(*undone(charts[0].stretch, y, scores)):
        charts.append(replace(charts[0], bends=bent))
    smooth = with_best_tails(charts)
    if splines := marginals.fitted(y):
        rough = with_best_tails(
            best(*undone(splines, y, scores), marginals=splines, **outer).charts
        )
        if height(rough) > height(smooth) + MARGINALS_GAIN:
            return replace(rough, smooth=smooth)
    return smooth
