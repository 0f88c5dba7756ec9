"""The density that proposes. It is frozen and normalised, so it also gives the evidence."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._checks import Array, Indices
from ..._engine.mixture import Mixture, chosen_rows
from ..._geometry import normalised, resampled, row_norms, usable_factors
from .components import merged
from .fit import Fit
from .marginals import TailedMarginals

MOST_DEFENSIVE = 32  # components; more would double the cost of a large fit
LEAST_AXIS_WEIGHT = 0.03  # in the choice of a coordinate to stretch; the most is about one
WIDE_DOF = 3.0  # at most, of a copy that is wider all round, so that its tails are the heavier
DEFENSIVE_STRETCH = 3.5  # times a component's width, along one coordinate


@dataclass(frozen=True, eq=False)
class _Frames:
    """The rows that each part of a reference holds, and their way back from ``z``."""

    parts: list[tuple[Indices, Callable[[Array], Array]]]
    z: Array

    def points(self, z: Array) -> Array:
        points = np.empty(z.shape)
        for rows, placed in self.parts:
            points[rows] = placed(z[rows])
        return points


@dataclass(frozen=True, eq=False)
class Reference:
    """A sum of fits and of a product of marginals, whose share is the last."""

    fits: list[Fit]
    marginals: TailedMarginals | None
    shares: Array
    parents: list[Indices]  # of the first fits' components: each itself, or that which it widens

    def log_parts(self, points: Array) -> tuple[Array, list[Indices]]:
        """The log density of each part, as (part, point), and the cells of the first fits."""
        found = [fit.log_density(points) for fit in self.fits]
        rows = [log_density for log_density, *_ in found]
        if self.marginals is not None:
            rows.append(self.marginals.log_density(points))
        cells = [parents[part[2]] for parents, part in zip(self.parents, found, strict=False)]
        return np.array(rows), cells

    def combined(self, log_parts: Array) -> Array:
        """The log density of the whole, from those of its parts."""
        top = log_parts.max(axis=0)
        return top + np.log(self.shares @ np.exp(log_parts - top))

    def log_density(self, points: Array) -> Array:
        return self.combined(self.log_parts(points)[0])

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Independent draws. Some may be out of bounds or NaN, and count as of zero density."""
        parts: list[Fit | TailedMarginals] = [*self.fits]
        if self.marginals is not None:
            parts.append(self.marginals)
        pairs = zip(parts, rng.multinomial(n, self.shares), strict=True)
        return rng.permutation(np.concatenate([part.draw(count, rng) for part, count in pairs]))

    def frames(self, points: Array, components: Indices, rng: np.random.Generator) -> _Frames:
        """The points' standard coordinates, each in a part and a component drawn afresh."""
        owners = chosen_rows(self.log_parts(points)[0] + np.log(self.shares)[:, None], rng)
        frames = _Frames([], np.empty(points.shape))
        for owner in np.unique(owners):
            rows = np.flatnonzero(owners == owner)
            if owner < len(self.fits):
                part = self.fits[owner].frames(points[rows], rng)
                frames.z[rows] = part.z
                frames.parts.append((rows, part.points))
            elif self.marginals is not None:
                frames.z[rows] = self.marginals.standard(points[rows])
                frames.parts.append((rows, self.marginals.points))
        return frames


def with_defensive(fit: Fit, share: float, rng: np.random.Generator) -> tuple[Fit, Indices]:
    """The fit with heavy-tailed copies of some components added, and each component's parent.

    Some are wider all round, which bounds the importance weights. The others are stretched along
    one coordinate, since a long tail there is out of reach of any draw that is far out in all.
    """
    mixture = fit.mixture
    size, dim = mixture.centres.shape
    count = min(
        MOST_DEFENSIVE,
        2 * size * dim,
        max(8 * MOST_DEFENSIVE // len(fit.group), MOST_DEFENSIVE // 4),
    )
    whole = merged(mixture)
    parents = resampled(np.exp(mixture.log_weights / 2), count, rng)
    copies = mixture.select(parents)
    stretched = np.arange(count) % 4 > 0  # three copies in four
    if fit.transport.shears and size > 1:  # shears should hold beyond any one component
        wholes = whole.select(np.zeros(count // 2, int))
        copies = Mixture.joined([wholes, copies.select(np.arange(len(wholes), count))])
    # A coordinate that takes several components to cover is likelier to have a long tail.
    widths = row_norms(mixture.factors) / row_norms(whole.factors)
    within = normalised(mixture.log_weights) @ widths**2
    axes = resampled(np.clip(1 - within, 0, 1) ** 2 + LEAST_AXIS_WEIGHT, count, rng)
    # Stretch along the regression of the other coordinates on that one.
    rows = copies.factors[np.arange(count), axes]
    along = rows / row_norms(rows)[:, None]
    roots = (
        copies.factors
        + (DEFENSIVE_STRETCH - 1) * (copies.factors @ along[:, :, None]) * along[:, None]
    )
    wider = copies.factors * (1 + 1.5 / np.sqrt(dim))
    copies = replace(
        copies,
        log_weights=np.zeros(count),
        factors=usable_factors(np.where(stretched[:, None, None], roots, wider), copies.centres),
        dof=np.where(
            stretched, np.minimum(copies.dof, 5 + dim), np.clip(copies.dof / 2, 1, WIDE_DOF)
        ),
    )
    joined = Mixture.joined([mixture.weighing(np.log1p(-share)), copies.weighing(np.log(share))])
    return replace(fit, mixture=joined), np.append(np.arange(size), parents)
