"""What the density itself says of a valley, where the draws are too few to tell."""

from __future__ import annotations

import numpy as np

from ..._checks import Array, Mask
from ..._evaluation.evaluator import Evaluator
from ..._geometry import displacement
from ..._results.scales import logarithmic
from .frame import Cloud, Frame
from .valleys import THIN, Valley, depth, depth_by_gaussians, whitener

CHORD = np.array([0.13, 0.47, 0.88])  # uneven, so that a lattice of peaks cannot match it
LINES = 12  # through each side
TAILS = np.array([3.6, 2.7, 1.8, 0.9])  # widths beyond each side's centre
STOPS = 13  # on a line, from one centre to the other
LINE_COST = 2 * LINES * (2 * len(TAILS) + STOPS)
CREST_COST = 13  # stops between two peaks
OVER_CREST = 0.5  # in log density; a direction from few draws is askew enough to give a little
CLOSE_UP = 0.02  # in widths; a longer step would feel the other peak
GRID_ERROR = 0.02  # in the log of a valley's depth, from the spacing of the stops


def _chords(evaluator: Evaluator, starts: Array, ends: Array) -> Array:
    """Working points, as (chord, stop, dim), on lines that are straight for the user."""
    gaps = displacement(ends, starts, evaluator.period)
    prior = evaluator.mapped
    stops = starts[:, None] + CHORD[:, None] * gaps[:, None]
    if prior is None or not prior.has_density:  # a prior_transform is costly to invert
        return stops
    first, last = (evaluator.user_points(points)[:, None] for points in (starts, ends))
    plain = ~(prior.stepped | logarithmic(prior)) & (prior.period == 0)
    user = np.where(plain, first + CHORD[:, None] * (last - first), evaluator.user_points(stops))
    straight = evaluator.reachable_points(user.reshape(-1, user.shape[2])).reshape(stops.shape)
    return np.where(np.isfinite(straight), straight, stops)


def chords_dip(evaluator: Evaluator, starts: Cloud, ends: Cloud) -> Mask:
    """Whether the density between each pair of draws falls well below that at both."""
    between = evaluator(_chords(evaluator, starts.points, ends.points))
    return np.asarray(between.min(axis=1) < np.minimum(starts.totals, ends.totals) + np.log(THIN))


def _root_at(evaluator: Evaluator, peak: Cloud, side: Array) -> Array:
    """Of the covariance that a peak's curvature implies, or NaN. ``side`` holds draws about it."""
    offsets = displacement(side, peak.points[0], evaluator.period)
    axes = np.linalg.inv(whitener(offsets, np.full(len(side), 1 / len(side))))
    dim = len(axes)
    (i, j) = np.tril_indices(len(axes), -1)
    stencil = peak.points + CLOSE_UP * np.vstack([axes, -axes, axes[i] + axes[j]])
    up, down, both = np.split(evaluator(stencil) - peak.totals, [dim, 2 * dim])
    bends = -np.diag(up + down)
    bends[i, j] = bends[j, i] = up[i] + up[j] - both
    values, vectors = np.linalg.eigh(np.nan_to_num(bends, posinf=0, neginf=0))
    return np.asarray(axes.T @ vectors * CLOSE_UP / np.sqrt(np.where(values > 0, values, np.nan)))


def depth_by_peaks(evaluator: Evaluator, peaks: Cloud, pair: Cloud, far: Mask) -> float:
    """The excess between the Gaussians of two peaks, or NaN. It is the same for every seed."""
    if evaluator.remaining < evaluator.dim * (evaluator.dim + 3):
        return np.nan
    sides = pair.points[~far], pair.points[far]
    roots = np.array([_root_at(evaluator, peaks[k : k + 1], sides[k]) for k in range(2)])
    gap = displacement(peaks.points[1], peaks.points[0], evaluator.period)
    return depth_by_gaussians(gap, roots, peaks.totals) if np.isfinite(roots).all() else np.nan


