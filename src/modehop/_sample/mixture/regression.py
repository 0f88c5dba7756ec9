"""Learns from every evaluation, where they are few: the log density is regressed on them all.

The proposal is then fitted to the regression, whose draws are free. That only ever shapes the
reference, so its errors cost efficiency and nothing else.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from ..._checks import Array, Mask
from ..._engine.states import States
from ..._evaluation.space import Space
from ..._geometry import (
    displacement,
    invert_factors,
    squares,
    usable_factors,
    wrapped,
)
from .approximation import Approximation
from .batches import Batches
from .gathering import gathered
from .origin import Level
from .refitting import refitted
from .transport import Transport
from .unfolding import Unfolding

MOST_REGRESSED = 700  # points in one regression, whose cost is their cube
FREE_DRAWS, FREE_REFITS = 3000, 3
USEFUL_FALL = 10.0  # in log density, and one more for each coordinate: lower points teach little
CLOSE = 0.1  # in widths; the differences of a climb are one point
KERNEL_LENGTHS = 1.0, 2.5, 6.0  # in typical radii
LEAST_NOISE, NOISE_A_FALL = 0.01, 0.002  # in log density; the second, for each squared fall
USELESS_ERROR = 1.0  # in log density, at which a regression teaches nothing
LEAST_REGRESSED_SHARE = 0.01  # of the mass, for a peak to get a regression


def _within_reach(distances: Array, dim: int) -> Mask:
    """Whether a regression covers points at these squared standard distances."""
    return distances < 4 * (USEFUL_FALL + dim)


def _kernel(first: Array, second: Array, length: float) -> Array:
    """A quadratic kernel plus a squared exponential one."""
    smooth = np.exp(-0.5 * cdist(first, second, "sqeuclidean") / (length**2 * first.shape[1]))
    return (1 + first @ second.T / first.shape[1]) ** 2 + length**4 * smooth


def _whitening(unfolding: Unfolding, period: Array, typical: Array) -> Callable[[Array], Array]:
    """A map to coordinates in which these points of one peak are roughly a standard normal."""

    def offsets(points: Array) -> Array:
        return displacement(unfolding.forward(points)[0], typical[0], period)

    mean = offsets(typical).mean(axis=0)
    roots = (offsets(typical) - mean).T / np.sqrt(len(typical))
    whitener = invert_factors(usable_factors(roots[None], mean[None])[0])
    return lambda points: np.clip((offsets(points) - mean) @ whitener.T, -1e3, 1e3)


class _Regression:
    """A Gaussian process (Rasmussen and Williams 2006), on top of a standard normal's log."""

    def __init__(
        self, whitening: Callable[[Array], Array], z: Array, heights: Array, length: float
    ) -> None:
        self.whitening = whitening
        self.z = z
        self.length = length
        self.top = float(heights.max())
        # The kernel's amplitude is the dimension, which is divided out.
        noise = (LEAST_NOISE + NOISE_A_FALL * (self.top - heights) ** 2) / z.shape[1]
        covariance = _kernel(z, z, length) + np.diag(noise**2)
        self.inverse = linalg.cho_solve(linalg.cho_factor(covariance), np.eye(len(z)))
        self.coefficients = self.inverse @ (heights - self.top + squares(z) / 2)
        misses = self.coefficients / self.inverse.diagonal()  # of each if left out: their eq. 5.12
        typical = heights >= np.median(heights)
        self.variance = float(np.mean((misses * self.coefficients)[typical]))
        self.error = float(np.mean(abs(misses[typical])))

    def __call__(self, z: Array) -> tuple[Array, Array]:
        """The log density at whitened points, and its variance."""
        table = _kernel(z, self.z, self.length)
        unexplained = (1 + squares(z) / z.shape[1]) ** 2 + self.length**4
        unexplained -= ((table @ self.inverse) * table).sum(axis=1)
        heights = self.top - squares(z) / 2 + table @ self.coefficients
        return heights, self.variance * np.maximum(unexplained, 0)


