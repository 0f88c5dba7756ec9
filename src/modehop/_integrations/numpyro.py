"""A NumPyro model's traces, compiled for batches of points."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import distributions, handlers
from numpyro.distributions import biject_to, constraints
from numpyro.infer import init_to_uniform
from numpyro.infer.util import constrain_fn

from .._checks import Array, State
from .._model.description import Description
from .._parameters.variables import Shapes, split
from .jax_rows import Rows
from .model import Model, PriorTerms, refuse_discrete

POSITIVE_DIAGONAL = tuple(
    map(
        type, [constraints.corr_cholesky, constraints.lower_cholesky, constraints.positive_definite]
    )
)


def _log_prob(site: State) -> Any:
    terms = site["fn"].log_prob(site["value"])
    return terms if site["scale"] is None else site["scale"] * terms


def _innermost(support: Any) -> Any:
    while hasattr(support, "base_constraint"):
        support = support.base_constraint
    return support


def _ends(site: State) -> tuple[Any, Any]:
    """The least and the greatest value that a site's support allows each element."""
    support, shape = _innermost(site["fn"].support), jnp.shape(site["value"])
    lower, upper = getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)
    if support is constraints.simplex:
        lower, upper = 0, 1
    if support is constraints.positive_ordered_vector:
        lower = 0
    if support in (constraints.corr_cholesky, constraints.corr_matrix, constraints.l1_ball):
        lower, upper = -1, 1
    if isinstance(support, POSITIVE_DIAGONAL):
        lower = np.where(np.eye(shape[-1]), 0, lower)
    return jnp.broadcast_to(lower, shape), jnp.broadcast_to(upper, shape)


def _wraps(distribution: Any, kind: type) -> bool:
    """Whether it is of this kind, inside any expansion by a plate."""
    inner = getattr(distribution, "base_dist", None)
    return isinstance(distribution, kind) or (inner is not None and _wraps(inner, kind))


def _plates(site: State) -> list[str | None]:
    """The plate of each axis of a site's value."""
    shape = np.shape(site["value"])
    names: list[str | None] = [None] * len(shape)
    for frame in site.get("cond_indep_stack", ()):
        axis = len(shape) - getattr(site.get("fn"), "event_dim", 0) + frame.dim
        if axis >= 0 and shape[axis] == frame.size:
            names[axis] = frame.name
    return names


def _flat(values: Mapping[str, Any], shapes: Shapes) -> Any:
    return jnp.concatenate([jnp.ravel(values[name]) for name in shapes])


