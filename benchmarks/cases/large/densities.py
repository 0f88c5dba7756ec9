"""Normal log densities that the models share."""

from typing import Any

import numpy as np

from .model import Array

TAU = 2 * np.pi
LOG_ROOT_TAU = 0.5 * np.log(TAU)


def normal(x: Any, mean: Any, sd: Any) -> Array:
    return -0.5 * ((x - mean) / sd) ** 2 - np.log(sd) - LOG_ROOT_TAU


def normal_prior(x: Array, g: Array | None, columns: slice, mean: Any, sd: Any) -> Array:
    """A `Term` for independent normal priors on some columns."""
    if g is not None:
        g[:, columns] -= (x[:, columns] - mean) / np.square(sd)
    return normal(x[:, columns], mean, sd).sum(axis=1)


def white(misfit: Array, log_sd: Array) -> tuple[Array, Array, Array]:
    """The log density of rows of white noise, and its slopes by the noise and by ``log_sd``."""
    n, precision = misfit.shape[1], np.exp(-2 * log_sd)
    squares = (misfit**2).sum(axis=1) * precision
    return -0.5 * squares - n * (log_sd + LOG_ROOT_TAU), -misfit * precision[:, None], squares - n
