"""A mixture in unfolded coordinates, copied across the density's symmetries."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._checks import Array, Indices, Mask
from ..._core import moments
from ..._engine.mixture import Mixture, chosen_rows, student_spreads
from ..._engine.symmetry import Group
from ..._geometry import displacement, squares, usable_factors
from . import components
from .cells import LOG_ZERO
from .components import Cloud
from .frames import Frames, within_half_a_turn
from .transport import Transport

MOST_COMPONENTS = 512  # as every density visits them all
COMPONENTS_FLOOR = 8  # that are allowed however many the dimensions and copies
MOST_WORK = 60_000  # components times squared dimension, which keeps a density to microseconds
LEAST_DOF = 6.0  # and one more for each coordinate: heavy tails cost more in more dimensions
SPLITS_A_REFIT = 2  # more would be judged on too few points
IMAGES_AT_ONCE = 2048  # few enough to stay in the cache


@dataclass(frozen=True, eq=False)
class Fit:
    """A density: a mixture behind a transport, averaged over a group of symmetries.

    ``mixture`` covers one of each set of copies. A component's *cell* is where it leads.
    """

    transport: Transport
    mixture: Mixture
    group: Group

    @classmethod
    def around(cls, points: Array, identity: Transport, group: Group) -> Fit:
        """One component, with the spread of the points along each axis."""
        offsets = displacement(points, points[0], identity.period)
        low, middle, high = np.quantile(offsets, [0.1, 0.5, 0.9], axis=0)
        widths = np.where(high > low, (high - low) / 2.5, np.ptp(offsets, axis=0))
        centre = (points[0] + middle)[None]
        factor = usable_factors(np.diag(widths)[None], centre)
        mixture = Mixture(
            np.zeros(1), centre, factor, np.full(1, LEAST_DOF + points.shape[1]), identity.period
        )
        return cls(identity, mixture, group)

    @property
    def most_components(self) -> int:
        """The size to which the mixture may grow, which dimensions and copies lower."""
        most = min(MOST_COMPONENTS, MOST_WORK // len(self.mixture.period) ** 2 + COMPONENTS_FLOOR)
        return max(min(most, 2 * most // len(self.group)), COMPONENTS_FLOOR)

    def by_copy(self, points: Array) -> tuple[Array, Indices]:
        """Each copy's log density and its leading component, as (element, point)."""
        n, dim = points.shape
        log_densities = np.empty((len(self.group), n))
        leaders = np.empty((len(self.group), n), int)
        step = 1 + IMAGES_AT_ONCE // len(self.group)
        for first in range(0, n, step):
            part = slice(first, first + step)
            images = self.group.images(points[part]).reshape(-1, dim)
            images, log_slopes = self.transport.forward(images)
            log_density, leader = self.mixture.log_density(images)
            log_densities[:, part] = (log_density + log_slopes).reshape(len(self.group), -1)
            leaders[:, part] = leader.reshape(len(self.group), -1)
        return np.fmax(log_densities, LOG_ZERO), leaders

    def log_density(self, points: Array) -> tuple[Array, Indices, Indices]:
        """Each point's log density, the element that takes it to the kept copy, and its cell."""
        log_densities, leaders = self.by_copy(points)
        elements = log_densities.argmax(axis=0)
        top = log_densities.max(axis=0)
        total = top + np.log(np.exp(log_densities - top).mean(axis=0))
        return total, elements, leaders[elements, np.arange(len(points))]

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        points = self.transport.back(self.mixture.draw(n, rng))
        return self.group.apply(rng.integers(len(self.group), size=n), points)

    def frames(self, points: Array, rng: np.random.Generator) -> Frames:
        """Each point in a copy and a component that are drawn given that point.

        So is a spread, given which a Student-t component is a normal one.
        """
        n, dim = points.shape
        elements = np.zeros(n, int)
        if len(self.group) > 1:
            elements = chosen_rows(self.by_copy(points)[0], rng)
        images = self.transport.forward(self.group.apply(elements, points))[0]
        members = components.drawn_members(self.mixture, images, rng)
        z = components.whitened(self.mixture, members, images)
        spreads = student_spreads(squares(z), self.mixture.dof[members], dim, rng)[:, None]

        def placed(standard: Array) -> Array:
            gaps = moments.apply(self.mixture.factors, members, standard * spreads)
            moved = self.mixture.centres[members] + within_half_a_turn(gaps, self.mixture.period)
            return self.group.undo(elements, self.transport.back(moved))

        return Frames(z / spreads, placed)

    def folded(self, points: Array) -> tuple[Array, Indices]:
        """Each point's image in the copy that is kept, and its cell there."""
        _, elements, cells = self.log_density(points)
        return self.group.apply(elements, points), cells

    def keeping(self, kept: Indices | Mask) -> Fit:
        return replace(self, mixture=self.mixture.select(kept).weighing(0))

    def including(self, other: Fit, share: float) -> Fit:
        """This fit joined with another, which gets ``share`` of the mass."""
        parts = (
            self.mixture.weighing(np.log1p(-share)),
            self.transport.carried(other.mixture, other.transport).weighing(np.log(share)),
        )
        return replace(self, mixture=Mixture.joined(parts))

    def under(self, group: Group) -> Fit:
        """The same mixture, normalised, under other symmetries."""
        return replace(self, mixture=self.mixture.weighing(0), group=group)

    def refitted(
        self,
        transport: Transport,
        cloud: Cloud,
        cells: Indices,
        split_priority: Array,
        rng: np.random.Generator,
    ) -> tuple[Fit, Indices]:
        """A fit to folded points under a new transport, and the parent of each new component."""
        cloud = replace(cloud, points=transport.forward(cloud.points)[0])
        mixture = transport.carried(self.mixture, self.transport)
        if mixture is not self.mixture:
            mixture = components.from_cells(mixture, cells, cloud)
        anchor = mixture
        parents = np.arange(len(mixture))
        mixture = components.em_step(anchor, anchor, cloud)
        for _ in range(SPLITS_A_REFIT):
            mixture, rows = components.split(
                mixture, cloud, split_priority[parents], self.most_components, rng
            )
            if len(mixture) == len(anchor):
                break
            # A new half is its own anchor. The other components keep theirs.
            is_half = np.bincount(rows)[rows] > 1
            sources = np.where(is_half, len(anchor) + np.arange(len(mixture)), rows)
            anchor = Mixture.joined([anchor, mixture]).select(sources)
            parents = parents[rows]
            mixture = components.em_step(mixture, anchor, cloud)
        mixture = components.em_step(mixture, anchor, cloud)
        return Fit(transport, mixture, self.group), parents
