"""The frozen chain of `sample`: jumps through the reference, and local moves at the target.

Beside the chains whose draws are kept go *walkers*, which make a few local moves between their
jumps. They follow the tails that the reference lacks, and give the evidence from the target's side.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._checks import Array
from .._engine.states import States
from .._geometry import normalised, resampled
from ..paths._reference import ReferencePath, Walkers
from .transitions import Ladder, after_jumps, jumps
from .weights import Weights

MOST_DRAWS_A_JUMP = 32  # of the local moves that follow it, which bounds a cycle's memory
SETTLED_CYCLES, WALK_EVERY = 32, 8  # once walkers have had time to look, they walk less often
REMEMBERED_RETURNS = 64  # paths down, of each walker
OUTLYING = 12.0  # times the mean weight, over the squared acceptance: beyond any fair fit's weights
REACHED = 30  # paths, that must be expected in a region for its mass to be known


@dataclass
class Chain:
    ladder: Ladder
    walkers: Walkers
    count: int  # of the chains
    stride: int = 1  # jumps for each state that is kept
    moves: int = 0  # that follow each of those
    most_draws: int = MOST_DRAWS_A_JUMP
    current: Walkers | None = None
    forward: Weights = field(default_factory=Weights)
    backward: Array | None = None  # (walker, path)
    accepted: int = 0
    cycles: int = 0
    walking: bool = True

    @property
    def draws_a_jump(self) -> int:
        return min(max(self.moves, 1), self.most_draws)

    @property
    def _walkers_moves(self) -> int:
        due = self.cycles < SETTLED_CYCLES or self.cycles % WALK_EVERY == 0
        return max(self.ladder.levels // (2 * self.ladder.move.cost), 1) * (self.walking and due)

    @property
    def fixed_cost(self) -> int:
        """Of the next cycle, for the paths down and the walkers' moves."""
        down = (self.count + len(self.walkers)) * (self.ladder.cost - 1)
        return down + len(self.walkers) * self._walkers_moves * self.ladder.move.cost

    @property
    def stride_cost(self) -> int:
        """Of one stride in every chain, with its moves."""
        return self.count * (self.stride * self.ladder.cost + self.moves * self.ladder.move.cost)

    def cycle(self, path: ReferencePath, strides: int, rng: np.random.Generator) -> States:
        """The next draws, chain after chain. The last of each is where the next cycle starts.

        A jump's local moves start from the state that the chain then holds, so all share their
        batches. Each such state is one of the target, and so each draw is.
        """
        ladder, count, n = self.ladder, self.count, len(self.walkers)
        leaving = Walkers.joined(self.walkers, *([self.current] if self.current else []))
        crossing = ladder.cross(path, count * strides * self.stride, leaving, rng)
        forward, backward = crossing.forward, crossing.backward
        if self.current is None:  # no chain starts from what warm-up left behind
            first = n + resampled(normalised(forward), count, rng)
            first = first if np.isfinite(forward).any() else np.arange(count) % n
            leaving = Walkers.joined(leaving, crossing.arrivals).select(np.append(range(n), first))
            backward = np.append(backward, np.append(backward, forward)[first])
        pool = Walkers.joined(leaving, crossing.arrivals)
        held = n + jumps(backward[n:], forward, rng)
        kept = pool.select(held[:, self.stride - 1 :: self.stride])
        trace = [kept] if not self.moves else []
        for move, moved in enumerate(ladder.move.walk(path, kept, self.moves, rng), 1):
            trace += [moved] * (move * self.draws_a_jump // self.moves > len(trace))
        order = np.arange(len(trace) * len(kept)).reshape(len(trace), count, -1).transpose(1, 2, 0)

        rows = after_jumps(backward[:n], forward, rng)
        walkers = pool.select(rows + count * (rows >= n))
        for moved in ladder.move.walk(path, walkers, self._walkers_moves, rng):
            walkers = moved

        returns = backward[:n, None] if ladder.levels else walkers.log_ratios[:, None]
        returns = returns if self.backward is None else np.hstack([self.backward, returns])
        self.walkers, self.backward = walkers, returns[:, -REMEMBERED_RETURNS:]
        self.current = trace[-1].select(np.arange(1, count + 1) * strides - 1)
        self.forward.add(forward)
        self.accepted += int(np.count_nonzero(held.ravel() == n + count + np.arange(held.size)))
        self.cycles += 1
        return States.joined(*(part.states for part in trace)).select(order)

    @property
    def acceptance(self) -> float:
        return self.accepted / max(self.forward.count, 1)

    @property
    def evidence(self) -> tuple[float, float]:
        """The log evidence, and its Monte Carlo error.

        With no ladder there are many paths for each walker, and either side errs by missing mass.
        """
        assert self.backward is not None
        estimate, error = self.forward.bridged(self.backward)
        return estimate if self.ladder.levels else max(estimate, self.forward.log_mean), error

    @property
    def outlying_share(self) -> float:
        """Of the mass, in a few outlying weights. About as much again may lie beyond the last."""
        if not self.accepted:
            return 0
        limit = self.forward.log_mean + np.log(OUTLYING / self.acceptance**2)
        return self.forward.share_above(limit)

    @property
    def unreached_share(self) -> float:
        """Of the mass, where walkers stay and paths arrive only by luck.

        The evidence from the target's side exceeds that from the reference's by this share.
        """
        assert self.backward is not None
        cap = self.evidence[0] + np.log(max(self.forward.count / REACHED, REACHED))
        lasting = self.backward[:, -2:].min(axis=1)  # one heavy path down may be noise
        return float(np.mean(-np.expm1(np.minimum(np.nan_to_num(cap - lasting), 0))))
