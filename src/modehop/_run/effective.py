"""Drawing until every parameter has the effective sample size that ``ess`` asks for."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from .._diagnostics.column import Column
from .._results.result import Result

# The size is measured at fixed lengths, so where a run ends cannot depend on where it was stopped.
FIRST_LENGTH, GROWTH = 32, 1.2
# The cap on all chains' sweeps. A sound chain takes about ten for each effective draw.
SWEEPS_AN_EFFECTIVE_DRAW, LEAST_CAP = 200, 200_000
SHORTFALL = "The effective sample size of {name} is {size:,.0f}, short of ess={ess:,}. {advice}"
POOR_MIXING = "The chains mix too slowly for that, so the run gave up. Set max_evals to go on."


def sizes(result: Result) -> Iterator[tuple[float, str]]:
    """The bulk effective size and name of each parameter, but for those that are rightly fixed."""
    dim = result.draws.shape[2]
    periods = result._report.periods(dim)
    excused = result._report.may_be_constant(dim)
    for i, name in enumerate(result.names):
        column = Column(result.draws[..., i], periods[i])
        if not (column.constant and excused[i]):
            yield float(np.nan_to_num(column.ess)), name


def is_reached(ess: int, result: Result) -> bool:
    return result.log_prob.size >= ess and all(size >= ess for size, _ in sizes(result))


def most_sweeps(ess: int, chains: int) -> int:
    """Of each chain, where no max_evals would end a run whose chains are stuck."""
    return max(SWEEPS_AN_EFFECTIVE_DRAW * ess, LEAST_CAP) // chains


def wanted_draws(ess: int, least: int, kept: int, result: Callable[[], Result]) -> int:
    """The length at which to measure next, or ``kept`` if that is enough."""
    length = least or FIRST_LENGTH
    while length < kept or (length == kept and not is_reached(ess, result())):
        length = math.ceil(GROWTH * length)
    return length


def shortfall(ess: int, result: Result) -> list[str]:
    """The warning of a run that has ended short of its size, if it has."""
    if not result.draws.size:
        return []
    size, name = min(sizes(result), default=(ess, ""))
    if size >= ess:
        return []
    advice = "" if result._report.stopped else POOR_MIXING
    return [SHORTFALL.format(name=name, size=math.floor(size), ess=ess, advice=advice).strip()]
