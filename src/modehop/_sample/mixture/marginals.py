"""A product of histograms, which holds a lattice of modes that no mixture could list."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, ndtri_exp

from ..._checks import Array, Indices
from ..._core import mixtures
from .frames import Frames

MOST_BINS = 200  # of a coordinate, which keeps the search for a bin short
POINTS_A_BIN = 25  # so that a bin's height is known to a fifth
LEAST_BINS = 4  # two tails, and two bins between them
TAIL_INDEX = 0.5  # heavier than a Cauchy's, as is the tail of a variance that few data inform


@dataclass(frozen=True, eq=False)
class Marginals:
    """A histogram for each coordinate, of equally likely bins. ``edges`` is (dim, bin + 1)."""

    edges: Array

    @classmethod
    def with_edges(cls, edges: Array) -> Marginals:
        """The histograms with these edges, parted where a bin would have no width."""
        least = 1e-13 * abs(edges) + 1e-290
        edges[:, 1:] += np.cumsum(np.maximum(least[:, 1:] - np.diff(edges), 0), axis=1)
        return cls(edges)

    def log_densities(self, points: Array) -> Array:
        """The log density of each coordinate, as (point, dim)."""
        heights = -np.log((self.edges.shape[1] - 1) * np.diff(self.edges))
        return mixtures.histogram_heights(self.edges, heights, points)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        levels = np.linspace(0, 1, self.edges.shape[1])
        return np.column_stack([np.interp(rng.random(n), levels, edges) for edges in self.edges])


@dataclass(frozen=True, eq=False)
class TailedMarginals:
    """Histograms whose outermost bins fall as a power, so that no tail is out of reach."""

    inner: Marginals
    scales: Array  # (2, dim), of the lower and upper tails
    limits: Array  # likewise: beyond them an angle would wrap, so a draw there is void

    @classmethod
    def of(cls, points: Array, effective: float, limits: Array) -> TailedMarginals:
        """The density of equally weighted points, worth ``effective`` independent ones."""
        bins = int(np.clip(effective / POINTS_A_BIN, LEAST_BINS, MOST_BINS))
        edges = Marginals.with_edges(
            np.quantile(points, np.linspace(0, 1, bins + 1), axis=0).T.copy()
        ).edges
        widths = np.diff(edges)[:, [1, -2]].T
        return cls(Marginals(edges[:, 1:-1].copy()), TAIL_INDEX * widths, limits)

    @property
    def _bins(self) -> int:
        """The number of bins of a coordinate, with its two tails."""
        return self.inner.edges.shape[1] + 1

    def _beyond(self, points: Array) -> tuple[Indices, Indices, Indices, Array]:
        """The rows, axes and sides of the values in a tail, and their depths there."""
        ends = self.inner.edges.T[[0, -1]]
        rows, axes = np.nonzero((points < ends[0]) | (points >= ends[1]))
        sides = (points[rows, axes] >= ends[1, axes]).astype(int)
        depths = np.log1p(abs(points[rows, axes] - ends[sides, axes]) / self.scales[sides, axes])
        return rows, axes, sides, depths

    def log_density(self, points: Array) -> Array:
        """The log density of each point, with its coordinates independent."""
        each = self.inner.log_densities(points) + np.log1p(-2 / self._bins)
        rows, axes, sides, depths = self._beyond(points)
        heights = np.log(TAIL_INDEX / self._bins / self.scales)
        each[rows, axes] = heights[sides, axes] - (1 + TAIL_INDEX) * depths
        return np.asarray(each.sum(axis=1))

    def standard(self, points: Array) -> Array:
        """The coordinates in which this density is a standard normal."""
        levels = np.arange(1, self._bins) / self._bins
        pairs = zip(points.T, self.inner.edges, strict=True)
        z = ndtri(np.column_stack([np.interp(column, edges, levels) for column, edges in pairs]))
        rows, axes, sides, depths = self._beyond(points)
        z[rows, axes] = np.where(sides, -1, 1) * ndtri_exp(
            -TAIL_INDEX * depths - np.log(self._bins)
        )
        return np.asarray(z)

    def points(self, z: Array) -> Array:
        """The inverse of `standard`."""
        edges = self.inner.edges
        places = np.clip(np.nan_to_num(ndtr(z)) * self._bins - 1, 0, self._bins - 2)
        below = np.minimum(places.astype(int), edges.shape[1] - 2)
        axes = np.arange(z.shape[1])
        points = edges[axes, below] + (places - below) * np.diff(edges)[axes, below]
        rows, axes = np.nonzero(abs(z) > -ndtri(1 / self._bins))
        sides = (z[rows, axes] > 0).astype(int)
        beyond = ndtr(-abs(z[rows, axes])) * self._bins
        depths = self.scales[sides, axes] * (beyond ** (-1 / TAIL_INDEX) - 1)
        points[rows, axes] += np.where(sides, depths, -depths)
        return np.where((points < self.limits[0]) | (points > self.limits[1]), np.nan, points)

    def frames(self, points: Array, rng: np.random.Generator) -> Frames:
        return Frames(self.standard(points), self.points)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.points(rng.standard_normal((n, len(self.inner.edges))))
