"""A result under another prior, by Pareto-smoothed importance resampling of its draws."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import Array, State
from .._diagnostics import errors
from .._model.target import Target
from .folding import alike_in_copies
from .report import Report
from .scales import logarithmic
from .verdict import LEAST_ESS
from .view import ResultView

HEAVIEST_TAIL = 0.7  # the Pareto shape beyond which errors mislead (Vehtari et al. 2024)
OUTLYING = 5  # times the mean weight. Below it there is no tail to fit, only ties and rounding
LEAST_SMOOTHED = 30  # draws; the tail that is fitted is a fifth of them
EDGE_QUANTILES = (0.01, 0.1)  # draws reach a bound that is nearer the first than half their gap
AFRESH = "Run again under the new prior."


def _target_for(result: ResultView, prior: Any) -> Target:
    names = None if isinstance(prior, Mapping) else list(result._quantities.shapes)
    if names and isinstance(prior, list | tuple) and len(prior) != len(names):
        raise ValueError(f"prior must have an entry for each of {list(names)}, got {len(prior)}")
    target = Target(abs, prior=prior, names=names)
    lacking, extra = {*result.names} - {*target.names}, {*target.names} - {*result.names}
    if lacking or extra:
        fault = f"lacks {sorted(lacking)}" if lacking else f"has the unknown {sorted(extra)}"
        raise ValueError(
            f"prior must have an entry for each parameter, but it {fault}. To change a few, "
            "pass old_prior | changes"
        )
    return target


def under_prior(result: ResultView, prior: Any) -> tuple[Array, Report]:
    """The log ratio of a new prior to the result's own, and the report with its ranges."""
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
    target = _target_for(result, prior)
    assert target._prior is not None
    order = [target.names.index(name) for name in result.names]
    lower, upper = target.bounds[order].T
    wraps = report.period > 0
    start = np.where(wraps, report.lower, 0)  # an infinite bound cannot be subtracted
    beyond = np.maximum(start - lower, upper - start - report.period)
    for i in np.flatnonzero(wraps & (beyond > 1e-9 * report.period)):
        raise ValueError(f"{result.names[i]} is periodic, so its prior must keep to its old range")
    with np.errstate(all="ignore"):
        new = target._prior.log_density(result.draws[..., np.argsort(order)])
    inside = ((result.draws >= lower) & (result.draws <= upper)).all(axis=2)
    ranges = replace(
        report,
        lower=np.where(wraps, report.lower, lower),
        upper=upper,
        logarithmic=logarithmic(target._prior)[order] & ~wraps,
    )
    return np.where(inside, new, -np.inf) - (result.log_prob - old), ranges


def checked_ratio(given: Any, shape: tuple[int, ...]) -> Array:
    try:
        log_ratio = np.array(given, float)
    except (TypeError, ValueError):
        raise TypeError(
            "log_ratio must be an array, or a function that returns one; a new prior goes in "
            f"prior=. Got {type(given).__name__}"
        ) from None
    if log_ratio.shape != shape:
        raise ValueError(
            f"log_ratio must have shape (chain, draw) = {shape}, got {log_ratio.shape}"
        )
    if not (log_ratio < np.inf).all():
        raise ValueError("the log ratio of the priors is NaN or +inf at some draws")
    if (log_ratio == -np.inf).all():
        raise ValueError(f"the new prior excludes every draw. {AFRESH}")
    return log_ratio


def _smoothed(weights: Array) -> tuple[Array, float]:
    """The weights with their tail smoothed, in any units, and its Pareto shape."""
    from arviz_stats.base import array_stats

    live = weights > 0
    if live.sum() < LEAST_SMOOTHED or weights.max() < OUTLYING * weights[live].mean():
        return weights, 0.0
    # psislw is written for leave-one-out, and negates its argument. Do not rely on that.
    probe = array_stats.psislw(np.linspace(0, 1, LEAST_SMOOTHED))[0]
    sign = np.sign(probe[-1] - probe[0])
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            logs, shape = array_stats.psislw(sign * np.log(weights[live]))
        except ValueError:  # the whole tail is one value
            return weights, 0.0
    if not np.isfinite(logs).all() or np.isnan(shape):
        return weights, 0.0
    smoothed = np.zeros(len(weights))
    smoothed[live] = np.exp(logs)
    return smoothed, float(shape)


def _cut_short(old: Report, new: Report, names: tuple[str, ...], draws: Array) -> Iterator[str]:
    if old.upper is None or new.upper is None:
        return
    for sign, was, now in ((1, old.lower, new.lower), (-1, old.upper, new.upper)):
        for i in np.flatnonzero((sign * now < sign * was) & (old.period == 0)):
            outer, inner = np.quantile(sign * draws[..., i], EDGE_QUANTILES)
            if outer - sign * was[i] <= (inner - outer) / 2:
                yield (
                    f"The new prior lets {names[i]} pass {was[i]:g}, where the old one cut the "
                    f"posterior short, so the mass beyond is missing. {AFRESH}"
                )


def reweighted(
    result: ResultView, log_ratio: Array, report: Report
) -> tuple[Report, State, list[str]]:
    """The new result's parts, and the doubts that the change of prior adds."""
    raw = np.exp(log_ratio - log_ratio.max())
    weights, shape = _smoothed(raw.ravel())
    # Systematic resampling keeps the order, so repeats show in the ESS and in every error.
    below = np.cumsum(weights)
    rows = np.searchsorted(below, (np.arange(raw.size) + 0.5) * below[-1] / raw.size)
    picks = np.unravel_index(rows.reshape(raw.shape), raw.shape)
    columns = {name: part[picks] for name, part in result._columns.items() if name != "log_weights"}
    if not report.prior_transform:
        columns["log_prob"] = columns["log_prob"] + log_ratio[picks]
    effective = float(below[-1] ** 2 / (weights @ weights))
    doubts = list(_cut_short(result._report, report, result.names, columns["draws"]))
    if shape > HEAVIEST_TAIL or effective < LEAST_ESS:
        doubts.append(
            f"The draws cannot support this change of prior: their weights are worth "
            f"{effective:,.0f} equal ones, and have a Pareto shape of {shape:.2f}. {AFRESH}"
        )
    stale = (
        "mode_shares",
        "log_evidence_check",
        "log_evidence_check_error",
        "earlier_draws",
        "surveyed",
    )
    stats = {name: value for name, value in report.stats.items() if name not in stale}
    report = replace(report, stats=stats | {"pareto_shape": shape, "effective_weights": effective})
    if np.isinf(log_ratio).any():
        report.best_fit = None
    if report.locations is not None:  # the old peaks have moved, so the best draws stand in
        report.heights = np.full(len(report.locations), -np.inf)
    if report.copies and not alike_in_copies(
        np.round(log_ratio, 6), result._columns["labels"], report.copies
    ):
        report.copies = None
    if result.log_evidence is not None and result.log_evidence_error is not None:
        mean, error = errors.mean_and_error(raw)
        report.log_evidence = float(result.log_evidence + log_ratio.max() + np.log(mean))
        report.log_evidence_error = float(np.hypot(result.log_evidence_error, error / mean))
    return report, columns, doubts
