"""A mixture in unfolded coordinates, copied across the density's symmetries."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._checks import Array, Indices, Mask
from ..._core import moments
from ..._engine.mixture import Mixture, chosen_rows, student_spreads
from ..._engine.symmetry import Group
from ..._geometry import displacement, lower_factor, squares, usable_factors
from . import components
from .components import Cloud
from .merging import coarsened
from .transport import Transport

MOST_COMPONENTS = 512
MOST_WORK = 60_000  # components times squared dimension, which keeps a density to microseconds
FIRST_DOF = 8.0
SPLITS = 2  # in one refit; more would be judged on too few points
PORTION = 2048  # images at a time, which stay in the cache


@dataclass(frozen=True, eq=False)
class FitFrames:
    """Each point's copy and component. Given its spread, a Student-t component is a normal one."""

    fit: Fit
    elements: Indices
    members: Indices
    spreads: Array
    z: Array

    def points(self, z: Array) -> Array:
        """Beyond half a turn from its centre, a point is NaN."""
        mixture = self.fit.mixture
        gaps = moments.apply(mixture.factors, self.members, z * self.spreads)
        if mixture.period.any():
            gaps[((abs(gaps) >= mixture.period / 2) & (mixture.period > 0)).any(axis=1)] = np.nan
        points = self.fit.transport.back(mixture.centres[self.members] + gaps)
        return self.fit.group.undo(self.elements, points)


@dataclass(frozen=True, eq=False)
class Fit:
    """``mixture`` covers one of each set of copies. A component's *cell* is where it leads."""

    transport: Transport
    mixture: Mixture
    group: Group

    @classmethod
    def around(cls, points: Array, walls: Array, period: Array, group: Group) -> Fit:
        """One component, with the spread of the points along each axis."""
        offsets = displacement(points, points[0], period)
        low, middle, high = np.quantile(offsets, [0.1, 0.5, 0.9], axis=0)
        widths = np.where(high > low, (high - low) / 2.5, np.ptp(offsets, axis=0))
        centre = (points[0] + middle)[None]
        factor = usable_factors(np.diag(widths)[None], centre)
        mixture = Mixture(np.zeros(1), centre, factor, np.full(1, FIRST_DOF), period)
        return cls(Transport.identity(walls, period), mixture, group)

    @property
    def most_components(self) -> int:
        dim = self.mixture.centres.shape[1]
        most = min(MOST_COMPONENTS, MOST_WORK // dim**2 + 8)
        return max(min(most, 2 * most // len(self.group)), 8)

    def by_copy(self, points: Array) -> tuple[Array, Indices]:
        """Each copy's log density and its leading component, as (element, point)."""
        n, dim = points.shape
        log_densities = np.empty((len(self.group), n))
        leaders = np.empty((len(self.group), n), int)
        for first in range(0, n, step := 1 + PORTION // len(self.group)):
            part = slice(first, first + step)
            images = self.group.images(points[part]).reshape(-1, dim)
            images, log_slopes = self.transport.forward(images)
            log_density, leader = self.mixture.log_density(images)
            log_densities[:, part] = (log_density + log_slopes).reshape(len(self.group), -1)
            leaders[:, part] = leader.reshape(len(self.group), -1)
        return np.fmax(log_densities, -1e300), leaders

    def log_density(self, points: Array) -> tuple[Array, Indices, Indices]:
        """Also returns the element that takes each point to the kept copy, and its cell there."""
        log_densities, leaders = self.by_copy(points)
        best = log_densities.argmax(axis=0), np.arange(len(points))
        top = log_densities[best]
        return top + np.log(np.exp(log_densities - top).mean(axis=0)), best[0], leaders[best]

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        points = self.transport.back(self.mixture.draw(n, rng))
        return self.group.apply(rng.integers(len(self.group), size=n), points)

    def frames(self, points: Array, rng: np.random.Generator) -> FitFrames:
        (n, dim) = points.shape
        mixture = self.mixture
        elements = np.zeros(n, int)
        if len(self.group) > 1:
            elements = chosen_rows(self.by_copy(points)[0], rng)
        images = self.transport.forward(self.group.apply(elements, points))[0]
        members = moments.members(mixture.arrays, images, rng.random((n,)))[1].astype(np.intp)
        z = components.whitened(mixture, members, images)
        spreads = student_spreads(squares(z), mixture.dof[members], dim, rng)[:, None]
        return FitFrames(self, elements, members, spreads, z / spreads)

    def folded(self, points: Array) -> tuple[Array, Indices]:
        """Each point's image in the copy that is kept, and its cell there."""
        _, elements, cells = self.log_density(points)
        return self.group.apply(elements, points), cells

    def keeping(self, kept: Indices | Mask) -> Fit:
        return replace(self, mixture=self.mixture.select(kept).weighing(0))

    def including(self, other: Fit, share: float) -> Fit:
        parts = (
            self.mixture.weighing(np.log1p(-share)),
            self.transport.carried(other.mixture, other.transport).weighing(np.log(share)),
        )
        return replace(self, mixture=Mixture.joined(parts))

    def under(self, group: Group) -> Fit:
        return replace(self, mixture=self.mixture.weighing(0), group=group)

    def with_copies_listed(self) -> Fit:
        """About the same density, with a component for each copy and no map or symmetry."""
        group = self.group
        dim = self.mixture.centres.shape[1]
        plain = Transport.identity(self.transport.unfolding.walls, self.transport.period)
        one = plain.carried(self.mixture, self.transport)
        roots = one.factors[:, group.sources].swapaxes(0, 1) * group.signs[:, None, :, None]
        pairs = zip(group.images(one.centres), map(lower_factor, roots), strict=True)
        copies = [replace(one, centres=centres, factors=factors) for centres, factors in pairs]
        return Fit(plain, Mixture.joined(copies), Group.trivial(dim))

    def refitted(
        self,
        transport: Transport,
        cloud: Cloud,
        cells: Indices,
        wanted: Array,
        rng: np.random.Generator,
    ) -> tuple[Fit, Indices]:
        """Learn from folded points. ``wanted`` is each component's claim to be split.

        Also returns the component from which each new one descends.
        """
        mixture = anchor = transport.carried(self.mixture, self.transport)
        cloud = replace(cloud, points=transport.forward(cloud.points)[0])
        if mixture is not self.mixture:
            mixture = anchor = components.from_cells(anchor, cells, cloud)
        anchor, parents = coarsened(mixture, rng)
        mixture = anchor
        mixture = components.em_step(mixture, anchor, cloud)
        for _ in range(SPLITS):
            before = len(mixture)
            mixture, rows = components.split(
                mixture, cloud, wanted[parents], self.most_components, rng
            )
            if len(mixture) == before:
                break
            halves = np.bincount(rows)[rows] > 1
            anchor = _where(halves, mixture, anchor.select(rows))
            parents = parents[rows]
            mixture = components.em_step(mixture, anchor, cloud)
        mixture = components.em_step(mixture, anchor, cloud)
        mixture = components.with_fitted_tails(mixture, cloud, rng)
        return Fit(transport, mixture, self.group), parents


def _where(mask: Mask, first: Mixture, second: Mixture) -> Mixture:
    return Mixture.joined([first, second]).select(np.arange(len(mask)) + len(mask) * ~mask)
