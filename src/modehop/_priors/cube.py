"""The prior that ``prior_transform=`` states: a map from the unit cube, as dynesty takes it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .._checks import Array, Indices
from .._core.padding import by_batches
from .._parameters.labels import in_order
from .prior import SMALL_STEP, Prior

EDGE = 2.0**-53  # the gap below 1. Transforms such as 2u - 1 lose the same digits above 0
REACH = 7.5  # in widths: only 300 numbers lie between there and 1

# The inverse is found from the nearest of some draws: by Newton's method, and across steps by
# bisection.
GUESSES = 512
NEWTON_STEPS = 60  # enough to cross a log-uniform prior's gap between guesses, e-fold by e-fold
BISECTIONS = 60  # enough to reach one number of the cube
MOST_DRIVERS = 3  # of one parameter, along which to bisect
MATCH = 1e-9  # of each coordinate's size, or of its change over one prior width
LOOSEST_MATCH = 1e-4  # of that change: a GPS time's whole prior is within MATCH of its size


class CubePrior(Prior):
    has_density = False

    def __init__(
        self,
        transform: Callable[[Array], Any],
        names: tuple[str, ...],
        periodic: Indices,
        vectorized: bool,
        batch_size: int | None = None,
    ) -> None:
        self.transform, self.names, self.vectorized = transform, names, vectorized
        self.working_names, self.batch_size, dim = names, batch_size, len(names)
        self.wraps, self.whole = np.isin(np.arange(dim), periodic), np.zeros(dim, bool)
        self.bounds, self.period = np.tile([-np.inf, np.inf], (dim, 1)), np.zeros(dim)
        for i in periodic:
            cube = np.full((2, dim), 0.5)
            cube[:, i] = EDGE, 1 - EDGE
            self.bounds[i] = np.sort(self._transformed(cube)[:, i])
            self.period[i] = self.bounds[i, 1] - self.bounds[i, 0]

    def _call(self, cube: Array) -> Array:
        try:
            returned = self.transform(cube.copy())
        except Exception as error:
            error.add_note(f"prior_transform was being evaluated at {np.array2string(cube)}.")
            raise
        if isinstance(returned, dict) and returned.keys() == {*self.names}:
            returned = np.stack([returned[name] for name in self.names], axis=-1)
        returned = in_order("what prior_transform returned", returned, self.names, -1)
        try:
            user = np.array(returned, float)
        except (TypeError, ValueError):
            user = None
        if user is None or returned is None:
            raise TypeError(f"prior_transform must return the parameters, got {returned!r}")
        if user.shape != cube.shape and not (self.dim == 1 and user.size == cube.size):
            raise ValueError(f"prior_transform returned shape {user.shape}; expected {cube.shape}")
        return user.reshape(cube.shape)

    def _transformed(self, cube: Array) -> Array:
        if not len(cube):
            return cube
        if self.vectorized:
            user = by_batches(self._call, cube, self.batch_size)
        else:
            user = np.array([self._call(u) for u in cube])
        if not np.isfinite(user).all():
            row, i = np.argwhere(~np.isfinite(user))[0]
            shown = "NaN" if np.isnan(user[row, i]) else user[row, i]
            raise ValueError(
                f"prior_transform returned {shown} for {self.names[i]} at {cube[row].tolist()}"
            )
        return user

    def to_user(self, points: Array) -> Array:
        cube = np.where(self.wraps, points % 1, special.ndtr(points))
        return self._transformed(np.clip(cube, EDGE, 1 - EDGE))

    def log_density(self, points: Array) -> Array:
        return np.zeros(points.shape[:-1])

    def as_log_prior(self) -> Callable[[Array], Array]:
        raise ValueError(
            "prior_transform gives no density in your own coordinates, which a move of your own "
            "or a given covariance needs. Use prior or log_prior"
        )

    def _jacobians(self, points: Array) -> Array:
        """(point, working coordinate, user's coordinate), by differences that avoid the seam."""
        steps = SMALL_STEP * np.eye(self.dim)
        centres = np.where(self.wraps, np.clip(points, 2 * SMALL_STEP, 1 - 2 * SMALL_STEP), points)
        moved = centres[:, None] + np.stack([steps, -steps])[:, None]
        ahead, behind = self.to_user(moved.reshape(-1, self.dim)).reshape(moved.shape)
        return np.where(self.stepped, 0, (ahead - behind) / (2 * SMALL_STEP))

    def pull_back(self, points: Array, gradients: Array) -> Array:
        return np.asarray(np.einsum("nij,nj->ni", self._jacobians(points), gradients))

    def _nearest_guesses(self, points: Array) -> Array:
        """Nearest by rank, which suits any scale. A discrete parameter must match first."""
        guesses = self.draw(GUESSES, np.random.default_rng(0))
        user, distances = self.to_user(guesses), np.zeros((len(points), GUESSES))
        for i, column in enumerate(np.sort(user, axis=0).T):
            gaps = np.searchsorted(column, points[:, i, None]) - np.searchsorted(column, user[:, i])
            distances += self.dim * (gaps != 0) if self.stepped[i] else (gaps / GUESSES) ** 2
        return guesses[distances.argmin(axis=1)]

    def to_working(self, points: Array) -> Array:
        working, rows = self._nearest_guesses(points), np.arange(len(points))
        # An integer with very many values passes for smooth, until Newton's method fails on it.
        for sought in (np.flatnonzero(self.stepped), np.arange(self.dim)):
            for i in sought.tolist():
                working[rows] = self._bisected(working[rows], i, points[rows, i])
            if not len(rows := self._newton(working, points, rows)):
                break
        working[rows] = np.nan
        return working

    @cached_property
    def _drivers(self) -> list[Indices]:
        """For each parameter, the working coordinates that move it; first those that move few."""
        first, second = self._probes[:2]
        ends = np.where(self.wraps, [[0.01], [0.99]], [[-3.0], [3.0]])
        moves = np.zeros((self.dim, self.dim), bool)
        for point in (first, second):
            low, high = (np.where(np.eye(self.dim), end, point) for end in ends)
            moves |= self.to_user(low) != self.to_user(high)
        order = np.argsort(moves.sum(axis=1), kind="stable")
        return [order[column[order]][:MOST_DRIVERS] for column in moves.T]

    def _along(self, working: Array, j: int, shares: Array) -> tuple[Array, Array]:
        """The points with one coordinate of the cube set to these shares, and their parameters."""
        moved, shares = working.copy(), shares.clip(EDGE, 1 - EDGE)
        moved[:, j] = shares if self.wraps[j] else special.ndtri(shares)
        return moved, self.to_user(moved)

    def _bisected(self, working: Array, i: int, wanted: Array) -> Array:
        """The points, each moved along one coordinate if that gives parameter ``i`` its value."""
        rows = np.flatnonzero(self.to_user(working)[:, i] != wanted)
        for j in self._drivers[i] if len(rows) else ():
            low, high = np.zeros(len(rows)), np.ones(len(rows))
            least, most = (self._along(working[rows], j, end)[1][:, i] for end in (low, high))
            signs = np.sign(most - least)
            for _ in range(BISECTIONS):
                middle = (low + high) / 2
                trial, user = self._along(working[rows], j, middle)
                gaps = user[:, i] - wanted[rows]
                left = abs(gaps) > 4 * np.spacing(abs(wanted[rows]))
                working[rows[~left]] = trial[~left]
                low = np.where(gaps * signs < 0, middle, low)[left]
                high = np.where(gaps * signs < 0, high, middle)[left]
                rows, signs = rows[left], signs[left]
                if not len(rows):
                    return working
        return working

    def _newton(self, working: Array, points: Array, rows: Indices) -> Indices:
        """Move these rows of ``working`` towards the points. Returns those that fell short."""
        for _ in range(NEWTON_STEPS):
            jacobians = self._jacobians(working[rows])
            scales = abs(jacobians).max(axis=1) + np.finfo(float).tiny
            gaps = points[rows] - self.to_user(working[rows])
            sizes = abs(points[rows])
            loosest = np.maximum(LOOSEST_MATCH * scales, 8 * np.spacing(sizes))
            loosest[:, self.stepped] = np.inf
            open_ = (abs(gaps) > np.minimum(MATCH * np.maximum(scales, sizes), loosest)).any(axis=1)
            rows = rows[open_]
            if not len(rows):
                break
            gaps = np.clip(gaps, -scales, scales) / scales  # at most about a width at a time
            inverses = np.linalg.pinv(jacobians[open_] / scales[open_, None], rcond=1e-7)
            steps = np.einsum("nj,nji->ni", gaps[open_], inverses)
            moved = working[rows] + steps / np.maximum(abs(steps).max(axis=1, keepdims=True), 1)
            working[rows] = np.where(self.wraps, np.clip(moved, EDGE, 1 - EDGE), moved)
        return rows

    def out_of_digits(self, lowest: Array, highest: Array) -> list[str]:
        return [
            f"The posterior reaches the end of the unit cube along {self.names[i]}, where "
            "prior_transform runs out of digits, so it may be cut short. Widen that prior, or "
            "state it through prior=, which keeps its tails."
            for i in np.flatnonzero(np.maximum(-lowest, highest) > REACH)
        ]
