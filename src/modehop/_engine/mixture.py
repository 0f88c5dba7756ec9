"""A mixture of Student-t and Gaussian components, evaluated and drawn by the compiled core."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._checks import Array, State
from .._core import layout, mixtures
from .._geometry import invert_factors


def log_sum(terms: Array) -> float:
    top = terms.max(initial=-np.inf)
    return float(top + np.log(np.exp(terms - top).sum())) if np.isfinite(top) else float(top)


def log_peak(dof: float, dim: int) -> float:
    """The log density of a standard component at its centre."""
    if math.isinf(dof):
        return -0.5 * dim * math.log(2 * math.pi)
    return math.lgamma((dof + dim) / 2) - math.lgamma(dof / 2) - dim / 2 * math.log(dof * math.pi)


def chosen_rows(log_terms: Array, rng: np.random.Generator) -> NDArray[np.intp]:
    """For each column, a row drawn by its share of that column's sum."""
    return np.asarray((log_terms + rng.gumbel(size=log_terms.shape)).argmax(axis=0))


def student_spreads(distances: Array, dof: Array, dim: int, rng: np.random.Generator) -> Array:
    """Of the normals that make up a Student-t, drawn given points at these squared distances."""
    dof = np.minimum(dof, 1e12)
    return np.asarray(np.sqrt((dof + distances) / rng.chisquare(dof + dim)))


def log_dets(factors: Array) -> Array:
    return np.log(np.diagonal(factors, axis1=-2, axis2=-1)).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class Mixture:
    """The weights need not sum to one. ``dof`` is infinite for a Gaussian component."""

    log_weights: Array
    centres: Array
    factors: Array
    dof: Array
    period: Array

    @classmethod
    def laplace(cls, centres: Array, heights: Array, factors: Array, period: Array) -> Mixture:
        """Gaussians that have the given log densities at their centres."""
        log_weights = heights + log_dets(factors) - log_peak(np.inf, centres.shape[1])
        return cls(log_weights, centres, factors, np.full(len(centres), np.inf), period)

    @classmethod
    def joined(cls, parts: Sequence[Mixture]) -> Mixture:
        names = [field.name for field in fields(cls)][:-1]
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return cls(**columns, period=parts[0].period)

    def __len__(self) -> int:
        return len(self.centres)

    @property
    def dim(self) -> int:
        return self.centres.shape[1]

    def select(self, kept: NDArray[np.bool_] | NDArray[np.intp]) -> Mixture:
        return Mixture(
            self.log_weights[kept],
            self.centres[kept],
            self.factors[kept],
            self.dof[kept],
            self.period,
        )

    def weighing(self, log_total: float) -> Mixture:
        return replace(self, log_weights=self.log_weights - log_sum(self.log_weights) + log_total)

    @cached_property
    def heights(self) -> Array:
        """The log density of each weighted component at its centre."""
        dim = self.centres.shape[1]
        return (
            self.log_weights
            - log_dets(self.factors)
            + [log_peak(dof, dim) for dof in self.dof.tolist()]
        )

    @cached_property
    def whiteners(self) -> Array:
        return invert_factors(self.factors)

    @cached_property
    def arrays(self) -> State:
        """What csrc/mixture.h needs."""
        (size, dim), whiteners = self.centres.shape, self.whiteners
        weights = np.exp(self.log_weights - self.log_weights.max())
        shapes = np.zeros((3, layout.padded(size)))
        shapes[:, :size] = self.heights, 1 / self.dof, (np.minimum(self.dof, 1e300) + dim) / 2
        shapes[0, size:] = -np.inf
        lanes = None
        if size >= min(dim / 4, 6):  # else a lane for each row is quicker
            lanes = np.zeros((shapes.shape[1], dim * (dim + 3) // 2))
            lanes[:size, :dim], lanes[:size, dim:] = (
                self.centres,
                whiteners[:, np.tri(dim, dtype=bool)],
            )
            lanes = lanes.reshape(-1, layout.LANES, lanes.shape[1]).transpose(0, 2, 1).copy()
        return {
            "period": self.period,
            "centres": np.ascontiguousarray(self.centres),
            "factors": np.ascontiguousarray(self.factors),
            "whiteners": layout.pack(whiteners, float),
            "lanes": lanes,
            "shapes": shapes,
            "dof": np.ascontiguousarray(self.dof),
            "heights": self.heights,
            "log_dets": log_dets(self.factors),
            "cumulative": np.cumsum(weights) / weights.sum(),
        }

    def distances(self, points: Array) -> Array:
        """Squared Mahalanobis distances, as (point, component)."""
        return mixtures.distances(self.arrays, points)

    def log_components(self, distances: Array) -> Array:
        dof, dim = np.minimum(self.dof, 1e12), self.centres.shape[1]
        return self.heights - 0.5 * (dof + dim) * np.log1p(distances / dof)

    def log_density(self, points: Array) -> tuple[Array, NDArray[np.intc]]:
        """The log density at each point, and the component that leads there."""
        return mixtures.log_density(self.arrays, points)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return mixtures.draw(self.arrays, layout.new_streams(rng, 1), n)[0][0]
