"""Steps that leave the reference invariant, so that only its errors reject (Cotter et al. 2013)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._checks import Array, Mask
from .._core import layout, reference_moves
from ..paths._reference import Frames, ReferencePath, Walkers

STEPS_A_FRAME = 8  # before a state picks its component again; a ladder has a multiple of this
WANTED_RATE = 0.28  # sizes vary from step to step, so it is above 0.234
LARGEST_SIZE = 0.6  # longer steps are nearly fresh draws, which never follow a tail outwards
SIZE_SPREAD = 0.7  # in log size, as the best size differs from place to place
SPARSE_SHARE = 0.3  # of steps, which redraw one coordinate: a discrete one needs a long step


@dataclass
class CrankNicolson:
    size: float = 0.5
    rate: float = WANTED_RATE  # of acceptance, in the last step that tuned it
    divergences: int = 0

    cost: ClassVar[int] = 1
    uses_gradients: ClassVar[bool] = False
    shortest_ladder: ClassVar[int] = 4 * STEPS_A_FRAME
    least_direct: ClassVar[float] = 0.03  # the acceptance with no ladder, below which one may pay

    @property
    def forgetting(self) -> float:
        """About how much of its past a walker forgets in a step."""
        return self.rate * self.size**2 / 2

    def can_leave(self, walkers: Walkers) -> Mask:
        """Which states a path up may start from. No step ever enters zero density."""
        return np.isfinite(walkers.log_ratios)

    def _steps(
        self,
        path: ReferencePath,
        walkers: Walkers,
        betas: Array,
        rng: np.random.Generator,
        tuning: bool = False,
    ) -> Iterator[Walkers]:
        """One step at each row of ``betas``, which is (step, walker)."""
        streams = layout.new_streams(rng, len(walkers))
        sparse_share = SPARSE_SHARE * (walkers.states.points.shape[1] > 1)
        for step, beta in enumerate(betas):
            if step % STEPS_A_FRAME == 0:
                frames: Frames = path.reference.frames(
                    walkers.states.points, walkers.components, rng
                )
                z = frames.z
            sizes = np.full(len(z), self.size) / np.sqrt(beta)
            moved, whole = reference_moves.crank_nicolson(
                z, sizes, SIZE_SPREAD, sparse_share, streams
            )
            proposed = path.at(frames.points(moved))
            falls = beta * (walkers.log_ratios - proposed.log_ratios)
            accepted = rng.exponential(size=len(z)) > falls
            z, walkers = np.where(accepted[:, None], moved, z), walkers.moved(accepted, proposed)
            if tuning and whole.any():
                self.rate = float(accepted[whole].mean())
                self.size = float(
                    np.clip(self.size * np.exp(self.rate - WANTED_RATE), 1e-4, LARGEST_SIZE)
                )
            yield walkers

    def walk(
        self,
        path: ReferencePath,
        walkers: Walkers,
        count: int,
        rng: np.random.Generator,
        tuning: bool = False,
    ) -> Iterator[Walkers]:
        """The states after each of so many moves at the target."""
        return self._steps(path, walkers, np.ones((count, 1)), rng, tuning)

    def anneal(
        self, path: ReferencePath, walkers: Walkers, betas: Array, rng: np.random.Generator
    ) -> tuple[Walkers, Array, Array]:
        """Carry each walker along its column of ``betas``, with a step at each inner level.

        Also returns the log weights (Neal 2001), and the log ratios met, as (level, walker).
        """
        log_ratios = [walkers.log_ratios]
        for moved in self._steps(path, walkers, betas[1:-1], rng):
            log_ratios.append(moved.log_ratios)
            walkers = moved
        table = np.array(log_ratios)
        return walkers, (np.diff(betas, axis=0) * table).sum(axis=0), table
