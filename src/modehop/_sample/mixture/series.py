"""Regression on a sparse sum of products of simple features, chosen greedily (Friedman 1991)."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..._checks import Array, Indices
from ..._core import products as compiled

STEPS = (0.08, 0.35, 0.65, 0.92)  # the quantiles at which a coordinate's features have steps
FURTHEST = 30.0  # spreads, beyond which a feature stops growing
FACTORS = 5  # at most, in a product
TRIED_TERMS = 40  # that a pass adds, before it drops all that do not earn their place
SIGNIFICANT = 7.0  # a term's least squared t statistic; many are tried, so it is high
LINEAR_FAVOUR = 1e3  # of terms that stand in for each other, a linear one extrapolates best
SMOOTH = 2  # of a coordinate's features come before its steps
AS_GOOD = 1.2  # in squared error; the weights come from the richer series, and so favour it
RIDGE = 1e-8  # keeps collinear terms solvable


@dataclass(frozen=True, eq=False)
class Features:
    """A constant, and then six functions of each coordinate. ``knots`` is (4, dim)."""

    period: Array
    knots: Array
    plain_knots: Array  # of the coordinates before unfolding, in which a model is often linear

    @classmethod
    def of(cls, unfolded: Array, plain: Array, period: Array) -> Features:
        return cls(period, *(np.quantile(points, STEPS, axis=0) for points in (unfolded, plain)))

    def __call__(self, unfolded: Array, plain: Array) -> Array:
        """As (feature, point)."""
        y = _standard(unfolded, self.knots)
        x = _standard(plain, self.plain_knots)
        straight = (self.knots == self.plain_knots).all(axis=0)
        x[straight] = y[straight] ** 2 - 1
        y[self.period > 0] = unfolded.T[self.period > 0]
        return compiled.features(y, x, _standard(self.knots, self.knots), self.period)


def _standard(points: Array, knots: Array) -> Array:
    """As (dim, point), in units that make a step about as wide as the gaps between steps."""
    spread = np.maximum(knots[3] - knots[0], 1e-300)[:, None] / 3.5
    rows = np.ascontiguousarray(points.T) - knots[1:3].mean(axis=0)[:, None]
    return np.clip(rows / spread, -FURTHEST, FURTHEST)


def features_of(coordinates: Indices) -> Indices:
    return 1 + (compiled.FEATURES * coordinates[:, None] + np.arange(compiled.FEATURES)).ravel()


def linear_features(coordinates: Indices) -> Indices:
    return 1 + compiled.FEATURES * coordinates


def single_terms(features: Indices) -> Indices:
    return np.pad(features[:, None], ((0, 0), (0, FACTORS - 1)))


@dataclass(frozen=True, eq=False)
class Series:
    """A row of ``terms`` lists features, largest first. The first term is the constant."""

    terms: Indices = field(default_factory=lambda: np.zeros((1, FACTORS), int))
    coefficients: Array = field(default_factory=lambda: np.zeros((1, 1)))  # (term, output)

    @property
    def reads(self) -> set[int]:
        """The coordinates on which it depends."""
        return {*((self.terms[self.terms > 0] - 1) // compiled.FEATURES).tolist()}

    def __call__(self, features: Array) -> Array:
        """As (output, point)."""
        return compiled.products(features, self.terms, self.coefficients)


def regressed(
    terms: Indices, features: Array, wanted: Array, weights: Array, effective: float, most: int
) -> Series:
    """Least squares, dropping the weakest term while it is insignificant or there are too many."""
    roots = np.sqrt(weights / weights.sum())
    origin = wanted @ weights / weights.sum()
    design = compiled.products(features, terms)
    centred = (wanted - origin[:, None]) * roots
    design *= roots
    gram = design @ design.T
    units = np.sqrt(np.maximum(np.diag(gram), 1e-300))[:, None]
    inverse = np.linalg.inv(np.nan_to_num(gram / units / units.T) + RIDGE * np.eye(len(gram)))
    moments = design @ centred.T / units
    power = (centred**2).sum()
    coefficients = inverse @ moments
    least = SIGNIFICANT * max(power - (coefficients * moments).sum(), RIDGE * power) / effective
    favour = np.where((terms[:, 0] % compiled.FEATURES == 1) & (terms[:, 1] == 0), LINEAR_FAVOUR, 1)
    kept = compiled.eliminate(np.asarray(inverse, float), coefficients, favour, least, most)
    coefficients /= units
    coefficients[0] += origin
    return Series(terms[kept], np.nan_to_num(coefficients[kept], posinf=0, neginf=0))


def plainer(
    series: Series,
    features: Array,
    usable: Indices,
    wanted: Array,
    weights: Array,
    effective: float,
) -> Series:
    """A series without steps, if one fits about as well. Steps can mimic a curve, but not go on."""
    terms = _distinct(np.vstack([series.terms, single_terms(usable)]))
    smooth = ((terms == 0) | ((terms - 1) % compiled.FEATURES < SMOOTH)).all(axis=1)
    plain = regressed(terms[smooth], features, wanted, weights, effective, len(series.terms))
    old, new = (((wanted - each(features)) ** 2 @ weights).sum() for each in (series, plain))
    return plain if new < AS_GOOD * old else series


def extended(
    terms: Indices, features: Array, usable: Indices, errors: Array, weights: Array
) -> Indices:
    """These terms, and the products with one more feature that best explain the errors."""
    shortened = np.pad(terms[:, 1:], ((0, 0), (0, 1)))
    parents = _distinct(np.vstack([terms[terms[:, -1] == 0], shortened, single_terms(usable)]))
    roots = np.sqrt(weights / weights.sum())
    left = compiled.products(features, parents).astype(np.float32)
    right = (features[usable] * roots).astype(np.float32)
    pulls = errors * roots
    pulls = (pulls / (abs(pulls).max() + 1e-300)).astype(np.float32)
    scores = sum((left @ (right * pull).T) ** 2 for pull in pulls)
    scores = scores / (np.square(left, out=left) @ (right * right).T + 1e-30)
    parent, feature = np.divmod(np.argsort(-scores, axis=None)[: 2 * TRIED_TERMS], len(usable))
    longer = -np.sort(-np.column_stack([parents[parent, :-1], usable[feature]]), axis=1)
    return _distinct(np.vstack([terms, longer]))[: len(terms) + TRIED_TERMS]


def _distinct(terms: Indices) -> Indices:
    codes = terms @ (terms.max() + 1) ** np.arange(FACTORS)
    return terms[np.sort(np.unique(codes, return_index=True)[1])]
