"""A run as plain numbers: all that the policy may read, and the terms in which it answers."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

MANY_DIMENSIONS = 20  # beyond which draws alone teach a fit far less cheaply than gradients do


def typical_fall(dim: int) -> float:
    """The most that a mode's draws lie below its peak. A coordinate adds 0.5, or at a cusp 1."""
    return 1.2 * (dim + 8)


class Kind(IntEnum):
    """The kinds of work that can settle a doubt. Each but the last is a kind of round."""

    CLIMB = 0  # from the starts and from probes
    SURVEY = 1  # the whole prior, for mass that has no peak
    PROBE = 2  # about the known peaks, for modes under their tails
    MEND = 3  # the fit, with no further search
    WEIGH = 4  # the mass about the best point
    DRAW = 5  # on, from the same chain


class Doubt(NamedTuple):
    """A sign of missing mass: the work that would settle it, and the warning if there is none."""

    cure: Kind
    warning: str


@dataclass(frozen=True)
class Round:
    kind: Kind
    size: float  # in evaluations, of which its explorers get their shares


@dataclass(frozen=True)
class SearchStatus:
    evaluations: int  # spent on probes and climbs
    usual_cost: int  # of a few climbs
    climbs: int
    hits: int  # the climbs that ended at a known peak
    least_hits: int  # on any one peak
    best_is_lucky: bool  # whether most of the mass is about a peak that only one climb reached
    peaks: int
    distinct_modes: float  # weighty peaks that are not copies of each other
    symmetries: int  # counting the identity
    has_flat_peak: bool
    peaks_are_gaussian: bool
    rugged: bool
    has_needles: bool  # too narrow for a short scan to resolve
    smooth: bool  # it is neither until the coordinates have been scanned
    surveys: int  # that could run
    has_smc_evidence: bool  # whether a population has reached the target
    inherits_survey: bool  # from an earlier result that searched this same space


@dataclass(frozen=True)
class FitSummary:
    """A fit's shape, as its fitter gives it."""

    components: int
    levels: int  # of its ladder, between the reference and the target
    path_cost: float  # in evaluations, along that ladder
    typical_height: float  # the median log density of its walkers; infinite if it has none
    unweighed: int = 0  # places that an explorer has seen, and that wait to be weighed
    hierarchical: bool = False  # whether it shows that the mass may lie where no climb ends
    per_mode: bool = False  # whether each mode has walkers of its own, so that none can be lost


@dataclass(frozen=True)
class PilotStatus:
    """What the fit's latest batches have measured."""

    batches: int  # in this round
    next_batch: float  # its size
    efficiency: float
    acceptance: float
    tail_mass: float  # the share of the mass that was found beyond the fit
    unfinished: bool  # whether the fit or its ladder has just changed much
    settled: bool  # whether they agree on the evidence
    stalled: bool  # whether the acceptance has stopped rising


@dataclass(frozen=True)
class ChainStatus:
    """What the final chain, whose draws no fit has seen, says of the reference."""

    evaluations: int
    levels: int
    jumps: int
    effective_jumps: float
    missing_share: float  # of the mass, which the jumps reach only by luck
    tail_index: float  # the Pareto shape of their weights
    divergences: int


@dataclass(frozen=True)
class Status:
    dim: int
    has_gradient: bool
    rounds: tuple[Round, ...]
    first_sizes: tuple[float, ...]  # of a round of each kind
    total: int  # the budget, in evaluations
    spent: int
    spare: int  # that warm-up may still spend
    search_left: float  # that a budget which is there to be used still has for looking further
    final_cost: float  # of the final chain, at the present efficiency
    search: SearchStatus
    fit: FitSummary
    pilots: PilotStatus
    chain: ChainStatus | None
    peak_fall: float  # in log density, from the best point to the typical draw
    weighed_fall: float  # likewise, from the best point at which walkers have been started
    typical_fall: float  # the most that a mode's own draws would show
    evidence_change: float  # in logs, over the last survey if there was one before it
    change_error: float
