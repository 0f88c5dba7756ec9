"""One row of a triangular map: a coordinate's centre and log scale, regressed on others.

Subtracting the one and dividing by the other flattens a curved sheet and opens a funnel. Unlike
a mixture it extrapolates, so a sheet is followed beyond the part that has been seen.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._checks import Array, Indices
from ..._geometry import TINY, displacement, unrolled
from .series import Series, extended, features_of, linear_features, plainer, regressed, single_terms

MOST_TERMS = 160  # which a few thousand points can still determine
ROBUST_DOF = 3.0  # of the residuals, so that points off the sheet do not bend it
NECK_POWER = 3  # of the spread, by which a funnel's points are weighted; 2 would suit its bulk
STEEP_SLOPE = 0.25  # in log spread for each spread of a coordinate that a funnel runs along
MEAN_LOG_SIZE = -0.55  # of a standard normal, when tiny sizes are left out
FRESH_PASSES = 3  # for a funnel that starts from nothing; one is enough afterwards
SPREAD_FLOOR = 0.03  # of the median, so that a few points do not decide a weighted fit


@dataclass(frozen=True, eq=False)
class Shear:
    """The centre and the scale of one coordinate, as series in the others.

    An angle is not scaled.
    """

    axis: int
    centre: Series = field(default_factory=Series)
    log_spread: Series = field(default_factory=Series)
    limits: Array = field(default_factory=lambda: np.zeros(2))  # of the log spread
    linear: bool = False  # a funnel

    @cached_property
    def reads(self) -> set[int]:
        """The coordinates on which it depends."""
        return self.centre.reads | self.log_spread.reads

    def spread(self, features: Array) -> Array:
        return np.exp(np.clip(self.log_spread(features)[0], *self.limits))

    def centre_and_scale(self, features: Array, period: float) -> tuple[Array, Array]:
        """What is subtracted from the coordinate at each point, and what then divides it."""
        centre = self.centre(features)[0]
        if period:
            return centre, np.ones(len(centre))
        return centre, self.spread(features)

    def residuals(self, features: Array, column: Array, period: float) -> tuple[Array, Array]:
        """The sheared coordinate, and the scale by which it was divided."""
        centre, scale = self.centre_and_scale(features, period)
        gaps = displacement(column[:, None], centre[:, None], np.array([period]))
        return gaps[:, 0] / scale, scale


def _with_spread(
    shear: Shear, features: Array, usable: Indices, errors: Array, effective: float
) -> Shear:
    """The shear with its log spread regressed on the logs of these absolute errors."""
    logs = np.log(errors + 0.1 * np.minimum(shear.spread(features), np.median(errors)) + TINY)
    terms = single_terms(np.append(0, usable))
    weights = np.ones(len(errors))
    series = regressed(terms, features, logs[None] - MEAN_LOG_SIZE, weights, effective, MOST_TERMS)
    fitted = series(features)
    return replace(shear, log_spread=series, limits=np.array([fitted.min() - 4, fitted.max() + 2]))


def learnt(
    shear: Shear,
    features: Array,
    inputs: Indices,
    column: Array,
    period: float,
    effective: float,
    passes: int,
) -> Shear:
    """The shear after some passes of adding and dropping terms, by reweighted least squares."""
    usable = features_of(inputs)
    column = unrolled(column[:, None], np.array([period]))[:, 0]
    terms = shear.centre.terms
    weights = _relative(shear.spread(features)) ** -2
    for done in range(passes + 1):
        centre = regressed(terms, features, column[None], weights, effective, MOST_TERMS)
        if done == passes:
            centre = plainer(centre, features, usable, column[None], weights, effective)
        errors = column - centre(features)
        if done == passes or done % 2 == 0:
            shear = _with_spread(shear, features, usable, abs(errors[0]), effective)
        spread = shear.spread(features)
        weights = 1 / (ROBUST_DOF * _relative(spread) ** 2 + (errors[0] / np.median(spread)) ** 2)
        if done < passes:
            terms = extended(centre.terms, features, usable, errors, weights)
    return replace(shear, centre=centre, linear=False)


def funnel(
    shear: Shear, features: Array, inputs: Indices, column: Array, effective: float
) -> tuple[Shear, float]:
    """The shear refitted with a linear centre and log scale, and what its scale gains."""
    usable = linear_features(inputs)
    for _ in range(1 if shear.linear else FRESH_PASSES):
        # The centre must hold in the neck, where a drift along the funnel would be many widths.
        weights = _relative(shear.spread(features)) ** -NECK_POWER
        steep = abs(shear.log_spread.coefficients[:, 0]) > STEEP_SLOPE
        terms = single_terms(np.append(0, np.setdiff1d(usable, shear.log_spread.terms[steep, 0])))
        weighted_size = effective * np.sqrt(weights.mean() ** 2 / (weights**2).mean())
        centre = regressed(terms, features, column[None], weights, weighted_size, MOST_TERMS)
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
    """The spreads over their median, with a floor."""
    return np.maximum(spread / np.median(spread), SPREAD_FLOOR)
