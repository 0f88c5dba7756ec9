"""What the printed report says of the prior. None of it is a reason to distrust the run."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._checks import Array
from .edges import Edges
from .text import exactly, listed
from .view import ResultView

MOST_NAMED = 6
PRESSED_WEIGHT = 0.05  # of the modes at a bound, below which it hardly moves the evidence
LARGE_FAILED_SHARE = 0.1


def _some(names: list[str]) -> str:
    if len(names) > MOST_NAMED:
        names = [*names[: MOST_NAMED - 1], f"{len(names) - MOST_NAMED + 1} more"]
    return listed(names)


def _pressed(result: ResultView, edges: Edges, ends: Array, unmoved: list[int]) -> Iterator[str]:
    judged = result._report.period == 0
    judged[unmoved] = False
    judged &= ~(edges.stepped & (ends[1] <= ends[0] + 1))  # a flag is always at a bound
    for column, side in np.argwhere((np.isfinite(ends) & judged).T):
        bound = ends[side, column]
        if edges.pressed_share(column, bound) > PRESSED_WEIGHT:
            yield f"{result.names[column]} = {exactly(bound)}"


def on_the_prior(result: ResultView) -> Iterator[str]:
    """Parameters that the data leave at their prior or press against a bound, and failures."""
    report = result._report
    if report.upper is None:
        return
    edges = Edges(report, result._columns)
    ends = np.array([report.lower, report.upper])
    unmoved = []
    if report.marginals:
        ends = report.marginals.ends
        unmoved = list(edges.unmoved(report.marginals.deciles))
    if unmoved:
        its = "their priors" if len(unmoved) > 1 else "its prior"
        yield f"The data leave {_some([result.names[i] for i in unmoved])} at {its}."
    if bounds := list(_pressed(result, edges, ends, unmoved)):
        noun, pronoun = ("bounds", "them") if len(bounds) > 1 else ("bound", "it")
        yield (
            f"The posterior presses against the {noun} {_some(bounds)}, so the estimates and the "
            f"evidence depend on {pronoun}."
        )
    if (share := result.stats.get("failed_share", 0)) > LARGE_FAILED_SHARE:
        amount = "nearly all" if share > 0.97 else f"about {share:.0%}"
        yield (
            f"The model failed, or gave a likelihood of zero, in {amount} of the prior. The "
            "evidence counts that part as ruled out by the data."
        )
