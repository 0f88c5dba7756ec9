"""A result under another prior or likelihood, by importance resampling of its draws."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import Array, State
from .._diagnostics import errors
from . import reach
from .best_fit import BestFit, best_draw
from .folding import alike_in_copies
from .outline import PriorMarginals
from .reach import AFRESH, NewPrior
from .report import Dropped, Report
from .verdict import LEAST_ESS
from .view import ResultView

HEAVIEST_TAIL = 0.7  # the Pareto shape beyond which errors mislead (Vehtari et al. 2024)
OUTLYING = 5  # times the mean weight. Below it there is no tail to fit, only ties and rounding
LEAST_FITTED = 30  # draws; the tail that is fitted is a fifth of them
LEAST_IN_MODE = 100  # draws, for a tail of its own; the lighter modes are judged together
DROPPED_WEIGHT = 0.01  # of the mean: resampling leaves too few such draws to stand for the rest
KEPT_DROPPED = 256  # of those draws
MISSING_SHARE = 0.01  # of the mass, which a later prior may give to them unremarked
STALE_STATS = (
    "mode_shares",
    "log_evidence_check",
    "log_evidence_check_error",
    "earlier_draws",
    "surveyed",
    "failed_share",
)


@dataclass
class Change:
    """What is new at each (chain, draw). ``prior_ratio`` is the log of the new over the old."""

    prior_ratio: Array | None = None
    prior: NewPrior | None = None
    log_likelihood: Array | None = None
    evaluations: int = 0

    @property
    def subject(self) -> str:
        return "prior" if self.log_likelihood is None else "likelihood"


def of_prior(result: ResultView, given: Any) -> Change:
    """The change to a whole new prior."""
    report, old = result._report, result.log_likelihood
    if old is None or report.prior_transform:
        cause = "a prior_transform has none" if report.prior_transform else "this result has none"
        raise ValueError(
            f"reweighted(prior=...) needs the old prior's density at each draw, and {cause}. Give "
            "sample its prior by prior= or log_prior=, or pass reweighted the log ratio of the two"
        )
    if report.constrained:
        raise ValueError(
            "reweighted(prior=...) would drop this result's constraint, beyond which there are no "
            "draws. Pass reweighted the log ratio of the two cut priors"
        )
    prior = NewPrior(given, result)
    reach.refuse_another_space(result, prior)
    change = of_ratio(result, prior.log_density(result.draws) - (result.log_prob - old))
    return replace(change, prior=prior)


def of_ratio(result: ResultView, given: Any) -> Change:
    """The change of prior that has this log ratio."""
    try:
        log_ratio = np.array(given, float)
    except (TypeError, ValueError):
        raise TypeError(
            "log_ratio must be an array, or a function that returns one; a new prior goes in "
            f"prior=. Got {type(given).__name__}"
        ) from None
    if log_ratio.shape != (shape := result.log_prob.shape):
        raise ValueError(
            f"log_ratio must have shape (chain, draw) = {shape}, got {log_ratio.shape}"
        )
    if not (log_ratio < np.inf).all():
        raise ValueError("the log ratio of the priors is NaN or +inf at some draws")
    if (log_ratio == -np.inf).all():
        raise ValueError(f"the new prior excludes every draw. {AFRESH}")
    return Change(log_ratio)


def _old_likelihood(result: ResultView) -> Array:
    """The values of the run's own function at the draws."""
    report = result._report
    if report.description:
        raise ValueError(
            "another package's model has no function for log_likelihood to replace. Pass "
            "reweighted the log ratio of the two likelihoods"
        )
    if report.calling and result.log_likelihood is not None:
        return result.log_likelihood
    if report.calling and not report.calling.has_prior:
        return result.log_prob
    raise ValueError(
        "reweighted(log_likelihood=...) needs the old function's value at each draw and how it "
        "was called, and this result lacks them. Pass reweighted the log ratio of the two"
    )


