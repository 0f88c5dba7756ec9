"""Brings the relabelled or mirrored copies of each mode to one."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import Array, Indices, State
from .._diagnostics.column import spaced
from .._geometry import displacement, wrapped
from .._model.description import DERIVED
from .._parameters.variables import spans
from . import overlaps
from .quantities import Derivation, Derivations, Quantities, numbers_of
from .report import Report

STRETCH = 2**16  # values that are folded at once
COMPARED_DRAWS = 8192
UNLIKE = 0.01  # the share of a quantity's variance that may lie between copies
CHANCE = 10  # times what independent draws would put there, as a chain's are not independent
SPECK = 0.01  # of the draws: a solution this light need not have a copy that stayed in place
STALE_STATS = "surveyed", "mode_shares"


def alike_in_copies(values: Array, labels: NDArray[np.int32], originals: Indices) -> bool:
    """Whether a quantity of shape (chain, draw, ...) has one distribution in all copies.

    ``originals`` gives the solution that each label is a copy of.
    """
    from scipy.stats import rankdata

    own = spaced(labels, COMPARED_DRAWS).ravel()
    solutions = originals[own]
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


@dataclass
class Fold:
    """The folded draws, and what became of the modes."""

    draws: Array
    originals: Indices  # for each label
    kinds: NDArray[np.int32]  # (chain, draw): draws of one kind were moved in one way
    solutions: Indices  # for each kind
    image: Callable[[Array, tuple[int, ...]], Array]  # of a point that lies by this (chain, draw)
    comparable: bool = True  # whether each solution has draws that stayed, to judge the others by


def by_symmetry(quantities: Quantities) -> Fold:
    """The fold by the symmetries that the run found."""
    report, labels = quantities.report, quantities.columns["labels"]
    copies = report.copies
    assert copies is not None

    def moved(points: Array, own: Any) -> Array:
        return wrapped(copies.folded(points, own), report.lower, report.period)

    draws = np.empty(quantities.draws.shape)
    length = max(1, STRETCH // draws[:, 0].size)
    for first in range(0, labels.shape[1], length):
        rows = np.s_[:, first : first + length]
        draws[rows] = moved(quantities.draws[rows], labels[rows])

    def image(point: Array, place: tuple[int, ...]) -> Array:
        return np.asarray(moved(point[None], labels[place][None])[0])

    return Fold(draws, copies.originals, labels, copies.originals, image)


def _mapped(quantities: Quantities, function: Derivation) -> Array:
    """The draws, with the parameters that the function returns put in place of their own."""
    returned, draws = quantities.call(function), quantities.draws.copy()
    if not isinstance(returned, Mapping):
        raise TypeError(
            'by must return a dict of the parameters that it changes, such as {"a": abs(p["a"])}, '
            f"got {type(returned).__name__}"
        )
    columns = spans(dict.fromkeys(quantities.names, ())) | spans(quantities.shapes)
    for name, given in returned.items():
        if name not in columns:
            if name in quantities.derived:  # as in p | changes
                continue
            raise ValueError(f"by returned {name!r}, which is not one of {list(quantities.shapes)}")
        values, shape = numbers_of(given), quantities[name].shape
        if values is None or values.shape != shape:
            got = type(given).__name__ if values is None else values.shape
            raise ValueError(f"by must return real numbers of shape {shape} for {name}, got {got}")
        if not np.isfinite(values).all():
            raise ValueError(f"by returned NaN or an infinity for {name}")
        draws[..., columns[name]] = values.reshape(*shape[:2], -1)
    report = quantities.report
    if not report.period.any():
        return draws
    return np.where(draws == quantities.draws, draws, wrapped(draws, report.lower, report.period))


def by_map(quantities: Quantities, function: Derivation) -> Fold:
    """The fold by a function of the user's own. Modes that it lays together become one."""
    if not callable(function):
        raise TypeError(f"by must be a function of the dict of draws, got {function!r}")
    report, draws = quantities.report, _mapped(quantities, function)
    moved = (draws != quantities.draws).any(axis=2)
    labels = quantities.columns.get("labels", np.zeros(moved.shape, np.int32))
    n_labels = 1 if report.locations is None else len(report.locations)
    originals = overlaps.solutions(draws, labels, moved, report.periods(draws.shape[2]), n_labels)

    def image(point: Array, place: tuple[int, ...]) -> Array:
        """The point takes that draw's place, as the function may read all that a draw has."""
        swapped = quantities.draws.copy()
        swapped[place] = point
        others = Quantities(report, quantities.columns, quantities.names, swapped)
        return np.array(_mapped(others, function)[place])

    solutions = originals[labels]
    unmatched = ~np.isin(solutions, solutions[~moved])
    kinds = 2 * labels + moved
    return Fold(draws, originals, kinds, np.repeat(originals, 2), image, unmatched.mean() < SPECK)


