"""Whether ranks are uniform: a test of each P-P curve, its band, and a test of them all.

At each of some shares, the count of ranks below it is binomial. A curve's statistic is the least
tail probability of those counts, so it weighs the ends of the curve as much as the middle. The band
is after Säilynoja, Bürkner and Vehtari (2022, Statistics and Computing 32, 32).
"""

from __future__ import annotations

import numpy as np
from scipy import stats

from .._checks import Array

STEPS = 100  # of a curve. Finer ones would look at ranks that an ESS of 100 cannot resolve
SHARES = np.linspace(0, 1, STEPS + 1)
NEGLIGIBLE = 1e-18  # a probability that no sum here can notice
BISECTIONS = 20


def counts_below(ranks: Array) -> Array:
    """How many of one quantity's ranks are below each of `SHARES`."""
    return np.append(0, np.histogram(ranks, SHARES)[0].cumsum())


class Uniformity:
    """The distribution of the P-P curve of ``runs`` independent uniform ranks."""

    def __init__(self, runs: int) -> None:
        self.runs = runs
        counts = np.arange(runs + 1)
        at_most = stats.binom.cdf(counts, runs, SHARES[:, None])
        # The two tails mirror each other, and must tie exactly.
        self._tails = np.minimum(at_most, at_most[::-1, ::-1])  # (share, count)
        arrivals = stats.poisson.pmf(counts, runs / STEPS)
        self._arrivals = arrivals[: np.flatnonzero(arrivals > NEGLIGIBLE)[-1] + 1]
        self._chance_of_total = stats.poisson.pmf(runs, runs)

    def _chance_of_reaching(self, tail: float) -> float:
        """The probability that a curve has a tail probability this small somewhere.

        Uniform ranks are a Poisson process, given its total. So the paths that stay clear can be
        followed from share to share by convolution.
        """
        clear = np.zeros(self.runs + 1)
        clear[0] = 1
        for tails in self._tails[1:]:
            clear = np.convolve(clear, self._arrivals)[: self.runs + 1] * (tails > tail)
        chance = 1 - clear[-1] / self._chance_of_total
        # Where that difference is all rounding, these bounds still hold.
        return float(np.clip(chance, tail, min(2 * STEPS * tail, 1)))

    def p_value(self, ranks: Array) -> float:
        """Of one quantity's ranks."""
        tails = self._tails[np.arange(STEPS + 1), counts_below(ranks)]
        return self._chance_of_reaching(tails.min())

    def band(self, level: float) -> tuple[Array, Array]:
        """The least and the greatest count at each share, of curves with a p-value above this."""
        low = level / (2 * STEPS)
        high = level
        for _ in range(BISECTIONS):
            middle = np.sqrt(low * high)
            if self._chance_of_reaching(middle) <= level:
                low = middle
            else:
                high = middle
        inside = self._tails > low
        return inside.argmax(axis=1), self.runs - inside[:, ::-1].argmax(axis=1)


def adjusted(p_values: Array) -> Array:
    """Each p-value, allowing for how many there are. The least is Simes's p-value of them all.

    That is exact both for independent quantities and for copies of one, and holds between.
    """
    return stats.false_discovery_control(p_values)
