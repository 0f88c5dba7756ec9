"""A pyPESTO problem as a `Target`, with the prior taken out of its objective."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from pypesto.C import FVAL, GRAD, MODE_FUN, OBJECTIVE_NEGLOGLIKE
from pypesto.objective import NegLogParameterPriors

from .._checks import Array, State
from .._model.description import Description
from .._model.target import Target
from .pypesto_priors import free_parameters, prior_parts

# These are faults in a program. Any other exception is taken for a simulation that has failed.
MISTAKES = AttributeError, ImportError, LookupError, MemoryError, NameError, TypeError
UNSURE = (
    "the problem has x_priors, and its objective may or may not include them. It is taken to, as "
    "by pyPESTO's own samplers. Say which with objective_type='neglogpost' or 'negloglike'"
)


class Densities:
    """Functions of the free parameters. A failed simulation gives NaN, which a run counts."""

    def __init__(self, problem: Any, objective_type: str | None) -> None:
        self.problem = problem
        self.last_failure: str | None = None
        within = list(prior_parts(problem.objective))
        apart = [] if problem.x_priors is None else list(prior_parts(problem.x_priors, True))
        self.includes_priors = objective_type != OBJECTIVE_NEGLOGLIKE
        if within and not self.includes_priors:
            raise ValueError("objective_type is 'negloglike', but the objective includes priors")
        self.is_unsure = bool(apart) and not within and objective_type is None
        self.priors = within or apart
        self.log_constant = 0.0

    @property
    def has_gradient(self) -> bool:
        return all(one.has_grad for one in [self.problem.objective, *self.priors])

    def neg_log_prior(self, x: Array, order: int = 0) -> Any:
        """As pyPESTO has it, or its gradient.

        A prior inside the objective does not know which parameters are fixed, so it gets all.
        """
        full, total = self.problem.get_full_vector(x), 0.0
        for prior in self.priors:
            found = prior.call_unprocessed(full, (order,), MODE_FUN, return_dict=False)
            total += self.problem.get_reduced_vector(found[GRAD]) if order else found[FVAL]
        return total

    def log_prior(self, x: Array) -> float:
        return self.log_constant - float(self.neg_log_prior(x))

    def _simulated(self, x: Array, order: int) -> Any:
        try:
            found = -np.asarray(self.problem.objective(x, sensi_orders=(order,)), float)
        except MISTAKES:
            raise
        except Exception as error:
            self.last_failure = repr(error)
            return np.full(x.shape if order else (), np.nan)
        return found + self.neg_log_prior(x, order) if self.includes_priors else found

    def log_likelihood(self, x: Array) -> float:
        return float(self._simulated(x, 0).item())

    def likelihood_gradient(self, x: Array) -> Array:
        return self._simulated(x, 1)

    def posterior_gradient(self, x: Array) -> Array:
        return self._simulated(x, 1) - self.neg_log_prior(x, 1)

    def with_gradient(self, x: Array) -> tuple[float, Array]:
        """The log likelihood and its gradient, for a pool's worker to make both."""
        value = self.log_likelihood(x)
        return value, self.likelihood_gradient(x) if np.isfinite(value) else np.zeros(len(x))


def target_of(densities: Densities, use_gradient: bool, pooled: bool) -> Target:
    problem = densities.problem
    separable = [one for one in densities.priors if isinstance(one, NegLogParameterPriors)]
    parameters = free_parameters(problem, [prior for one in separable for prior in one.prior_list])
    if not parameters:
        raise ValueError("the problem has no parameter to sample: all are fixed")
    if not problem.objective.has_fun:
        raise ValueError("the objective gives residuals alone, which are not a likelihood")
    causes = [cause for one in parameters if (cause := one.why_unnormalised())]
    if len(separable) < len(densities.priors):
        causes.append("a prior is not a NegLogParameterPriors")

    model: State
    if causes:
        densities.log_constant = sum(one.log_constant() for one in parameters)
        model = {
            "bounds": [(one.lower, one.upper) for one in parameters],
            "log_prior": densities.log_prior,
            "grad": densities.posterior_gradient,
        }
    else:
        model = {
            "prior": [one.distribution() for one in parameters],
            "grad": densities.likelihood_gradient,
        }
    log_likelihood: Any = densities.log_likelihood
    if not (use_gradient and densities.has_gradient):
        model["grad"] = None
    elif pooled:
        log_likelihood, model["grad"] = densities.with_gradient, True
    target = Target(log_likelihood, names=[one.name for one in parameters], **model)

    if densities.is_unsure:
        warnings.warn(UNSURE, stacklevel=4)
        causes.append("the objective may lack x_priors")
    if getattr(problem, "inner_x_names", None):
        causes.append("the inner parameters are optimised and not integrated")
    target._description = Description(unnormalised=causes)
    return target