def with_likelihood(change: Change, result: ResultView, function: Any, pool: Any) -> Change:
    """The change with a new likelihood too, which is called once at each distinct draw."""
    values = np.full(_old_likelihood(result).shape, -np.inf)
    assert result._report.calling is not None
    wanted = np.ones(values.shape, bool)
    if change.prior_ratio is not None:
        wanted = change.prior_ratio > -np.inf
    points, repeats = np.unique(result.draws[wanted], axis=0, return_inverse=True)
    found = result._report.calling.evaluate(function, points, result._quantities.shapes, pool)
    if (found == -np.inf).all():
        raise ValueError("log_likelihood is -inf or NaN at every draw. Run again with it")
    values[wanted] = found[repeats.ravel()]
    return replace(change, log_likelihood=values, evaluations=len(points))


def _tail_shape(weights: Array) -> float:
    """The Pareto shape of the heaviest weights, or zero if they have no tail."""
    from arviz_stats.base import array_stats

    weights = weights[weights > 0]
    if len(weights) < LEAST_FITTED or weights.max() < OUTLYING * weights.mean():
        return 0.0
    # psislw is written for leave-one-out, and negates its argument. Do not rely on that.
    probe = array_stats.psislw(np.linspace(0, 1, LEAST_FITTED))[0]
    sign = np.sign(probe[-1] - probe[0])
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            shape = array_stats.psislw(sign * np.log(weights))[1]
        except ValueError:  # the whole tail is one value
            return 0.0
    return 0.0 if np.isnan(shape) else float(shape)


def _pareto_shape(weights: Array, labels: NDArray[np.int32] | None) -> float:
    """A light mode that is raised as a whole looks like a heavy tail, but has none within it."""
    shape = _tail_shape(weights.ravel())
    if labels is None or shape <= HEAVIEST_TAIL:
        return shape
    groups = np.where(np.bincount(labels.ravel())[labels] < LEAST_IN_MODE, -1, labels)
    if weights[groups == -1].sum() > weights.sum() / 2:
        return shape
    return min(shape, max(_tail_shape(weights[groups == group]) for group in np.unique(groups)))


def _resampled(result: ResultView, change: Change, weights: Array) -> State:
    """Systematic resampling keeps the order, so repeats show in the ESS and in every error."""
    below = np.cumsum(weights)
    rows = np.searchsorted(below, (np.arange(weights.size) + 0.5) * below[-1] / weights.size)
    picks = np.unravel_index(rows.reshape(weights.shape), weights.shape)
    columns = {name: part[picks] for name, part in result._columns.items() if name != "log_weights"}
    if change.prior_ratio is not None and not result._report.prior_transform:
        columns["log_prob"] = columns["log_prob"] + change.prior_ratio[picks]
    if change.log_likelihood is not None:
        new = change.log_likelihood[picks]
        columns["log_prob"] = columns["log_prob"] - _old_likelihood(result)[picks] + new
        if "log_likelihood" in columns:
            columns["log_likelihood"] = new
    return columns


def _dropped(result: ResultView, change: Change, weights: Array, log_mean: float) -> Dropped | None:
    """Some of the draws that this and earlier reweightings have left out."""
    earlier = result._report.dropped
    if result.log_likelihood is None or result._report.prior_transform:
        return None
    points, log_shares = np.zeros((0, len(result.names))), np.zeros(0)
    if earlier:
        # Their new likelihood is unknown, and is taken to change as the evidence does.
        points = earlier.points
        log_shares = earlier.log_shares - (log_mean if change.log_likelihood is None else 0)
    chains, rows = np.nonzero(weights < DROPPED_WEIGHT * weights.mean())
    step = 1 + len(rows) // KEPT_DROPPED
    few = chains[::step], rows[::step]
    shares = result.log_likelihood if change.log_likelihood is None else change.log_likelihood
    shares = shares[few] - result.log_prob[few] + np.log(step / weights.size) - log_mean
    return Dropped(np.vstack([points, result.draws[few]]), np.append(log_shares, shares))


