"""The public functions that take another package's model. Each imports it only when called."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._model.target import Target
from .._results.optional import require


def from_pymc(model: Any = None) -> Target:
    """A PyMC model as a `Target`, with its gradient, its prior apart, and draws from that.

    Results hold the model's own variables, deterministics and coordinates, for its data as they
    are now. Discrete variables are refused.

    Parameters
    ----------
    model : pymc.Model, optional
        By default, that of the enclosing ``with`` block.

    Returns
    -------
    Target
    """
    pymc = require("pymc", "pymc")
    from .model_target import ModelTarget
    from .pymc import PyMCModel

    if not isinstance(model, pymc.Model | None):
        raise TypeError(f"model must be a pymc.Model, got {model!r}")
    return ModelTarget(PyMCModel(pymc.modelcontext(model)))


def from_numpyro(model: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Target:
    """A NumPyro model as a `Target`, with its gradient, its prior apart, and draws from that.

    Results hold the model's own sites and deterministics. It is evaluated in double precision,
    whatever JAX's setting. Discrete latent sites are refused.

    Parameters
    ----------
    model : callable
    *args, **kwargs
        Passed to ``model``, as by ``MCMC.run``.

    Returns
    -------
    Target
    """
    require("numpyro", "numpyro")
    from .model_target import ModelTarget
    from .numpyro import NumPyroModel

    if not callable(model):
        raise TypeError(f"model must be a function that calls numpyro.sample, got {model!r}")
    return ModelTarget(NumPyroModel(model, args, kwargs))