def _regressed(transport: Transport, typical: Array, states: States) -> _Regression | None:
    """The best of a few regressions about these points of one peak, if any is of use."""
    dim = typical.shape[1]
    heights = states.totals
    whitening = _whitening(transport.unfolding, transport.period, typical)
    z = whitening(states.points)
    rows = np.flatnonzero(_within_reach(squares(z), dim))
    rows = rows[heights[rows] > heights[rows].max(initial=-np.inf) - USEFUL_FALL - dim]
    repeats = np.tril(cdist(z[rows], z[rows]) < CLOSE / dim**0.5, -1).any(axis=1)
    rows = rows[~repeats][-MOST_REGRESSED:]
    if len(rows) <= (dim + 1) * (dim + 2):
        return None
    found = [_Regression(whitening, z[rows], heights[rows], length) for length in KERNEL_LENGTHS]
    best = min(found, key=lambda regression: regression.error)
    return best if best.error < USELESS_ERROR else None


@dataclass
class _Surrogate:
    """A `Space` whose density is that of the regressions, or where they are unsure, the fit's."""

    space: Space
    fitted: Approximation
    regressions: list[_Regression]
    excluded: Array  # points at which the density is known to be zero
    prior_floor: float = -np.inf

    def __getattr__(self, name: str) -> Any:
        return getattr(self.space, name)

    def _corrected(self, regression: _Regression, z: Array, of_fit: Array) -> Array:
        """The fit's log density at whitened points, moved as far as the regression is sure."""
        heights, variances = regression(z)
        gaps = np.minimum(heights, regression.top + 1) - of_fit
        falls = np.minimum(gaps + np.sqrt(variances), 0)
        totals = of_fit + np.where(gaps > 0, gaps / (1 + variances), falls)
        # The density is zero where its nearest known value is.
        to_zero = cdist(z, regression.whitening(self.excluded)).min(axis=1, initial=np.inf)
        return np.where(2**0.5 * to_zero < cdist(z, regression.z).min(axis=1), -np.inf, totals)

    def parts(self, points: Array, objects: list[Any] | None = None) -> tuple[Array, Array, Array]:
        proposal = self.fitted.proposal
        points = wrapped(points, self.lower, self.period)
        priors = self.prior(points)
        rows = np.flatnonzero(np.isfinite(priors))
        folded = proposal.plain.folded(points[rows])[0]
        totals = proposal.fits.log_density(points[rows]) + self.fitted.log_evidence
        distances = np.array([squares(each.whitening(folded)) for each in self.regressions])
        for k, regression in enumerate(self.regressions):
            own = (distances.argmin(axis=0) == k) & _within_reach(distances[k], self.dim)
            totals[own] = self._corrected(
                regression, regression.whitening(folded[own]), totals[own]
            )
        values = np.full(len(points), -np.inf)
        values[rows] = totals - priors[rows]
        return points, values, priors


def _surrogate(
    old: Approximation, space: Space, evaluated: States, peaks: Array, rng: np.random.Generator
) -> _Surrogate:
    """A stand-in for the density, with a regression about each peak that has points enough."""
    fit = old.proposal.plain
    drawn = wrapped(fit.draw(FREE_DRAWS, rng), space.lower, space.period)
    drawn = fit.folded(drawn[np.isfinite(space.prior(drawn))])[0]
    known = replace(evaluated, points=fit.folded(evaluated.points)[0])
    gaps = displacement(drawn[:, None], fit.folded(peaks)[0], space.period) / drawn.std(axis=0)
    owners = (gaps**2).sum(axis=2).argmin(axis=1)
    heavy = np.flatnonzero(np.bincount(owners) > LEAST_REGRESSED_SHARE * FREE_DRAWS + 4 * space.dim)
    regressions = [
        _regressed(fit.transport, drawn[owners == peak], known.finite()) for peak in heavy
    ]
    excluded = known.points[np.isinf(known.values) & np.isfinite(known.priors)]
    return _Surrogate(space, old, list(filter(None, regressions)), excluded)


def taught(
    old: Approximation, level: Level, evaluated: States, peaks: Array, rng: np.random.Generator
) -> Approximation:
    """The approximation with its proposal fitted to regressions on the evaluated states."""
    surrogate = _surrogate(old, level.space, evaluated, peaks, rng)
    if not surrogate.regressions:
        return old
    level = replace(level, space=surrogate)
    new = replace(old, batches=Batches(), walkers=None)
    for _ in range(FREE_REFITS):
        if batch := gathered(new, level, FREE_DRAWS, 0, rng):
            new = refitted(batch, batch.sample(level), rng)
    batch = gathered(new, level, FREE_DRAWS // 4, 0, rng)
    if batch and batch.efficiency > old.efficiency / 2:
        return replace(old, proposal=batch.proposal)
    return old
