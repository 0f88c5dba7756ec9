"""How `sample` shares out its evaluations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._evaluation.evaluator import Evaluator
from .._peaks.climb import peak_cost
from .._run.options import Options

# In the first round of each kind. The first that mends has one.
SURVEY_UNITS, PROBE_UNITS, WEIGHING_UNITS = 20, 5, 3
FIRST_BATCHES = 0.1, 0.025, 0.04, 0.5, 0.2  # of a round of each kind, for its fit's first batch
CHEAP_CLIMBS = 10  # dimensions, beyond which a gradient keeps a climb from growing dearer
WIDEST_UNIT = 40  # dimensions; no explorer whose cost grows faster is of use beyond
# Of the total, kept for the final chain: the least; the most; and the most with a ladder.
LEAST_FINAL, MOST_FINAL, MOST_LADDER_FINAL = 0.15, 0.35, 0.6
WANTED_JUMPS = 3000  # effective ones, which about give the errors that a run aims at
FIRST_SHARE = 0.36  # of the total, at most, for the first round
SEARCH_SHARE = 0.45  # of max_evals, spent on looking further even after every check has passed
SEARCH_UNITS = 400  # beyond which a larger max_evals only buys draws
FEW_ROUNDS, FEW_EVALUATIONS = 6, 36_000  # first rounds' worth, and at most, in a small budget
FEW_PARAMETERS = 14
USUAL_TOTAL, LARGE_TOTAL = 1_000_000, 4_000_000  # for so few parameters, and for more


def _unit(dim: int) -> int:
    """The evaluations that rounds are measured in. A fit costs more in more dimensions."""
    return 1000 * (min(dim, WIDEST_UNIT) + 4)


def default_total(evaluator: Evaluator) -> int:
    """The most that a run spends, unless max_evals says otherwise."""
    if evaluator.has_gradient:
        return min(200 * _unit(evaluator.dim), LARGE_TOTAL)
    if evaluator.dim <= FEW_PARAMETERS:
        return min(100 * _unit(evaluator.dim), USUAL_TOTAL)
    return max(LARGE_TOTAL, 25_000 * evaluator.dim)


def usual_climbing(evaluator: Evaluator) -> int:
    """The evaluations for a few climbs."""
    dim = min(evaluator.dim, CHEAP_CLIMBS) if evaluator.has_gradient else evaluator.dim
    return 300 * (dim + 2)


def first_sizes(evaluator: Evaluator) -> tuple[float, ...]:
    """The size of the first round of each kind. The very first pays for a peak or two."""
    unit = _unit(evaluator.dim)
    climbing = max(usual_climbing(evaluator), 1.5 * peak_cost(evaluator))
    return climbing, SURVEY_UNITS * unit, PROBE_UNITS * unit, unit, WEIGHING_UNITS * unit


@dataclass(frozen=True)
class Budget:
    total: int  # for the whole run; a resumed call with a slightly larger limit only draws more
    spends_all: bool  # whether it is there to be used, and not just a cap

    @classmethod
    def of(cls, evaluator: Evaluator, options: Options, inherited: int = 0) -> Budget:
        """The budget that a call asks for. ``inherited`` evaluations were another version's."""
        return cls(options.max_evals or inherited + default_total(evaluator), options.spends_all)

    def is_small(self, evaluator: Evaluator) -> bool:
        """Whether evaluations are so dear that a regression on them all is worth its time."""
        return self.total <= FEW_ROUNDS * first_sizes(evaluator)[0] <= FEW_EVALUATIONS

    def left(self, evaluator: Evaluator) -> int:
        return max(min(self.total - evaluator.spent, evaluator.remaining), 0)

    def spare(self, evaluator: Evaluator, efficiency: float, levels: int) -> int:
        """What warm-up may still spend, beside a final chain with this efficiency and ladder."""
        share = WANTED_JUMPS / self.total / efficiency if efficiency else 1
        kept = np.clip(share, LEAST_FINAL, MOST_LADDER_FINAL if levels else MOST_FINAL)
        return max(min(int((1 - kept) * self.total) - evaluator.spent, evaluator.remaining), 0)

    def final_cost(self, evaluator: Evaluator, efficiency: float) -> float:
        """The evaluations of the final chain, as far as a better fit could save them."""
        needed = min(WANTED_JUMPS / efficiency if efficiency else np.inf, self.left(evaluator))
        if self.spends_all and efficiency < 0.5:  # it takes whatever is left
            return max(needed, self.total / 8)
        return needed

    def search_left(self, evaluator: Evaluator) -> float:
        """What there is still to spend on looking further, once no doubt is left."""
        if not self.spends_all:
            return 0
        return min(SEARCH_SHARE * self.total, SEARCH_UNITS * _unit(evaluator.dim)) - evaluator.spent
