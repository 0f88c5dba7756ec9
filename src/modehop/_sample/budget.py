"""How `sample` shares out its evaluations."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from .._evaluation.evaluator import Evaluator
from .._peaks.climb import peak_cost


class Kind(IntEnum):
    CLIMB, SURVEY, PROBE, MEND = range(4)

GROWTH = 2.0  # from a round to the next of its kind, so that it is a fair check on all before it
# For each kind of round: its first size; the least share of that to be of use; its first batch.
UNITS = {Kind.SURVEY: 20.0, Kind.PROBE: 5.0, Kind.MEND: 1.0}
SMALLEST = 0.3, 0.08, 0.1, 0.3
FIRST_BATCH = 0.1, 0.015, 0.04, 0.5
CHEAP_CLIMBS = 10  # dimensions, beyond which a gradient keeps a climb from growing dearer
MOST_MENDS = 3  # in a row, after which the fit needs a new survey
WIDEST_UNIT = 40  # dimensions; no explorer whose cost grows faster is of use beyond
FINAL_SHARES = 0.15, 0.35, 0.6  # kept for the final chain: the least; the most; with a ladder
ROUND_SHARE = 0.75  # of what warm-up has left, at most, so that a round's fits are paid for too
FIRST_SHARE = 0.36  # of the total, at most, for the first round; half is kept for draws
CLIMBING_UNITS, CLIMBING_SHARE = 8.0, 0.3  # the most that many modes may earn in climbs
SEARCH_SHARE = 0.45  # of max_evals, spent on looking further even after every check has passed
SEARCH_UNITS = 400.0  # beyond which a larger max_evals only buys draws
SMALL = 6  # first rounds
FEW_PARAMETERS = 14
LARGE_TOTAL = 4_000_000  # which the hardest posteriors of more parameters have needed


def unit(dim: int) -> int:
    """A population and a fit both cost more in more dimensions."""
    return 1000 * (min(dim, WIDEST_UNIT) + 4)


def default_total(evaluator: Evaluator) -> int:
    """The most that a run spends, unless max_evals says otherwise."""
    dim = evaluator.dim
    if evaluator.has_gradient:
        return min(200_000 * (dim + 4), LARGE_TOTAL)
    if dim <= FEW_PARAMETERS:
        return min(100_000 * (dim + 4), 1_000_000)
    return max(LARGE_TOTAL, 24_000 * (dim + 4))


def usual_climbing(evaluator: Evaluator) -> int:
    """The evaluations for a few climbs."""
    dim = evaluator.dim
    return 300 * ((min(dim, CHEAP_CLIMBS) if evaluator.has_gradient else dim) + 2)


def first_size(evaluator: Evaluator, kind: Kind) -> float:
    """Of the first round of this kind. The very first pays for a peak or two."""
    if kind != Kind.CLIMB:
        return UNITS[kind] * unit(evaluator.dim)
    return max(usual_climbing(evaluator), 1.5 * peak_cost(evaluator))


@dataclass(frozen=True)
class Round:
    kind: int
    size: float  # of which its explorers get their shares
    began_at: int = 0  # evaluations

    @classmethod
    def after(
        cls, past: list[Round], evaluator: Evaluator, kind: Kind, spare: float
    ) -> Round | None:
        """None if what can be spared would tell nothing new."""
        if kind == Kind.MEND and all(each.kind == kind for each in past[-MOST_MENDS:]):
            kind = Kind.SURVEY
        first = first_size(evaluator, kind)
        most = ROUND_SHARE * spare
        last = max((each.size for each in past if each.kind == kind), default=0)
        least = max(SMALLEST[kind] * first, last / GROWTH * (kind == Kind.SURVEY), 1)
        size = min(max(first, GROWTH * last), most)
        return cls(int(kind), size, evaluator.spent) if most >= least else None

    @property
    def first_batch(self) -> float:
        return FIRST_BATCH[self.kind] * self.size


@dataclass
class Budget:
    total: int  # for the whole run, whatever limit a resumed call sets
    spends_all: bool  # whether it is there to be used, and not just a cap

    def is_small(self, evaluator: Evaluator) -> bool:
        """Whether evaluations are so dear that a regression on them all is worth its time."""
        return self.total <= SMALL * first_size(evaluator, Kind.CLIMB) <= SMALL**2 * 1000

    def left(self, evaluator: Evaluator) -> int:
        return max(min(self.total - evaluator.spent, evaluator.remaining), 0)

    def spare(self, evaluator: Evaluator, final_cost: float, with_ladder: bool) -> int:
        """What warm-up may still spend."""
        shares = FINAL_SHARES[0], FINAL_SHARES[1 + with_ladder]
        kept = np.clip(final_cost, *np.multiply(shares, self.total))
        return max(min(int(self.total - kept) - evaluator.spent, evaluator.remaining), 0)

    def search_left(self, evaluator: Evaluator) -> float:
        most = min(SEARCH_SHARE * self.total, SEARCH_UNITS * unit(evaluator.dim))
        return (most if self.spends_all else 0) - evaluator.spent

    def most_climbing(self, dim: int) -> float:
        return min(CLIMBING_UNITS * unit(dim), CLIMBING_SHARE * self.total)
