"""What the rounds so far have to show: modes, labelled draws and a report."""

from __future__ import annotations

import math

import numpy as np

from .._checks import Array, State
from .._engine.peaks import Peaks
from .._engine.states import States
from .._evaluation.evaluator import Evaluator
from .._peaks.probes import search_extent
from .._results.report import Report
from . import policy
from .loop import Loop
from .modes.partition import Partition, find_modes

MODE_POINTS = 8000  # draws, from which the modes are told apart
MOST_FLAT = 8  # peaks with a flat direction, the heaviest, that may each be a mode's own
UNLUCKY = 3  # draws expected in a region, which then goes unseen in one run of twenty
LISTABLE = 1e-3  # the share of the mass in a peak that a list of modes might be expected to have
LASTING_POINTS = 256  # of the target, from which another version of the method warms up


def modes(evaluator: Evaluator, loop: Loop, rng: np.random.Generator) -> Partition:
    """The modes of the latest chain's draws."""
    peaks = loop.known.peaks
    assert loop.drawing is not None
    states = loop.drawing.states
    states = states.select(np.arange(0, len(states.values), 1 + len(states.values) // MODE_POINTS))
    # Flat peaks may be any points of a ridge, which they would cut into pieces too small to judge.
    rows = np.argsort(-peaks.shares, kind="stable")
    rows = rows[(peaks.flat[rows] == 0) | (np.cumsum(peaks.flat[rows] > 0) <= MOST_FLAT)]
    priors = evaluator.prior(peaks.points[rows])
    tops = States(peaks.points[rows], peaks.heights[rows] - priors, priors)
    return find_modes(evaluator, states, np.ones(len(states.values)), tops, loop.known.group, rng)


def labelled(evaluator: Evaluator, block: State, partition: Partition) -> State:
    """A block of draws with their modes, and the likelihood if the prior was given apart."""
    kept = {name: block[name] for name in block if name != "log_likelihood" or evaluator.has_prior}
    return kept | partition.columns(evaluator, block["draws"], block["log_prob"])


def relabelled(
    evaluator: Evaluator, columns: State, locations: Array, partition: Partition
) -> State:
    """Another version's draws. Each goes to the new mode that holds its old mode's location."""
    kept: State = {
        name: columns[name] for name in ("draws", "log_prob", "blobs") if name in columns
    }
    if evaluator.has_prior:
        log_prior = evaluator.mapped.log_density if evaluator.mapped else evaluator.prior
        kept["log_likelihood"] = columns["log_prob"] - log_prior(columns["draws"])
    by_label = partition.columns(evaluator, locations[None], np.zeros((1, len(locations))))
    return kept | {name: column[0][columns["labels"]] for name, column in by_label.items()}


def lasting_points(loop: Loop) -> Array:
    """The best peaks, the chains' states, and a sample of the target."""
    peaks = loop.known.peaks
    found = [peaks.points[np.argsort(-peaks.shares)[: LASTING_POINTS // 4]]]
    if loop.drawing and (current := loop.drawing.chain.current):
        found += [
            each.states.points[:LASTING_POINTS] for each in (current, loop.drawing.chain.walkers)
        ]
    return np.concatenate(found)


def _best_point(evaluator: Evaluator, peaks: Peaks) -> State:
    """All that a run with no draws has to show."""
    top = [peaks.heights.argmax()]
    user = evaluator.user_points(peaks.points[top])
    height = evaluator.user_log_prob(peaks.points[top], user, peaks.heights[top])[0]
    return {"best_point": user[0], "best_log_prob": float(height)}


def report(evaluator: Evaluator, loop: Loop, partition: Partition | None) -> Report:
    """The figures of the latest chain, with no warnings."""
    known = loop.known
    drawing = loop.drawing
    report = Report(known.descent.betas, known.descent.overlaps, swaps_in_chain=False)
    if drawing is None or partition is None:
        report.stats = _best_point(evaluator, known.peaks)
        return report
    partition.describe(report)
    report.round_trips = drawing.chain.accepted
    log_evidence, noise = drawing.chain.evidence
    if np.isfinite(log_evidence):
        report.log_evidence = log_evidence
        unseen = loop.pilots.status.tail_mass / 2  # about what is left, of what was last found
        report.log_evidence_error = math.hypot(noise, drawing.missing_share, unseen)
        if policy.evidence_is_a_bound(loop.status(evaluator)):
            report.log_evidence_error = math.inf
    # A lattice of peaks is drawn from the marginals, which have no list of them.
    listable = np.count_nonzero(known.peaks.shares[known.peaks.flat == 0] > LISTABLE)
    report.stats |= {
        "acceptance": drawing.chain.acceptance,
        "hot_round_trips": 0,
        "move_rates": known.descent.move_rates,
        "searched": search_extent(known.peaks.points, known.peaks.factors, known.origin.box),
        "rounds": len(loop.rounds),
        "surveys": len(loop.surveyed),
        "smallest_basin": UNLUCKY / max(known.prior_draws, UNLUCKY),
        "symmetries": len(known.group),
        "settled": [],
        "ladder_levels": drawing.levels_at(partition.locations),
        "log_evidence_check": loop.pilots.evidence[0],
        "log_evidence_check_error": loop.pilots.evidence[1],
        "has_unlisted_peaks": bool(listable > 2 * len(partition) + 10),
    }
    if evaluator.has_gradient:
        report.stats["n_divergent"] = drawing.chain.ladder.move.divergences
    return report
