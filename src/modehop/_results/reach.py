"""Whether a new prior reaches where a run has no draws, because its own prior had no mass there."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._checks import Array, State
from .._model.target import Target
from .edges import Edges
from .outline import Support, guessed_support, outline, prior_draws
from .report import Report
from .scales import logarithmic
from .text import exactly
from .view import ResultView

AFRESH = "Run again under the new prior."
SLIGHT = 0.002  # of a new prior's draws, which may lie beyond the old one's support unremarked


class NewPrior:
    """The argument ``prior`` of `Result.reweighted`, with its columns in the result's order."""

    def __init__(self, prior: Any, result: ResultView) -> None:
        names = None if isinstance(prior, Mapping) else list(result._quantities.shapes)
        if names and isinstance(prior, list | tuple) and len(prior) != len(names):
            raise ValueError(f"prior must have an entry for each of {names}, got {len(prior)}")
        target = Target(abs, prior=prior, names=names)
        lacking, extra = {*result.names} - {*target.names}, {*target.names} - {*result.names}
        if lacking or extra:
            fault = f"lacks {sorted(lacking)}" if lacking else f"has the unknown {sorted(extra)}"
            raise ValueError(
                f"prior must have an entry for each parameter, but it {fault}. To change a few, "
                "pass old_prior | changes"
            )
        assert target._prior is not None
        self._prior: Any = target._prior
        self._order = order = np.array([target.names.index(name) for name in result.names])
        marginals, support = outline(target)
        assert marginals is not None
        self.lower, self.upper = target.bounds[order].T
        self.deciles = marginals.deciles[:, order]
        self.freedom = support.freedom[order]
        self.logarithmic = logarithmic(target._prior)[order]
        self.draws = prior_draws(target)[:, order]

    def log_density(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            values = self._prior.log_density(points[..., np.argsort(self._order)])
        inside = ((points >= self.lower) & (points <= self.upper)).all(axis=-1)
        return np.where(inside, values, -np.inf)

    def has_mass_at(self, column: int, values: Array) -> Any:
        """Whether one parameter can take each of these values."""
        density = self._prior.marginals[self._order[column]].log_density(values)
        return (density > -np.inf) & (values >= self.lower[column]) & (values <= self.upper[column])


def support_of(result: ResultView) -> Support:
    """Where the run could draw, whatever reweightings have followed it."""
    report, dim = result._report, len(result.names)
    if report.support:
        return report.support
    upper = np.full(dim, np.inf) if report.upper is None else report.upper
    box = Support.box(report.lower, upper, report.may_be_constant(dim))
    return guessed_support(box, result._quantities.shapes, np.concatenate(result.draws))


def refuse_another_space(result: ResultView, prior: NewPrior) -> None:
    """Two densities have no ratio unless they are on the same circles, planes and lattices."""
    report, support = result._report, support_of(result)
    wraps = report.period > 0
    start = np.where(wraps, report.lower, 0)  # an infinite bound cannot be subtracted
    beyond = np.maximum(start - prior.lower, prior.upper - start - report.period)
    for i in np.flatnonzero(wraps & (beyond > 1e-9 * report.period)):
        raise ValueError(f"{result.names[i]} is periodic, so its prior must keep to its old range")
    for i in np.flatnonzero(prior.freedom > support.freedom + 1e-9):
        held = "tied to the rest of its array" if support.freedom[i] else "fixed or discrete"
        raise ValueError(
            f"the new prior lets {result.names[i]} vary freely, but in the run it was {held}, so "
            f"the draws cover none of the new prior. {AFRESH}"
        )


def _beyond_the_shape(support: Support, prior: NewPrior, names: tuple[str, ...]) -> Iterator[str]:
    """What the new prior allows within the old bounds, and the old prior did not."""
    draws = prior.draws
    for i in np.flatnonzero(support.ascending):
        if np.mean(draws[:, i] < draws[:, i - 1]) > SLIGHT:
            yield f"lets {names[i]} fall below {names[i - 1]}"
    for i in np.flatnonzero(support.whole):
        if np.mean(draws[:, i] % 1 != 0) > SLIGHT:
            yield f"lets {names[i]} lie between the integers"
    for i in np.unique(support.hole_columns):
        holes = support.hole_values[support.hole_columns == i]
        for value in holes[prior.has_mass_at(i, holes)][:1]:
            yield f"lets {names[i]} be {value:g}"


def _passed_bounds(report: Report, support: Support, opened: Array) -> Iterator[tuple[int, float]]:
    """Each column and old bound that the new prior passes. ``opened`` are points that it allows."""
    assert report.upper is not None
    for i in np.flatnonzero((report.lower < support.lower) & (report.period == 0)):
        yield int(i), support.lower[i]
    for i in np.flatnonzero((report.upper > support.upper) & (report.period == 0)):
        yield int(i), support.upper[i]
    if report.walls:
        lowest, highest = report.walls.allowed
        yield from ((int(i), lowest[i]) for i in np.flatnonzero((opened < lowest).any(axis=0)))
        yield from ((int(i), highest[i]) for i in np.flatnonzero((opened > highest).any(axis=0)))


def doubts(
    old: ResultView, prior: NewPrior | None, report: Report, columns: State
) -> Iterator[str]:
    """Of the result that has this report and these columns, and was reweighted from ``old``.

    A bound may be passed if no draw came near it. Any other limit may well hide a relabelled
    copy of the posterior, so passing it is always a doubt.
    """
    if report.upper is None:
        return
    support = support_of(old)
    opened = np.zeros((0, len(old.names)))  # points that log_prior refused, and the new one allows
    passed = list(_beyond_the_shape(support, prior, old.names)) if prior else []
    if prior and report.walls and len(refused := report.walls.refused):
        opened = refused[prior.log_density(refused) > -np.inf]
        lowest, highest = report.walls.allowed
        for point in opened[((opened >= lowest) & (opened <= highest)).all(axis=1)][:1]:
            passed.append(f"allows {np.array2string(point, precision=4, threshold=8)}")
    for what in passed[:1]:
        yield f"The new prior {what}, which the old one forbade, so mass may be missing. {AFRESH}"
    if prior and support.tied:
        yield (
            "The model's variables limit one another, as an order does, and the new prior may "
            f"reach beyond those limits, where there are no draws. {AFRESH}"
        )
    edges = Edges(old._report, columns)
    for i, bound in _passed_bounds(report, support, opened):
        if edges.pressed_share(i, bound):
            yield (
                f"The new prior lets {old.names[i]} pass {exactly(bound)}, where the old one cut "
                f"the posterior short, so the mass beyond is missing. {AFRESH}"
            )
