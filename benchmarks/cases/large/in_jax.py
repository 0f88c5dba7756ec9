"""Two of the models again, in JAX and with no bounds, for samplers that need that."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np
from jax import numpy as jnp
from jax.scipy.stats import logistic, norm
from numpy.random import Generator
from scipy import special

from .model import Array, SolvedModel

jax.config.update("jax_enable_x64", True)


@dataclass(frozen=True)
class Model:
    """The densities take one point, in which each bounded parameter is a logit."""

    log_likelihood: Callable
    log_prior: Callable
    draw_prior: Callable[[int, Generator], Array]
    natural: Callable[[Array], Array] = np.asarray  # from (n, dim) points to the case's own


def pulsar(case: SolvedModel) -> Model:
    t, y, error, basis, slope, sd = case.data
    low, high = np.transpose(case.bounds[:3])

    def log_likelihood(u):
        frequency = low[2] + (high - low)[2] * jax.nn.sigmoid(u[2])
        angle = 2 * np.pi * frequency * t
        signal = u[3] * jnp.cos(angle) + u[4] * jnp.sin(angle) + basis @ u[5:]
        return norm.logpdf(y, signal, error).sum()

    def log_prior(u):
        index, log_amplitude, _ = low + (high - low) * jax.nn.sigmoid(u[:3])
        red = norm.logpdf(u[8:], 0, jnp.exp(log_amplitude + index * slope)).sum()
        return logistic.logpdf(u[:3]).sum() + norm.logpdf(u[3:8], 0, sd).sum() + red

    def natural(u: Array) -> Array:
        return np.hstack([low + (high - low) * special.expit(u[:, :3]), u[:, 3:]])

    def draw_prior(n: int, rng: Generator) -> Array:
        logits = rng.logistic(size=(n, 3))
        x = natural(logits)
        red = rng.normal(0, np.exp(x[:, 1:2] + x[:, :1] * slope))
        return np.hstack([logits, rng.normal(0, sd, (n, len(sd))), red])

    return Model(log_likelihood, log_prior, draw_prior, natural)


def gaussian_process(case: SolvedModel) -> Model:
    y, basis, omega, mean = case.data
    centre = np.pad(mean, (0, len(omega)))

    def log_likelihood(x):
        decay = jnp.minimum(0.25 * jnp.exp(2 * x[0]) * omega**2, 200)
        curve = basis @ (x[3:] * jnp.exp(x[1] + x[0] / 2 - decay))
        return norm.logpdf(y, curve, jnp.exp(x[2])).sum()

    def draw_prior(n: int, rng: Generator) -> Array:
        return rng.normal(centre, 1, (n, len(centre)))

    return Model(log_likelihood, lambda x: norm.logpdf(x, centre).sum(), draw_prior)


MODELS = {"pulsar": pulsar, "gaussian_process": gaussian_process}


def translated(case: SolvedModel) -> Model:
    """The case's model, once it is seen to have the case's densities."""
    model = MODELS[case.key](case)
    u = model.draw_prior(20, np.random.default_rng(0))
    x = model.natural(u)
    slopes = (model.natural(u + 1e-6) - model.natural(u - 1e-6)) / 2e-6
    log_prior = case.log_prior(x) + np.log(slopes).sum(axis=1)
    np.testing.assert_allclose(jax.vmap(model.log_likelihood)(u), case.log_prob(x))
    np.testing.assert_allclose(jax.vmap(model.log_prior)(u), log_prior, atol=1e-4)
    return model
