"""The prior of each free parameter of a pyPESTO problem, on its scale and within its bounds."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pypesto.objective import AggregatedObjective, NegLogParameterPriors, NegLogPriors
from scipy import stats

from .._checks import Array, State

ON_SCALE = "parameterScale"  # the start of the type of a prior that is stated on the scale
FAMILIES = {
    "uniform": lambda low, high: stats.uniform(low, high - low),
    "normal": stats.norm,
    "laplace": stats.laplace,
    "lognormal": lambda mean, width: stats.lognorm(width, scale=math.exp(mean)),
}


def prior_parts(objective: Any, is_prior: bool = False) -> Iterator[Any]:
    """The terms of an objective that are priors, by their own class or by that of their sum."""
    if isinstance(objective, AggregatedObjective):
        for term in objective._objectives:
            yield from prior_parts(term, is_prior or isinstance(objective, NegLogPriors))
    elif is_prior or isinstance(objective, NegLogParameterPriors):
        yield objective


class Cut:
    """A SciPy distribution between two bounds, normalised again."""

    def __init__(self, whole: Any, lower: float, upper: float) -> None:
        self.whole, self.lower, self.upper = whole, lower, upper
        self.below, self.above = whole.cdf(lower), whole.sf(upper)
        self.mass = float(self._between(lower, upper))

    def _between(self, low: Any, high: Any) -> Array:
        """From the nearer tail, which has the digits."""
        from_below = self.whole.cdf(high) - self.whole.cdf(low)
        from_above = self.whole.sf(low) - self.whole.sf(high)
        return np.where(self.whole.cdf(low) < 0.5, from_below, from_above)

    def _quantile(self, share_below: Array, share_above: Array) -> Array:
        below = self.below + self.mass * share_below
        above = self.above + self.mass * share_above
        x = np.where(below < above, self.whole.ppf(below), self.whole.isf(above))
        return np.clip(x, self.lower, self.upper)

    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    def logpdf(self, x: Array) -> Array:
        inside = (self.lower <= x) & (x <= self.upper)
        return np.where(inside, self.whole.logpdf(x) - math.log(self.mass), -np.inf)

    def cdf(self, x: Array) -> Array:
        return np.clip(self._between(self.lower, x) / self.mass, 0, 1)

    def sf(self, x: Array) -> Array:
        return np.clip(self._between(x, self.upper) / self.mass, 0, 1)

    def ppf(self, share: Array) -> Array:
        return self._quantile(share, 1 - share)

    def isf(self, share: Array) -> Array:
        return self._quantile(1 - share, share)


@dataclass
class Parameter:
    """``stated`` has pyPESTO's dict for each prior that it has been given."""

    name: str
    lower: float
    upper: float
    stated: list[State] = field(default_factory=list)

    def why_unnormalised(self) -> str | None:
        """The reason why it has no `distribution`, if there is one."""
        if not self.stated:
            is_bounded = math.isfinite(self.upper - self.lower)
            return None if is_bounded else f"{self.name} has no prior and an infinite bound"
        if len(self.stated) > 1 or self._family() not in FAMILIES:
            return f"the prior of {self.name} is not one of pyPESTO's own"
        [prior] = self.stated
        if prior["scale"] != "lin" and not prior["type"].startswith(ON_SCALE):
            return f"pyPESTO takes the prior of {self.name} to a log scale without a Jacobian"
        return None

    def _family(self) -> str:
        return str(self.stated[0].get("type")).removeprefix(ON_SCALE).lower()

    def distribution(self) -> Any:
        """Its entry for ``prior=``. pyPESTO does not normalise a prior within the bounds."""
        if not self.stated:
            return self.lower, self.upper
        whole = FAMILIES[self._family()](*self.stated[0]["parameters"])
        low, high = whole.support()
        low, high = max(low, self.lower), min(high, self.upper)
        cut = Cut(whole, low, high)
        if not (low < high and cut.mass > 0):
            raise ValueError(
                f"the prior of {self.name} has no mass within its bounds, "
                f"[{self.lower}, {self.upper}]"
            )
        return (low, high) if self._family() == "uniform" else cut

    def log_constant(self) -> float:
        """What normalises the density that pyPESTO gives it, or 0 if that is not known."""
        if self.why_unnormalised():
            return 0.0
        distribution = self.distribution()
        if isinstance(distribution, Cut):
            return -math.log(distribution.mass)
        low, high = distribution
        density = sum(prior["density_fun"]((low + high) / 2) for prior in self.stated)
        return -math.log(high - low) - float(density)


def free_parameters(problem: Any, stated: list[State]) -> list[Parameter]:
    return [
        Parameter(
            str(problem.x_names[i]),
            float(problem.lb_full[i]),
            float(problem.ub_full[i]),
            [prior for prior in stated if prior["index"] == i],
        )
        for i in problem.x_free_indices
    ]
