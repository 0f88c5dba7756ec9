"""The density of one run, in working coordinates, with its budget, threads and pool."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._checks import Array, Indices, State
from .._core import layout
from .._core.calls import GUARD_BATCH, GUARD_EACH, UNGUARDED
from .._core.density import NORMAL_PRIOR, Density
from .._model.compiled import addresses
from .._model.coordinates import Coordinates
from .._model.target import EnergyTarget, Target
from .._parameters.bounds import LARGEST
from .._priors.prior import Prior
from . import penalties
from .best import Best, best_of
from .inspection import Inspection
from .inspection import OutOfBudget as OutOfBudget
from .levels import Levels
from .pool import PoolMapper
from .precision import Precision
from .threads import Threads
from .walls import Walls

UNLIMITED = 2**62
LARGEST_BATCH = 4096  # a vectorized model may make large temporaries for each row
START_BATCHES = (1, 4, 16, 64, 256, 1024)  # of draws, for each start that is wanted
PRIOR_STEP = 1e-6  # for the slope of log_prior, as a share of each coordinate's size
DIFFERENCED_VALUES = 2**20  # coordinates in one call for that slope, which bounds its memory
HESSIAN_STEP = 1e-3  # in widths
# Of the prior, for the share of it where the model fails: they give that to 0.03, and 0.08.
FAILURE_DRAWS, FEWEST_FAILURE_DRAWS = 256, 40
FAILURE_COST = 0.04  # at most, of the evaluations so far and of those that are left

Parts = tuple[Array, Array, Array]
Pieces = list[tuple[int, Indices, Array]]  # of gradients: the field, some rows, and theirs


@dataclass
class Tally:
    """What an evaluator has counted and learnt, which a resumed run needs."""

    n_evals: int = 0
    n_nan: int = 0
    nan_point: Array | None = None
    has_blobs: bool = False
    n_gradients: int = 0
    penalty_ceilings: tuple[float, float] | None = None
    noise: float = 0.0
    reach: Array | None = None
    highest_energy: float = -np.inf
    raises_when_uncut: bool = False
    levels: Levels = field(default_factory=Levels)
    precision: Precision = field(default_factory=Precision)
    best: Best | None = None
    walls: Walls | None = None
    failed_share: float | None = None


def _assembled(pieces: Pieces, part: int, shape: tuple[int, ...]) -> Array:
    own = [(rows, gradients) for which, rows, gradients in pieces if which == part]
    if len(own) == 1 and len(own[0][0]) == shape[0]:
        return own[0][1]
    whole = np.zeros(shape)
    for rows, gradients in own:
        whole[rows] = gradients
    return whole


def _finite(gradients: Array) -> Array:
    if not (finite := np.isfinite(gradients)).all():
        gradients[~finite] = 0
    return gradients


class Evaluator(Inspection):
    """A move of the user's own may step onto a bound, so ``own_moves`` also closes the bounds."""

    def __init__(
        self,
        target: Target | EnergyTarget,
        max_evals: int | None = None,
        threads: int | None = None,
        pool: Any = None,
        pool_size: int | None = None,
        own_moves: bool = False,
    ) -> None:
        super().__init__(target, own_moves)
        self.limit = UNLIMITED if max_evals is None else min(max_evals, UNLIMITED)
        self.threads = Threads.allowed(threads)
        self.n_gradients, self.prior_gives_gradient = 0, False
        self._knows_penalties = isinstance(target, EnergyTarget)
        self.compiled = self.has_gradient = self.returns_gradient = False
        self._uncut = self._raises_when_uncut = False
        self.best: Best | None = None
        self.walls: Walls | None = None
        self.failed_share: float | None = None
        self.record: list[Parts] | None = None  # if it is a list, every batch is added to it
        if isinstance(target, Target):
            self.compiled = bool(addresses("log_prob", target.log_prob))
            self.has_gradient = target._grad is not None
            self.returns_gradient = target._grad is True
            self.density = self._density_of(target, own_moves)
        else:
            box = np.zeros((5, 0))
            self.density = Density(target.energy, target.log_prior, 0, box, False, True)
        if pool is not None:
            self._attach(pool, pool_size)

    def _density_of(self, target: Target, own_moves: bool) -> Density:
        bounds, log_prior = self.bounds, None
        if not self.mapped:
            log_prior = target._callable_log_prior()
        elif self.mapped.is_normal and not self.constraint:
            self._prior_data = np.append(self.mapped.precisions, self.mapped.log_constant)
            log_prior = NORMAL_PRIOR, self._prior_data.ctypes.data
        else:
            log_prior = Coordinates(target, own_moves).working_prior  # with no cycle through self
        admitted = bounds.T if own_moves else (self.lower, self.upper)
        box = np.zeros((5, layout.padded(self.dim)))
        # An infinite coordinate is out of bounds.
        box[:, : self.dim] = np.clip([*admitted, self.period, *bounds.T], -LARGEST, LARGEST)
        return Density(
            target._callable_log_prob(),
            log_prior,
            self.dim,
            box,
            target._vectorized,
            False,
            self._map.to_user if self._map else None,
            target.dim,
        )

    @property
    def _map(self) -> Prior | None:
        """What stands between the working points and log_prob."""
        return self.mapped if self.mapped and self.mapped.maps_for_log_prob else None

    def _attach(self, pool: Any, size: int | None) -> None:
        if not callable(getattr(pool, "map", None)):
            raise TypeError(f"pool must have a map method, got {pool!r}")
        if isinstance(self.target, EnergyTarget):
            raise ValueError("an EnergyTarget runs in this process, and cannot use a pool")
        if self.compiled:
            message = "a compiled log_prob cannot be sent to a pool; it runs here, on threads"
            warnings.warn(message, RuntimeWarning, stacklevel=5)
            return
        function = self.target._callable_log_prob()
        self.density.mapper = PoolMapper(pool, function, self.target._vectorized, size)

    # The budget.

    @property
    def spent(self) -> int:
        return self.density.n_evals

    @property
    def remaining(self) -> int:
        return self.limit - self.spent

    @contextmanager
    def allowing(self, evaluations: float) -> Iterator[None]:
        """Lower the limit for a while."""
        limit = self.limit
        self.limit = min(limit, self.spent + int(evaluations))
        try:
            yield
        finally:
            self.limit = limit

    def tally(self) -> Tally:
        density = self.density
        return Tally(
            density.n_evals,
            density.n_nan,
            density.nan_point,
            density.has_blobs,
            self.n_gradients,
            density.penalty_ceilings if self._knows_penalties else None,
            self.noise,
            self.reach,
            density.highest_energy,
            self._raises_when_uncut,
            replace(self.levels),
            replace(self.precision),
            self.best,
            self.walls,
            self.failed_share,
        )

    def restore(self, tally: Tally) -> None:
        density = self.density
        density.n_evals, density.n_nan = tally.n_evals, tally.n_nan
        density.nan_point, density.has_blobs = tally.nan_point, tally.has_blobs
        density.highest_energy = tally.highest_energy
        density.penalty_ceilings = tally.penalty_ceilings or (-np.inf, -np.inf)
        self._knows_penalties = tally.penalty_ceilings is not None or not self.dim
        self.n_gradients, self.noise, self.reach = tally.n_gradients, tally.noise, tally.reach
        self._raises_when_uncut = tally.raises_when_uncut
        self.levels, self.precision = replace(tally.levels), replace(tally.precision)
        self.best, self.walls, self.failed_share = tally.best, tally.walls, tally.failed_share

    # Values.

    @property
    def prior_floor(self) -> float:
        """Where the log prior is this low, log_prob is not called and counts as -inf."""
        return self.density.prior_floor

    @prior_floor.setter
    def prior_floor(self, floor: float) -> None:
        self.density.prior_floor = floor

    @contextmanager
    def uncut(self) -> Iterator[None]:
        """Evaluate below ``prior_floor`` too. There, a point at which log_prob fails is -inf."""
        before, self._uncut = self._uncut, True
        try:
            yield
        finally:
            self._uncut = before

    def parts(self, points: Array, objects: list[Any] | None = None) -> Parts:
        """The wrapped points, their log_prob and their log_prior. Blobs go into ``objects``."""
        return self._parts(points, objects, None)

    def _parts(self, points: Array, objects: list[Any] | None, pieces: Pieces | None) -> Parts:
        if len(points) > self.remaining:
            raise OutOfBudget
        if len(points) <= LARGEST_BATCH:
            found = self.density(points, objects, False, pieces)
        else:
            found = self._in_batches(points, np.arange(len(points)), objects, pieces)
        if self._uncut and found[2].min(initial=np.inf) <= self.prior_floor:
            self._fill_below_floor(found, objects, pieces)
        if not self._knows_penalties:
            self._learn_penalties(*found)
        self.levels.see(found[1][(found[2] > self.prior_floor) | (found[1] > -np.inf)])
        if self.dim:
            self._remember(*found)
        if self.record is not None:
            self.record.append((found[0].copy(), found[1].copy(), found[2].copy()))
        return found

    def _remember(self, points: Array, values: Array, priors: Array) -> None:
        """Keep the best point, and what a log_prior of the user's own has shown of its support."""
        self.best = best_of(self.best, points, values, priors)
        if self.target.log_prior is not None:
            inside = ((points >= self.lower) & (points <= self.upper)).all(axis=1)
            walls = self.walls or Walls.unseen(self.dim)
            self.walls = walls.after(points[inside], priors[inside])

    def _in_batches(
        self, points: Array, rows: Indices, objects: list[Any] | None, pieces: Pieces | None
    ) -> Parts:
        found = []
        for batch in np.array_split(rows, -(-len(rows) // LARGEST_BATCH)):
            carried = None if objects is None else [objects[row] for row in batch]
            own: Pieces = []
            found.append(self.density(points[batch], carried, False, own))
            if objects is not None and carried is not None:
                for row, item in zip(batch, carried, strict=True):
                    objects[row] = item
            if pieces is not None:
                pieces += [(part, batch[some], gradients) for part, some, gradients in own]
        wrapped, values, priors = map(np.concatenate, zip(*found, strict=True))
        return wrapped, values, priors

    def _fill_below_floor(
        self, found: Parts, objects: list[Any] | None, pieces: Pieces | None
    ) -> None:
        """Once a batch has failed, all its rows and all later ones get a call each.

        So the count cannot depend on how a pool or the journal split that batch.
        """
        (points, values, priors), floor = found, self.prior_floor
        rows = np.flatnonzero((priors <= floor) & (priors > -np.inf))
        if not len(rows):
            return
        together = self.target._vectorized and not self._raises_when_uncut
        self.prior_floor = -np.inf
        try:
            if together and 2 * len(rows) <= self.remaining:
                self.density.guard = GUARD_BATCH
                values[rows] = self._in_batches(points, rows, objects, pieces)[1]
                if not np.isnan(values[rows]).any():
                    return
                self._raises_when_uncut = True
            self.density.guard = GUARD_EACH
            values[rows] = self._in_batches(points, rows, objects, pieces)[1]
        finally:
            self.prior_floor, self.density.guard = floor, UNGUARDED

    def _learn_penalties(self, points: Array, values: Array, priors: Array) -> None:
        """Set the ceilings from the first finite values, and apply them to those values too."""
        if not np.isfinite(values).any():
            return

        def value_at(point: Array) -> float:
            return float(self.density(point[None])[1][0]) if self.remaining else -np.inf

        ceilings = (
            penalties.ceiling(points, values, value_at),
            penalties.ceiling(points, priors, lambda point: float(self.prior(point))),
        )
        self.density.penalty_ceilings, self._knows_penalties = ceilings, True
        penalties.exclude(values, ceilings[0])
        penalties.exclude(priors, ceilings[1])
        values[priors == -np.inf] = -np.inf

    def __call__(self, points: Array) -> Array:
        """``log_prob + log_prior`` at points of shape (..., dim)."""
        _, values, priors = self.parts(points.reshape(-1, self.dim))
        return (values + priors).reshape(points.shape[:-1])

    def prior(self, points: Array) -> Array:
        flat = points.reshape(-1, self.dim)
        return self.density(flat, prior_only=True)[2].reshape(points.shape[:-1])

    def user_columns(self, block: State) -> State:
        """The compiled schemes evaluate on their own, so their best point is among their draws."""
        if "log_likelihood" in block or not (self.dim and block["draws"].size):
            return super().user_columns(block)
        totals = block["log_prob"]
        priors = self.prior(block["draws"]) if self.has_prior else np.zeros(totals.shape)
        values = totals - priors
        points = block["draws"].reshape(-1, self.dim)
        self.best = best_of(self.best, points, values.ravel(), priors.ravel())
        return super().user_columns(block | {"log_likelihood": values} if self.mapped else block)

    # Derivatives.

    def value_and_gradient(
        self, points: Array, objects: list[Any] | None = None
    ) -> tuple[Array, Array]:
        """``log_prob + log_prior`` and its gradient, which is zero where either is not finite."""
        pieces: Pieces = []
        wrapped, values, priors = self._parts(points, objects, pieces)
        gradients = self._given_gradients(wrapped, values, pieces)
        if self.has_prior and not self.grad_includes_prior:
            gradients += self._prior_gradients(wrapped, values, pieces)
        return values + priors, gradients

    def parts_and_gradients(self, points: Array) -> tuple[Array, Array, Array, Array, Array]:
        """What `parts` returns, and then the gradients of log_prob and of log_prior."""
        pieces: Pieces = []
        wrapped, values, priors = self._parts(points, None, pieces)
        gradients = self._given_gradients(wrapped, values, pieces)
        of_priors = self._prior_gradients(wrapped, values, pieces)
        if self.grad_includes_prior:
            gradients -= of_priors
        return wrapped, values, priors, gradients, of_priors

    def gradient(self, point: Array) -> Array:
        """Of ``log_prob + log_prior``, at one point whose value is not wanted."""
        return np.array(self._gradients(point[None])[0])

    def hessian(self, point: Array, widths: Array) -> Array:
        """From ``hess``, or else from differences of the gradient that stay within the bounds."""
        if self.target._hess is not None:
            return np.asarray(self.target._given_hessian(point))
        steps = HESSIAN_STEP * np.where(point + HESSIAN_STEP * widths < self.upper, widths, -widths)
        gradients = self._gradients(np.vstack([self.clip(point + np.diag(steps)), point]))
        columns = (gradients[:-1] - gradients[-1]) / steps[:, None]
        return np.asarray(0.5 * (columns + columns.T))

    @property
    def grad_includes_prior(self) -> bool:
        return not self.returns_gradient and self.target._prior is None

    def _gradients(self, points: Array) -> Array:
        if self.returns_gradient:
            return self.value_and_gradient(points)[1]
        gradients = self._pulled_back(points, self._call_grad(points))
        if not self.grad_includes_prior:
            gradients += self._prior_gradients(points, np.zeros(len(points)), [])
        return gradients

    def _given_gradients(self, points: Array, values: Array, pieces: Pieces) -> Array:
        live = values > -np.inf
        if not live.any():
            return np.zeros(points.shape)
        rows = slice(None) if live.all() else live
        if self.returns_gradient:
            self.n_gradients += int(live.sum())
            width = self.target.dim if self._map else self.dim
            given = _assembled(pieces, layout.VALUE, (len(points), width))[rows]
        else:
            given = self._call_grad(points[rows])
        gradients = self._pulled_back(points[rows], given)
        if rows is live:
            gradients, some = np.zeros(points.shape), gradients
            gradients[live] = some
        return _finite(gradients)

    def _call_grad(self, points: Array) -> Array:
        self.n_gradients += len(points)
        return np.array([self.target._given_gradient(x) for x in self.user_points(points)])

    def _pulled_back(self, points: Array, gradients: Array) -> Array:
        return self._map.pull_back(points, gradients) if self._map else gradients

    def _prior_gradients(self, points: Array, values: Array, pieces: Pieces) -> Array:
        """Exact in working coordinates or if log_prior gives them, and else by differences."""
        live = values > -np.inf
        if any(part == layout.PRIOR for part, _, _ in pieces):
            gradients = _assembled(pieces, layout.PRIOR, points.shape)
            self.prior_gives_gradient = not self.mapped
        elif self.mapped:
            with np.errstate(all="ignore"):
                gradients = self.mapped.working_density(points)[1]
        else:
            gradients, rows = np.zeros(points.shape), np.flatnonzero(live & self.has_prior)
            size = max(1, min(LARGEST_BATCH, DIFFERENCED_VALUES // self.dim) // (2 * self.dim))
            for first in range(0, len(rows), size):
                batch = rows[first : first + size]
                gradients[batch] = self._prior_differences(points[batch])
        gradients[~live] = 0
        return _finite(gradients)

    def _prior_differences(self, points: Array) -> Array:
        room = np.minimum(points - self.lower, self.upper - points)
        sizes = PRIOR_STEP * np.minimum(np.maximum(abs(points), 1e-3), room)
        steps = sizes[:, None] * np.eye(self.dim)
        ahead, behind = self.prior(points[:, None] + np.stack([steps, -steps]))
        with np.errstate(all="ignore"):
            return np.asarray((ahead - behind) / (2 * sizes))

    # Starts.

    def find_starts(self, n: int, rng: np.random.Generator) -> Array:
        """Up to ``n`` draws from the prior, or else the bounds, at which the density is finite."""
        tried = 0
        for batch in START_BATCHES:
            size = max(1, min(n * batch, self.remaining // 2))
            points = self.draw_starts(size, rng)
            if points is None:
                raise ValueError("x0 is needed, unless prior or finite bounds can supply starts")
            finite, tried = np.isfinite(self(points)), tried + size
            if finite.any():
                return points[finite][:n]
        cause = "constraint was false or the " if self.constraint else ""
        raise ValueError(f"x0 is needed: the {cause}density was zero at all {tried:,} starts tried")

    def measure_failures(self) -> None:
        """If log_prob has ever been -inf or NaN, find the share of the prior where it is."""
        n = int(min(FAILURE_DRAWS, FAILURE_COST * self.spent, FAILURE_COST * self.remaining))
        if (
            self.levels.lowest > -np.inf
            or self.failed_share is not None
            or n < FEWEST_FAILURE_DRAWS
        ):
            return
        points = self.draw_prior(n, np.random.default_rng(0))
        if points is not None:
            with self.uncut():
                self.failed_share = float(np.mean(self.parts(points)[1] == -np.inf))

    def bad_start(self, start: Any, log_prior: float) -> ValueError:
        """The error for a working point, or a state of the user's own, of zero density."""
        name = "log_prior" if np.isinf(log_prior) else "log_prob"
        shown = self.user_points(start).tolist() if self.dim else repr(start)
        value, note = "-inf", " (a penalty such as -1e30 counts as -inf)" * bool(self.dim)
        if self.density.n_nan:
            value, note = "NaN", ""
        return ValueError(
            f"x0 must have a finite density, but {name} is {value} at x0 = {shown}{note}"
        )
