"""A mixture of charts, copied across the density's symmetries: the reference, with a gradient."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._checks import Array, Indices, Mask
from ..._engine.mixture import chosen_rows, student_spreads
from ..._engine.symmetry import Group
from ..._geometry import squares
from ...moves._split_hamiltonian import Steering
from ...paths._reference import UNCHOSEN
from .chart import Chart

DIVERGED = 1e4  # times the usual squared distance; the model is spared such a trajectory's points
FELT = 0.01  # the share of the density at a point, from which another chart steers it too
RIVAL_DRAWS, RIVAL_SHARE = 48, 0.08  # of a chart, and of those where a rival must be felt to count


@dataclass(frozen=True, eq=False)
class Atlas:
    charts: list[Chart]
    shares: Array
    group: Group

    def log_terms(self, points: Array) -> Array:
        """The weighted log density of each chart in each copy, as (chart, element, point)."""
        images = self.group.images(points)
        flat = images.reshape(-1, points.shape[1])
        terms = np.array([chart.log_density(flat) for chart in self.charts])
        terms += np.log(self.shares / len(self.group))[:, None]
        return terms.reshape(len(self.charts), *images.shape[:2])

    def log_density(self, points: Array) -> Array:
        return np.asarray(np.logaddexp.reduce(np.concatenate(self.log_terms(points)), axis=0))

    @cached_property
    def rivals(self) -> Mask:
        """Whether the second chart is felt among the draws of the first."""
        size = len(self.charts)
        rng = np.random.default_rng(0)
        points = np.concatenate([chart.draw(RIVAL_DRAWS, rng) for chart in self.charts])
        terms = np.array([chart.log_density(points) for chart in self.charts]).T
        terms = terms + np.log(self.shares)
        felt = np.exp(terms - np.logaddexp.reduce(terms, axis=1, keepdims=True)) > FELT
        return (felt.reshape(size, -1, size).mean(axis=1) > RIVAL_SHARE) & ~np.eye(size, dtype=bool)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        counts = rng.multinomial(n, self.shares)
        pairs = zip(self.charts, counts, strict=True)
        points = np.concatenate([chart.draw(count, rng) for chart, count in pairs])
        return self.group.apply(rng.integers(len(self.group), size=n), rng.permutation(points))

    def chosen(
        self, points: Array, components: Indices, rng: np.random.Generator
    ) -> tuple[Indices, Indices]:
        """A chart for each point that has none, and a copy for every point."""
        n = len(points)
        if len(self.charts) == 1 == len(self.group):
            return np.zeros(n, int), np.zeros(n, int)
        if len(self.group) == 1 and UNCHOSEN not in components:
            return components, np.zeros(n, int)
        terms = self.log_terms(points)
        drawn = chosen_rows(np.logaddexp.reduce(terms, axis=1), rng)
        components = np.where(components == UNCHOSEN, drawn, components)
        return components, chosen_rows(terms[components, :, np.arange(n)].T, rng)

    def frames(self, points: Array, components: Indices, rng: np.random.Generator) -> AtlasFrames:
        components, elements = self.chosen(points, components, rng)
        frames = AtlasFrames(
            self, components, elements, np.empty(len(points)), np.empty(points.shape)
        )
        images = self.group.apply(elements, points)
        for _, chart, rows in frames.by_chart:
            z = (chart.smooth or chart).backward(images[rows])[0]
            dof = chart.tails[0][chosen_rows(chart.log_tails(z), rng)]
            spreads = student_spreads(squares(z), dof, z.shape[1], rng)
            frames.spreads[rows] = 1 if chart.smooth else spreads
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
        charts = self.atlas.charts
        owners = self.components
        return [(k, charts[k], np.flatnonzero(owners == k)) for k in np.unique(owners)]

    def _rivals(self, images: Array, own: Array) -> tuple[Array, Array, Array]:
        """The log of all charts, the share of each point's own, and the others' mean score."""
        atlas = self.atlas
        located = []
        total = own.copy()
        near = atlas.rivals[self.components]
        for k in np.flatnonzero(near.any(axis=0)):
            chart = atlas.charts[k]
            rows = np.flatnonzero(near[:, k])
            z, log_volume, push = chart.backward(images[rows])
            log_density, score = chart.standard_density(z)
            terms = np.fmax(log_density - log_volume + np.log(atlas.shares[k]), -1e300)
            total[rows] = np.logaddexp(total[rows], terms)
            located.append((rows, push, score, terms))
        others = np.zeros(len(images))
        scores = np.zeros(images.shape)
        for rows, push, score, terms in located:
            shares = np.exp(terms - total[rows])
            if (felt := shares > FELT).any():
                others[rows[felt]] += shares[felt]
                scores[rows[felt]] += shares[felt, None] * push(score)[felt]
        return total, 1 - others, scores

    def place(self, z: Array) -> tuple[Array, Callable[[Array], Steering]]:
        """The steering leaves out the other copies, which can only cost efficiency."""
        atlas = self.atlas
        group = self.atlas.group
        placed = []
        images = np.empty(z.shape)
        own = np.empty(len(z))
        rough = any(chart.smooth for _, chart, _ in self.by_chart)
        excess = np.zeros(len(z))
        drift = np.zeros(z.shape) if rough else None
        for k, chart, rows in self.by_chart:
            spread = z[rows] * self.spreads[rows, None]
            images[rows], log_volume, pull = (chart.smooth or chart).forward(spread)
            if chart.smooth and drift is not None:
                log_density, score = chart.density_and_score(images[rows])
                log_density = log_density + log_volume
                score = pull(score)
                excess[rows] = log_density + 0.5 * squares(spread)
                drift[rows] = np.nan_to_num(score + spread, posinf=0, neginf=0)
            else:
                log_density, score = chart.standard_density(spread)
            own[rows] = log_density - log_volume + np.log(atlas.shares[k])
            placed.append((rows, pull, score))

        images[squares(z) > DIVERGED * z.shape[1]] = np.nan

        def steering(gradients: Array) -> Steering:
            if len(group) > 1:
                gradients = group.turned(self.elements, gradients)
            log_q = own
            force = np.empty(z.shape)
            shares = np.ones(len(z))
            if len(atlas.charts) > 1 and atlas.rivals.any():
                log_q, shares, others = self._rivals(images, own)
                gradients = gradients - others
            for rows, pull, score in placed:
                force[rows] = pull(gradients[rows]) - shares[rows, None] * score
                if (shares[rows] < 1).any():  # a pull adds the Jacobian's score, as each score does
                    force[rows] -= (1 - shares[rows, None]) * pull(np.zeros(score.shape))
            force *= self.spreads[:, None]
            force[~np.isfinite(force.sum(axis=1))] = 0
            return Steering(log_q, force, excess, drift)

        return group.undo(self.elements, images) if len(group) > 1 else images, steering
