"""Coordinates in which a sheet, however thin or curved, is flat and one unit thick.

Across the sheet lie a few *stiff* coordinates, in which the density is nearly Gaussian given
the others. Newton's method finds that Gaussian afresh for each point, and the stiff coordinates
are measured in its widths. The map is triangular and depends on the other coordinates alone, so
it is exact however poorly Newton's method does. Each point costs several evaluations.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._checks import Array, Indices
from ..._geometry import displacement, row_norms, wrapped
from .transport import Transport

Density = Callable[[Array], Array]  # the log density at points of shape (..., dim)

MOST_ITERATIONS = 8
STEP = 1.5  # of the differences, in usual widths
WIDEST = 1e3  # in steps; a flatter or narrower parabola is not believed


@dataclass(frozen=True, eq=False)
class Settling:
    axes: Indices  # the stiff coordinates
    guess: Transport  # whose shears say about where the sheet lies
    steps: Array
    reach: float  # in widths: a Newton step no longer than this lands on the top
    cost: int = 1  # the evaluations for a usual point

    @property
    def most_cost(self) -> int:
        k = len(self.axes)
        return 1 + (MOST_ITERATIONS if self.reach < np.inf else 1) * (k + 1) * (k + 2) // 2

    def inside(self, points: Array) -> Array:
        """Far enough from the walls for a difference."""
        (lower, upper) = self.guess.unfolding.walls[:, self.axes]
        i = self.axes
        margins = np.where(self.guess.period[i] > 0, -np.inf, 1.01 * self.steps)
        points[:, i] = np.clip(points[:, i], lower + margins, upper - margins)
        return points

    def guessed(self, points: Array) -> Array:
        """With their stiff coordinates about on the sheet, at no cost."""
        centres = wrapped(points, self.guess.unfolding.walls[0], self.guess.period)
        centres[:, self.axes] = 0
        return self.inside(self.guess.back(centres))

    def newton(self, density: Density, centres: Array) -> tuple[Array, Array, Array]:
        """The top of each point's parabola, a root of its covariance, and the step in widths."""
        k = len(self.axes)
        dim = centres.shape[1]
        ahead = self.steps[:, None] * np.eye(dim)[self.axes]
        (i, j) = np.tril_indices(k, -1)
        stencil = np.vstack([np.zeros(dim), ahead, -ahead, ahead[i] + ahead[j]])
        heights = density(centres[:, None] + stencil)
        up, down, both = np.split(heights[:, 1:] - heights[:, :1], [k, 2 * k], axis=1)
        bends = -(up + down)[:, :, None] * np.eye(k)
        bends[:, i, j] = bends[:, j, i] = up[:, i] + up[:, j] - both
        bends[~np.isfinite(bends).all(axis=(1, 2))] = np.eye(k)
        values, vectors = np.linalg.eigh(bends)
        values = np.where(abs(values) > WIDEST**-2, np.minimum(abs(values), WIDEST**2), 1)
        roots = vectors / np.sqrt(values)[:, None] @ vectors.swapaxes(1, 2)
        slopes = np.nan_to_num((up - down) / 2, posinf=0, neginf=0)
        moves = roots @ slopes[:, :, None]
        lengths = np.linalg.norm(moves, axis=(1, 2))
        # Far from the top, a parabola that is flatter than usual overshoots.
        damped = vectors / np.maximum(values, STEP**2)[:, None] @ vectors.swapaxes(1, 2)
        steps = np.where(
            (lengths > self.reach)[:, None, None], damped @ slopes[:, :, None], roots @ moves
        )
        return self.inside(centres + steps[:, :, 0] @ ahead), self.steps[:, None] * roots, lengths

    def _frames(self, density: Density, points: Array) -> tuple[Array, Array]:
        centres = self.guessed(points)
        rows = np.arange(len(points))
        roots = np.empty((len(points), len(self.axes), len(self.axes)))
        for _ in range(MOST_ITERATIONS):
            centres[rows], roots[rows], lengths = self.newton(density, centres[rows])
            if not len(rows := rows[lengths > self.reach]):
                break
        return centres, roots

    def room(self, density: Density, points: Array) -> Array:
        """How many widths lie between the sheet and the nearest wall, by each point."""
        (centres, roots) = self._frames(density, points)
        i = self.axes
        gaps = abs(centres[:, None, i] - self.guess.unfolding.walls[:, i]).min(axis=1)
        return np.where(self.guess.period[i] > 0, np.inf, gaps / row_norms(roots)).min(axis=1)

    def placed(self, density: Density, settled: Array) -> tuple[Array, Array]:
        """The points that these stand for, and the log Jacobian. Beyond half a turn is NaN."""
        points, roots = self._frames(density, settled)
        gaps = (roots @ settled[:, self.axes, None])[:, :, 0]
        period = self.guess.period[self.axes]
        points[:, self.axes] += np.where((period > 0) & (abs(gaps) >= period / 2), np.nan, gaps)
        return points, np.linalg.slogdet(roots)[1]

    def settled(self, density: Density, points: Array) -> tuple[Array, Array]:
        """The inverse of `placed`, with the same log Jacobian."""
        settled, roots = self._frames(density, points)
        gaps = displacement(points, settled, self.guess.period)[:, self.axes, None]
        settled[:, self.axes] = np.linalg.solve(roots, gaps)[:, :, 0]
        return settled, np.linalg.slogdet(roots)[1]
