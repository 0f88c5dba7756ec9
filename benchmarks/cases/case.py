"""A case: what ``sample`` is given, what is known of the answer, and how near a run must come."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Function = Callable[[Array], Array]


@dataclass(frozen=True)
class Reference:
    """What is known of a posterior, without modehop. Whatever is unknown is None."""

    weights: ArrayLike | None = None  # of each region
    log_evidence: float | None = None  # of exp(log_prob + log_prior) over the bounds
    means: ArrayLike | None = None  # of the invariants
    sds: ArrayLike = 1.0  # of the invariants: the unit of their means' errors
    log_evidence_error: float = 0.0
    quantiles: ArrayLike | None = None  # of the invariants, at 5, 16, 50, 84 and 95%
    heavy_tailed: ArrayLike = False  # which invariants have their widths from quantiles
    modes: int | None = None
    draw: Array | None = None  # one exact draw from the posterior
    effective: float | None = None  # size of the importance sample; None for quadrature


@dataclass(frozen=True, kw_only=True)
class Case:
    """A posterior with a known answer. Every function takes an ``(n, dim)`` array."""

    # What ``sample`` is given.
    log_prob: Callable[..., Any]
    x0: ArrayLike | None = None
    bounds: ArrayLike | None = None
    log_prior: Callable[..., Any] | None = None
    periodic: Sequence[int | str] = ()
    names: Sequence[str] | None = None
    options: Mapping[str, Any] = field(default_factory=dict)  # any other arguments
    earlier: Case | None = None  # is sampled first, and its result takes the place of x0

    # How a run is judged.
    reference: Reference
    tolerances: Mapping[str, float]  # the most that each of ``judge.errors_of`` may be
    region: Callable[[Array], Indices] | None = None
    invariants: Function = np.asarray  # quantities that no relabelling changes

    # What variants of the case are made from.
    from_cube: Function | None = None  # the prior, as nested samplers take it
    extent: Array | None = None  # a tight box round the mass; None if the bounds cut it

    def arguments(self) -> dict[str, Any]:
        """The arguments of ``sample``, but for the seed."""
        return {
            "log_prob": self.log_prob,
            "x0": self.x0,
            "bounds": self.bounds,
            "log_prior": self.log_prior,
            "periodic": self.periodic or None,
            "names": self.names,
            "vectorized": True,
            **self.options,
        }

    def with_options(self, **options: Any) -> Case:
        """The same case, with further arguments for ``sample``."""
        return replace(self, options={**self.options, **options})
