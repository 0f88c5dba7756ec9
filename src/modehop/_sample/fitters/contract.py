"""What the loop may ask of a fitter, and what it gets back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._checks import Array
from ..._engine.states import States
from ..._engine.symmetry import Group
from ..._evaluation.evaluator import Evaluator
from ..._geometry import resampled
from ..._schemes.transitions import Ladder
from ..atlas.atlas import Atlas
from ..explore.known import Found, Known
from ..mixture.reference import Reference
from ..status import FitSummary

CROSSING_SHARE = 0.35  # of a batch, for the paths that measure a ladder
LEAST_PATHS, MOST_PATHS = 24, 256  # the fewest that do, and the most that are worth it
FINAL_DEFENSIVE = 0.4  # beside that of warm-up: enough to bound the weights, and to notice a loss


@dataclass(frozen=True)
class Pilot:
    """What one batch has measured of the reference that it was drawn from."""

    log_evidence: float
    error: float
    efficiency: float  # effective draws for each evaluation
    acceptance: float  # of jumps
    unfinished: bool = False  # whether the fit or the ladder has just changed much
    tail_mass: float = 0.0  # the guessed share of the mass in tails that the fit lacked


@dataclass(frozen=True)
class Frozen:
    """All that a chain needs of a fit."""

    reference: Reference | Atlas
    ladder: Ladder  # a copy of the fitter's
    walkers: States
    weights: Array  # with which the walkers are about a sample of the target

    def typical(self, n: int, rng: np.random.Generator) -> States:
        return self.walkers.select(resampled(self.weights, n, rng))


def ladder_efficiency(rate: float, cost: float) -> float:
    """The effective draws for each evaluation, of jumps with this acceptance and cost.

    The acceptance counts twice, since rare acceptances also mean heavy-tailed weights.
    """
    return max(rate, 1e-3) ** 2 / cost


class Fitter(ABC):
    """The one writer of a reference. Mass leaves it only by being weighed."""

    @classmethod
    @abstractmethod
    def of(cls, found: Found) -> Self:
        """A fitter that begins with the peaks that the first climbs have found."""

    @abstractmethod
    def add(self, found: Found, rng: np.random.Generator) -> None:
        """Take in the mass that has been found, at no cost. The next batch weighs it."""

    @abstractmethod
    def use(self, group: Group) -> None:
        """Copy all that has been fitted across these symmetries."""

    @abstractmethod
    def improve(
        self,
        evaluator: Evaluator,
        known: Known,
        budget: int,
        most_levels: int,
        rng: np.random.Generator,
    ) -> Pilot | None:
        """Spend a batch on measuring the reference and its ladder, and then on improving them.

        Returns None if the batch measured nothing.
        """

    @abstractmethod
    def frozen(self, rng: np.random.Generator) -> Frozen | None:
        """The fit as it stands. None until a batch has given it walkers."""

    @property
    @abstractmethod
    def summary(self) -> FitSummary: ...