def crests(evaluator: Evaluator, frame: Frame, starts: Cloud, ends: Cloud) -> list[Cloud]:
    """The density at evenly spaced stops from each peak to its partner, both included."""
    gaps = displacement(ends.points, starts.points, evaluator.period)
    shares = np.linspace(0, 1, CREST_COST + 2)[:, None]
    points = (starts.points[:, None] + shares * gaps[:, None]).reshape(-1, evaluator.dim)
    inner = evaluator(points.reshape(len(gaps), len(shares), -1)[:, 1:-1])
    totals = np.column_stack([starts.totals, inner, ends.totals]).ravel()
    stops = frame.cloud(evaluator, points, evaluator.user_points(points), totals, 0 * totals)
    return [stops[first : first + len(shares)] for first in range(0, len(stops), len(shares))]


def depth_by_crest(
    crest: Cloud, pair: Cloud, direction: Array, period: Array, far_is_lighter: bool
) -> float | None:
    """A valley's excess, from the density between two peaks. It is exact for modes of one shape.

    The answer is None if draws stand above that line, as they do where a ridge bends away from it.
    """
    stops, draws = (
        displacement(c.places, crest.places[0], period) @ direction for c in (crest, pair)
    )
    if not (np.diff(stops) > 0).all():
        return None
    logs = np.maximum(crest.heights, crest.heights[[0, -1]].min() - 50)
    between = (draws > 0) & (draws < stops[-1])
    nearby = np.max([logs, np.roll(logs, 1), np.roll(logs, -1)], axis=0)
    if (pair.heights - np.interp(draws, stops, nearby) > OVER_CREST)[between].any():
        return None
    profile = np.exp(np.maximum(logs - logs.max(), -700))
    return depth(profile, slice(1, len(logs) - 1), far_is_lighter)[0]


def depth_by_lines(
    evaluator: Evaluator,
    frame: Frame,
    pair: Cloud,
    far: Mask,
    direction: Array,
    positions: Array,
    valley: Valley,
    rng: np.random.Generator,
) -> tuple[float, float] | None:
    """A valley's excess and its error, from the density on parallel lines through some draws.

    The mean of the normalised densities on the lines is the marginal density, by Rao-Blackwell.
    For two modes of one shape every line is alike, and so there is no noise at all. The answer
    is None where the lines cannot resolve the modes, as on a thin curved ridge.
    """
    shares = np.array([pair.weights * ~far, pair.weights * far])
    masses = shares.sum(axis=1)
    shares /= masses[:, None]
    rows = np.concatenate([rng.choice(len(pair), LINES, p=side) for side in shares])
    offsets = displacement(pair.points, pair.points[rows[0]], evaluator.period)
    step = (shares[1] - shares[0]) @ offsets / ((shares[1] - shares[0]) @ positions)
    (near, distant) = valley.centres
    widths = valley.widths
    grid = np.concatenate(
        [
            near - TAILS * widths[0],
            np.linspace(near, distant, STOPS),
            distant + TAILS[::-1] * widths[1],
        ]
    )
    points = pair.points[rows, None] + (grid - positions[rows, None])[..., None] * step
    if not np.isfinite(points).all():
        return None
    # The lines are straight in working coordinates, and may bend in the frame.
    places = frame.places(evaluator.user_points(points))
    reached = displacement(places, pair.places[rows, None], frame.period) @ direction
    reached += positions[rows, None]
    if not (np.diff(reached) > 0).all():
        return None
    logs = evaluator(points) - np.log(np.gradient(reached, grid, axis=1))
    if not np.isfinite(logs.max(axis=1)).all():
        return None
    logs = np.maximum(logs - logs.max(axis=1, keepdims=True), -50)
    if ((logs > -2).sum(axis=1) < 2).mean() > 0.25:
        return None
    areas = (np.diff(reached) * (np.exp(logs[:, 1:]) + np.exp(logs[:, :-1]))).sum(axis=1)
    lines = np.exp([np.interp(grid, *line) for line in zip(reached, logs, strict=True)])
    lines *= (np.repeat(masses, LINES) / areas)[:, None]
    profile = lines.sum(axis=0)
    excess, low, top = depth(profile, slice(len(TAILS), len(TAILS) + STOPS), valley.far_is_lighter)
    influence = (lines[:, low] / profile[low] - lines[:, top] / profile[top]).reshape(2, LINES)
    return excess, float(np.sqrt(LINES * influence.var(axis=1, ddof=1).sum() + GRID_ERROR**2))
