"""Exact answers from a grid over a few parameters, given which the rest are Gaussian."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import linalg, special

from .densities import normal
from .model import Array, Labels, Reference


def midpoints(low: float, high: float, n: float) -> Array:
    return low + (high - low) * (np.arange(round(n)) + 0.5) / round(n)


def tally(labels: Labels, p: Array) -> Array:
    return np.bincount(labels, p).astype(float)


def moments(p: Array, means: Array, variances: Any = 0) -> tuple[Array, Array]:
    """The means and SDs of a mixture, whose components are rows."""
    mean = p @ means
    return mean, np.sqrt(p @ (variances + (means - mean) ** 2))


@dataclass
class Grid:
    """Midpoint quadrature over the few parameters on which the rest are conditioned."""

    box: Sequence[tuple[float, float, int]]  # low, high and cells, for each axis
    log_marginal: Callable[..., Array]  # from the axes, to a table over their product
    _last: tuple[float, Array, Array, float] | None = None

    def cells(self, refine: float = 1) -> tuple[Array, Array, float]:
        """The centres of the cells that matter, their probabilities, and the log evidence."""
        if self._last is None or self._last[0] != refine:
            axes = [midpoints(low, high, n * refine) for low, high, n in self.box]
            table = self.log_marginal(*axes)
            kept = np.nonzero(table > table.max() - 22)
            centres = np.column_stack([axis[i] for axis, i in zip(axes, kept, strict=True)])
            total = special.logsumexp(table) + sum(np.log(axis[1] - axis[0]) for axis in axes)
            self._last = refine, centres, special.softmax(table[kept]), float(total)
        return self._last[1:]

    def draw(self, n: int, rng: Generator) -> tuple[Array, Array]:
        centres, p, _ = self.cells()
        step = np.array([(high - low) / count for low, high, count in self.box])
        i = rng.choice(len(p), n, p=p)
        within = step * rng.uniform(-0.5, 0.5, (n, len(step)))
        return centres[i] + within, np.log(p[i] / step.prod())


@dataclass
class Collapsed:
    """The answer where the leading parameters are on a grid, and the rest Gaussian given them.

    The invariants are the leading parameters, and those of the rest that ``picks`` names. The
    moments of the latter are averaged over 5,000 strata of the grid, which is good to 0.02 SD.
    """

    grid: Grid
    system: Callable[[Array], tuple[Array, Array]]  # the precision, and that times the mean
    region: Callable[[Array], Labels]  # reads the leading parameters alone
    picks: Sequence[int]
    natural: Callable[[Array], Array] = np.asarray  # from the grid's coordinates to the model's

    def invariants(self, x: Array) -> Array:
        k = len(self.grid.box)
        return x[:, [*range(k), *(k + i for i in self.picks)]]

    def exact(self, refine: float = 1) -> Reference:
        centres, p, log_evidence = self.grid.cells(refine)
        leading = self.natural(centres)
        strata = np.searchsorted(np.cumsum(p), midpoints(0, 1, 5000 * refine))
        chosen, counts = np.unique(strata, return_counts=True)
        means, variances = np.empty((2, len(chosen), len(self.picks)))
        for i, theta in enumerate(leading[chosen]):
            precision, shift = self.system(theta)
            rows = linalg.cho_solve(linalg.cho_factor(precision), np.eye(len(shift))[:, self.picks])
            means[i], variances[i] = shift @ rows, np.diag(rows[self.picks, :])
        both = np.hstack([moments(p, leading), moments(counts / counts.sum(), means, variances)])
        return Reference(tally(self.region(leading), p), log_evidence, *both)

    def draw(self, n: int, rng: Generator) -> tuple[Array, Array]:
        """The leading parameters come in the grid's coordinates."""
        thetas, log_q = self.grid.draw(n, rng)
        rest = []
        for i, theta in enumerate(self.natural(thetas)):
            precision, shift = self.system(theta)
            root, noise = linalg.cholesky(precision), rng.normal(size=len(shift))
            half = linalg.solve_triangular(root, shift, trans="T")
            rest.append(linalg.solve_triangular(root, half + noise))
            log_q[i] += normal(noise, 0, 1).sum() + np.log(np.diag(root)).sum()
        return np.hstack([thetas, rest]), log_q
