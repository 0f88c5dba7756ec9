"""Regression on a sparse sum of products of simple features, chosen greedily (Friedman 1991)."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..._checks import Array, Indices
from ..._core import products as compiled
from ..._geometry import TINY

STEP_QUANTILES = (0.08, 0.35, 0.65, 0.92)  # at which a coordinate's features have steps
FEATURE_LIMIT = 30.0  # spreads, beyond which a feature stops growing
MOST_FACTORS = 5  # in a product, which bounds its cost
TRIED_TERMS = 40  # that a pass adds, before it drops all that do not earn their place
LEAST_T_SQUARED = 7.0  # of a term that is kept; many are tried, so it is high
LINEAR_FAVOUR = 1e3  # of terms that stand in for each other, a linear one extrapolates best
SMOOTH_FEATURES = 2  # of a coordinate's features come before its steps
SMOOTH_ALLOWANCE = 1.2  # in squared error, as the weights favour the series that they came from
GRAM_RIDGE = 1e-8  # keeps collinear terms solvable


@dataclass(frozen=True, eq=False)
class Features:
    """The basis of a series: a constant, and six functions of each coordinate.

    ``knots`` holds the places of the steps, as (4, dim).
    """

    period: Array
    knots: Array
    plain_knots: Array  # of the coordinates before unfolding, in which a model is often linear

    @classmethod
    def of(cls, unfolded: Array, plain: Array, period: Array) -> Features:
        return cls(
            period, *(np.quantile(points, STEP_QUANTILES, axis=0) for points in (unfolded, plain))
        )

    def __call__(self, unfolded: Array, plain: Array) -> Array:
        """The value of each feature, as (feature, point)."""
        y = _standard(unfolded, self.knots)
        x = _standard(plain, self.plain_knots)
        straight = (self.knots == self.plain_knots).all(axis=0)
        # Where unfolding changes nothing, a square takes the place of the plain coordinate.
        x[straight] = y[straight] ** 2 - 1
        y[self.period > 0] = unfolded.T[self.period > 0]
        return compiled.features(y, x, _standard(self.knots, self.knots), self.period)


def _standard(points: Array, knots: Array) -> Array:
    """The points as (dim, point), in units that make a step about as wide as the next gap."""
    spread = np.maximum(knots[-1] - knots[0], TINY)[:, None] / 3.5
    rows = np.ascontiguousarray(points.T) - knots[1:-1].mean(axis=0)[:, None]
    return np.clip(rows / spread, -FEATURE_LIMIT, FEATURE_LIMIT)


def features_of(coordinates: Indices) -> Indices:
    """The indices of all the features of these coordinates."""
    return 1 + (compiled.FEATURES * coordinates[:, None] + np.arange(compiled.FEATURES)).ravel()


def linear_features(coordinates: Indices) -> Indices:
    """The indices of the features that are these coordinates themselves."""
    return 1 + compiled.FEATURES * coordinates


def single_terms(features: Indices) -> Indices:
    """A term for each of these features alone."""
    return np.pad(features[:, None], ((0, 0), (0, MOST_FACTORS - 1)))


@dataclass(frozen=True, eq=False)
class Series:
    """A weighted sum of products of features.

    A row of ``terms`` lists a product's features, largest index first, and is padded with the
    constant. The first term is the constant alone.
    """

    terms: Indices = field(default_factory=lambda: np.zeros((1, MOST_FACTORS), int))
    coefficients: Array = field(default_factory=lambda: np.zeros((1, 1)))  # (term, output)

    @property
    def reads(self) -> set[int]:
        """The coordinates on which it depends."""
        return {*((self.terms[self.terms > 0] - 1) // compiled.FEATURES).tolist()}

    def __call__(self, features: Array) -> Array:
        """The value of the sum, as (output, point)."""
        return compiled.products(features, self.terms, self.coefficients)


def regressed(
    terms: Indices, features: Array, targets: Array, weights: Array, effective: float, most: int
) -> Series:
    """The least squares series, less its weakest terms while insignificant or too many."""
    roots = np.sqrt(weights / weights.sum())
    origin = targets @ weights / weights.sum()
    design = compiled.products(features, terms) * roots
    centred = (targets - origin[:, None]) * roots
    gram = design @ design.T
    units = np.sqrt(np.maximum(np.diag(gram), TINY))[:, None]
    inverse = np.linalg.inv(np.nan_to_num(gram / units / units.T) + GRAM_RIDGE * np.eye(len(gram)))
    moments = design @ centred.T / units
    variance = (centred**2).sum()
    coefficients = inverse @ moments
    unexplained = max(variance - (coefficients * moments).sum(), GRAM_RIDGE * variance)
    least = LEAST_T_SQUARED * unexplained / effective
    linear = (terms[:, 0] % compiled.FEATURES == 1) & (terms[:, 1] == 0)
    favour = np.where(linear, LINEAR_FAVOUR, 1)
    kept = compiled.eliminate(np.asarray(inverse, float), coefficients, favour, least, most)
    coefficients /= units
    coefficients[0] += origin
    return Series(terms[kept], np.nan_to_num(coefficients[kept], posinf=0, neginf=0))


def plainer(
    series: Series,
    features: Array,
    usable: Indices,
    targets: Array,
    weights: Array,
    effective: float,
) -> Series:
    """A series without steps, if one fits about as well. Steps can mimic a curve, but not go on."""
    terms = _distinct(np.vstack([series.terms, single_terms(usable)]))
    smooth = ((terms == 0) | ((terms - 1) % compiled.FEATURES < SMOOTH_FEATURES)).all(axis=1)
    plain = regressed(terms[smooth], features, targets, weights, effective, len(series.terms))
    old, new = (((targets - each(features)) ** 2 @ weights).sum() for each in (series, plain))
    return plain if new < SMOOTH_ALLOWANCE * old else series


def extended(
    terms: Indices, features: Array, usable: Indices, errors: Array, weights: Array
) -> Indices:
    """These terms, and the products with one more feature that best explain the errors."""
    shortened = np.pad(terms[:, 1:], ((0, 0), (0, 1)))
    parents = _distinct(np.vstack([terms[terms[:, -1] == 0], shortened, single_terms(usable)]))
    roots = np.sqrt(weights / weights.sum())
    left = compiled.products(features, parents).astype(np.float32)
    right = (features[usable] * roots).astype(np.float32)
    residuals = errors * roots
    residuals = (residuals / (abs(residuals).max() + TINY)).astype(np.float32)
    scores = sum((left @ (right * residual).T) ** 2 for residual in residuals)
    scores = scores / (np.square(left, out=left) @ (right * right).T + 1e-30)
    parent, feature = np.divmod(np.argsort(-scores, axis=None)[: 2 * TRIED_TERMS], len(usable))
    longer = -np.sort(-np.column_stack([parents[parent, :-1], usable[feature]]), axis=1)
    return _distinct(np.vstack([terms, longer]))[: len(terms) + TRIED_TERMS]


def _distinct(terms: Indices) -> Indices:
    """The terms without repeats, in their order."""
    codes = terms @ (terms.max() + 1) ** np.arange(MOST_FACTORS)
    return terms[np.sort(np.unique(codes, return_index=True)[1])]
