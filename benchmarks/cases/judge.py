"""When a run is right: every error for which its case has a tolerance is within it."""

import runpy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from arviz_stats.base import array_stats

from .case import Array, Case, Reference

TAIL = 0.05  # the share of the draws beyond each of the reference's outer quantiles
PRIOR_QUANTILES = 512
# The judge of a lost truth is this checkout's, whichever version of modehop is being measured.
LOST = runpy.run_path(str(Path(__file__).parents[2] / "src/modehop/_studies/lost.py"))


def errors_of(
    case: Case, draws: Array, log_evidence: float | None = None, modes: int | None = None
) -> dict[str, float]:
    """Every error that the reference can measure, in equally weighted draws of any sampler.

    The draws are (chain, draw, dim). Unless the chains are compared, (draw, dim) will do.
    benchmarks/README.md defines each error.
    """
    if not draws.size:  # a budget can run out before the first draw
        return dict.fromkeys(case.tolerances, np.nan)
    truth = case.reference
    points = draws.reshape(-1, draws.shape[-1])
    errors = {}
    if truth.weights is not None:
        errors["weight"] = abs(weight_gaps(case, points)).max()
        errors["variation"] = total_variation(case, points)
    if truth.log_evidence is not None and log_evidence is not None:
        errors["log_evidence"] = log_evidence - truth.log_evidence
    if truth.means is not None:
        gaps = case.invariants(points).mean(axis=0) - truth.means
        errors["mean"] = (abs(gaps) / truth.sds).max()
    if truth.quantiles is not None:
        errors |= _shape_errors(truth, case.invariants(points))
    if truth.modes is not None and modes is not None:
        errors["modes"] = modes - truth.modes
    if truth.draw is not None:
        errors |= _misses_of_truth(case, draws)
    if "noise" in case.tolerances:
        ess = array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk")
        errors["noise"] = ess.min() ** -0.5
    return {name: float(error) for name, error in errors.items()}


def failures(case: Case, errors: Mapping[str, float]) -> list[str]:
    """The errors that are beyond their tolerances, or NaN. A run with none is right."""
    limits = dict(case.tolerances)
    if "log_evidence" in limits:
        limits["log_evidence"] += 2 * case.reference.log_evidence_error
    judged = [name for name in errors if name in limits]
    return [name for name in judged if not abs(errors[name]) <= limits[name]]


def weight_gaps(case: Case, draws: Array, draw_weights: Array | None = None) -> Array:
    """Each region's sampled weight, less its true one."""
    truth = np.asarray(case.reference.weights)
    regions = case.region(draws.reshape(-1, draws.shape[-1]))
    mass = np.bincount(regions, draw_weights, minlength=len(truth))
    return mass / mass.sum() - np.pad(truth, (0, len(mass) - len(truth)))


def total_variation(case: Case, draws: Array, draw_weights: Array | None = None) -> float:
    """The total-variation distance between the regions' sampled and true weights."""
    return float(0.5 * abs(weight_gaps(case, draws, draw_weights)).sum())


def weight_misses(case: Case, result: Any) -> list[float]:
    """How far the listed modes' weights are from the truth, in their stated errors.

    Only modes that consist of whole regions count, since only their true weights are known.
    """
    if case.reference.weights is None or not result.draws.size:
        return []
    regions = case.region(result.draws.reshape(-1, result.draws.shape[-1]))
    truth = np.asarray(case.reference.weights)
    truth = np.pad(truth, (0, max(regions.max() + 1 - len(truth), 0)))
    shares = np.zeros((len(result.modes), len(truth)))
    np.add.at(shares, (result.labels.ravel(), regions), 1 / len(regions))
    misses = []
    for mode, own in zip(result.modes, shares, strict=True):
        others = shares.sum(axis=0) - own
        held = own > others
        strays = own[~held].sum() + others[held].sum()
        holds_everything = held[truth > 1e-9].all()
        if not holds_everything and strays <= mode.weight_error / 4:
            miss = abs(mode.weight - truth[held].sum())
            misses.append(float(miss / max(mode.weight_error, 1e-12)))
    return misses


def _misses_of_truth(case: Case, draws: Array) -> dict[str, float]:
    """How far the draws are from an exact one, as ``modehop.calibrate`` judges it."""
    truth = case.reference.draw
    priors = case.options["prior"]
    shares = (np.arange(PRIOR_QUANTILES) + 0.5) / PRIOR_QUANTILES
    quantiles = np.column_stack([prior.ppf(shares) for prior in priors.values()])
    wraps = np.array([name in case.periodic for name in priors])
    heights = case.log_prob(draws.reshape(-1, len(truth)))
    return {
        "above": LOST["height_above"](case.log_prob(truth[None])[0], heights),
        "isolation": LOST["isolation"](truth, draws, quantiles, wraps),
    }


def _shape_errors(truth: Reference, values: Array) -> dict[str, float]:
    """The worst errors of any invariant's width and tails."""
    low, lower, _, upper, high = np.array(truth.quantiles)
    central = np.ptp(np.quantile(values, [0.16, 0.84], axis=0), axis=0) / (upper - lower)
    widths = np.where(truth.heavy_tailed, central, values.std(axis=0) / truth.sds) - 1
    tails = np.array([(values < low).mean(axis=0), (values > high).mean(axis=0)])
    return {
        "width": widths[abs(widths).argmax()],
        "thin_tail": max(TAIL - tails.min(), 0.0),
        "fat_tail": max(tails.max() - TAIL, 0.0),
    }
