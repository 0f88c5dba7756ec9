"""How the draws lie in their prior: pressed against a bound, or just as the prior has them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .._checks import Array, State
from .._diagnostics.column import spaced
from .outline import DECILES
from .report import Report

JUDGED_DRAWS = 2**15
NEAREST = 20  # distinct draws. With mass at a bound, the first is under half as far as the last
EDGE_QUANTILES = 0.01, 0.1
# Of their distances from a bound. A Gaussian has this ratio at 2.7 widths, and loses 0.3% there.
PRESSED_RATIO = 1 / 3
FEWEST_IN_MODE = 10  # draws
AT_LAST_VALUE = 0.005  # of the draws of a discrete parameter
UNMOVED = 0.06  # of the mass, about any decile: the noise of 1,000 draws, or a shift of 0.15 widths


class Edges:
    """The draws of a result, to be held against bounds."""

    def __init__(self, report: Report, columns: State) -> None:
        self.draws = spaced(columns["draws"], JUDGED_DRAWS)
        self.labels: NDArray[np.int32] = np.zeros(self.draws[..., 0].size, np.int32)
        if "labels" in columns:
            self.labels = spaced(columns["labels"], JUDGED_DRAWS).ravel()
        never = np.zeros(self.draws.shape[2], bool)
        self.stepped = never if report.fixed is None else report.fixed
        self.logarithmic = never if report.logarithmic is None else report.logarithmic

    def pressed_share(self, column: int, bound: float) -> float:
        """The weight of the modes that this bound cuts short."""
        values = self.draws[..., column].ravel()
        if self.stepped[column]:
            share = float(np.mean(values == bound))
            return share if share > AT_LAST_VALUE else 0.0
        in_logs = self.logarithmic[column] and min(bound, values.min()) > 0
        distances = abs(np.log(values / bound) if in_logs else values - bound)
        nearest = np.unique(distances)[:NEAREST]
        if not nearest[0] < nearest[-1] / 2:
            return 0.0
        share = 0.0
        for label in np.unique(self.labels[distances <= nearest[-1]]):
            own = distances[self.labels == label]
            outer, inner = np.quantile(own, EDGE_QUANTILES)
            if len(own) >= FEWEST_IN_MODE and outer <= PRESSED_RATIO * inner:
                share += len(own) / len(distances)
        return share

    def unmoved(self, deciles: Array) -> Iterator[int]:
        """The columns whose draws have these deciles. Ties are given the benefit of the doubt."""
        for column, values in enumerate(self.draws.T):
            ordered = np.sort(values, axis=None)
            below = np.searchsorted(ordered, deciles[:, column], "left") / len(ordered)
            up_to = np.searchsorted(ordered, deciles[:, column], "right") / len(ordered)
            miss = np.maximum(below - DECILES, DECILES - up_to).max()
            if ordered[0] < ordered[-1] and miss < UNMOVED:
                yield column
