"""The point with the highest log_prob of all that a run has evaluated."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._checks import Array


@dataclass(frozen=True)
class Best:
    """A point in working coordinates, with its log_prob and its log_prior."""

    point: Array
    value: float
    prior: float

    def rank(self) -> tuple[float, ...]:
        """Ties are broken by the points themselves, so the order of evaluation cannot matter."""
        return (self.value, self.prior, *self.point.tolist())


def best_of(best: Best | None, points: Array, values: Array, priors: Array) -> Best | None:
    """The best so far, with one more batch counted."""
    highest = values.max(initial=-np.inf)
    if not highest > -np.inf or (best is not None and highest < best.value):
        return best
    rows = np.flatnonzero(values == highest)
    rows = rows[priors[rows] == priors[rows].max()]
    for column in points.T:
        if len(rows) == 1:
            break
        rows = rows[column[rows] == column[rows].max()]
    found = Best(points[rows[0]].copy(), float(highest), float(priors[rows[0]]))
    return found if best is None else max(best, found, key=Best.rank)
