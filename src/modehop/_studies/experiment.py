"""One run of a study: draw a truth, simulate its data, sample blind, and judge the draws.

All of a run's randomness comes from the study's seed and the run's number, so it is the same
alone, on a pool and after a kill.
"""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from .._checks import Array
from .._evaluation.evaluator import Evaluator
from .._model.coordinates import Coordinates
from .._model.target import Target
from .._results.result import Result
from .._results.verdict import ConvergenceWarning
from .._sample.sample import sample
from . import lost
from .ranks import ranks_of, with_ties_restored

MODEL_OPTIONS = frozenset(inspect.signature(Target).parameters)
PRIOR_DRAWS = 512  # enough to give the scale of each parameter
REJECTION_BATCH = 1024
MOST_REJECTED = 2**22  # as for a constraint's share of a prior
CANNOT_DRAW = (
    "calibrate draws each truth from the prior, and cannot draw from {cause}. State the prior by "
    "prior= or prior_transform=, with constraint= for any cut"
)


class Stream(IntEnum):
    """The independent uses of a run's randomness."""

    TRUTH = 0
    DATA = 1
    SAMPLER = 2
    TIES = 3
    SCALES = 4


class ImpossibleTruth(ValueError):
    """The likelihood excludes the very truth from which its data were simulated."""


@dataclass
class Outcome:
    """All that a study keeps of a run. It has either ranks or an error."""

    number: int
    ranks: Array | None = None  # of each parameter, and then of the log likelihood
    height: float = np.nan  # the log likelihood at the truth
    lost: bool = False
    warned: bool = False
    n_evals: int = 0
    error: str | None = None


@dataclass
class Injection:
    """A truth, its data, and the posterior that they give."""

    truth: Array
    data: Any
    target: Target
    working: Array  # the truth, in the sampler's coordinates

    @property
    def given_truth(self) -> Any:
        """The truth as the user's functions get a point: an array, or a dict by name."""
        return self.target._bound(lambda point: point, with_arguments=False)(self.truth.copy())

    def height(self) -> float:
        """The log likelihood at the truth."""
        evaluator = Evaluator(self.target)
        height = float(evaluator.parts(self.working[None])[1][0])
        if not np.isfinite(height):
            raise ImpossibleTruth(
                f"log_likelihood is {'NaN' if evaluator.density.n_nan else height} at the truth "
                f"{self.truth.tolist()}, for the data that simulate made from it. The two must "
                "describe the same model"
            )
        return height


@dataclass(frozen=True)
class Experiment:
    """What the runs of a study share. It is all that a pool's worker needs."""

    simulate: Callable[[Any, np.random.Generator], Any]
    log_likelihood: Callable[..., Any]
    options: dict[str, Any]  # of `sample`
    entropy: list[int]

    def rng(self, number: int, stream: Stream) -> np.random.Generator:
        seed = np.random.SeedSequence(self.entropy, spawn_key=(number, int(stream)))
        return np.random.default_rng(seed)

    def model(self) -> Target:
        """The target, as yet without data."""
        given = {name: value for name, value in self.options.items() if name in MODEL_OPTIONS}
        return Target(self.log_likelihood, **given)

    def injection(self, number: int) -> Injection:
        target = self.model()
        working, truths = draw_prior(target, 1, self.rng(number, Stream.TRUTH))
        injection = Injection(truths[0], None, target, working[0])
        try:
            injection.data = self.simulate(injection.given_truth, self.rng(number, Stream.DATA))
        except Exception as error:
            error.add_note(f"simulate(truth, rng) was called with {injection.given_truth!r}.")
            raise
        if injection.data is None:
            raise TypeError("simulate must return the data, but it returned None")
        target._args = (injection.data, *target._args)
        return injection

    def sampled(self, injection: Injection, number: int, **changes: Any) -> Result:
        own = {name: value for name, value in self.options.items() if name not in MODEL_OPTIONS}
        own["rng"] = self.rng(number, Stream.SAMPLER).integers(2**63, size=4)
        return sample(injection.target, **(own | changes))

    def run(self, number: int) -> Outcome:
        """One whole run, which raises whatever goes wrong."""
        injection = self.injection(number)
        height = injection.height()
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            result = self.sampled(injection, number, progress=False)
        if result._report.stopped == "interrupt":  # it is the study that is to stop
            raise KeyboardInterrupt
        if not result.draws.size:
            raise RuntimeError(result.warnings[0])
        return self._judged(number, injection, height, result)

    def outcome(self, number: int) -> Outcome:
        """One whole run, or else the reason that it failed."""
        try:
            return self.run(number)
        except Exception as error:
            reason = f"{type(error).__name__}: {error}"
            return Outcome(number, lost=isinstance(error, ImpossibleTruth), error=reason)

    def _judged(self, number: int, injection: Injection, height: float, result: Result) -> Outcome:
        period = injection.target._period
        # Between mere bounds the prior is flat, and log_prob is the log likelihood.
        heights = result.log_prob if result.log_likelihood is None else result.log_likelihood
        ranks = ranks_of(
            np.append(injection.truth, height),
            np.dstack([result.draws, with_ties_restored(heights, height)]),
            np.append(period, 0),
            self.rng(number, Stream.TIES),
        )
        _, prior_draws = draw_prior(injection.target, PRIOR_DRAWS, self.rng(number, Stream.SCALES))
        misses = {
            "above": lost.height_above(height, heights),
            "isolation": lost.isolation(injection.truth, result.draws, prior_draws, period > 0),
        }
        is_lost = any(misses[name] > limit for name, limit in lost.LIMITS.items())
        return Outcome(number, ranks, height, is_lost, bool(result.warnings), result.n_evals)


def draw_prior(target: Target, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Exact draws from the prior, in the sampler's coordinates and in the user's."""
    space = Coordinates(target, own_moves=False)
    if not space.supplies_starts:
        raise ValueError(CANNOT_DRAW.format(cause="infinite bounds"))
    if space.constraint and not space.mapped:
        points = _within_constraint(space, n, rng)
        return points, points
    working = space.draw_starts(n, rng)
    assert working is not None
    return working, space.user_points(working)


def _within_constraint(space: Coordinates, n: int, rng: np.random.Generator) -> Array:
    """Up to ``n`` uniform draws from what a constraint leaves of the bounds."""
    assert space.constraint is not None
    kept = np.empty((0, space.dim))
    for _ in range(MOST_REJECTED // REJECTION_BATCH):
        points = space.draw_within_bounds(REJECTION_BATCH, rng)
        assert points is not None
        kept = np.vstack([kept, points[space.constraint.allows(points)]])
        if len(kept) >= n:
            break
    if not len(kept):
        raise ValueError(f"constraint was false at all {MOST_REJECTED:,} draws within the bounds")
    return kept[:n]
