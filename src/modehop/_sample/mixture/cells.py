"""Statistics of points within each *cell* of a mixture: the region where a component leads."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._checks import Array, Indices
from ..._geometry import TINY, positive_spectrum, unrolled

LOG_ZERO = -1e300  # stands in for the log of zero, where differences of logs must not be NaN


@dataclass(frozen=True)
class Sample:
    """Equally weighted points in random order, worth ``effective`` independent ones."""

    points: Array
    cells: Indices
    effective: float

    def first(self, n: int) -> Sample:
        """The first ``n`` points, with the noise of that subsampling added to their own."""
        noise = 1 / self.effective + max(1 / n - 1 / len(self.cells), 0)
        return Sample(self.points[:n], self.cells[:n], 1 / noise)


def effective_sizes(cells: Indices, weights: Array, size: int) -> Array:
    """The effective sample size of each cell."""
    squares = np.bincount(cells, weights**2, size)
    return np.bincount(cells, weights, size) ** 2 / np.maximum(squares, TINY)


def scaled_by_cell(cells: Indices, log_weights: Array, size: int) -> Array:
    """Log weights less the largest in their cell, so that a light cell does not underflow."""
    tops = np.full(size, LOG_ZERO)
    np.maximum.at(tops, cells, log_weights)
    return log_weights - tops[cells]


def best_of_cells(cells: Indices, log_weights: Array, most: int) -> Indices:
    """The rows of the ``most`` heaviest points of each cell."""
    order = np.lexsort((-log_weights, cells))
    return order[np.arange(len(cells)) - np.searchsorted(cells[order], cells[order]) < most]


def conditional_log_widths(
    points: Array,
    targets: Array,
    cells: Indices,
    period: Array,
    target_period: Array,
    left_out: Indices | None = None,
) -> Array:
    """The log spread of each target about its regression on the points, as (point, target).

    Each cell has its own regression, but those too small for one are pooled. ``left_out`` names
    for each target a coordinate that its regression may not use.
    """
    dim = points.shape[1]
    columns = np.hstack([points, targets])
    large = np.bincount(cells) > 4 * dim + 10
    groups, cells = np.unique(np.where(large[cells], cells, -1), return_inverse=True)
    units = np.empty((len(groups), columns.shape[1]))
    scatter = np.empty((*units.shape, columns.shape[1]))
    for k in range(len(groups)):
        offsets = unrolled(columns[cells == k], np.append(period, target_period))
        offsets -= offsets.mean(axis=0)
        units[k] = np.maximum(abs(offsets).max(axis=0), TINY)
        offsets /= units[k]
        scatter[k] = offsets.T @ offsets / max(len(offsets) - dim, 1)
    values, vectors = positive_spectrum(scatter[:, :dim, :dim])
    precision = vectors / values[:, None] @ vectors.swapaxes(1, 2)
    cross = scatter[:, :dim, dim:]
    slopes = precision @ cross
    variances = np.diagonal(scatter, axis1=1, axis2=2)[:, dim:] - (slopes * cross).sum(axis=1)
    if left_out is not None:
        dropped_slopes = slopes[:, left_out, np.arange(len(left_out))]
        variances += dropped_slopes**2 / precision[:, left_out, left_out]
    return (0.5 * np.log(np.maximum(variances, 1e-14)) + np.log(units[:, dim:]))[cells]
