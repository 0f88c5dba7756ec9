"""A NumPyro model's traces, compiled for batches of points."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import distributions, handlers
from numpyro.distributions import biject_to, constraints
from numpyro.infer import init_to_uniform
from numpyro.infer.util import constrain_fn

from .._checks import Array, Mask, State
from .._model.description import Description
from .._parameters.variables import Shape, split
from . import numpyro_sites as sites
from .jax_rows import Rows
from .model import Model, PriorTerms, refuse_discrete, refuse_random

TRIALS = 4  # traces at different points, or seeds, so that none agree by chance
MOST_TRIED = 32  # points, to find those


class Latent(NamedTuple):
    """A latent site. Its parts are the numbers, vectors or matrices that its support constrains."""

    site: str  # the name under which the model asks for its value
    density: str  # the site that holds its prior
    free_shape: Shape  # of all its parts, unconstrained
    sampled: Mask  # for each part. The others are masked, and nothing depends on them
    filler: Any = None  # the values that those others are given in a result

    @property
    def sampled_shape(self) -> Shape:
        if self.sampled.all():
            return self.free_shape
        return int(self.sampled.sum()), *self.free_shape[self.sampled.ndim :]

    def spread(self, free: Any) -> Any:
        """The unconstrained values of all parts, from those of the sampled ones."""
        if self.sampled.all():
            return free
        parts = jnp.zeros((self.sampled.size, *free.shape[1:]))
        return parts.at[np.flatnonzero(self.sampled)].set(free).reshape(self.free_shape)

    def filled(self, value: Any) -> Any:
        if self.sampled.all():
            return value
        inner_axes = tuple(range(self.sampled.ndim, value.ndim))
        return jnp.where(np.expand_dims(self.sampled, inner_axes), value, self.filler)


def _flat(values: list[Any]) -> Any:
    return jnp.concatenate([jnp.ravel(value) for value in values])


def _latent_values(trace: State) -> State:
    return {
        name: site["value"]
        for name, site in trace.items()
        if site["type"] == "sample" and not site["is_observed"]
    }


class NumPyroModel(Model):
    def __init__(self, model: Any, args: tuple[Any, ...], kwargs: State) -> None:
        self.model, self.args, self.kwargs = model, args, kwargs
        traces = self._trial_traces()
        self._refuse_what_cannot_be_sampled(traces[0])
        self._read_variables(traces)
        self._describe(traces)
        self._prior = Rows(self._prior_terms)
        self._likelihood = Rows(jax.value_and_grad(self._log_likelihood))
        self._derived = Rows(self._deterministics)
        self._pointwise = Rows(self._observations)
        self._unconstrained = Rows(self._free_point)
        self._ends = Rows(self._ends_at)
        self._draw = Rows(self._one_draw)

    def _trace(self, model: Any, seed: Any = 0) -> State:
        return handlers.trace(handlers.seed(model, seed)).get_trace(*self.args, **self.kwargs)

    def _given(self, values: Mapping[str, Any], seed: Any = 0) -> State:
        return self._trace(handlers.substitute(self.model, data=values), seed)

    def _trial_traces(self) -> list[State]:
        """Traces at a few random points, which need no draw from the prior."""
        traces, refusals = [], []
        for seed in range(MOST_TRIED):
            seeded = handlers.seed(self.model, seed)
            try:
                traces.append(
                    self._trace(handlers.substitute(seeded, substitute_fn=init_to_uniform))
                )
            except ValueError as error:  # a distribution's parameter is out of range at this point
                refusals.append(error)
            if len(traces) == TRIALS:
                break
        if not traces:
            raise refusals[0]
        return traces

    # Reading the model.

    def _refuse_what_cannot_be_sampled(self, trace: State) -> None:
        for name, site in trace.items():
            if site["type"] == "plate" and site["args"][1] not in (None, site["args"][0]):
                raise ValueError(f"the plate {name} is subsampled, which makes the density random")
        values = _latent_values(trace)
        discrete = [name for name in values if trace[name]["fn"].support.is_discrete]
        refuse_discrete(discrete, "MixtureSameFamily")
        for name in values:
            if not sites.has_density(trace[name]):
                raise ValueError(
                    f"{name} has no density, as it is censored or its transform has no inverse. "
                    "Truncate or fold its distribution instead"
                )
        for seed in range(MOST_TRIED, MOST_TRIED + TRIALS):
            random = sites.differing(trace, self._given(values, seed))
            refuse_random(random, "numpyro.prng_key, a random generator or a blocked site")

    def _read_variables(self, traces: list[State]) -> None:
        """An angle under `CircularReparam` is one again: flat over all turns, it has no end."""
        trace = traces[0]
        angles = sites.unwrapped_angles(trace)
        self._latents: dict[str, Latent] = {}
        self.shapes, self.simplexes, self.angles = {}, [], []
        for site, value in _latent_values(trace).items():
            name, support = angles.get(site, site), sites.support_of(trace[site])
            shape = self.shapes[name] = np.shape(value)
            latent = Latent(
                site,
                name + sites.ANGLE_FACTOR if site in angles else site,
                tuple(biject_to(support).inverse_shape(shape)),
                np.ones(shape[: len(shape) - support.event_dim], bool),
            )
            self._latents[name] = self._without_idle_parts(latent, traces)
            if support is constraints.simplex:
                self.simplexes.append(name)
            if support is constraints.circular or site in angles:
                self.angles.append(name)
        self.free_shapes = {name: one.sampled_shape for name, one in self._latents.items()}

    def _without_idle_parts(self, latent: Latent, traces: list[State]) -> Latent:
        """Leave out the masked parts on which nothing depends, as the density is flat in them.

        They are padding, or the places where ``obs_mask`` has data.
        """
        name, site = latent.site, traces[0][latent.site]
        counted, data = sites.unmasked(site), sites.data_beside(name, traces[0])
        is_flat_prior = not counted.any() and data is None
        if counted.all() or is_flat_prior:
            return latent
        for trace, other in zip(traces, traces[1:], strict=False):
            changed = {name: jnp.where(counted, trace[name]["value"], other[name]["value"])}
            moves_mask = not np.array_equal(counted, sites.unmasked(other[name]))
            if moves_mask or sites.differing(trace, self._given(_latent_values(trace) | changed)):
                return latent
        filler = np.asarray(site["fn"].support.feasible_like(site["value"]), float)
        if data is not None:
            filler = np.where(np.isfinite(data), data, filler)
        sampled = counted.all(axis=tuple(range(latent.sampled.ndim, counted.ndim)))
        return latent._replace(sampled=np.asarray(sampled), filler=filler)

    def _describe(self, traces: list[State]) -> None:
        trace, latents = traces[0], self._latents
        samples = [name for name in trace if trace[name]["type"] == "sample"]
        priors = {site for one in latents.values() for site in (one.site, one.density)}
        self._data = [name for name in samples if name not in priors]
        factors = [
            name for name in self._data if sites.wraps(trace[name]["fn"], distributions.Unit)
        ]
        observed = [name for name in self._data if name not in factors]
        stand_ins = [one.site for name, one in latents.items() if one.site != name]
        deterministics = [name for name in trace if trace[name]["type"] == "deterministic"]
        self._derived_names = [name for name in deterministics if name not in latents] + stand_ins
        improper = [name for name, one in latents.items() if not self._is_proper(one, traces)]
        self.can_draw = not improper
        self.draws_follow_prior = not stand_ins
        self.description = Description(
            {name: sites.plates(trace[name]) for name in samples + deterministics},
            {},
            {name: np.array(trace[name]["value"]) for name in observed},
            [f"{name} is a factor" for name in factors]
            + [
                f"{name} has a prior that is flat, masked, scaled or without draws"
                for name in improper
            ]
            + [f"{name} is scaled" for name in observed if sites.is_scaled(trace[name])],
        )

    @staticmethod
    def _is_proper(latent: Latent, traces: list[State]) -> bool:
        site = traces[0][latent.density]
        is_masked = not all(sites.unmasked(trace[latent.site]).all() for trace in traces)
        if is_masked and latent.sampled.all():
            return False
        return sites.can_be_drawn(site) and not sites.is_scaled(site)

    # Functions of one point.

    def _at(self, point: Any) -> tuple[State, Any]:
        """The trace at an unconstrained point, and the log Jacobian."""
        free = {
            name: self._latents[name].spread(part)
            for name, part in split(point, self.free_shapes).items()
        }
        values = {self._latents[name].site: free.pop(name) for name in self.angles}
        log_jacobians = {}
        for name in self.simplexes:
            logs = free.pop(name)
            logs = jax.nn.log_softmax(jnp.append(logs, -logs.sum(-1, keepdims=True), axis=-1))
            values[name] = jnp.exp(logs)
            log_jacobians[name] = logs.sum(-1) + math.log(logs.shape[-1])
        partly = handlers.seed(handlers.substitute(self.model, data=values), 0)
        values = values | constrain_fn(partly, self.args, self.kwargs, free)
        trace = self._given(values)
        for name, value in free.items():
            transform = biject_to(sites.support_of(trace[name]))
            log_jacobians[name] = transform.log_abs_det_jacobian(value, values[name])
        return trace, sum(
            jnp.where(self._latents[name].sampled, terms, 0).sum()
            for name, terms in log_jacobians.items()
        )

    def _user_point(self, trace: State) -> Any:
        return _flat([one.filled(trace[one.site]["value"]) for one in self._latents.values()])

    def _log_prior(self, point: Any) -> tuple[Any, list[Any]]:
        trace, log_jacobian = self._at(point)
        total = sum(sites.log_prob(trace[one.density]).sum() for one in self._latents.values())
        return total + log_jacobian, [self._user_point(trace), total]

    def _prior_terms(self, point: Any) -> list[Any]:
        (value, rest), gradient = jax.value_and_grad(self._log_prior, has_aux=True)(point)
        return [value, gradient, *rest]

    def _log_likelihood(self, point: Any) -> Any:
        trace = self._at(point)[0]
        return sum((sites.log_prob(trace[name]).sum() for name in self._data), jnp.zeros(()))

    def _deterministics(self, point: Any) -> list[Any]:
        trace = self._at(point)[0]
        return [jnp.asarray(trace[name]["value"]) for name in self._derived_names]

    def _observations(self, point: Any) -> list[Any]:
        trace = self._at(point)[0]
        return [sites.log_prob(trace[name]) for name in self.description.observed]

    def _free_point(self, point: Any) -> list[Any]:
        values, found = split(point, self.shapes), []
        trace = self._given({self._latents[name].site: value for name, value in values.items()})
        for name, value in values.items():
            if name in self.simplexes:
                free = (jnp.log(value) - jnp.log(value).mean(-1, keepdims=True))[..., :-1]
            elif name in self.angles:
                free = value
            else:
                free = biject_to(trace[name]["fn"].support).inv(value)
            found.append(free[self._latents[name].sampled])
        return [_flat(found)]

    def _ends_at(self, point: Any) -> list[Any]:
        trace = self._at(point)[0]
        pairs = [sites.ends(trace[one.site]) for one in self._latents.values()]
        return [_flat(list(side)) for side in zip(*pairs, strict=True)]

    def _one_draw(self, key: Any) -> list[Any]:
        """`CircularReparam` hides an angle's own distribution, so that angle is drawn evenly."""
        angles = {}
        for name, latent in self._latents.items():
            if latent.site != name:
                key, own = jax.random.split(key)
                angles[latent.site] = distributions.Uniform(-np.pi, np.pi).sample(
                    own, self.shapes[name]
                )
        return [self._user_point(self._given(angles, key))]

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
