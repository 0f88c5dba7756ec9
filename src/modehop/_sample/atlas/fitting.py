"""Charts from a Gaussian, and from draws with their gradients.

A fit to draws minimises the Fisher divergence from a standard normal, the mean of
``|score + z|^2``. Unlike a sample covariance, it has no noise where the mode is Gaussian.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from ..._checks import Array
from ..._geometry import TINY, row_norms, squares
from . import bends, funnel_fit
from .chart import Chart
from .funnel_fit import NOISE_ERRORS
from .layers import Stretch, undone
from .walls import WallMap

CHART_DOFS = 400, 30, 8, 3  # from normal tails to heavy ones
LEAST_LOG_LENGTH = 0.01  # an axis that changes less is not worth its arithmetic
SCATTER_RIDGE = 1e-9  # relative: keeps the scatter of too few draws invertible


def _strongest(axes: Array, lengths: Array, least: Array | float) -> tuple[Array, Array]:
    """The axes and their lengths, without those whose log length is within ``least`` of zero."""
    kept = abs(np.log(lengths)) > np.maximum(least, LEAST_LOG_LENGTH)
    return np.ascontiguousarray(axes[:, kept]), lengths[kept]


def to_gaussian(centre: Array, factor: Array, lower: Array, upper: Array, period: Array) -> Chart:
    """A chart that is about the Gaussian of this Cholesky factor, but within the bounds."""
    walls = WallMap.around(centre, lower, upper, period)
    widths = row_norms(factor)
    margins = np.minimum(widths, (walls.upper - walls.lower) / 3)
    y = walls.invert(np.clip(centre, walls.lower + margins, walls.upper - margins)[None])
    scales = widths / abs(walls(y)[1][0])
    scales[walls.bounded] = scales[walls.bounded].clip(0, 1)
    axes, lengths, _ = np.linalg.svd(factor / widths[:, None])
    return Chart(walls, Stretch(y[0], scales, *_strongest(axes, lengths.clip(SCATTER_RIDGE**2), 0)))


def _fisher_widths(offsets: Array, scores: Array) -> Array:
    """The width of each column that minimises the Fisher divergence."""
    return (offsets.var(axis=0) / scores.var(axis=0)) ** 0.25


def _principal_axes(offsets: Array, scores: Array) -> Array:
    """The eigenvectors of the S that solves ``S cov(scores) S = cov(offsets)``."""
    if 2 * len(offsets) < offsets.shape[1]:
        span = np.linalg.qr(np.vstack([offsets, scores]).T)[0]
        return span @ _principal_axes(offsets @ span, scores @ span)
    spread, stiffness = (
        np.cov(rows.T, ddof=0).reshape(len(rows.T), -1) for rows in (offsets, scores)
    )
    ridge = SCATTER_RIDGE * np.eye(len(spread))
    spread += ridge * np.trace(spread)
    values, vectors = linalg.eigh(spread, stiffness + ridge * np.trace(spread + stiffness), type=2)
    return np.linalg.eigh(vectors * np.sqrt(abs(values)) @ vectors.T)[1]


def _stretches(y: Array, scores: Array) -> list[Stretch]:
    """Two stretches: one with widths from draws and scores together, one from draws alone.

    The first has no noise where the density is Gaussian, but is too narrow where it is rough. One
    half of the draws picks the axes and the other measures them, so that noise gets none.
    """
    mean = y.mean(axis=0)
    half = len(y) // 2
    found = []
    for widths in (_fisher_widths, lambda offsets, _: offsets.std(axis=0)):
        scales = widths(y, scores)
        scales = np.where(np.isfinite(np.log(scales)), scales, (y - mean).std(axis=0) + TINY)
        offsets = (y - mean) / scales
        pulled = scores * scales
        axes = _principal_axes(offsets[:half], pulled[:half])
        along = offsets[half:] @ axes
        pull = pulled[half:] @ axes
        lengths = np.nan_to_num(widths(along, pull), nan=1, posinf=1).clip(SCATTER_RIDGE)
        misfit = (along / lengths + pull * lengths).std(axis=0) if widths is _fisher_widths else 2
        noise = 0.5 * NOISE_ERRORS * np.minimum(misfit, 2) / np.sqrt(half)
        found.append(Stretch(mean, scales, *_strongest(axes, lengths, noise)))
    # For a Gaussian, the mean gradient tells exactly how far the draws' mean is off.
    drift = undone(found[0], mean[None], scores.mean(axis=0, keepdims=True))[1]
    found[0].centre = found[0].forward(drift.clip(-1, 1))[0][0]
    return found


def _with_tails(chart: Chart, points: Array) -> list[Chart]:
    """The chart with each of `CHART_DOFS`, and of a size to hold half of the points' radii."""
    z = chart.backward(points)[0]
    sizes = np.sqrt(np.median(squares(z)) / z.shape[1] / special.fdtri(z.shape[1], CHART_DOFS, 0.5))
    return [
        replace(chart, stretch=replace(chart.stretch, scales=size * chart.stretch.scales), dof=dof)
        for dof, size in zip(CHART_DOFS, sizes, strict=True)
    ]


def to_draws(old: Chart, points: Array, gradients: Array, held_out: Array) -> Chart:
    """The chart that is likeliest at the held-out points, fitted layer by layer from the outermost.

    The two halves of the draws must be independent.
    """

    def likelihood(chart: Chart) -> float:
        return float(chart.log_density(held_out).mean())

    y, scores = undone(old.walls, points, gradients)
    plain = [Chart(old.walls, stretch) for stretch in _stretches(y, scores)]
    stages = [plain]  # each holds charts that differ only in their stretch
    if features := funnel_fit.features_of(y, scores):
        learnt = funnel_fit.basis_for(features, y, scores, plain[0].stretch)
        for basis in [None, learnt] if learnt else [None]:
            draws = undone(basis, y, scores) if basis else (y, scores)
            funnel = funnel_fit.fitted(features, *draws)
            stretches = _stretches(*undone(funnel, *draws))
            stages.append([Chart(old.walls, each, None, funnel, basis) for each in stretches])
            funnel.gain = max(map(likelihood, stages[-1])) - max(map(likelihood, plain))
    charts = max(stages, key=lambda stage: max(map(likelihood, stage)))
    candidates = [tailed for chart in charts for tailed in _with_tails(chart, points[::4])]
    if bent := bends.fitted(*undone(charts[0], points, gradients)):
        candidates += [replace(charts[0], bends=bent, dof=dof) for dof in (np.inf, *CHART_DOFS)]
    return max([*charts, *candidates], key=likelihood)