def _nearest_draw(quantities: Quantities, point: Array) -> tuple[int, ...]:
    """Its (chain, draw), among a few thousand."""
    draws = quantities.draws
    rows = np.arange(0, draws.shape[1], 1 + draws[..., 0].size // COMPARED_DRAWS)
    gaps = displacement(draws[:, rows], point, quantities.report.periods(len(point)))
    widths = gaps.std(axis=(0, 1))
    distances = ((gaps / np.where(widths > 0, widths, 1)) ** 2).sum(axis=2)
    chain, row = np.unravel_index(distances.argmin(), distances.shape)
    return int(chain), int(rows[row])


def _folded_report(quantities: Quantities, fold: Fold) -> Report:
    old = quantities.report
    stats = {name: value for name, value in old.stats.items() if name not in STALE_STATS}
    counts = np.bincount(fold.originals, old.copy_counts, len(fold.originals)).astype(np.intp)
    report = replace(old, stats=stats, copies=None, copy_counts=counts)
    if best := old.best_fit:
        point = fold.image(best.point, _nearest_draw(quantities, best.point))
        report.best_fit = replace(best, point=point)
    if old.upper is not None:  # a map of the user's own may leave the bounds
        report.lower = np.where(fold.draws.min(axis=(0, 1)) < old.lower, -np.inf, old.lower)
        report.upper = np.where(fold.draws.max(axis=(0, 1)) > old.upper, np.inf, old.upper)
    return report


def _drop_unlike(stored: State, fold: Fold, report: Report, columns: State) -> None:
    """Hide those of these quantities that differ between copies, as they cannot be folded."""
    for name, values in stored.items():
        if not (fold.comparable and alike_in_copies(values, fold.kinds, fold.solutions)):
            columns.pop(DERIVED + name, None)
            report.unfolded = [*report.unfolded, name]


def folded(
    old: Quantities, function: Derivation | None, derivations: Derivations
) -> tuple[Report, State, Derivations]:
    """By this function, or else by the run's symmetries; and the derivations that still hold.

    A derived quantity is computed again if it can be, and else kept if it is alike in all copies.
    """
    fold = by_symmetry(old) if function is None else by_map(old, function)
    report = _folded_report(old, fold)
    if function is not None and report.locations is not None:  # the best draws stand in
        report.heights = np.full(len(report.locations), -np.inf)
    recomputed = {DERIVED + name for _, names in derivations for name in names}
    columns = {name: part for name, part in old.columns.items() if name not in recomputed}
    columns["draws"] = fold.draws
    if "labels" in columns:
        columns["labels"] = fold.originals.astype(np.int32)[columns["labels"]]
    _drop_unlike(Quantities(report, columns, old.names, fold.draws).derived, fold, report, columns)
    if report.description and (model := report.description.functions):
        fresh = model.derived(model.located(fold.draws))
        columns |= {DERIVED + name: values for name, values in fresh.items()}
    holding = []
    for derive, names in derivations:
        try:
            columns |= Quantities(report, columns, old.names, fold.draws).derive(derive)
            holding.append((derive, names))
        except KeyError:  # it reads a quantity that could not be folded
            stored = {name: old.derived[name] for name in names}
            columns |= {DERIVED + name: values for name, values in stored.items()}
            _drop_unlike(stored, fold, report, columns)
    return report, columns, tuple(holding)
