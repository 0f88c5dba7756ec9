"""The table of parameters."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, real_array
from .._diagnostics.column import Column
from . import latex, offsets
from .optional import require
from .quantities import Scalar
from .text import Table, rounded

QUANTILES = (0.05, 0.5, 0.95)
DIAGNOSTICS = ("mcse", "ess", "r_hat")


def _checked_levels(quantiles: ArrayLike) -> dict[str, float]:
    levels = np.atleast_1d(real_array("quantiles", quantiles))
    if levels.ndim != 1 or ((levels < 0) | (levels > 1)).any():
        raise ValueError(
            f"quantiles must be numbers from 0 to 1, such as (0.16, 0.5, 0.84), got {quantiles!r}"
        )
    return {f"q{100 * level:.10g}": level for level in levels.tolist()}


def _statistics(scalar: Scalar, levels: tuple[float, ...]) -> Array:
    """The mean, the SD, the quantiles and the diagnostics."""
    row, draws = np.full(2 + len(levels) + len(DIAGNOSTICS), np.nan), scalar.draws
    if not draws.size:
        return row
    if not np.isfinite([draws.min(), draws.max()]).all():  # judge it where it is present
        if (present := draws[np.isfinite(draws)]).size:
            column = Column(present[None])
            row[: -len(DIAGNOSTICS)] = column.mean, column.sd, *column.quantiles(levels)
        return row
    column = Column(draws, scalar.period)
    places = np.append(column.mean, column.quantiles(levels))
    if scalar.period:
        places = scalar.lower + (places - scalar.lower) % scalar.period
    ess = np.nan if column.constant and scalar.may_be_constant else column.ess
    return np.array([places[0], column.sd, *places[1:], column.mcse, ess, column.r_hat])


class Summary(dict[str, Array]):
    """A dict from each statistic to an array with a value for each name. It prints as a table.

    The keys are "mean", "sd", one for each quantile ("q5", "q50" and "q95" unless others were
    asked for), "mcse" (the Monte Carlo error of the mean), "ess" (the bulk effective sample size)
    and "r_hat". Periodic coordinates get circular summaries. A parameter that is rightly
    constant, such as a fixed one, has no ESS or R-hat. Values that are not finite are left out.

    Attributes
    ----------
    names : tuple of str
        The parameters in order, and then the derived quantities.
    """

    def __init__(self, scalars: Iterable[Scalar], quantiles: ArrayLike = QUANTILES) -> None:
        self._levels = _checked_levels(quantiles)
        levels, names, periods, rows = (0.5, *self._levels.values()), [], [], []
        for scalar in scalars:
            names.append(scalar.name)
            periods.append(scalar.period)
            rows.append(_statistics(scalar, levels))
        keys = ("mean", "sd", "median", *self._levels, *DIAGNOSTICS)
        super().__init__(zip(keys, np.reshape(rows, (-1, len(keys))).T.copy(), strict=True))
        self.names, self._periods, self._medians = tuple(names), periods, self.pop("median")

    def to_pandas(self) -> Any:
        """A ``DataFrame`` with a row for each name, and a column for each statistic."""
        return require("pandas", "pandas").DataFrame(dict(self), index=list(self.names))

    def to_latex(self) -> str:
        """A ``tabular`` of each median, with its distances to the outermost quantiles.

        The smaller error is rounded to two digits, and the rest to the same place. Unless the
        quantiles lie on both sides of the median, it gives the mean and the SD. Names are
        escaped, so they print as they are written.
        """
        keys = sorted(self._levels, key=self._levels.__getitem__)
        centres, below, above, title = self["mean"], self["sd"], self["sd"], "Mean and SD"
        if keys and self._levels[keys[0]] < 0.5 < self._levels[keys[-1]]:
            centres, share = self._medians, self._levels[keys[-1]] - self._levels[keys[0]]
            below, above = centres - self[keys[0]], self[keys[-1]] - centres
            below, above = (np.where(gap < 0, gap + self._periods, gap) for gap in (below, above))
            title = f"Median and {100 * share:.6g}% interval"
        rows = [
            [latex.escaped(name), latex.measurement(*numbers)]
            for name, *numbers in zip(self.names, centres, below, above, strict=True)
        ]
        return latex.tabular(["Parameter", latex.escaped(title)], rows)

    def _row(self, i: int) -> list[str]:
        mean, sd = self["mean"][i], self["sd"][i]
        offset = offsets.offset_of(mean, sd)
        numbers = [rounded(self[key][i] - offset, sd / 10) for key in ("mean", *self._levels)]
        numbers.insert(1, rounded(sd, sd / 10))
        mcse, ess, r_hat = (self[key][i] for key in DIAGNOSTICS)
        name = offsets.less(self.names[i], offset)
        return [name, *numbers, f"{mcse:.2g}", f"{ess:.0f}", f"{r_hat:.3f}"]

    def _table(self) -> Table:
        rows = [self._row(i) for i in range(len(self.names))]
        return Table(["", "mean", "sd", *self._levels, *DIAGNOSTICS], rows)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()
