"""A sampler for pyPESTO: ``pypesto.sample.sample(problem, n, sampler=ModehopSampler())``."""

from __future__ import annotations

import inspect
import logging
import warnings
from typing import Any

import numpy as np
from pypesto.C import OBJECTIVE_NEGLOGLIKE, OBJECTIVE_NEGLOGPOST
from pypesto.result import McmcPtResult
from pypesto.sample import Sampler

from . import _checks
from ._checks import Array, State
from ._integrations.pypesto_target import Densities, target_of
from ._model.target import Target
from ._results.result import Result
from ._sample.sample import sample

__all__ = ["ModehopSampler"]

logger = logging.getLogger(__name__)

FROM_THE_PROBLEM = {*inspect.signature(Target).parameters, "x0", "draws"}
INWARDS = 1e-6  # of the range, by which a start on a bound is moved, as bounds are open


class ModehopSampler(Sampler):  # type: ignore[misc]
    """Runs `modehop.sample` on a pyPESTO problem's free parameters, on their scales.

    pyPESTO's ``sample_result`` gets one trace, of the chains end to end, with no burn-in. Its
    attribute ``modehop`` is the `modehop.Result`, with the modes and the evidence.

    Parameters
    ----------
    options : dict, optional
        The keyword arguments below, as pyPESTO's own samplers take them.
    objective_type : {"neglogpost", "negloglike"}, optional
        Whether the objective includes the problem's ``x_priors``. It is needed only where they
        are not visibly a term of an ``AggregatedObjective``, as the PEtab importer makes them.
    use_gradient : bool
        Whether to use the objective's gradient, if it has one. It is true by default.
    **keywords
        Those of `modehop.sample` that are not about the model, such as ``rng``, ``max_evals``,
        ``checkpoint`` and ``pool``.

    Attributes
    ----------
    result : Result or None
        That of the last run.
    """

    def __init__(self, options: State | None = None, **keywords: Any) -> None:
        given = {**(options or {}), **keywords}
        for name in given.keys() - self.default_options():
            raise TypeError(f"{name} is not one of the options, {list(self.default_options())}")
        super().__init__(given)
        if given.get("objective_type") not in (None, OBJECTIVE_NEGLOGPOST, OBJECTIVE_NEGLOGLIKE):
            raise ValueError(
                "objective_type must be 'neglogpost' or 'negloglike', got "
                f"{given['objective_type']!r}"
            )
        self.result: Result | None = None

    @classmethod
    def default_options(cls) -> State:
        """Every option, with its default."""
        arguments = inspect.signature(sample).parameters
        of_run = {
            name: one.default for name, one in arguments.items() if name not in FROM_THE_PROBLEM
        }
        return {"objective_type": None, "use_gradient": True} | of_run

    def initialize(self, problem: Any, x0: Any = None) -> None:
        """Read the problem. ``x0`` is one start or several, with or without the fixed values."""
        problem.objective.initialize()
        self._densities = Densities(problem, self.options["objective_type"])
        pooled = self.options["pool"] is not None
        self._target = target_of(self._densities, self.options["use_gradient"], pooled)
        self._starts = _starts(problem, x0, self._target.bounds)
        self._length: int | None = None
        self.result = None

    def sample(self, n_samples: int | None = None, beta: float = 1.0) -> None:
        """Make a trace of ``n_samples`` draws, or for None, of as many as make the errors small.

        A further call makes a new trace, that much longer, from what the last one found.
        """
        if beta != 1:
            raise ValueError(f"beta must be 1, as this sampler does its own tempering, got {beta}")
        options = {**self.options}
        del options["objective_type"], options["use_gradient"]
        length = _checks.optional_count("n_samples", n_samples)
        starts: Array | Result | None = self._starts
        if self.result is not None and self.result.draws.size:
            length = length and length + self.result.log_prob.ravel()[: self._length].size
            if options["checkpoint"] is None:
                starts = self.result
        draws = length and -(-length // _checks.count("chains", options["chains"]))
        self.result = self._run(starts, draws=draws, **options)
        self._length = length

    def _run(self, starts: Array | Result | None, **options: Any) -> Result:
        """Failed simulations are routine, so they go to the log, as is pyPESTO's way."""
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "the density was NaN", RuntimeWarning)
                result = sample(self._target, starts, **options)
        except ValueError as error:
            if failure := self._densities.last_failure:
                error.add_note(f"A simulation failed with {failure}")
            raise
        if failures := result.stats["n_nan"]:
            logger.warning("%d simulations failed, and were given zero density", failures)
        return result

    def get_samples(self) -> Any:
        """The draws as pyPESTO's ``McmcPtResult``. Its ``message`` holds any warnings."""
        if (result := self.result) is None:
            raise ValueError("there are no samples yet: call sample first")
        points = result.draws.reshape(-1, self._target.dim)[: self._length]
        priors = np.array([self._densities.neg_log_prior(x) for x in points], float)
        values = result.log_likelihood  # None if the run was stopped before it had a draw
        likelihoods = np.empty(0) if values is None else values.ravel()[: self._length]
        samples = McmcPtResult(
            trace_x=points[None].copy(),
            trace_neglogpost=(priors - likelihoods)[None],
            trace_neglogprior=priors[None],
            betas=np.ones(1),
            burn_in=0,
            message=" ".join(result.warnings) or None,
        )
        vars(samples)["modehop"] = result  # not an item, since pyPESTO writes those to HDF5
        return samples


def _starts(problem: Any, x0: Any, bounds: Array) -> Array | None:
    """``x0`` and the problem's guesses, without those of optimisers that failed."""
    several = isinstance(x0, list | tuple) and any(one is None or np.ndim(one) for one in x0)
    given = x0 if several or np.ndim(x0) == 2 else [x0]
    points = []
    for one in [*given, *problem.x_guesses]:
        if one is None:
            continue
        point = np.atleast_1d(np.asarray(one, float))
        if point.shape not in ((problem.dim,), (problem.dim_full,)):
            raise ValueError(
                f"x0 must have a value for each of the {problem.dim} free parameters, or for all "
                f"{problem.dim_full}, got shape {point.shape}"
            )
        if np.isfinite(point := problem.get_reduced_vector(point)).all():
            points.append(point)
    if not points:
        return None
    lower, upper = bounds.T
    margins = INWARDS * np.where(np.isfinite(upper - lower), upper - lower, 1)
    return np.clip(points, lower + margins, upper - margins)
