"""The coordinates in which modes are judged: the user's own, brought to a common scale."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._checks import Array, Mask
from ..._engine.rows import Rows
from ..._evaluation.evaluator import Evaluator
from ..._geometry import TINY
from ..._results.scales import logarithmic

MOST_COORDINATES = 64  # beyond this, a covariance for each cell wants more draws than there are
AXES_OF_A_KIND = 12  # so that the three kinds of projected axis stay well within that number
WIDEST_DRAWS = 500  # for the widest directions, which are wanted only roughly
SCALING_DRAWS = 2000  # enough to choose the scales and the axes
SPAN_QUANTILES = (0.02, 0.5, 0.98)  # which span four widths of a Gaussian, and ignore outliers
LARGEST_POSITION = 1e30  # in scales; the fourth power must not overflow


@dataclass
class FramedDraws(Rows):
    """Distinct weighted draws, both in working coordinates and in a `ModeFrame`."""

    points: Array  # in working coordinates
    totals: Array  # the log density there
    places: Array  # in the frame
    heights: Array  # the log density there
    weights: Array

    def at_most(self, count: int) -> FramedDraws:
        """Evenly spaced draws, with the weight of all."""
        few = self[thinned(np.arange(len(self)), count)]
        few.weights = few.weights * (self.weights.sum() / few.weights.sum())
        return few


@dataclass
class ModeFrame:
    """The map from the user's parameters to *places*, in which the draws have about unit width."""

    logs: Mask  # the parameters that are judged by their logarithm, as their prior is
    origin: Array
    scales: Array
    steps: Array  # between the values of a discrete parameter, in scales; else zero
    period: Array  # of the places
    axes: Array | None = None  # (parameter, direction), where there are too many parameters

    @classmethod
    def around(cls, evaluator: Evaluator, user: Array, user_peaks: Array) -> ModeFrame:
        """The frame that suits these draws and peaks, which are in the user's coordinates."""
        dim = user.shape[1]
        logs = logarithmic(evaluator.mapped) if evaluator.mapped else np.zeros(dim, bool)
        few = thinned(user, SCALING_DRAWS)
        logged = with_logs(few, logs)
        low, median, high = np.quantile(logged, SPAN_QUANTILES, axis=0)
        spans = np.where(high > low, high - low, np.ptp(logged, axis=0))
        scales = np.where(spans > 0, spans / 4, 1.0)
        frame = cls(logs, median, scales, np.zeros(dim), evaluator.target._period / scales)
        if evaluator.mapped:
            for i in np.flatnonzero(evaluator.mapped.stepped):
                gaps = np.diff(np.unique(user[:, i]))
                frame.steps[i] = np.median(gaps) / scales[i] if len(gaps) else 1
        if dim > MOST_COORDINATES:
            axes = _projection(frame.places(few), frame.places(user_peaks))
            is_one_parameter = (axes == 1).any(axis=0)
            frame.period = np.where(is_one_parameter, frame.period[axes.argmax(axis=0)], 0)
            frame.axes = axes
        return frame

    def places(self, user: Array, rng: np.random.Generator | None = None) -> Array:
        """The places of points in the user's coordinates.

        With ``rng``, a discrete value is spread over its step, so no gap passes for a valley.
        """
        places = (with_logs(user, self.logs) - self.origin) / self.scales
        places = np.clip(places, -LARGEST_POSITION, LARGEST_POSITION)
        if rng is not None and self.steps.any():
            places += self.steps * (rng.random(places.shape) - 0.5)
        return places if self.axes is None else places @ self.axes

    def heights(self, evaluator: Evaluator, points: Array, user: Array, totals: Array) -> Array:
        """The log density of the places, from that of the working points."""
        heights = evaluator.user_log_prob(points, user, totals)
        if evaluator.mapped and evaluator.mapped.has_density:
            return heights + with_logs(user, self.logs)[:, self.logs].sum(axis=1)
        return heights


def thinned(rows: NDArray[Any], most: int) -> NDArray[Any]:
    """Evenly spaced rows, no more than ``most``."""
    return rows[:: 1 + (len(rows) - 1) // most]


def with_logs(user: Array, logs: Mask) -> Array:
    """The user's points, with the logarithms of the parameters in ``logs``."""
    return np.where(logs, np.log(np.maximum(user, TINY)), user)


def _projection(places: Array, peaks: Array) -> Array:
    """Axes, as columns: the most bimodal coordinates, the widest directions, and those to peaks."""
    standard = (places - places.mean(axis=0)) / np.maximum(places.std(axis=0), TINY)
    squares = standard * standard
    # Kurtosis less squared skewness is 1 for two points (Pearson's bound), and 3 for a Gaussian.
    unimodality = (squares * squares).mean(axis=0) - (squares * standard).mean(axis=0) ** 2
    order = np.argsort(np.where(unimodality > 0, unimodality, np.inf), kind="stable")
    bimodal = order[:AXES_OF_A_KIND]
    standard[:, bimodal] = 0
    widest = np.linalg.svd(thinned(standard, WIDEST_DRAWS), full_matrices=False)[2]
    others = np.vstack([widest[:AXES_OF_A_KIND], peaks[1 : AXES_OF_A_KIND + 1] - peaks[:1]]).T
    others[bimodal] = 0
    others, sizes, _ = np.linalg.svd(others, full_matrices=False)
    coordinates = (np.arange(places.shape[1])[:, None] == bimodal).astype(float)
    return np.hstack([coordinates, others[:, sizes > 1e-6]])