def _restores_dropped(result: ResultView, change: Change, log_mean: float) -> bool:
    """Whether the new prior gives weight to draws that an earlier reweighting left out."""
    dropped = result._report.dropped
    if not (change.prior and dropped and len(dropped.points)):
        return False
    assert change.prior_ratio is not None
    if change.log_likelihood is not None:
        log_mean = np.logaddexp.reduce(change.prior_ratio, None) - np.log(change.prior_ratio.size)
    missing = np.logaddexp.reduce(dropped.log_shares + change.prior.log_density(dropped.points))
    return bool(missing - log_mean > np.log(MISSING_SHARE))


def _best_fit(result: ResultView, change: Change, columns: State) -> BestFit | None:
    """The run's own, unless the likelihood has changed or the new prior may exclude it."""
    best = result._report.best_fit
    if change.log_likelihood is not None:
        return best_draw(result.draws, change.log_likelihood)
    if best is None or change.prior_ratio is None:
        return best
    if change.prior:
        allowed = change.prior.log_density(best.point[None])[0] > -np.inf
    else:
        allowed = np.isfinite(change.prior_ratio).all()
    if allowed:
        return best
    if "log_likelihood" in columns:
        return best_draw(columns["draws"], columns["log_likelihood"])
    return None


def _changed_report(result: ResultView, change: Change, log_ratio: Array) -> Report:
    """With the new prior's ranges, and without what the change has made untrue."""
    old = result._report
    report = replace(old, n_evals=old.n_evals + change.evaluations)
    report.stats = {name: value for name, value in old.stats.items() if name not in STALE_STATS}
    if old.upper is not None:
        report.support = reach.support_of(result)
    if prior := change.prior:
        wraps = old.period > 0
        report.lower, report.upper = np.where(wraps, old.lower, prior.lower), prior.upper
        report.logarithmic = prior.logarithmic & ~wraps
        report.marginals = PriorMarginals(prior.deciles, np.array([prior.lower, prior.upper]))
        report.fixed = prior.freedom == 0
    elif change.prior_ratio is not None:
        report.marginals = None
    if old.locations is not None:  # the old peaks have moved, so the best draws stand in
        report.heights = np.full(len(old.locations), -np.inf)
    if old.copies:
        solutions = old.copies.originals
        if not alike_in_copies(np.round(log_ratio, 6), result._columns["labels"], solutions):
            report.copies = None
    return report


def reweighted(result: ResultView, change: Change) -> tuple[Report, State, list[str]]:
    """The new result's parts, and the doubts that the change adds."""
    log_ratio = np.zeros(result.log_prob.shape)
    if change.prior_ratio is not None:
        log_ratio += change.prior_ratio
    if change.log_likelihood is not None:
        log_ratio += change.log_likelihood - _old_likelihood(result)
    # The weights are not smoothed: their tail may be a whole mode, whose mass that would move.
    weights = np.exp(log_ratio - log_ratio.max())
    mean, error = errors.mean_and_error(weights)
    log_mean = float(log_ratio.max() + np.log(mean))
    columns = _resampled(result, change, weights)
    report = _changed_report(result, change, log_ratio)
    report.best_fit = _best_fit(result, change, columns)
    report.dropped = _dropped(result, change, weights, log_mean)
    if result.log_evidence is not None and result.log_evidence_error is not None:
        report.log_evidence = result.log_evidence + log_mean
        report.log_evidence_error = float(np.hypot(result.log_evidence_error, error / mean))

    shape = _pareto_shape(weights, result._columns.get("labels"))
    effective = float(weights.sum() ** 2 / (weights**2).sum())
    report.stats |= {"pareto_shape": shape, "effective_weights": effective}
    doubts = list(reach.doubts(result, change.prior, report, columns))
    if _restores_dropped(result, change, log_mean):
        doubts.append(
            "The new prior gives weight to draws that an earlier reweighting left out, so that "
            "mass is missing. Reweight the run's own result instead."
        )
    if shape > HEAVIEST_TAIL or effective < LEAST_ESS:
        doubts.append(
            f"The draws cannot support this change of {change.subject}: their weights are worth "
            f"{effective:,.0f} equal ones, and have a Pareto shape of {shape:.2f}. Run again "
            f"under the new {change.subject}."
        )
    return report, columns, doubts
