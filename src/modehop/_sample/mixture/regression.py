"""Learns from every evaluation, where they are few: the log density is regressed on them all.

A learner is then fitted to the regression, whose draws are free. It only ever shapes the
reference, so its errors cost efficiency and nothing else.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from ..._checks import Array
from ..._engine.states import States
from ..._evaluation.space import Space
from ..._geometry import displacement, squares, wrapped
from .batches import Batches
from .gathering import gather
from .learner import Learner
from .origin import Level
from .reference import Reference
from .refitting import refit, seen_by
from .unfolding import Unfolding

MOST_POINTS = 700  # in one regression, whose cost is their cube
FREE_DRAWS = 3000
REFITS = 3
DEEPEST = 10.0  # in log density, and one more for each coordinate: lower points teach little
CLOSE = 0.1  # in widths; the differences of a climb are one point
NEAR_WALL = 8.0  # widths, within which the distance to a wall may do better as a logarithm
LENGTHS = 1.0, 2.5, 6.0  # of the kernel, in typical radii
LEAST_NOISE, NOISE_A_FALL = 0.01, 0.002  # in log density; the second, for each squared fall
USELESS = 1.0  # the typical error in log density, at which a regression teaches nothing
LEAST_SHARE = 0.01  # of the mass, for a site to get a regression


def _squared_gaps(first: Array, second: Array) -> Array:
    return np.maximum(squares(first)[:, None] + squares(second) - 2 * first @ second.T, 0)


@dataclass(frozen=True)
class _Frame:
    """Coordinates in which the mass about one site is roughly a standard normal."""

    unfolding: Unfolding
    site: Array
    period: Array
    mean: Array
    whitener: Array

    @classmethod
    def of(cls, unfolding: Unfolding, site: Array, period: Array, points: Array) -> _Frame:
        offsets = displacement(unfolding.forward(points)[0], site, period)
        root = np.linalg.cholesky(np.atleast_2d(np.cov(offsets.T)))
        return cls(unfolding, site, period, offsets.mean(axis=0), np.linalg.inv(root).astype(float))

    def __call__(self, points: Array) -> Array:
        offsets = displacement(self.unfolding.forward(points)[0], self.site, self.period)
        return np.clip((offsets - self.mean) @ self.whitener.T, -1e3, 1e3)


@dataclass(frozen=True)
class _Regression:
    """A Gaussian process (Rasmussen and Williams 2006), on top of a quadratic."""

    frame: _Frame
    z: Array
    length: float
    top: float
    inverse: Array
    coefficients: Array
    variance: float
    error: float  # typical, for a point that is left out

    @staticmethod
    def kernel(first: Array, second: Array, length: float) -> Array:
        smooth = np.exp(-0.5 * _squared_gaps(first, second) / (length**2 * first.shape[1]))
        return (1 + first @ second.T / first.shape[1]) ** 2 + length**4 * smooth

    @classmethod
    def of(cls, frame: _Frame, z: Array, heights: Array, length: float) -> _Regression:
        top = float(heights.max())
        scale = z.shape[1] ** 2
        rises = heights - top + squares(z) / 2
        noise = NOISE_A_FALL * (top - heights) ** 2
        table = scale * cls.kernel(z, z, length) + np.diag((LEAST_NOISE + noise) ** 2)
        inverse = linalg.cho_solve(linalg.cho_factor(table), np.eye(len(z)))
        coefficients = inverse @ rises
        misses = coefficients / inverse.diagonal()  # their eq. 5.12
        typical = heights >= np.median(heights)
        variance = float(np.mean((misses * coefficients)[typical]))
        error = float(np.mean(abs(misses[typical])))
        return cls(
            frame, z, length, top, scale * inverse, scale * coefficients, scale * variance, error
        )

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The log density, and its variance."""
        z = self.frame(points)
        table = self.kernel(z, self.z, self.length)
        unexplained = (1 + squares(z) / z.shape[1]) ** 2 + self.length**4
        unexplained -= ((table @ self.inverse) * table).sum(axis=1)
        heights = self.top - squares(z) / 2 + table @ self.coefficients
        return heights, self.variance * np.maximum(unexplained, 0)


