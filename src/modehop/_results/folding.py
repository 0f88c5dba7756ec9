"""Brings the relabelled or mirrored copies of each mode to one."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._checks import Array, State
from .._diagnostics.column import spaced
from .._model.description import DERIVED
from .copies import Copies
from .quantities import Quantities
from .report import Report

STRETCH = 2**16  # values that are folded at once
COMPARED_DRAWS = 8192
UNLIKE = 0.01  # the share of a quantity's variance that may lie between copies
CHANCE = 10  # times what independent draws would put there, as a chain's are not independent


def alike_in_copies(values: Array, labels: NDArray[np.int32], copies: Copies) -> bool:
    """Whether a quantity of shape (chain, draw, ...) has one distribution in all copies."""
    from scipy.stats import rankdata

    own = spaced(labels, COMPARED_DRAWS).ravel()
    solutions = copies.originals[own]
    freedom = len(np.unique(own)) - len(np.unique(solutions))
    for column in spaced(values, COMPARED_DRAWS).reshape(len(own), -1).T:
        ranks = rankdata(np.nan_to_num(column.astype(float)))
        by_copy, by_solution = (
            np.bincount(groups, ranks)[groups] / np.bincount(groups)[groups]
            for groups in (own, solutions)
        )
        between, whole = (((means - by_solution) ** 2).sum() for means in (by_copy, ranks))
        if between > (UNLIKE + CHANCE * freedom / len(own)) * whole + 1e-9:
            return False
    return True


def folded(quantities: Quantities, recomputed: Collection[str]) -> tuple[Report, State]:
    """A derived quantity is kept if it is alike in all copies. ``recomputed`` ones are left out."""
    report, columns = quantities.report, dict(quantities.columns)
    copies, labels = report.copies, columns["labels"]
    assert copies is not None
    draws = columns["draws"] = np.empty(quantities.draws.shape)
    length, wraps = max(1, STRETCH // draws[:, 0].size), report.period > 0
    for first in range(0, draws.shape[1], length):
        rows = np.s_[:, first : first + length]
        moved = copies.folded(quantities.draws[rows], labels[rows])
        turns = moved[..., wraps] - report.lower[wraps]
        moved[..., wraps] = report.lower[wraps] + turns % report.period[wraps]
        draws[rows] = moved
    columns["labels"] = copies.originals.astype(np.int32)[labels]
    fresh: State = {}
    if report.description and (model := report.description.functions):
        fresh = model.derived(model.located(draws))
        columns |= {DERIVED + name: values for name, values in fresh.items()}
    unfolded = [
        name
        for name, values in quantities.derived.items()
        if name not in {*recomputed, *fresh} and not alike_in_copies(values, labels, copies)
    ]
    for name in (*unfolded, *recomputed):
        columns.pop(DERIVED + name, None)
    counts = np.bincount(copies.originals, minlength=len(copies.originals))
    stats = {name: value for name, value in report.stats.items() if name != "surveyed"}
    return replace(report, stats=stats, copies=None, copy_counts=counts, unfolded=unfolded), columns
