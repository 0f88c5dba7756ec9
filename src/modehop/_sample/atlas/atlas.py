"""A mixture of charts, copied across the density's symmetries: the reference, with a gradient."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..._checks import Array, Indices, Mask
from ..._engine.mixture import chosen_rows, student_spreads
from ..._engine.symmetry import Group
from ..._geometry import squares
from ...moves._split_hamiltonian import Steering
from ...paths._reference import UNCHOSEN
from ..mixture.cells import LOG_ZERO
from .chart import Chart

DIVERGED_DISTANCE = 1e4  # times the usual squared distance; the model is spared such points
LEAST_RESPONSIBILITY = 0.01  # for a point, from which another chart steers it too
OVERLAP_SHARE = 0.08  # of a chart's draws that another must steer, to be worth evaluating there
OVERLAP_DRAWS = 48  # of each chart: enough for a few in that share


@dataclass(frozen=True, eq=False)
class Atlas:
    """A density: charts with these shares, averaged over a group of symmetries."""

    charts: list[Chart]
    shares: Array
    group: Group

    def log_terms(self, points: Array) -> Array:
        """The weighted log density of each chart in each copy, as (chart, element, point)."""
        images = self.group.images(points).reshape(-1, points.shape[1])
        terms = np.array([chart.log_density(images) for chart in self.charts])
        terms += np.log(self.shares / len(self.group))[:, None]
        return terms.reshape(len(self.charts), len(self.group), len(points))

    def log_density(self, points: Array) -> Array:
        return np.asarray(np.logaddexp.reduce(np.concatenate(self.log_terms(points)), axis=0))

    @cached_property
    def overlaps(self) -> Mask:
        """For each pair of charts, whether the second counts among the draws of the first."""
        size = len(self.charts)
        rng = np.random.default_rng(0)
        points = np.concatenate([chart.draw(OVERLAP_DRAWS, rng) for chart in self.charts])
        steered = special.softmax(self.log_terms(points)[:, 0].T, axis=1) > LEAST_RESPONSIBILITY
        shares = steered.reshape(size, -1, size).mean(axis=1)
        return (shares > OVERLAP_SHARE) & ~np.eye(size, dtype=bool)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Independent draws, in random order."""
        pairs = zip(self.charts, rng.multinomial(n, self.shares), strict=True)
        points = np.concatenate([chart.draw(count, rng) for chart, count in pairs])
        return self.group.apply(rng.integers(len(self.group), size=n), rng.permutation(points))

    def chosen(
        self, points: Array, components: Indices, rng: np.random.Generator
    ) -> tuple[Indices, Indices]:
        """A chart for each point that has none, and a copy for every point."""
        n = len(points)
        if len(self.group) == 1 and (len(self.charts) == 1 or UNCHOSEN not in components):
            return np.maximum(components, 0), np.zeros(n, int)
        terms = self.log_terms(points)
        drawn = chosen_rows(np.logaddexp.reduce(terms, axis=1), rng)
        components = np.where(components == UNCHOSEN, drawn, components)
        return components, chosen_rows(terms[components, :, np.arange(n)].T, rng)

    def frames(self, points: Array, components: Indices, rng: np.random.Generator) -> AtlasFrames:
        """The points' standard coordinates, each in a copy and at a spread drawn afresh."""
        components, elements = self.chosen(points, components, rng)
        frames = AtlasFrames(
            self, components, elements, np.empty(len(points)), np.empty(points.shape)
        )
        images = self.group.apply(elements, points)
        for _, chart, rows in frames.by_chart:
            z = chart.backward(images[rows])[0]
            dof = chart.tail_dofs[chosen_rows(chart.log_tails(z), rng)]
            frames.spreads[rows] = student_spreads(squares(z), dof, z.shape[1], rng)
            frames.z[rows] = z / frames.spreads[rows, None]
        return frames


@dataclass(frozen=True, eq=False)
class AtlasFrames:
    """Each point's chart and copy. Given its spread, a Student-t is a normal."""

    atlas: Atlas
    components: Indices
    elements: Indices
    spreads: Array
    z: Array

    @cached_property
    def by_chart(self) -> list[tuple[int, Chart, Indices]]:
        """Each chart that holds a point: its index, itself, and its rows."""
        return [
            (k, self.atlas.charts[k], np.flatnonzero(self.components == k))
            for k in np.unique(self.components)
        ]

    def _with_overlaps(self, images: Array, own: Array) -> tuple[Array, Array]:
        """The log density with the overlapping charts added, and their part of its score."""
        near = self.atlas.overlaps[self.components]
        terms = np.full(near.shape, LOG_ZERO)
        scores = np.zeros((*near.shape, images.shape[1]))
        for k in np.flatnonzero(near.any(axis=0)):
            z, log_volume, push = self.atlas.charts[k].backward(images[near[:, k]])
            log_density, score = self.atlas.charts[k].standard_density(z)
            terms[near[:, k], k] = np.fmax(log_density - log_volume, LOG_ZERO)
            scores[near[:, k], k] = np.nan_to_num(push(score))
        terms += np.log(self.atlas.shares)
        total = np.logaddexp(own, np.logaddexp.reduce(terms, axis=1))
        return total, np.einsum("nk,nkd->nd", np.exp(terms - total[:, None]), scores)

    def place(self, z: Array) -> tuple[Array, Callable[[Array], Steering]]:
        """The points at ``z``, and a function from the target's gradients there to the steering.

        The steering leaves out the other copies, which can only cost efficiency.
        """
        images = np.empty(z.shape)
        own = np.empty(len(z))  # the weighted log density of each point's own chart
        placed = []
        for k, chart, rows in self.by_chart:
            scaled = z[rows] * self.spreads[rows, None]
            images[rows], log_volume, pull = chart.forward(scaled)
            log_density, score = chart.standard_density(scaled)
            own[rows] = log_density - log_volume + np.log(self.atlas.shares[k])
            placed.append((rows, pull, score))
        images[squares(z) > DIVERGED_DISTANCE * z.shape[1]] = np.nan

        def steering(gradients: Array) -> Steering:
            gradients = self.atlas.group.turned(self.elements, gradients)
            total, others = own, np.zeros(z.shape)
            if self.atlas.overlaps.any():
                total, others = self._with_overlaps(images, own)
            force = np.empty(z.shape)
            for rows, pull, score in placed:
                share = np.exp(own - total)[rows, None]
                force[rows] = pull(gradients[rows] - others[rows]) - share * score
                if (share < 1).any():  # a pull adds the Jacobian's score, as each score does
                    force[rows] -= (1 - share) * pull(np.zeros(score.shape))
            force *= self.spreads[:, None]
            force[~np.isfinite(force.sum(axis=1))] = 0
            return Steering(total, force)

        return self.atlas.group.undo(self.elements, images), steering
