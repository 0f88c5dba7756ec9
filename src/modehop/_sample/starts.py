"""The first states of a run: from x0, from the prior, or from an earlier result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .._engine.states import States
from .._evaluation.evaluator import Evaluator
from .._results.result import Result
from .mixture.origin import Origin

FOUND_STARTS = 8  # drawn when there is no x0
EARLIER_DRAWS = 2000  # enough for a mode of a thousandth of the mass to be among them
EARLIER_DRAWS_TO_INVERT = 200  # a transform is inverted numerically, at many calls for each
EARLIER_STARTS = 4  # of those draws, that are climbed from beside its modes
RANGE_DRAWS, RANGE_TAIL = 1000, 0.01  # of a prior; and its share that may lie beyond another's


def finite_starts(evaluator: Evaluator, points: Array | None, rng: np.random.Generator) -> States:
    """The starts at which the density is not zero. The prior or the bounds may supply others."""
    points = evaluator.find_starts(FOUND_STARTS, rng) if points is None else points
    starts = States(*evaluator.parts(points))
    if not np.isfinite(starts.totals).any():
        error = evaluator.bad_start(starts.points[0], starts.priors[0])
        if not evaluator.supplies_starts:
            raise error
        try:
            starts = States(*evaluator.parts(evaluator.find_starts(FOUND_STARTS, rng)))
        except ValueError as failure:
            raise error from failure
    starts = starts.finite()
    with evaluator.allowing(evaluator.remaining // 8):
        evaluator.check_noise(starts.points, starts.values)
    return starts


def prior_range(evaluator: Evaluator, origin: Origin, tail: float = 0) -> Array:
    """Where the prior has mass, but for this tail, in the user's coordinates and as (dim, 2)."""
    if not origin.is_proper and not evaluator.mapped:
        return np.where(np.isinf(origin.box.T), evaluator.target.bounds, origin.box.T)
    drawn = evaluator.clip(origin.marginals.draw(RANGE_DRAWS, np.random.default_rng(0)))
    return np.quantile(evaluator.user_points(drawn), [tail, 1 - tail], axis=0).T


def _columns(old: Sequence[str], new: Sequence[str]) -> list[int]:
    """For each new name, the column of the old: its own, or else the next that has no match."""
    unmatched = (column for column, name in enumerate(old) if name not in new)
    return [old.index(name) if name in old else next(unmatched) for name in new]


def _within_prior(evaluator: Evaluator, points: Array) -> Array:
    """In working coordinates, those of the user's points that the prior allows."""
    lower, upper = evaluator.target.bounds.T
    working = evaluator.reachable_points(np.where(lower == upper, lower, points))
    working = working[np.isfinite(working).all(axis=1)]
    if evaluator.constraint:
        return working[evaluator.constraint.allows(evaluator.user_points(working))]
    return working


@dataclass(frozen=True)
class Earlier:
    """An earlier result, which may have had wider bounds or another prior."""

    points: Array  # its modes, and then some of its draws, in working coordinates
    modes: int
    surveyed: Array | None  # the range that it surveyed, if it also passed its checks

    @classmethod
    def of(cls, result: Result, evaluator: Evaluator) -> Earlier:
        names = result.names
        if evaluator.target.names is not None and result._report.names is not None:
            names = tuple(map(str, evaluator.target.names))
        columns = _columns(result.names, names)
        invertible = not evaluator.mapped or evaluator.mapped.has_density
        most = EARLIER_DRAWS if invertible else EARLIER_DRAWS_TO_INVERT
        draws = np.concatenate(result.draws[:, :: -(-result.log_prob.size // most)])
        modes = np.reshape([mode.location for mode in result.modes], (-1, evaluator.target.dim))
        points = np.vstack([modes, draws])[:, columns]
        working = _within_prior(evaluator, points)
        if not len(working):
            raise ValueError("x0 is a result that lies wholly outside the prior or the bounds")
        surveyed = result.stats.get("surveyed")
        trusted = surveyed is not None and not result.warnings and {*names} == {*result.names}
        return cls(working, len(modes), np.asarray(surveyed)[columns] if trusted else None)

    def affordable(self, evaluator: Evaluator) -> Array:
        """Its modes, and as many of its draws as a quarter of the budget can evaluate."""
        return self.points[: self.modes + evaluator.remaining // 4]

    def split(self, starts: States) -> tuple[States, States]:
        """The starts that are to be climbed from, and those that are draws."""
        rows = np.arange(len(starts.values))
        return starts.select(rows[: self.modes + EARLIER_STARTS]), starts.select(rows[self.modes :])

    def covers(self, evaluator: Evaluator, origin: Origin) -> bool:
        """Whether its survey searched all of this run's prior."""
        if self.surveyed is None:
            return False
        low, high = prior_range(evaluator, origin, RANGE_TAIL).T
        return bool(np.all(self.surveyed[:, 0] <= low) and np.all(high <= self.surveyed[:, 1]))
