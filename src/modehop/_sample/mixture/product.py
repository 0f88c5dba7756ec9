"""A density in which the exchangeable parts of a model, such as its planets, are independent.

A part that is too faint to see roams its prior while the others stay put. A mixture over all the
coordinates would have to list every combination of their places.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._checks import Array, Indices
from ..._engine.mixture import chosen_rows
from ..._engine.symmetry import Group
from ..._geometry import wrapped
from .fit import Fit
from .marginals import TailedMarginals


def parts_of(group: Group) -> list[Indices]:
    """The coordinates of each part that the group exchanges.

    Part k has the kth of each set of coordinates that can take each other's places.
    """
    exchanged = (group.sources[:, :, None] == np.arange(group.sources.shape[1])).any(axis=0)
    ranks = np.where(exchanged.sum(axis=1) > 1, np.tril(exchanged).sum(axis=1), 0)
    return [np.flatnonzero(ranks == rank) for rank in range(1, ranks.max() + 1)]


@dataclass(frozen=True, eq=False)
class Factor:
    """The density of one block of coordinates: a mixture, and histograms that guard it."""

    block: Indices
    fit: Fit
    marginals: TailedMarginals
    shares: Array  # of those two

    def values(self, points: Array) -> Array:
        """The block's coordinates of these points, with the angles in their usual range."""
        transport = self.fit.transport
        return wrapped(points[:, self.block], transport.unfolding.walls[0], transport.period)

    def log_parts(self, values: Array) -> Array:
        return np.array([self.fit.log_density(values)[0], self.marginals.log_density(values)])

    def log_copies(self, group: Group, points: Array) -> Array:
        """The log density of the block in each image of the points, as (element, point)."""
        maps = np.hstack([each[:, self.block] for each in vars(group).values()])
        _, distinct, rows = np.unique(maps, axis=0, return_index=True, return_inverse=True)
        values = self.values(np.concatenate(group.select(distinct).images(points)))
        log_densities = np.logaddexp(*(self.log_parts(values) + np.log(self.shares)[:, None]))
        return log_densities.reshape(len(distinct), -1)[rows.ravel()]

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        counts = rng.multinomial(n, self.shares)
        values = [self.fit.draw(counts[0], rng), self.marginals.draw(counts[1], rng)]
        return rng.permutation(np.concatenate(values))


@dataclass(frozen=True, eq=False)
class Redraws:
    """Frames in which a step draws one block afresh, and keeps the rest. They have no ``z``."""

    product: Product
    elements: Indices
    images: Array
    factors: Indices  # whose block is drawn, for each point
    rng: np.random.Generator

    @property
    def z(self) -> Array:
        return np.full(self.images.shape, np.nan)

    def points(self, z: Array) -> Array:
        images = self.images.copy()
        for k in np.unique(self.factors):
            factor = self.product.factors[k]
            rows = np.flatnonzero(self.factors == k)
            images[np.ix_(rows, factor.block)] = factor.draw(len(rows), self.rng)
        return self.product.group.undo(self.elements, images)


@dataclass(frozen=True, eq=False)
class Product:
    """A product of factors, averaged over the group."""

    factors: list[Factor]
    group: Group

    def _by_copy(self, points: Array) -> Array:
        return np.sum([factor.log_copies(self.group, points) for factor in self.factors], axis=0)

    def log_density(self, points: Array) -> Array:
        logs = self._by_copy(points)
        top = logs.max(axis=0)
        return top + np.log(np.exp(logs - top).mean(axis=0))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        points = np.empty((n, self.group.sources.shape[1]))
        for factor in self.factors:
            points[:, factor.block] = factor.draw(n, rng)
        return self.group.apply(rng.integers(len(self.group), size=n), points)

    def frames(self, points: Array, rng: np.random.Generator) -> Redraws:
        """A copy for each point, drawn given that point, and a block."""
        elements = chosen_rows(self._by_copy(points), rng)
        factors = rng.integers(len(self.factors), size=len(points))
        return Redraws(self, elements, self.group.apply(elements, points), factors, rng)
