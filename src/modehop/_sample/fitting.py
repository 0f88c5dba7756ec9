"""The fit of one round: batches that grow, for as long as they are worth their cost."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._evaluation.evaluator import Evaluator
from .fitters.contract import *
from .fitters.atlas import AtlasFitter

BATCH_GROWTH = 1.5
LARGEST_BATCH = 60_000  # beyond, a refit gains more than further draws would
MOST_BATCHES = 12  # in a round
RECENT = 2  # batches that must agree; one alone may have missed every heavy weight
STALLING, GAINING = 3, 1.1  # batches, that must gain this in acceptance over as many before them
CALM_ERROR = 0.035  # in the log evidence of each, beyond which a few draws decide it
CALM_DRIFT = 0.02  # between them, beyond twice their errors
WANTED_DRAWS = 3000  # effective proposals, which about give the errors that a run aims at
FINAL_PATHS = 800  # that the final chain must be able to pay for, which limits a ladder's length
UNREACHED = 0.005  # of the mass, at which walkers beyond the draws' reach call for another batch
LADDER_FITS = 30  # times a batch, that a ladder's final chain must cost for that batch to pay
NEARLY_EXACT = 0.8  # the efficiency of a later round's batch, at which it needs no second
PREDICTED = 0.6  # the efficiency of a batch whose points give a regression all that it needs
STRAY = 0.004  # of the mass, found outside the fit, at which a small batch more is worth its cost
SMALL_BATCH = 12_000  # beyond which that share must be larger in proportion


@dataclass
class Fitting:
    batch: float  # in the learner's points
    pilots: list[Pilot] = field(default_factory=list)
    past: list[Pilot] = field(default_factory=list)  # the last round's, until this has its own
    tried: int = 0  # batches, with those that found nothing

    def begun_again(self, batch: float) -> Fitting:
        return Fitting(min(batch, LARGEST_BATCH), past=self.pilots or self.past)

    @property
    def _latest(self) -> list[Pilot]:
        return (self.pilots or self.past)[-RECENT:]

    @property
    def unfinished(self) -> bool:
        return bool(self.pilots) and self.pilots[-1].unfinished

    @property
    def efficiency(self) -> float:
        """Of the recent batches together, unless the last was far better."""
        inverses = [1 / pilot.efficiency for pilot in self._latest]
        return 1 / min(sum(inverses) / len(inverses), 2 * inverses[-1]) if inverses else 0

    @property
    def acceptance(self) -> float:
        return self._latest[-1].acceptance if self._latest else 0

    @property
    def _recent(self) -> tuple[np.ndarray, np.ndarray]:
        values, errors = np.array([(pilot.log_evidence, pilot.error) for pilot in self._latest]).T
        return values, errors

    @property
    def settled(self) -> bool:
        """A fit that still finds mass has not."""
        if len(self.pilots) < RECENT:
            return False
        values, errors = self._recent
        drift = (values - 2 * errors).max() - (values + 2 * errors).min()
        return bool(errors.max() < CALM_ERROR and drift < CALM_DRIFT)

    @property
    def stalled(self) -> bool:
        rates = [pilot.acceptance for pilot in self.pilots[-2 * STALLING :]]
        return len(rates) == 2 * STALLING and sum(rates[STALLING:]) < GAINING * sum(
            rates[:STALLING]
        )

    @property
    def evidence(self) -> tuple[float, float]:
        """The log evidence and its error, from the recent batches."""
        values, errors = self._recent
        weights = 1 / (errors + 1e-9) / (1 / (errors + 1e-9)).sum()
        return float(weights @ values), float(np.linalg.norm(weights * errors))

    @property
    def final_points(self) -> float:
        """That the final chain would need."""
        return WANTED_DRAWS / max(self.efficiency, 1e-6)

    def worthwhile(self, store, final: float) -> bool:
        """A batch is worth its cost for as long as it is small beside this many final points."""
        learner = store.fitter.summary
        if self.tried >= MOST_BATCHES:
            return False
        enough = NEARLY_EXACT if self.past and not store.populated else 1
        enough = PREDICTED if store.evaluated else enough
        if self.pilots and self.pilots[-1].efficiency > enough and not learner.unweighed:
            return False
        if len(self.pilots) < RECENT or learner.unweighed:
            return True
        last = self.pilots[-1]
        if learner.levels or learner.keeps_modes:
            return last.unfinished or final > LADDER_FITS * self.batch
        stray = max(pilot.tail_mass for pilot in self.pilots[-RECENT:])
        if stray > STRAY * max(1, self.batch / SMALL_BATCH):
            return True
        return not self.stalled and (
            final > 3 * self.batch
            or (np.mean(last.walker_weights > np.log(max(final / 100, 20))) if last.walker_weights.size else 0) > UNREACHED
            or not (store.known.peaks_are_gaussian or self.settled)
        )

    def improve(
        self, evaluator: Evaluator, store, final_budget: float, rng: np.random.Generator
    ) -> None:
        f = store.fitter
        ladder = f.ladder if isinstance(f, AtlasFitter) else f._ladder
        least = 2 * LEAST_PATHS * ladder.usual_cost / CROSSING_SHARE
        batch = int(min(max(self.batch, least), evaluator.remaining))
        pilot = f.improve(evaluator, store.known, batch, int(final_budget / FINAL_PATHS), rng)
        if pilot and isinstance(f, AtlasFitter) and f.hints:
            self.pilots, self.tried = [*self.pilots, pilot], max(self.tried, 1)
            return
        if pilot is not None:
            self.pilots.append(pilot)
            store.known = replace(store.known, outliers=store.known.outliers[:0] if pilot.outliers is None else pilot.outliers)
        largest = max(LARGEST_BATCH, batch)
        self.batch, self.tried = min(BATCH_GROWTH * batch, largest), self.tried + 1
