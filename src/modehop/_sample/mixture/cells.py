"""Statistics of points within each *cell* of a mixture: the region where a component leads."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._checks import Array, Indices
from ..._geometry import displacement, positive_spectrum


@dataclass(frozen=True)
class Sample:
    """Equally weighted points in random order, worth ``effective`` independent ones."""

    points: Array
    cells: Indices
    effective: float

    def first(self, n: int) -> Sample:
        noise = 1 / self.effective + max(1 / n - 1 / len(self.cells), 0)
        return Sample(self.points[:n], self.cells[:n], 1 / noise)


def effective_sizes(cells: Indices, weights: Array, size: int) -> Array:
    squares = np.bincount(cells, weights**2, size)
    return np.bincount(cells, weights, size) ** 2 / np.maximum(squares, 1e-300)


def scaled_by_cell(cells: Indices, log_weights: Array, size: int) -> Array:
    """Log weights less the largest in their cell, so that a light cell does not underflow."""
    tops = np.full(size, -1e300)
    np.maximum.at(tops, cells, log_weights)
    return log_weights - tops[cells]


def best_of_cells(cells: Indices, log_weights: Array, most: int) -> Indices:
    order = np.lexsort((-log_weights, cells))
    return order[np.arange(len(cells)) - np.searchsorted(cells[order], cells[order]) < most]


def conditional_log_widths(
    points: Array,
    targets: Array | None,
    cells: Indices,
    period: Array,
    target_period: Array | None,
    left_out: Indices | None = None,
) -> Array:
    """The log spread of each target about its regression on the points, as (point, target).

    ``left_out`` names for each target a coordinate that its regression may not use. With no
    targets, each coordinate is regressed on the others. Small cells are pooled.
    """
    dim = points.shape[1]
    if targets is None or target_period is None:
        targets = points
        target_period = period
        left_out = np.arange(dim)
    table = np.hstack([points, targets])
    periods = np.append(period, target_period)
    counts = np.bincount(cells)
    _, cells = np.unique(np.where(counts[cells] > 4 * dim + 10, cells, -1), return_inverse=True)
    order = np.argsort(cells, kind="stable")
    scatters = []
    units = []
    for rows in np.split(table[order], np.cumsum(np.bincount(cells))[:-1]):
        origin = rows[0].copy()
        wraps = periods > 0
        turns = np.exp(2j * np.pi * rows[:, wraps] / periods[wraps]).sum(axis=0)
        origin[wraps] = np.angle(turns) * periods[wraps] / (2 * np.pi)
        offsets = displacement(rows, origin, periods)
        offsets -= offsets.mean(axis=0)
        units.append(np.maximum(abs(offsets).max(axis=0), 1e-300))
        offsets /= units[-1]
        scatters.append(offsets.T @ offsets / max(len(rows) - dim, 1))
    scatter = np.array(scatters)
    values, vectors = positive_spectrum(scatter[:, :dim, :dim])
    precision = vectors / values[:, None] @ vectors.swapaxes(1, 2)
    cross = scatter[:, :dim, dim:]
    slopes = precision @ cross
    left = np.diagonal(scatter, axis1=1, axis2=2)[:, dim:] - (slopes * cross).sum(axis=1)
    if left_out is not None:
        own = slopes[:, left_out, np.arange(len(left_out))]
        left = left + own**2 / precision[:, left_out, left_out]
    return (0.5 * np.log(np.maximum(left, 1e-14)) + np.log(np.array(units)[:, dim:]))[cells]
