"""One row of a triangular map: a coordinate's centre and log scale, regressed on others.

Subtracting the one and dividing by the other flattens a curved sheet and opens a funnel. Unlike
a mixture it extrapolates, so a sheet is followed beyond the part that has been seen.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._checks import Array, Indices
from .series import Series, extended, features_of, linear_features, plainer, regressed, single_terms

MOST_TERMS = 160  # which a few thousand points can still determine
BEARING_TERMS = 20  # enough to wind round; the centre does the rest better
ROBUST_DOF = 3.0  # of the residuals, so that points off the sheet do not bend it
NECK_POWER = 3  # of the spread, by which a funnel's points are weighted; 2 would suit its bulk
STEEP = 0.25  # in log spread for each spread of a coordinate that a funnel runs along
LOG_SIZE = -0.55  # the mean log size of a standard normal, when tiny sizes are left out


def _wrapped(gaps: Array, period: float) -> Array:
    return gaps - period * np.floor(gaps / period + 0.5) if period else gaps


@dataclass(frozen=True, eq=False)
class Shear:
    """An angle is first turned by a *bearing*, which can wind, and is not scaled."""

    axis: int
    centre: Series = field(default_factory=Series)
    bearing: Series = field(default_factory=lambda: Series(coefficients=np.array([[1.0, 0]])))
    log_spread: Series = field(default_factory=Series)
    limits: Array = field(default_factory=lambda: np.zeros(2))  # of the log spread
    linear: bool = False  # a funnel

    @cached_property
    def reads(self) -> set[int]:
        return self.centre.reads | self.bearing.reads | self.log_spread.reads

    @property
    def size(self) -> int:
        return len(self.centre.terms) + len(self.log_spread.terms)

    def spread(self, features: Array) -> Array:
        return np.exp(np.clip(self.log_spread(features)[0], *self.limits))

    def turn(self, features: Array, period: float) -> Array:
        east, north = self.bearing(features)
        return np.arctan2(north, east) * (period / (2 * np.pi))

    def centre_and_scale(self, features: Array, period: float) -> tuple[Array, Array]:
        centre = self.centre(features)[0]
        if period:
            return centre + self.turn(features, period), np.ones(len(centre))
        return centre, self.spread(features)

    def residuals(self, features: Array, column: Array, period: float) -> tuple[Array, Array]:
        """The sheared coordinate, and the scale by which it was divided."""
        centre, scale = self.centre_and_scale(features, period)
        return _wrapped(column - centre, period) / scale, scale


def _with_spread(
    shear: Shear, features: Array, usable: Indices, misses: Array, effective: float
) -> Shear:
    logs = np.log(misses + 0.1 * np.minimum(shear.spread(features), np.median(misses)) + 1e-300)
    terms = single_terms(np.append(0, usable))
    even = np.ones(len(misses))
    series = regressed(terms, features, logs[None] - LOG_SIZE, even, effective, MOST_TERMS)
    fitted = series(features)
    return replace(shear, log_spread=series, limits=np.array([fitted.min() - 4, fitted.max() + 2]))


def _bearing(
    series: Series, features: Array, usable: Indices, angles: Array, effective: float, passes: int
) -> Series:
    wanted = np.array([np.cos(angles), np.sin(angles)])
    even = np.ones(len(angles))
    for _ in range(passes):
        terms = extended(series.terms, features, usable, wanted - series(features), even)
        series = regressed(terms, features, wanted, even, effective, BEARING_TERMS)
    return series


def learnt(
    shear: Shear,
    features: Array,
    inputs: Indices,
    column: Array,
    period: float,
    effective: float,
    passes: int,
) -> Shear:
    """Improve a shear by some passes of adding and dropping terms."""
    usable = features_of(inputs)
    new = not shear.limits.any()
    if period:
        angles = 2 * np.pi * column / period
        bearing = _bearing(shear.bearing, features, usable, angles, effective, 1 + 2 * new)
        shear = replace(shear, bearing=bearing)
        column = _wrapped(column - shear.turn(features, period), period)
    terms = shear.centre.terms
    weights = _relative(shear.spread(features)) ** -2
    for done in range(passes + 1):
        centre = regressed(terms, features, column[None], weights, effective, MOST_TERMS)
        if done == passes:
            centre = plainer(centre, features, usable, column[None], weights, effective)
        errors = column - centre(features)
        if done in (0, passes) or done % 2 == 0:
            shear = _with_spread(shear, features, usable, abs(errors[0]), effective)
        spread = shear.spread(features)
        weights = 1 / (ROBUST_DOF * _relative(spread) ** 2 + (errors[0] / np.median(spread)) ** 2)
        if done < passes:
            terms = extended(centre.terms, features, usable, errors, weights)
    return replace(shear, centre=centre, linear=False)


def funnel(
    shear: Shear, features: Array, inputs: Indices, column: Array, effective: float
) -> tuple[Shear, float]:
    """Improve a shear whose centre and log scale are linear. Also returns what its scale gains."""
    usable = linear_features(inputs)
    passes = 1 if shear.linear else 3
    for _ in range(passes):
        # The centre must hold in the neck, where a drift along the funnel would be many widths.
        weights = _relative(shear.spread(features)) ** -NECK_POWER
        narrowing = shear.log_spread.terms[1:, 0][abs(shear.log_spread.coefficients[1:, 0]) > STEEP]
        terms = single_terms(np.append(0, np.setdiff1d(usable, narrowing)))
        worth = effective * np.sqrt(weights.mean() ** 2 / (weights**2).mean())
        centre = regressed(terms, features, column[None], weights, worth, MOST_TERMS)
        errors = column - centre(features)[0]
        shear = _with_spread(
            replace(shear, centre=centre, linear=True), features, usable, abs(errors), effective
        )
        if len(shear.log_spread.terms) == 1:  # it is no funnel
            break
    spread = shear.spread(features)
    gain = np.log(abs(errors).mean() / abs(errors / spread).mean()) - np.log(spread).mean()
    return shear, 2 * float(gain)  # a Gaussian would gain twice what this Laplace density does


def _relative(spread: Array) -> Array:
    """To the median, and not so small that a few points would decide the fit."""
    return np.maximum(spread / np.median(spread), 0.03)