class NumPyroModel(Model):
    def __init__(self, model: Any, args: tuple[Any, ...], kwargs: State) -> None:
        self.model, self.args, self.kwargs = model, args, kwargs
        started = handlers.substitute(handlers.seed(model, 0), substitute_fn=init_to_uniform)
        self._read(self._trace(started))
        self._prior = Rows(self._prior_terms)
        self._likelihood = Rows(jax.value_and_grad(self._log_likelihood))
        self._derived = Rows(self._deterministics)
        self._pointwise = Rows(self._observations)
        self._unconstrained = Rows(self._free_point)
        self._ends = Rows(self._ends_at)
        self._draw = Rows(self._one_draw)

    def _trace(self, model: Any, seed: Any = 0) -> State:
        return handlers.trace(handlers.seed(model, seed)).get_trace(*self.args, **self.kwargs)

    def _read(self, trace: State) -> None:
        for name, site in trace.items():
            if site["type"] == "plate" and site["args"][1] not in (None, site["args"][0]):
                raise ValueError(f"the plate {name} is subsampled, which makes the density random")
        sites = {name: site for name, site in trace.items() if site["type"] == "sample"}
        latent = {name: site for name, site in sites.items() if not site["is_observed"]}
        supports = {name: site["fn"].support for name, site in latent.items()}
        refuse_discrete(
            [name for name in latent if supports[name].is_discrete], "MixtureSameFamily"
        )
        self.shapes = {name: np.shape(site["value"]) for name, site in latent.items()}
        self.free_shapes = {
            name: tuple(biject_to(supports[name]).inverse_shape(shape))
            for name, shape in self.shapes.items()
        }
        self.simplexes, self.angles = (
            [name for name in latent if _innermost(supports[name]) is kind]
            for kind in (constraints.simplex, constraints.circular)
        )
        self._data = [name for name in sites if name not in latent]
        factors = [name for name in self._data if _wraps(sites[name]["fn"], distributions.Unit)]
        self._derived_names = [name for name in trace if trace[name]["type"] == "deterministic"]
        improper = [name for name, site in latent.items() if not self._is_proper(site)]
        self.can_draw = not improper
        self.description = Description(
            {name: _plates(trace[name]) for name in [*sites, *self._derived_names]},
            {},
            {name: np.array(sites[name]["value"]) for name in self._data if name not in factors},
            [f"{name} is a factor" for name in factors]
            + [f"{name} has a flat, masked or scaled prior" for name in improper],
        )

    @staticmethod
    def _is_proper(site: State) -> bool:
        try:
            jax.eval_shape(site["fn"].sample, jax.random.PRNGKey(0))
        except NotImplementedError:
            return False
        unscaled = site["scale"] is None or bool(np.all(site["scale"] == 1))
        return unscaled and not _wraps(site["fn"], distributions.MaskedDistribution)

    # Functions of one point.

    def _at(self, point: Any) -> tuple[State, Any]:
        """The trace at an unconstrained point, and the log Jacobian."""
        free, log_jacobian = split(point, self.free_shapes), 0.0
        values = {name: free.pop(name) for name in self.angles}
        for name in self.simplexes:
            logs = free.pop(name)
            logs = jax.nn.log_softmax(jnp.append(logs, -logs.sum(-1, keepdims=True), axis=-1))
            values[name], k = jnp.exp(logs), logs.shape[-1]
            log_jacobian += logs.sum() + logs.size // k * math.log(k)
        partly = handlers.seed(handlers.substitute(self.model, data=values), 0)
        values = values | constrain_fn(partly, self.args, self.kwargs, free)
        trace = self._trace(handlers.substitute(self.model, data=values))
        for name, value in free.items():
            transform = biject_to(trace[name]["fn"].support)
            log_jacobian += transform.log_abs_det_jacobian(value, values[name]).sum()
        return trace, log_jacobian

    def _log_prior(self, point: Any) -> tuple[Any, list[Any]]:
        trace, log_jacobian = self._at(point)
        total = sum(_log_prob(trace[name]).sum() for name in self.shapes)
        user = _flat({name: trace[name]["value"] for name in self.shapes}, self.shapes)
        return total + log_jacobian, [user, total]

    def _prior_terms(self, point: Any) -> list[Any]:
        (value, rest), gradient = jax.value_and_grad(self._log_prior, has_aux=True)(point)
        return [value, gradient, *rest]

    def _log_likelihood(self, point: Any) -> Any:
        trace = self._at(point)[0]
        return sum((_log_prob(trace[name]).sum() for name in self._data), jnp.zeros(()))

    def _deterministics(self, point: Any) -> list[Any]:
        trace = self._at(point)[0]
        return [jnp.asarray(trace[name]["value"]) for name in self._derived_names]

    def _observations(self, point: Any) -> list[Any]:
        trace = self._at(point)[0]
        return [_log_prob(trace[name]) for name in self.description.observed]

    def _free_point(self, point: Any) -> list[Any]:
        values, free = split(point, self.shapes), {}
        trace = self._trace(handlers.substitute(self.model, data=values))
        for name, value in values.items():
            if name in self.simplexes:
                free[name] = (jnp.log(value) - jnp.log(value).mean(-1, keepdims=True))[..., :-1]
            elif name in self.angles:
                free[name] = value
            else:
                free[name] = biject_to(trace[name]["fn"].support).inv(value)
        return [_flat(free, self.shapes)]

    def _ends_at(self, point: Any) -> list[Any]:
        trace = self._at(point)[0]
        ends = {name: _ends(trace[name]) for name in self.shapes}
        return [_flat({name: ends[name][side] for name in ends}, self.shapes) for side in (0, 1)]

    def _one_draw(self, key: Any) -> list[Any]:
        trace = self._trace(self.model, key)
        return [_flat({name: trace[name]["value"] for name in self.shapes}, self.shapes)]

    # Functions of rows.

    def prior(self, free: Array) -> PriorTerms:
        return PriorTerms(*self._prior(free))

    def likelihood(self, free: Array) -> tuple[Array, Array]:
        values, gradients = self._likelihood(free)
        return values, gradients

    def derived(self, free: Array) -> State:
        names = self._derived_names
        return dict(zip(names, self._derived(free), strict=True)) if names else {}

    def pointwise(self, free: Array) -> State:
        return dict(zip(self.description.observed, self._pointwise(free), strict=True))

    def unconstrained(self, user: Array) -> Array:
        return self._unconstrained(user)[0]

    def ends(self, free: Array) -> tuple[Array, Array]:
        lower, upper = self._ends(free)
        return lower, upper

    def draw(self, n: int, seed: int) -> Array:
        keys = np.random.default_rng(seed).integers(2**32, size=(n, 2), dtype=np.uint32)
        return self._draw(keys)[0]
