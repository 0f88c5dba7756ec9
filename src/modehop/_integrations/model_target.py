"""A `Model` as a `Target`, which works in unconstrained values and reports constrained ones."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._checks import Array, Mask, State
from .._model.target import Target
from .._parameters.variables import flat_names
from .._priors.marginals import LOG_ROOT_2PI
from .._priors.prior import Prior
from .model import Model, among
from .pilot import cut_off, pilot_of

LEAST_KEPT = 0.01  # of the draws; where a transform leaves fewer, rejection is too slow
JITTER = 2.0  # of starts about the centre, as in Stan and NumPyro
OFF_SUPPORT = 1e-6  # of a value's size: what rounding may do to it on the way there and back
SPREAD = np.array([-20, -2, -0.2, 0.2, 2, 20])  # unconstrained values, to see if a bound moves


class ModelPrior(Prior):
    """Working points are a linear map of the unconstrained ones.

    An angle is measured in turns. A simplex gets back its last coordinate, with a standard normal
    prior on their scaled sum, so that relabelling a mixture is an exchange of coordinates.
    """

    is_normal = maps_for_log_prob = False

    def __init__(self, model: Model) -> None:
        self.model = model
        maps, inverses, sums, shapes, self._log_constant = [], [], [], {}, 0.0
        for name, shape in model.free_shapes.items():
            if not math.prod(shape):
                continue
            size, turn = math.prod(shape), 2 * math.pi if name in model.angles else 1.0
            if name in model.simplexes:
                k, each = shape[-1] + 1, sparse.identity(math.prod(shape[:-1]))
                maps.append(sparse.kron(each, np.eye(k - 1, k) - 1 / k))
                inverses.append(sparse.kron(each, np.vstack([np.eye(k - 1), -np.ones(k - 1)])))
                sums.append(sparse.kron(each, np.full((1, k), k**-0.5)))
                self._log_constant -= each.shape[0] * (0.5 * math.log(k) + LOG_ROOT_2PI)
            else:
                maps.append(turn * sparse.identity(size))
                inverses.append(sparse.identity(size) / turn)
                sums.append(sparse.coo_matrix((0, size)))
                self._log_constant += size * math.log(turn)
            shapes[name] = (*shape[:-1], shape[-1] + 1) if name in model.simplexes else shape
        self._map, self._inverse, self._sums = (
            sparse.block_diag(blocks, format="csr") for blocks in (maps, inverses, sums)
        )
        self._map_back, self._sums_back = self._map.T.tocsr(), self._sums.T.tocsr()
        self.working_names = tuple(flat_names(shapes))
        self.wraps = among(shapes, model.angles)
        self.precisions = np.zeros(self.dim)
        self._shift = -math.pi * among(model.free_shapes, model.angles)
        angles = among(model.shapes, model.angles)
        self.period, self.whole = np.where(angles, 2 * math.pi, 0.0), np.zeros(len(angles), bool)
        self.bounds = np.where(angles[:, None], [-math.pi, math.pi], self._fixed_ends())
        self._kept, unnormalised = pilot_of(model)
        model.description.unnormalised += unnormalised
        self.draws_exactly = self._kept >= LEAST_KEPT and model.draws_follow_prior

    def _fixed_ends(self) -> Array:
        """Each element's bounds, as (dim, 2). One that moves with other variables is infinite."""
        sizes = np.random.default_rng(0).uniform(0.5, 1, (len(SPREAD), len(self._shift)))
        ends = np.stack(self.model.ends(SPREAD[:, None] * sizes), axis=-1)
        fixed = (ends == ends[0]).all(axis=0) & np.isfinite(ends[0])
        return np.where(fixed, ends[0], [-np.inf, np.inf])

    def _free(self, points: Array) -> Array:
        return np.ascontiguousarray((self._map @ points.T).T + self._shift)

    def _working(self, free: Array) -> Array:
        points = np.ascontiguousarray((self._inverse @ (free - self._shift).T).T)
        points[:, self.wraps] %= 1
        return points

    def log_likelihood(self, points: Array) -> Any:
        values, gradients = self.model.likelihood(self._free(points))
        return (values, (self._map_back @ gradients.T).T) if self.model.has_gradient else values

    def working_density(self, points: Array) -> tuple[Array, Array]:
        terms, sums = self.model.prior(self._free(points)), self._sums @ points.T
        values = terms.log_density + self._log_constant - 0.5 * (sums**2).sum(axis=0)
        return values, (self._map_back @ terms.gradient.T - self._sums_back @ sums).T.copy()

    def to_user(self, points: Array) -> Array:
        if not len(points):
            return np.zeros((0, len(self.period)))
        return self.model.prior(self._free(np.where(self.wraps, points % 1, points))).user

    def located(self, user: Array) -> Array:
        with np.errstate(all="ignore"):
            points = self._working(self.model.located(user.reshape(-1, user.shape[-1])))
        return points.reshape(*user.shape[:-1], self.dim)

    def to_working(self, points: Array) -> Array:
        working = self.located(points)
        with np.errstate(all="ignore"):
            misses = abs(self.to_user(np.nan_to_num(working)) - points)
        wrong = (misses > OFF_SUPPORT * (1 + abs(points))) & (self.period == 0)
        working[wrong.any(axis=1) | np.isnan(working).any(axis=1)] = np.nan
        return working

    def _user_density(self, points: Array) -> Array:
        terms = self.model.prior(self._free(points.reshape(-1, self.dim)))
        return terms.user_log_density.reshape(points.shape[:-1])

    def user_log_prob(self, points: Array, user: Array, totals: Array) -> Array:
        if not totals.size:
            return totals
        with np.errstate(invalid="ignore"):
            found = totals - self.working_log_density(points) + self._user_density(points)
        return np.where(np.isnan(found), -np.inf, found)

    def as_log_prior(self) -> Callable[[Array], Array]:
        raise ValueError(
            "a PyMC or NumPyro model is sampled in unconstrained values, so it cannot take a move "
            "of your own or a given covariance"
        )

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        free = np.zeros((0, len(self._shift)))
        if self._kept < LEAST_KEPT:
            free = self.model.centre() + rng.uniform(-JITTER, JITTER, (n, len(self._shift)))
        while len(free) < n:
            size, seed = math.ceil((n - len(free)) / self._kept), int(rng.integers(2**31))
            with np.errstate(all="ignore"):
                user = self.model.draw(size, seed)
                more = self.model.located(user)
                lost = cut_off(self.model, user, more).any(axis=1)
            free = np.vstack([free, more[np.isfinite(more).all(axis=1) & ~lost]])
        sums = rng.standard_normal((self._sums.shape[0], n))
        return self._working(free[:n]) + (self._sums_back @ sums).T

    def out_of_digits(self, lowest: Array, highest: Array) -> list[str]:
        return []

    @cached_property
    def stepped(self) -> Mask:
        """Such as the zeros of a Cholesky factor."""
        return np.asarray(np.ptp(self.to_user(self._probes), axis=0) == 0)

    def fingerprint(self) -> list[Any]:
        """The checkpoint compares the densities too, and allows for their rounding."""
        return [[name, list(shape)] for name, shape in self.model.shapes.items()]

    def _by_name(self, function: Callable[[Array], State], points: Array) -> State:
        found = function(self._free(points.reshape(-1, self.dim)))
        return {name: one.reshape(points.shape[:-1] + one.shape[1:]) for name, one in found.items()}

    def derived(self, points: Array) -> State:
        return self._by_name(self.model.derived, points)

    def pointwise(self, points: Array) -> State:
        return self._by_name(self.model.pointwise, points)


class ModelTarget(Target):
    """What `from_pymc` and `from_numpyro` return."""

    def __init__(self, model: Model) -> None:
        if not any(map(math.prod, model.free_shapes.values())):
            raise ValueError("the model has no variable to sample: all are observed or fixed")
        prior = ModelPrior(model)
        super().__init__(
            prior.log_likelihood,
            names=flat_names(model.shapes),
            vectorized=True,
            grad=model.has_gradient,
        )
        model.description.functions = prior
        self._prior, self._description, self._shapes = prior, model.description, model.shapes
        self.bounds, self._period = prior.bounds, prior.period

    def _settings(self) -> State:
        """Older checkpoints hold the angles' bounds alone. Any other shows in the density."""
        bounds = np.where(self._period[:, None] > 0, self.bounds, [-np.inf, np.inf])
        return super()._settings() | {"bounds": bounds}
