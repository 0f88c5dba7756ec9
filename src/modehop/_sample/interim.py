"""The answer of a run in warm-up. It costs no evaluation, so that looking never changes a run."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._checks import State
from .._evaluation.evaluator import Evaluator
from .._results.report import Report
from .._schemes.chain import Chain
from ..paths._reference import ReferencePath
from . import answer
from .drawing import Drawing
from .loop import Loop, Stage

SAME_MASS = 0.2  # in log evidence: a chain that is further from the fit's batches is out of date


def _walkers(evaluator: Evaluator, loop: Loop, rng: np.random.Generator) -> Drawing | None:
    """The fit's walkers as draws, if they are a better sample than the last chain's."""
    chains = loop.goal.chains
    frozen = loop.fitter.frozen(rng) if loop.pilots.latest and loop.stage < Stage.TEMPER else None
    if frozen is None or len(frozen.weights) < chains:
        return None
    last = loop.drawing.chain if loop.drawing and loop.drawing.ahead else None
    is_current = last and abs(last.evidence[0] - loop.pilots.evidence[0]) < SAME_MASS
    if last and is_current and last.accepted > len(frozen.weights):
        return None
    states = frozen.typical(len(frozen.weights) // chains * chains, rng)
    walkers = ReferencePath(evaluator, frozen.reference).weighed(states)
    drawing = Drawing(frozen.reference, Chain(frozen.ladder, walkers, chains), 0, evaluator.spent)
    drawing.keep(states)
    return drawing


def interim(evaluator: Evaluator, loop: Loop) -> tuple[Report, list[State]]:
    """The best draws at hand, with their modes and the evidence."""
    rng = np.random.default_rng(0)
    with evaluator.allowing(0), np.errstate(all="ignore"):
        walkers = _walkers(evaluator, loop, rng)
        drawing = walkers or loop.drawing
        if not (drawing and drawing.ahead):
            return answer.report(evaluator, loop, None), []
        partition = answer.modes(evaluator, replace(loop, drawing=drawing), rng)
    report = answer.report(evaluator, loop, None if walkers else partition)
    if walkers:
        partition.describe(report)
        report.log_evidence, report.log_evidence_error = loop.pilots.evidence
        report.round_trips = len(walkers.chain.walkers)
    return report, [answer.labelled(evaluator, block, partition) for block in drawing.ahead]
