"""How a run called its function, so that another can be called at its draws in the same way."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, Mask, State, function
from .._evaluation.evaluator import LARGEST_BATCH, Evaluator
from .._model.compiled import addresses, callback_errors_raised
from .._model.function import ByVariable, WithArguments
from .._model.target import Target
from .._parameters.variables import Shapes


@dataclass
class _ValueAlone:
    """For a run with ``grad=True``, whose kind of function may return three things."""

    function: Any

    def __call__(self, x: Array) -> Any:
        returned = self.function(x)
        return returned[0] if isinstance(returned, tuple) else returned


@dataclass
class Calling:
    """Its fields are saved. The arguments, being the user's data, stay out of files and pickles."""

    has_prior: bool  # apart from the function
    vectorized: bool
    batch_size: int | None
    pass_dict: bool
    whole: Mask  # the parameters that a dict gives as integers
    returns_gradient: bool
    has_arguments: bool

    def __post_init__(self) -> None:
        self.arguments: tuple[tuple[Any, ...], State] | None = None

    def __getstate__(self) -> State:
        return vars(self) | {"arguments": None}

    @classmethod
    def of(cls, evaluator: Evaluator) -> Calling:
        target = evaluator.target
        calling = cls(
            has_prior=evaluator.has_prior,
            vectorized=target._vectorized,
            batch_size=target._batch_size,
            pass_dict=target._pass_dict,
            whole=target._prior.whole if target._prior else np.zeros(target.dim, bool),
            returns_gradient=target._grad is True,
            has_arguments=bool(target._args or target._kwargs),
        )
        calling.arguments = target._args, target._kwargs
        return calling

    def _target(self, given: Any, shapes: Shapes) -> Target:
        if addresses("log_likelihood", given):
            return Target(given, len(self.whole))
        function("log_likelihood", given)
        if self.has_arguments and self.arguments:
            given = WithArguments(given, *self.arguments)
        if self.pass_dict:
            given = ByVariable(given, shapes, self.whole)
        if self.returns_gradient:
            given = _ValueAlone(given)
        dim = len(self.whole)
        return Target(given, dim, vectorized=self.vectorized, batch_size=self.batch_size)

    def evaluate(self, given: Any, points: Array, shapes: Shapes, pool: Any) -> Array:
        """A log likelihood, once at each of the user's (n, dim) points. NaN counts as -inf."""
        evaluator = Evaluator(self._target(given, shapes), pool=pool)
        density = evaluator.density
        batches = np.array_split(points, -(-len(points) // LARGEST_BATCH))
        try:
            with callback_errors_raised(density):
                values = np.concatenate([density(batch)[1] for batch in batches])
        except TypeError as error:
            if self.has_arguments and not self.arguments:
                error.add_note(
                    "The run's args and kwargs are not saved with a result. Bind them to "
                    "log_likelihood, as functools.partial does."
                )
            raise
        finally:
            if density.mapper:
                density.mapper.close()
        if density.n_nan:
            warnings.warn(
                f"log_likelihood was NaN at {density.n_nan:,} of the draws, such as "
                f"{np.asarray(density.nan_point).tolist()}. They were dropped, as if it were -inf",
                RuntimeWarning,
                stacklevel=5,
            )
        return values
