"""Places that an explorer has seen, and that wait to be fitted and weighed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from ..._geometry import displacement, row_norms
from ..mixture.learner import Learner
from ..mixture.transport import Transport

APART = 3.0  # in widths along some coordinate, at which two hints may well be two modes


@dataclass(frozen=True, eq=False)
class Hint:
    """A rough Gaussian, with its peak or with some of its draws."""

    centre: Array
    factor: Array
    points: Array
    heights: Array
    log_mass: float  # a guess
    log_share: float  # that, beside the heaviest that the same explorer saw


def hints_from(found: Learner) -> list[Hint]:
    """One for each component, unless there are walkers and it has none of them."""
    fit = found.fit
    walkers = found.walkers
    plain = Transport.identity(fit.transport.unfolding.walls, fit.mixture.period)
    mixture = plain.carried(fit.mixture, fit.transport)
    hints = []
    points = mixture.centres
    heights = mixture.heights
    cells = np.arange(len(mixture))
    if walkers is not None:
        (points, cells) = fit.folded(walkers.points)
        heights = walkers.totals
    masses = np.column_stack([mixture.log_weights, mixture.log_weights - mixture.log_weights.max()])
    for k in np.unique(cells):
        shape = (mixture.centres[k], mixture.factors[k])
        rows = cells == k
        hints.append(Hint(*shape, points[rows], heights[rows], *masses[k].tolist()))
    return hints


def most_distinct(hints: list[Hint], most: int, period: Array) -> list[Hint]:
    """The first few, passing over those that lie near an earlier one."""
    chosen: list[Hint] = []
    for hint in hints:
        gaps = [displacement(hint.centre, other.centre, period) for other in chosen]
        widths = [np.hypot(row_norms(hint.factor), row_norms(other.factor)) for other in chosen]
        if all(abs(gap / width).max() > APART for gap, width in zip(gaps, widths, strict=True)):
            chosen.append(hint)
        if len(chosen) == most:
            break
    return chosen
