"""What new values of the density say of a valley, where the draws cannot tell."""

from __future__ import annotations

import numpy as np

from ..._checks import Array, Mask
from ..._evaluation.evaluator import Evaluator
from ..._geometry import TINY, displacement
from ..._results.scales import logarithmic
from .depth import FLOOR_SHARE, deepest, whitener
from .frame import FramedDraws

CHORD_STOPS = np.array([0.13, 0.47, 0.88])  # uneven, so that a lattice of peaks cannot match them
CURVATURE_STEP = 0.02  # in widths. A step of a width, as `_peaks` takes, would feel the other peak
PROFILE_STOPS = 68  # between two Gaussians, which find the valley's floor to a thousandth


def _chords(evaluator: Evaluator, starts: Array, ends: Array) -> Array:
    """Working points, as (chord, stop, dim), on lines that are straight for the user."""
    gaps = displacement(ends, starts, evaluator.period)
    stops = starts[:, None] + CHORD_STOPS[:, None] * gaps[:, None]
    prior = evaluator.mapped
    if prior is None or not prior.has_density:  # a prior_transform is costly to invert
        return stops
    first = evaluator.user_points(starts)[:, None]
    last = evaluator.user_points(ends)[:, None]
    linear = ~(prior.stepped | logarithmic(prior)) & (prior.period == 0)
    user = first + CHORD_STOPS[:, None] * (last - first)
    user = np.where(linear, user, evaluator.user_points(stops))
    straight = evaluator.reachable_points(user.reshape(-1, user.shape[2])).reshape(stops.shape)
    return np.where(np.isfinite(straight), straight, stops)


def chords_dip(evaluator: Evaluator, starts: FramedDraws, ends: FramedDraws) -> Mask:
    """Whether the density between each pair of draws falls well below that at both."""
    lowest = evaluator(_chords(evaluator, starts.points, ends.points)).min(axis=1)
    return lowest < np.minimum(starts.totals, ends.totals) + np.log(FLOOR_SHARE)


def _covariance_root(evaluator: Evaluator, peak: FramedDraws, around: Array) -> Array:
    """A root of the covariance that a peak's curvature implies. It has NaNs if there is none.

    The working points ``around`` the peak set the directions and lengths of the differences.
    """
    offsets = displacement(around, peak.points[0], evaluator.period)
    steps = CURVATURE_STEP * np.linalg.inv(whitener(offsets))
    dim = len(steps)
    i, j = np.tril_indices(dim, -1)
    stencil = peak.points + np.vstack([steps, -steps, steps[i] + steps[j]])
    forward, backward, diagonal = np.split(evaluator(stencil) - peak.totals, [dim, 2 * dim])
    precision = -np.diag(forward + backward)
    precision[i, j] = forward[i] + forward[j] - diagonal
    values, vectors = np.linalg.eigh(np.nan_to_num(precision, posinf=0, neginf=0), UPLO="L")
    return np.asarray(steps.T @ vectors / np.sqrt(np.where(values > 0, values, np.nan)))


def log_ratio_by_peaks(evaluator: Evaluator, peaks: FramedDraws, sides: list[Array]) -> float:
    """The log ratio of the valley between the Laplace approximations at two peaks, or NaN.

    It is the same for every seed. ``sides`` has the working points about each peak.
    """
    if evaluator.remaining < evaluator.dim * (evaluator.dim + 3):
        return np.nan
    roots = np.array([_covariance_root(evaluator, peaks[k : k + 1], sides[k]) for k in range(2)])
    if not np.isfinite(roots).all():
        return np.nan
    covariances = roots @ roots.swapaxes(1, 2)
    log_masses = peaks.totals + np.linalg.slogdet(roots)[1]

    # The two Gaussians' marginal density along Fisher's direction.
    gap = displacement(peaks.points[1], peaks.points[0], evaluator.period)
    direction = np.linalg.lstsq(covariances.sum(axis=0), gap, rcond=None)[0]
    widths = np.sqrt(direction @ covariances @ direction)[:, None]
    means = np.array([0, direction @ gap])
    offsets = (np.linspace(means[0], means[1], PROFILE_STOPS) - means[:, None]) / widths
    logs = np.logaddexp.reduce(log_masses[:, None] - np.log(widths) - 0.5 * offsets**2)
    profile = np.maximum(np.exp(logs - logs.max()), TINY)
    return deepest(profile, 1, log_masses[1] < log_masses[0])[0]
