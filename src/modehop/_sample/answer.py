"""What the rounds so far have to show: modes, labelled draws and a report."""

from __future__ import annotations

import math

import numpy as np

from .._checks import Array, State
from .._engine.states import States
from .._evaluation.evaluator import Evaluator
from .._geometry import invert_factors
from .._peaks.probes import search_extent
from .._results.report import Report
from . import checks
from .modes.partition import Partition, find_modes
from .rounds import Rounds

MODE_POINTS = 8000  # draws, from which the modes are told apart
UNSEEN = 0.02  # of the mass, which thin sheets have hidden where one survey was not enough
MOST_FLAT = 8  # peaks with a flat direction, the heaviest, that may each be a mode's own
UNLUCKY = 3  # draws expected in a region, which then goes unseen in one run of twenty


def modes(evaluator: Evaluator, rounds: Rounds, rng: np.random.Generator) -> Partition:
    peaks = rounds.known.peaks
    assert rounds.drawing is not None and peaks is not None
    states = rounds.drawing.states
    states = states.select(np.arange(0, len(states.values), 1 + len(states.values) // MODE_POINTS))
    weights = np.full(len(states.values), 1 / len(states.values))
    # Flat peaks may be any points of a ridge, which they would cut into pieces too small to judge.
    rows = np.argsort(-peaks.shares, kind="stable")
    rows = rows[(peaks.flat[rows] == 0) | (np.cumsum(peaks.flat[rows] > 0) <= MOST_FLAT)]
    priors = evaluator.prior(peaks.points[rows])
    tops = States(peaks.points[rows], peaks.heights[rows] - priors, priors)
    return find_modes(evaluator, states, weights, tops, rounds.known.group, rng)


def labelled(evaluator: Evaluator, block: State, partition: Partition) -> State:
    """The likelihood is known only where the prior was given apart."""
    kept = {name: block[name] for name in block if name != "log_likelihood" or evaluator.has_prior}
    return kept | partition.columns(evaluator, block["draws"], block["log_prob"])


def relabelled(
    evaluator: Evaluator, columns: State, locations: Array, partition: Partition
) -> State:
    """Another version's draws. Each goes to the new mode that holds its old mode's location."""
    draws = columns["draws"]
    log_prob = columns["log_prob"]
    kept: State = {
        name: columns[name] for name in ("draws", "log_prob", "blobs") if name in columns
    }
    if evaluator.has_prior:
        mapped = evaluator.mapped
        priors = mapped.log_density(draws) if mapped else evaluator.prior(draws)
        kept["log_likelihood"] = log_prob - priors
    by_label = partition.columns(evaluator, locations[None], np.zeros((1, len(locations))))
    return kept | {name: column[0][columns["labels"]] for name, column in by_label.items()}


def check_precision(evaluator: Evaluator, rounds: Rounds) -> None:
    if (peaks := rounds.known.peaks) is not None:
        top = peaks.heights.argmax()
        widths = 1 / np.hypot.reduce(invert_factors(peaks.factors[top]), axis=0)
        evaluator.check_precision(peaks.points[top], widths)


def known_points(evaluator: Evaluator, rounds: Rounds, most: int) -> Array:
    """The best peaks, the chains' states, and a sample of the target."""
    found = [np.zeros((0, evaluator.dim))]
    peaks = rounds.known.peaks
    drawing = rounds.drawing
    if peaks is not None:
        found.append(peaks.points[np.argsort(-peaks.shares)[: most // 4]])
    if drawing and drawing.chain.current:
        for walkers in (drawing.chain.current, drawing.chain.walkers):
            states = walkers.states
            found.append(states.points[:most])
    return np.concatenate(found)


def report(evaluator: Evaluator, rounds: Rounds, partition: Partition | None) -> Report:
    store = rounds.known
    peaks = rounds.known.peaks
    drawing = rounds.drawing
    report = Report(store.descent.betas, store.descent.overlaps, swaps_in_chain=False)
    if peaks is None or store.origin is None:
        return report
    if drawing is None or partition is None:
        point = peaks.points[[peaks.heights.argmax()]]
        height = peaks.heights.max()
        user = evaluator.user_points(point)
        height = evaluator.user_log_prob(point, user, np.array([height]))[0]
        report.stats = {"best_point": user[0], "best_log_prob": float(height)}
        return report
    chain = drawing.chain
    (log_evidence, noise) = drawing.chain.evidence
    partition.describe(report)
    report.round_trips = chain.accepted
    if np.isfinite(log_evidence):
        report.log_evidence = log_evidence
        unseen = UNSEEN * (rounds.surveys > 1)
        report.log_evidence_error = math.hypot(noise, checks.missing_share(chain), unseen)
    doubts = checks.of_chain(chain, evaluator.has_gradient)
    report.warnings = [doubt.warning for doubt in doubts if doubt.warning]
    report.warnings = report.warnings or list(checks.of_draws(chain, evaluator.has_gradient))
    report.stats |= {
        "acceptance": chain.acceptance,
        "hot_round_trips": 0,
        "move_rates": store.descent.move_rates,
        "searched": search_extent(peaks.points, peaks.factors, store.origin.box),
        "rounds": len(rounds.rounds),
        "smallest_basin": UNLUCKY / max(store.prior_draws, UNLUCKY),
        "symmetries": len(store.group),
        "settled": [],
        "ladder_levels": drawing.levels_at(partition.locations),
    }
    if evaluator.has_gradient:
        report.stats["n_divergent"] = chain.ladder.move.divergences
    if rounds.fitting.pilots:
        check, error = rounds.fitting.evidence
        report.stats |= {"log_evidence_check": check, "log_evidence_check_error": error}
    return report
