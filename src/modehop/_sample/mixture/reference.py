"""The density that proposes. It is frozen and normalised, so it also gives the evidence."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._checks import Array, Indices
from ..._engine.mixture import Mixture, chosen_rows
from ..._geometry import resampled
from .fit import Fit
from .frames import Frames
from .marginals import TailedMarginals

MOST_DEFENSIVE = 32  # components; more would double the cost of a large fit
WIDE_DOF = 3.0  # at most, of a defensive copy, so that its tails are the heavier


@dataclass(frozen=True, eq=False)
class Reference:
    """A sum of fits and of a product of marginals, whose share is the last."""

    fits: list[Fit]
    marginals: TailedMarginals | None
    shares: Array
    parents: list[Indices]  # of the first fits' components: each itself, or that which it widens

    @property
    def _parts(self) -> list[Fit | TailedMarginals]:
        return [*self.fits, self.marginals] if self.marginals else [*self.fits]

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
        pairs = zip(self._parts, rng.multinomial(n, self.shares), strict=True)
        return rng.permutation(np.concatenate([part.draw(count, rng) for part, count in pairs]))

    def frames(self, points: Array, components: Indices, rng: np.random.Generator) -> Frames:
        """The points' standard coordinates, each in a part and a component drawn afresh."""
        owners = chosen_rows(self.log_parts(points)[0] + np.log(self.shares)[:, None], rng)
        own = {k: self._parts[k].frames(points[owners == k], rng) for k in np.unique(owners)}
        z = np.empty(points.shape)
        for k, frames in own.items():
            z[owners == k] = frames.z

        def placed(standard: Array) -> Array:
            moved = np.empty(standard.shape)
            for k, frames in own.items():
                moved[owners == k] = frames.points(standard[owners == k])
            return moved

        return Frames(z, placed)


def with_defensive(fit: Fit, share: float, rng: np.random.Generator) -> tuple[Fit, Indices]:
    """The fit with wider, heavy-tailed copies of some components, which bound the weights.

    Also returns the component behind each of its own.
    """
    mixture = fit.mixture
    count = min(2 * len(mixture), max(MOST_DEFENSIVE // len(fit.group), MOST_DEFENSIVE // 4))
    parents = resampled(np.exp(mixture.log_weights / 2), count, rng)
    copies = mixture.select(parents)
    copies = replace(
        copies,
        log_weights=np.zeros(count),
        factors=copies.factors * (1 + 1.5 / np.sqrt(mixture.dim)),
        dof=np.clip(copies.dof / 2, 1, WIDE_DOF),
    )
    joined = Mixture.joined([mixture.weighing(np.log1p(-share)), copies.weighing(np.log(share))])
    return replace(fit, mixture=joined), np.append(np.arange(len(mixture)), parents)