def _regressed(space: Space, typical: Array, states: States) -> _Regression | None:
    """The best of a few, about these points of one site."""
    walls = np.array([space.lower, space.upper])
    dim = space.dim
    distances = abs(np.median(typical, axis=0) - walls)
    near = (distances < NEAR_WALL * typical.std(axis=0)) & (space.period == 0)
    knees = np.where(near, np.minimum(4 * distances, np.ptp(walls, axis=0) / 2), 0)
    found = []
    for bends in [0 * knees] + [knees] * bool(knees.any()):
        frame = _Frame.of(Unfolding(walls, bends), typical[0], space.period, typical)
        z = frame(states.points)
        heights = states.totals
        rows = np.flatnonzero(squares(z) < 4 * (DEEPEST + dim))
        rows = rows[heights[rows] > heights[rows].max(initial=-np.inf) - DEEPEST - dim]
        rows = rows[~np.tril(_squared_gaps(z[rows], z[rows]) < CLOSE**2 / dim, -1).any(axis=1)]
        if len(rows := rows[-MOST_POINTS:]) > (dim + 1) * (dim + 2):
            found += [_Regression.of(frame, z[rows], heights[rows], length) for length in LENGTHS]
    found = [regression for regression in found if regression.error < USELESS]
    return min(found, key=lambda regression: regression.error, default=None)


class _Predicted:
    """A space whose density is that of the regressions, or where they are unsure, the fit's."""

    def __init__(
        self, level: Level, learner: Learner, regressions: list[_Regression], void: Array
    ) -> None:
        self.space = level.space
        self.regressions = regressions
        self.void = void
        self.dim, self.period = self.space.dim, self.space.period
        self.lower, self.upper, self.prior = self.space.lower, self.space.upper, self.space.prior
        self.prior_floor, self.remaining, self.draw_prior = (
            -np.inf,
            FREE_DRAWS,
            self.space.draw_prior,
        )
        self.fits = Reference([part.fit for part in learner.parts], None, learner.shares, [])
        self.log_evidence = learner.log_evidence or 0

    def parts(self, points: Array, objects: list[Any] | None = None) -> tuple[Array, Array, Array]:
        points = wrapped(points, self.lower, self.period)
        priors = self.prior(points)
        totals = np.full(len(points), -np.inf)
        rows = np.flatnonzero(np.isfinite(priors))
        folded = self.fits.fits[0].folded(points[rows])[0]
        distances = np.array([squares(each.frame(folded)) for each in self.regressions])
        totals[rows] = self.fits.log_density(points[rows]) + self.log_evidence
        for k, regression in enumerate(self.regressions):
            own = (distances.argmin(axis=0) == k) & (distances[k] < 4 * (DEEPEST + self.dim))
            heights, variances = regression(folded[own])
            gaps = np.minimum(heights, regression.top + 1) - totals[rows[own]]
            falls = np.minimum(gaps + np.sqrt(variances), 0)
            totals[rows[own]] += np.where(gaps > 0, gaps / (1 + variances), falls)
            if len(self.void):  # the density is zero where its nearest known value is
                z = regression.frame(folded[own])
                nearest = [
                    _squared_gaps(z, known).min(axis=1)
                    for known in (regression.frame(self.void), regression.z)
                ]
                totals[rows[own][2 * nearest[0] < nearest[1]]] = -np.inf
        return points, np.where(np.isfinite(priors), totals - priors, -np.inf), priors


def teach(
    learner: Learner, level: Level, evaluated: States, sites: Array, rng: np.random.Generator
) -> None:
    """``sites`` are the peaks, each of which gets its own regression if it has the points."""
    fit = learner.fit
    period = level.space.period
    regressions = list[_Regression]()
    drawn = wrapped(fit.draw(FREE_DRAWS, rng), level.space.lower, period)
    drawn = fit.folded(drawn[np.isfinite(level.space.prior(drawn))])[0]
    known = replace(evaluated, points=fit.folded(evaluated.points)[0])
    void = known.points[np.isinf(known.values) & np.isfinite(known.priors)]
    gaps = displacement(drawn[:, None], fit.folded(sites)[0], period) / drawn.std(axis=0)
    owners = (gaps**2).sum(axis=2).argmin(axis=1)
    for site in np.flatnonzero(np.bincount(owners) > LEAST_SHARE * FREE_DRAWS + 4 * len(period)):
        regressions += filter(
            None, [_regressed(level.space, drawn[owners == site], known.finite())]
        )
    if not regressions:
        return
    free = replace(level, space=_Predicted(level, learner, regressions, void))
    pupil = replace(learner, parts=list(learner.parts), batches=Batches(), walkers=None)
    pupil.families = pupil.families[:0]
    for _ in range(REFITS):
        if gather(pupil, free, FREE_DRAWS, 0, rng):
            refit(pupil, seen_by(pupil, free), rng)
    if gather(pupil, free, FREE_DRAWS // 4, 0, rng) and pupil.efficiency > learner.efficiency / 2:
        learner.parts = pupil.parts
        learner.marginals = pupil.marginals
        learner.marginal_share = pupil.marginal_share
