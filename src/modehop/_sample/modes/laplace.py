"""What the curvature of two peaks says of the valley between them, where the draws cannot tell."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..._checks import Array
from ..._evaluation.evaluator import Evaluator
from ..._geometry import TINY, displacement
from .depth import deepest, whitener
from .frame import FramedDraws

CURVATURE_STEP = 0.02  # in widths. A step of a width, as `_peaks` takes, would feel the other peak
PROFILE_STOPS = 68  # between two Gaussians, which find the valley's floor to a thousandth


def _covariance_root(evaluator: Evaluator, peak: FramedDraws, around: Array) -> Array:
    """A root of the covariance that a peak's curvature implies. It has NaNs if there is none.

    The working points ``around`` the peak set the directions and lengths of the differences.
    """
    dim = evaluator.dim
    if 2 * evaluator.remaining < dim * (dim + 3):
        return np.full((dim, dim), np.nan)
    offsets = displacement(around, peak.points[0], evaluator.period)
    steps = CURVATURE_STEP * np.linalg.inv(whitener(offsets))
    i, j = np.tril_indices(dim, -1)
    stencil = peak.points + np.vstack([steps, -steps, steps[i] + steps[j]])
    forward, backward, diagonal = np.split(evaluator(stencil) - peak.totals, [dim, 2 * dim])
    precision = -np.diag(forward + backward)
    precision[i, j] = forward[i] + forward[j] - diagonal
    values, vectors = np.linalg.eigh(np.nan_to_num(precision, posinf=0, neginf=0), UPLO="L")
    return np.asarray(steps.T @ vectors / np.sqrt(np.where(values > 0, values, np.nan)))


@dataclass
class Laplace:
    """The Gaussians that match the peaks' curvature, each of which is measured only once."""

    evaluator: Evaluator
    roots: dict[bytes, Array] = field(default_factory=dict)

    def _root(self, peak: FramedDraws, around: Array) -> Array:
        if (key := peak.points.tobytes()) not in self.roots:
            self.roots[key] = _covariance_root(self.evaluator, peak, around)
        return self.roots[key]

    def log_ratio(self, peaks: FramedDraws, sides: list[Array]) -> float:
        """The log ratio of the valley between two peaks' Gaussians, or NaN.

        It is the same for every seed. ``sides`` has the working points about each peak.
        """
        roots = np.array([self._root(peaks[k : k + 1], sides[k]) for k in range(2)])
        if not np.isfinite(roots).all():
            return np.nan
        covariances = roots @ roots.swapaxes(1, 2)
        log_masses = peaks.totals + np.linalg.slogdet(roots)[1]

        # The two Gaussians' marginal density along Fisher's direction.
        gap = displacement(peaks.points[1], peaks.points[0], self.evaluator.period)
        direction = np.linalg.lstsq(covariances.sum(axis=0), gap, rcond=None)[0]
        widths = np.sqrt(direction @ covariances @ direction)[:, None]
        means = np.array([0, direction @ gap])
        offsets = (np.linspace(means[0], means[1], PROFILE_STOPS) - means[:, None]) / widths
        logs = np.logaddexp.reduce(log_masses[:, None] - np.log(widths) - 0.5 * offsets**2)
        profile = np.maximum(np.exp(logs - logs.max()), TINY)
        return deepest(profile, 1, log_masses[1] < log_masses[0])[0]
