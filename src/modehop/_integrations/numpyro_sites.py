"""What the sites of a NumPyro model's trace say of it."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import distributions
from numpyro.distributions import constraints

from .._checks import Array, Mask, State

UNWRAPPED, ANGLE_FACTOR = "_unwrapped", "_factor"  # the ends of CircularReparam's sites' names
OBSERVED, UNOBSERVED = "_observed", "_unobserved"  # and of obs_mask's
RESHAPERS = (
    distributions.MaskedDistribution,
    distributions.ExpandedDistribution,
    distributions.Independent,
)
POSITIVE_DIAGONAL = (
    type(constraints.corr_cholesky),
    type(constraints.lower_cholesky),
    type(constraints.positive_definite),
)


def log_prob(site: State) -> Any:
    terms = site["fn"].log_prob(site["value"])
    return terms if site["scale"] is None else site["scale"] * terms


def support_of(site: State) -> Any:
    """The constraint on the least part of its value that has one: a number, a vector or so."""
    support = site["fn"].support
    while hasattr(support, "base_constraint"):
        support = support.base_constraint
    return support


def ends(site: State) -> tuple[Any, Any]:
    """The least and the greatest value that a site's support allows each element."""
    support, shape = support_of(site), jnp.shape(site["value"])
    lower = getattr(support, "lower_bound", -np.inf)
    upper = getattr(support, "upper_bound", np.inf)
    if support is constraints.simplex:
        lower, upper = 0, 1
    if support is constraints.positive_ordered_vector:
        lower = 0
    if support in (constraints.corr_cholesky, constraints.corr_matrix, constraints.l1_ball):
        lower, upper = -1, 1
    if isinstance(support, POSITIVE_DIAGONAL):
        lower = np.where(np.eye(shape[-1]), 0, lower)
    return jnp.broadcast_to(lower, shape), jnp.broadcast_to(upper, shape)


def wraps(distribution: Any, kind: type | tuple[type, ...]) -> bool:
    """Whether it is of this kind, inside any expansion by a plate."""
    inner = getattr(distribution, "base_dist", None)
    return isinstance(distribution, kind) or (inner is not None and wraps(inner, kind))


def plates(site: State) -> list[str | None]:
    """The plate of each axis of a site's value."""
    shape = np.shape(site["value"])
    names: list[str | None] = [None] * len(shape)
    for frame in site.get("cond_indep_stack", ()):
        axis = len(shape) - getattr(site.get("fn"), "event_dim", 0) + frame.dim
        if axis >= 0 and shape[axis] == frame.size:
            names[axis] = frame.name
    return names


def unmasked(site: State) -> Mask:
    """The elements of a site's value that count in its density."""
    counted = np.ones(np.shape(site["value"]), bool)
    distribution = site["fn"]
    while isinstance(distribution, RESHAPERS):
        if isinstance(distribution, distributions.MaskedDistribution):
            mask = np.asarray(distribution._mask)
            counted = counted & mask.reshape(mask.shape + (1,) * distribution.event_dim)
        distribution = distribution.base_dist
    # A mask beneath a transform cannot be told element by element.
    return np.asarray(counted & (not wraps(distribution, distributions.MaskedDistribution)))


def _is_censored(distribution: Any) -> bool:
    """By name, as older versions lack these classes."""
    inner = getattr(distribution, "base_dist", None)
    return "Censored" in type(distribution).__name__ or (inner is not None and _is_censored(inner))


def has_density(site: State) -> bool:
    try:
        log_prob(site)
    except NotImplementedError:
        return False
    return not _is_censored(site["fn"])


def is_scaled(site: State) -> bool:
    return site["scale"] is not None and bool(np.any(site["scale"] != 1))


def can_be_drawn(site: State) -> bool:
    try:
        jax.eval_shape(site["fn"].sample, jax.random.PRNGKey(0))
    except (NotImplementedError, ImportError):  # some draw through TensorFlow Probability
        return False
    return True


def differing(first: State, second: State) -> list[str]:
    """The sites whose density is not the same in two traces."""
    return [
        name
        for name, site in first.items()
        if site["type"] == "sample"
        and not np.array_equal(log_prob(site), log_prob(second[name]), equal_nan=True)
    ]


def unwrapped_angles(trace: State) -> dict[str, str]:
    """For each flat site that `CircularReparam` has put in an angle's place, that angle's name."""
    names = {name: name.removesuffix(UNWRAPPED) for name in trace if name.endswith(UNWRAPPED)}
    return {
        name: angle
        for name, angle in names.items()
        if angle + ANGLE_FACTOR in trace
        and trace.get(angle, {}).get("type") == "deterministic"
        and wraps(trace[name].get("fn"), distributions.ImproperUniform)
    }


def data_beside(name: str, trace: State) -> Array | None:
    """The data of the site whose gaps this one fills, if ``obs_mask`` made it."""
    partner = name.removesuffix(UNOBSERVED) + OBSERVED
    if name.endswith(UNOBSERVED) and partner in trace:
        return np.asarray(trace[partner]["value"], float)
    return None
