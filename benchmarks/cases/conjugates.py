"""Small models whose posteriors can be drawn from exactly, to test ``modehop.calibrate`` itself."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special, stats

from .case import Array

TAU = 2 * np.pi
Sampler = Callable[[Array, int, Generator], Array]  # from data to (n, dim) draws


@dataclass(frozen=True)
class Conjugate:
    """A model as ``calibrate`` takes it, with a sampler that may stand in for ``sample``."""

    prior: Mapping[str, Any]  # frozen SciPy distributions
    simulate: Callable[[Array, Generator], Array]
    log_likelihood: Callable[[Array, Array], Array]  # of (n, dim) points
    sampler: Sampler
    periodic: tuple[str, ...] = ()

    @property
    def period(self) -> Array:
        return np.array([TAU * (name in self.periodic) for name in self.prior])

    def draw_prior(self, n: int, rng: Generator) -> Array:
        columns = [each.rvs(n, random_state=rng) for each in self.prior.values()]
        return np.column_stack(columns).astype(float)


# Four normal means, of which only the differences are measured: their correlations are 0.96.
DESIGN = 10 * (np.eye(4) - 1 / 4)
COVARIANCE = np.linalg.inv(np.eye(4) + DESIGN.T @ DESIGN)
CORRELATED = Conjugate(
    dict.fromkeys("abcd", stats.norm()),
    lambda truth, rng: rng.normal(DESIGN @ truth),
    lambda x, data: -0.5 * ((x @ DESIGN - data) ** 2).sum(axis=1),
    lambda data, n, rng: rng.multivariate_normal(COVARIANCE @ DESIGN @ data, COVARIANCE, n),
)

# A count and a switch, so that most draws tie with the truth, in their likelihood too.
STATES = np.array([(count, switch) for count in range(5) for switch in range(2)], float)
STATE_PRIOR = stats.binom.logpmf(STATES[:, 0], 4, 0.5) + stats.bernoulli.logpmf(STATES[:, 1], 0.3)


def _of_states(x: Array, data: Array) -> Array:
    return -0.5 * (((x - data) / 0.5) ** 2).sum(axis=1)


def _draw_states(data: Array, n: int, rng: Generator) -> Array:
    return rng.choice(STATES, n, p=special.softmax(STATE_PRIOR + _of_states(STATES, data)))


DISCRETE = Conjugate(
    {"count": stats.binom(4, 0.5), "switch": stats.bernoulli(0.3)},
    lambda truth, rng: rng.normal(truth, 0.5),
    _of_states,
    _draw_states,
)

# One angle that is measured well, and one that is hardly measured, and so has no clear mean.
CONCENTRATIONS = np.array([8.0, 0.1])
PERIODIC = Conjugate(
    dict.fromkeys(("sharp", "vague"), stats.uniform(0, TAU)),
    lambda truth, rng: rng.vonmises(truth, CONCENTRATIONS),
    lambda x, data: np.cos(x - data) @ CONCENTRATIONS,
    lambda data, n, rng: rng.vonmises(data, CONCENTRATIONS, (n, 2)) % TAU,
    ("sharp", "vague"),
)


def aliased(modes: int) -> Conjugate:
    """An angle of which only the triple is measured. Its sampler visits ``modes`` of the three."""

    def sampler(data: Array, n: int, rng: Generator) -> Array:
        turns = rng.choice(rng.permutation(3)[:modes], (n, 1))
        return (data + rng.vonmises(0, 20, (n, 1)) + TAU * turns) / 3 % TAU

    return Conjugate(
        {"angle": stats.uniform(0, TAU)},
        lambda truth, rng: rng.vonmises(3 * truth, 20),
        lambda x, data: 20 * np.cos(3 * x - data)[:, 0],
        sampler,
        ("angle",),
    )


def sticky(model: Conjugate, moving: float = 0.2) -> Conjugate:
    """The model with a right sampler that makes only this share of its moves."""

    def sampler(data: Array, n: int, rng: Generator) -> Array:
        return model.sampler(data, n + 1, rng)[np.cumsum(rng.random(n) < moving)]

    return replace(model, sampler=sampler)


def scaled(model: Conjugate, factor: float) -> Conjugate:
    """The model with a sampler whose errors are this many times their size."""

    def sampler(data: Array, n: int, rng: Generator) -> Array:
        draws = model.sampler(data, n, rng)
        return draws.mean(axis=0) + factor * (draws - draws.mean(axis=0))

    return replace(model, sampler=sampler)


def deaf(model: Conjugate) -> Conjugate:
    """The model with a sampler that returns the prior."""
    return replace(model, sampler=lambda data, n, rng: model.draw_prior(n, rng))
