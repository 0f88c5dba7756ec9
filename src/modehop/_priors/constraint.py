"""What ``constraint=`` leaves of a prior, and the share of it that this is."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, Mask
from .._core.padding import by_batches
from .._core.returns import Outcome, Sloped, note_point, several_values
from .prior import Prior

WANTED_ERROR = 0.005  # of the log share: a small part of a default run's error in the evidence
POOR_ERROR = 0.05  # beyond which the verdict says so
MOST_DRAWS, MOST_VALUES = 2**22, 2**27  # for the share; either takes some seconds
FIRST_DRAWS, BATCH_VALUES = 4096, 2**18
MOST_TRIES = 2**18  # for fresh draws, after which those that measured the share serve again


class Constraint:
    """``function`` takes the user's points as an array. It never costs a likelihood."""

    def __init__(self, function: Any, vectorized: bool, batch_size: int | None) -> None:
        self.function, self.vectorized, self.batch_size = function, vectorized, batch_size
        self.log_share = self.error = 0.0
        self.measured_draws = np.zeros((0, 0))  # some that passed, in working coordinates

    def _call(self, x: Array) -> Any:
        try:
            return self.function(x.copy())
        except Exception as error:
            note_point(error, x, "constraint")
            raise

    def _each(self, points: Array) -> Mask:
        returned = self._call(points) if self.vectorized else list(map(self._call, points))
        found = np.asarray(returned)
        if found.dtype != bool and not (found.dtype.kind in "iuf" and np.isin(found, (0, 1)).all()):
            raise TypeError(f"constraint must return True or False, got {found.ravel()[:3]}")
        if found.size != len(points):
            shape = found.shape if self.vectorized else found.shape[1:]
            raise ValueError(
                f"constraint must return one truth value for each point, got shape {shape}. "
                "Combine several with np.all"
            )
        return found.reshape(-1).astype(bool)

    def allows(self, points: Array) -> Mask:
        return by_batches(self._each, points, self.batch_size) if len(points) else np.zeros(0, bool)

    def _allowed_draws(self, prior: Prior, n: int, rng: np.random.Generator) -> Array:
        points = prior.draw(n, rng)
        return points[self.allows(prior.to_user(points))]

    def measure(self, prior: Prior, names: list[str]) -> None:
        """Count the prior's draws that pass. The seed is fixed, as this is part of the density."""
        rng, kept, hits, tried = np.random.default_rng(0), [], 0, 0
        largest, self.error = max(1, BATCH_VALUES // prior.dim), math.inf
        while self.error > WANTED_ERROR and tried < min(MOST_DRAWS, MOST_VALUES / prior.dim):
            size = min(max(FIRST_DRAWS, tried // 2), largest)
            points = self._allowed_draws(prior, size, rng)
            kept += [points] * (hits < largest)
            hits, tried = hits + len(points), tried + size
            self.error = math.sqrt((tried - hits) / tried / hits) if hits else math.inf
        if not hits:
            raise ValueError(
                f"constraint leaves nothing of the prior of {', '.join(names)}: it was false at "
                f"all {tried:,} draws. If it leaves a little, narrow the prior to that"
            )
        self.log_share, self.measured_draws = math.log(hits / tried), np.concatenate(kept)

    def draw(self, prior: Prior, n: int, rng: np.random.Generator) -> Array:
        """From what is left, in working coordinates."""
        found, tried = self.measured_draws[:0], 0
        while len(found) < n and tried < max(MOST_TRIES, 4 * n):
            size = math.ceil(1.2 * (n - len(found) + 4) / math.exp(self.log_share))
            size = min(size, max(1, BATCH_VALUES // prior.dim))
            found, tried = np.vstack([found, self._allowed_draws(prior, size, rng)]), tried + size
        short = max(n - len(found), 0)
        again = rng.choice(self.measured_draws, short, short > len(self.measured_draws))
        return np.vstack([found[:n], again])

    def warnings(self) -> list[str]:
        return [
            f"The constraint leaves only {math.exp(self.log_share):.1g} of the prior, a share that "
            f"is known to {self.error:.0%}, and the evidence no better. Narrow the prior."
        ] * (self.error > POOR_ERROR)


@dataclass
class CutPrior:
    """A log prior in the user's coordinates, which is called only where the constraint holds.

    None is a flat one, whose gradient is stated so that no differences are taken.
    """

    log_prior: Callable[[Array], Any] | None
    constraint: Constraint

    def __call__(self, x: Array) -> Any:
        allowed = self.constraint.allows(np.atleast_2d(x))
        if self.log_prior is None:
            flat = np.where(allowed, 0.0, -np.inf)
            return Sloped(flat if x.ndim == 2 else flat[0], np.zeros(x.shape))
        if x.ndim == 1:
            return self.log_prior(x) if allowed[0] else -np.inf
        values, gradients = np.full(len(x), -np.inf), None
        if allowed.any():
            found = several_values(self.log_prior(x[allowed]), int(allowed.sum()), "log_prior")
            values[allowed] = found.values
            if found.gradients is not None:
                gradients = np.zeros(x.shape)
                gradients[allowed] = found.gradients
        return Outcome(values, gradients)
