"""The first fit of new peaks, which explorers hand over."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._engine.mixture import Mixture
from ..._evaluation.evaluator import Evaluator
from ..._peaks.climb import peak_cost
from ..._peaks.peak_list import PeakList
from ..mixture.fit import LEAST_DOF, Fit
from ..mixture.transport import Transport
from .known import Found, Known

WEIGHTY = 0.02  # the share of the mass in a mode that must not be missed
MOST_MEASURED = 4  # light peaks at a time, of which a rugged density has no end
LIGHT_PEAK = 14.0  # in log mass below the heaviest; a guess, so three more for each coordinate


def identity(evaluator: Evaluator) -> Transport:
    """The transport with which every fit begins."""
    walls = np.array([evaluator.lower, evaluator.upper])
    return Transport.identity(walls, evaluator.period, evaluator.mapped is not None)


def as_fit(evaluator: Evaluator, known: Known, gaussians: Mixture) -> Fit:
    """These components with heavier tails, copied across the known symmetries."""
    mixture = replace(gaussians, dof=np.full(len(gaussians), LEAST_DOF + evaluator.dim))
    return Fit(identity(evaluator), mixture, known.group)


def with_peaks(known: Known, peaks: PeakList) -> Found:
    """These peaks, with a first fit of those that are new and may matter.

    A wave of climbs may run out before a peak's curvature is paid for, and its mass is then guessed
    far too low. So the highest of the peaks that seem light are measured again, once.
    """
    light = np.flatnonzero((peaks.shares < WEIGHTY) & (peaks.found_at >= known.shapes_since))
    affordable = min(peaks.evaluator.remaining // peak_cost(peaks.evaluator), MOST_MEASURED)
    if affordable and len(light):
        peaks.measure_again(light[np.argsort(-peaks.heights[light])[:affordable]])
        known = replace(known, shapes_since=peaks.evaluator.spent + 1)
    masses = peaks.laplace.log_weights
    heavy = masses >= masses.max() - LIGHT_PEAK - 3 * peaks.evaluator.dim
    new = heavy & (peaks.found_at >= peaks.opened_at)
    fit = as_fit(peaks.evaluator, known, peaks.laplace.select(new)) if new.any() else None
    return Found(replace(known, peaks=peaks.saved()), fit)
