"""The modes of a result, from the label of each draw."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Mask, State
from .._diagnostics import errors
from .._diagnostics.column import spaced
from .._geometry import displacement
from .quantities import Quantities
from .summary import QUANTILES, Summary

STRETCH = 2**16  # draws that are searched at once
SPREAD_DRAWS = 4096  # enough for the rough width of any mode that matters
NEAR_SPREADS = 2.5  # mean distances, which are two widths of a Gaussian


@dataclass(frozen=True, eq=False)
class Mode:
    """One mode that the chains visited. ``mode["name"]`` gives its draws of one quantity.

    Attributes
    ----------
    location : ndarray
        Its peak, or else the best of the draws in its bulk.
    weight, weight_error : float
        Its share of the draws, and the standard error of that. The error includes the Monte Carlo
        error, the doubt about the draws that lie near its border, and the mass that another seed
        might join to it or part from it.
    log_evidence : float or None
        The log evidence of this mode alone, with all its copies if it is folded.
    copies : int
        How many modes `Result.folded` brought together in it. Otherwise 1.
    """

    location: Array
    weight: float
    weight_error: float
    log_evidence: float | None
    copies: int
    _noise: float = field(repr=False)  # the part of the error that more draws would shrink
    _quantities: Quantities = field(repr=False)
    _label: int = field(repr=False)

    @property
    def _rows(self) -> Mask:
        return np.asarray(self._quantities.columns["labels"] == self._label)

    @property
    def draws(self) -> Array:
        """The draws in this mode, from all chains, as ``(n, dim)``."""
        return self._quantities.draws[self._rows]

    def __getitem__(self, name: str) -> Array:
        return self._quantities[name][self._rows]

    __iter__ = None  # indexing by name does not make it a sequence

    def summary(self, quantiles: ArrayLike = QUANTILES) -> Summary:
        """As `Result.summary`, of this mode's draws, with the chains laid end to end."""
        rows, scalars = self._rows, self._quantities.scalars()
        return Summary((replace(one, draws=one.draws[rows][None]) for one in scalars), quantiles)


def visited_modes(quantities: Quantities, log_evidence: float | None) -> list[Mode]:
    """Heaviest first."""
    report, columns = quantities.report, quantities.columns
    if "labels" not in columns or report.locations is None or not columns["labels"].size:
        return []
    weights, noise = errors.label_shares(columns["labels"], len(report.locations))
    spreads = noise if report.borders is None else np.hypot(noise, report.borders * weights)
    locations = report.locations.copy()
    if report.heights is not None:
        _raise_to_best_draws(locations, report.heights.copy(), columns, report.period)
    return [
        Mode(
            locations[i],
            float(weights[i]),
            float(spreads[i]),
            None if log_evidence is None else log_evidence + float(np.log(weights[i])),
            1 if report.copy_counts is None else int(report.copy_counts[i]),
            float(noise[i]),
            quantities,
            int(i),
        )
        for i in np.argsort(-weights, kind="stable")
        if weights[i] > 0
    ]


def _spreads(locations: Array, columns: State, period: Array) -> Array:
    """How far each mode's draws usually lie from its location, in each parameter."""
    labels = spaced(columns["labels"], SPREAD_DRAWS).ravel()
    draws = spaced(columns["draws"], SPREAD_DRAWS).reshape(len(labels), -1)
    sums = np.zeros(locations.shape)
    np.add.at(sums, labels, abs(displacement(draws, locations[labels], period)))
    return sums / np.maximum(np.bincount(labels, minlength=len(sums)), 1)[:, None]


def _raise_to_best_draws(locations: Array, heights: Array, columns: State, period: Array) -> None:
    """A peak in working coordinates is near the peak in the user's, and a draw may be nearer.

    A draw far from the rest of its mode is passed over, as it may lie in a higher neighbour.
    """
    centres = locations.copy()
    reaches = NEAR_SPREADS * _spreads(centres, columns, period)
    length = max(1, STRETCH // len(columns["labels"]))
    for first in range(0, columns["labels"].shape[1], length):
        labels, values, draws = (
            columns[name][:, first : first + length] for name in ("labels", "log_prob", "draws")
        )
        higher = values > heights[labels]
        gaps = abs(displacement(draws[higher], centres[labels[higher]], period))
        higher[higher] = (gaps <= reaches[labels[higher]]).all(axis=1)
        np.maximum.at(heights, labels[higher], values[higher])
        best = higher & (values == heights[labels])
        locations[labels[best]] = draws[best]
