"""All that a result holds besides its draws."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._evaluation.evaluator import Evaluator
from .._evaluation.walls import Walls
from .._model.description import Description
from .._parameters.variables import Shapes
from .best_fit import BestFit
from .calling import Calling
from .copies import Copies
from .outline import PriorMarginals, Support, outline
from .scales import logarithmic


def _empty() -> Array:
    return np.empty(0)


@dataclass
class Dropped:
    """Some draws that a reweighting left out, to stand for them all.

    With a prior's log density added, ``log_shares`` gives the mass of each over the evidence.
    """

    points: Array
    log_shares: Array


@dataclass
class Report:
    """A job gives the first group of fields, in working coordinates; `completed` the rest."""

    betas: Array = field(default_factory=_empty)
    swap_rates: Array = field(default_factory=_empty)
    swaps_in_chain: bool = True  # if not, the ladder served only in warm-up
    useful_swaps: NDArray[np.int64] | None = None
    round_trips: int = 0
    locations: Array | None = None  # a row for each label
    heights: Array | None = None  # the log density at each location
    borders: Array | None = None  # the error of each weight from its border, as a share of it
    copies: Copies | None = None  # in the user's coordinates
    travel: NDArray[np.int32] | None = None  # (sweep, state): the level, in the first chain
    stats: dict[str, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    log_evidence: float | None = None
    log_evidence_error: float | None = None
    warming_up: bool = False  # whether the draws are only those of warm-up's last round
    mixture_betas: Array | None = None  # format 1 kept log weights on this ladder instead

    chains: int = 0
    names: list[str] | None = None
    lower: Array = field(default_factory=_empty)
    period: Array = field(default_factory=_empty)
    fixed: NDArray[np.bool_] | None = None  # the parameters that may rightly never move
    n_evals: int = 0
    n_nan: int = 0
    stopped: str | None = None
    upper: Array | None = None
    logarithmic: NDArray[np.bool_] | None = None  # the parameters whose prior is even in logs
    prior_transform: bool = False  # if so, log_prob leaves the prior out
    shapes: Shapes | None = None  # of the variables, if any is an array
    constrained: bool = False
    description: Description | None = None  # of a model from another package
    best_fit: BestFit | None = None
    marginals: PriorMarginals | None = None  # of the prior
    support: Support | None = None  # of the run's own prior, whatever reweightings have followed
    walls: Walls | None = None  # the same, of a log_prior
    calling: Calling | None = None
    dropped: Dropped | None = None

    # Of a folded result.
    copy_counts: NDArray[np.intp] | None = None  # for each label
    unfolded: Sequence[str] = ()  # the derived quantities that could not be folded

    @property
    def has_ladder(self) -> bool:
        return self.swaps_in_chain and self.swap_rates.size > 0

    @property
    def has_normalised_prior(self) -> bool:
        """Only ``prior``, ``prior_transform`` and another package's model are known to be so."""
        is_relative = self.description is not None and bool(self.description.unnormalised)
        return self.fixed is not None and not is_relative

    def periods(self, dim: int) -> Array:
        """Of each of ``dim`` columns. What an `EnergyTarget` records has none."""
        return self.period if self.period.size else np.zeros(dim)

    def may_be_constant(self, dim: int) -> NDArray[np.bool_]:
        """Fixed and discrete parameters, and whatever an `EnergyTarget` records."""
        return np.full(dim, not self.period.size) if self.fixed is None else self.fixed


def completed(
    found: Report | Mapping[str, Any], evaluator: Evaluator, chains: int, stopped: str | None
) -> Report:
    """A job's report with the run's and the target's parts, in the user's coordinates."""
    found = found if isinstance(found, Report) else Report(**found)
    target, prior = evaluator.target, evaluator.target._prior if evaluator.dim else None
    report = replace(
        found,
        stats=dict(found.stats),
        warnings=[*evaluator.warnings(), *found.warnings],
        chains=chains,
        names=None if target.names is None else list(map(str, target.names)),
        lower=target.bounds[:, 0].copy() if evaluator.dim else _empty(),
        period=target._period if evaluator.dim else _empty(),
        fixed=prior.stepped if prior else None,
        upper=target.bounds[:, 1].copy() if evaluator.dim else None,
        logarithmic=logarithmic(prior) if prior else None,
        prior_transform=prior is not None and not prior.has_density,
        shapes=target._shapes if evaluator.dim and any(target._shapes.values()) else None,
        constrained=bool(evaluator.constraint),
        description=target._description if evaluator.dim else None,
        n_evals=evaluator.spent,
        n_nan=evaluator.density.n_nan,
        stopped=stopped,
    )
    if evaluator.constraint and found.log_evidence_error is not None:
        report.log_evidence_error = math.hypot(found.log_evidence_error, evaluator.constraint.error)
    if evaluator.dim:
        report.marginals, report.support = outline(target)
        report.walls, report.calling = evaluator.walls, Calling.of(evaluator)
    if evaluator.failed_share is not None:
        report.stats["failed_share"] = evaluator.failed_share
    if best := evaluator.best:
        report.best_fit = BestFit(evaluator.user_points(best.point[None])[0].copy(), best.value)
    if report.description:
        report.stats["evidence_is_relative"] = bool(report.description.unnormalised)
    if evaluator.has_gradient:
        report.stats["n_gradients"] = evaluator.n_gradients
    if evaluator.mapped:
        report.stats.pop("searched", None)  # a box in working coordinates
        if found.locations is not None:
            report.locations = user = evaluator.user_points(found.locations)
            if found.heights is not None:
                report.heights = evaluator.user_log_prob(found.locations, user, found.heights)
    return report
