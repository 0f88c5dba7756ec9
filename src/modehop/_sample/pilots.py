"""The batches that measure and improve a fit, which grow through each round."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .fitters.contract import Pilot
from .status import PilotStatus

BATCH_GROWTH = 1.5
SMALLEST_PILOT, LARGEST_PILOT = 48, 60_000  # beyond the last, a refit gains more than draws would
RECENT = 2  # batches that must agree; one alone may have missed every heavy weight
# So many batches must gain this in acceptance over as many before them.
STALLING, LEAST_RISE = 2, 1.05
CALM_ERROR = 0.035  # in the log evidence of each, beyond which a few draws decide it
CALM_DRIFT = 0.02  # between them, beyond their errors. A growing tail moves the evidence slowly


@dataclass(frozen=True)
class Pilots:
    next_batch: float
    latest: list[Pilot] = field(default_factory=list)  # this round's, or until then the last's
    batches: int = 0  # in this round, with any that measured nothing
    stale: bool = True  # whether the latest are of an earlier round

    def begun_again(self, batch: float) -> Pilots:
        return Pilots(float(np.clip(batch, SMALLEST_PILOT, LARGEST_PILOT)), self.latest)

    def after(self, batch: int, pilot: Pilot | None, unweighed: int) -> Pilots:
        """The record after a batch. While places wait to be weighed, none grows or is counted."""
        grown = min(BATCH_GROWTH * batch, max(LARGEST_PILOT, batch))
        if pilot is None:
            return replace(self, next_batch=grown, batches=self.batches + 1)
        latest = [pilot] if self.stale else [*self.latest, pilot]
        if unweighed:
            return Pilots(self.next_batch, latest, max(self.batches, 1), stale=False)
        return Pilots(grown, latest, self.batches + 1, stale=False)

    @property
    def efficiency(self) -> float:
        """That of the recent batches together, unless the last was far better."""
        inverses = [1 / pilot.efficiency for pilot in self.latest[-RECENT:]]
        return 1 / min(sum(inverses) / len(inverses), 2 * inverses[-1]) if inverses else 0

    @property
    def evidence(self) -> tuple[float, float]:
        """The log evidence and its error, from the recent batches."""
        recent = self.latest[-RECENT:]
        errors = np.array([pilot.error for pilot in recent]) + 1e-9
        weights = 1 / errors / (1 / errors).sum()
        value = weights @ [pilot.log_evidence for pilot in recent]
        return float(value), float(np.linalg.norm(weights * errors))

    @property
    def _settled(self) -> bool:
        """Whether the recent batches are each precise, and agree. One that finds mass does not."""
        recent = self.latest[-RECENT:]
        if len(recent) < RECENT or max(pilot.error for pilot in recent) > CALM_ERROR:
            return False
        drift = abs(recent[0].log_evidence - recent[1].log_evidence)
        return drift < CALM_DRIFT + recent[0].error + recent[1].error

    @property
    def _tail_mass(self) -> float:
        """The larger recent guess at the tails, cut by as much as the earlier one proved too high.

        The later batch drew from the tails that the earlier had added, and so measured their mass.
        """
        if len(self.latest) < RECENT:
            return max((pilot.tail_mass for pilot in self.latest), default=0)
        earlier, later = self.latest[-RECENT:]
        most = abs(later.log_evidence - earlier.log_evidence) + earlier.error + later.error
        factor = most / earlier.tail_mass if earlier.tail_mass > most else 1
        return factor * max(earlier.tail_mass, later.tail_mass)

    @property
    def status(self) -> PilotStatus:
        rates = [pilot.acceptance for pilot in self.latest[-2 * STALLING :]]
        gained = sum(rates[STALLING:]) > LEAST_RISE * sum(rates[:STALLING])
        return PilotStatus(
            self.batches,
            self.next_batch,
            self.efficiency,
            acceptance=rates[-1] if rates else 0,
            tail_mass=self._tail_mass,
            unfinished=any(pilot.unfinished for pilot in self.latest[-1:]),
            settled=self._settled,
            stalled=len(rates) == 2 * STALLING and not gained,
        )
