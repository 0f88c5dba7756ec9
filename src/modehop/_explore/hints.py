"""Brings peaks to a learner. Even a light one matters, as a draw there gets a freak weight."""

from __future__ import annotations

import numpy as np

from .._checks import Array
from .._engine.mixture import log_sum
from .._model.evaluator import Evaluator
from . import climbs
from .learner import NEW_SHARE, Learner
from .sheet import Sheet
from .survey import Survey

LEAST_SHARE = 1e-3  # of the draws, for chased peaks, so that the next batch can weigh them


def share_of(
    peaks: Learner | None, learner: Learner | None, unseen: Learner | None = None
) -> float:
    """Their guessed mass, as a share of the learner's or of peaks that it has yet to see."""
    if peaks is None or learner is None or learner.log_evidence is None:
        return 0
    known = max(
        learner.log_evidence, log_sum(unseen.fit.mixture.log_weights) if unseen else -np.inf
    )
    log_share = log_sum(peaks.fit.mixture.log_weights) + np.log(len(peaks.fit.group)) - known
    return float(np.exp(min(log_share, 0)))


def offer(
    evaluator: Evaluator,
    learner: Learner,
    sheet: Sheet | None,
    peaks: Learner,
    rng: np.random.Generator,
    share: float = NEW_SHARE,
) -> None:
    """The learner takes in the peaks that it underrates."""
    learner.adopt(sheet.seen_by(evaluator).brought(peaks) if sheet else peaks, rng, share)


def chase(
    evaluator: Evaluator,
    learner: Learner,
    sheet: Sheet | None,
    survey: Survey,
    freaks: Array,
    rng: np.random.Generator,
) -> None:
    """Climb from freak weights. A birth there would have the shape of the wrong mode."""
    points = freaks[: int(evaluator.remaining / climbs.OVERRUN / climbs.usual_cost(evaluator.dim))]
    if not len(points) or evaluator.noise:
        return
    points = sheet.settling.placed(evaluator, points)[0] if sheet else points
    if (found := climbs.from_points(evaluator, survey, points, rng)) is not None:
        share = min(share_of(found, learner) ** 0.5 + LEAST_SHARE, NEW_SHARE)
        offer(evaluator, learner, sheet, found, rng, share)
