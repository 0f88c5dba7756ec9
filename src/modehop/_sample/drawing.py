"""The last stage of a round: the frozen chain, and the draws that it has made ahead."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field

import numpy as np

from .._checks import Array, State
from .._engine.states import States
from .._evaluation.evaluator import Evaluator
from .._results.draws import object_column
from .._schemes.chain import Chain
from .._schemes.transitions import Ladder
from ..paths._reference import ReferencePath
from .atlas.atlas import Atlas
from .fitting import Fitting
from .mixture.reference import Reference

DEFENSIVE = 0.4  # beside that of warm-up: enough to bound the weights, and to notice missed mass
BLOCK = 1024  # points in a batch, which fills a large pool
LADDER_PATHS = 192  # in a cycle, each of which is a batch at every level
WALKERS_SHARE, FEWEST_WALKERS = 0.25, 8  # of the paths' cost
ACCEPTED_A_DRAW = 0.3  # about; a poor fit makes more proposals for each draw, to save memory
ACCEPTED_A_WALK = 1.3  # likewise, before local moves
LONGEST_STRIDE = 128
# Of the local moves after a jump, over that of the jump: with no gradient; with one, where only
# jumps can weigh the charts; and where moves alone would do.
MOVES_COST = 0.5, 0.15, 8.0


@dataclass
class Drawing:
    reference: Reference | Atlas
    chain: Chain
    strides: int  # in a cycle
    began_at: int  # evaluations
    ahead: list[State] = field(default_factory=list)  # blocks of draws, not yet asked for
    made: int = 0  # draws in each chain

    @classmethod
    def frozen(
        cls,
        evaluator: Evaluator,
        fitter,
        fitting: Fitting,
        chains: int,
        draws: int,
        cycles: int,
        rng: np.random.Generator,
    ) -> Drawing | None:
        """To make at least so many draws a chain, and cycles, from the evaluator's budget."""
        space = evaluator
        if not fitting.efficiency or not (frozen := fitter.frozen(rng)):
            return None
        ladder = frozen.ladder
        left = space.remaining
        if ladder.cost * cycles * (chains + FEWEST_WALKERS) * 4 > left:
            ladder = Ladder(ladder.move)
        ladder.move.divergences = 0
        reference = frozen.reference
        # Moves from a state that no jump has replaced would explore the same ground again.
        longest = left / ladder.cost / chains / cycles / 4 + 1
        stride = int(np.clip(ACCEPTED_A_WALK / max(fitting.acceptance, 0.1), 1, longest))
        moves_cost = (
            MOVES_COST[1 + (fitter.summary.components == 1)] if ladder.move.uses_gradients else MOVES_COST[0]
        )
        moves = int(np.ceil(moves_cost * stride * ladder.level_fraction * ladder.levels / ladder.move.cost))
        paths = min(LADDER_PATHS if moves else BLOCK, left / cycles / ladder.cost / 2)
        if not ladder.levels:
            affordable = left / (1 + WALKERS_SHARE) / (chains * draws)
            stride = max(
                1, int(min(ACCEPTED_A_DRAW / fitting.efficiency, affordable, LONGEST_STRIDE))
            )
        walkers = WALKERS_SHARE * paths * ladder.cost / (ladder.levels + ladder.move.cost)
        typical = frozen.typical(max(int(walkers), FEWEST_WALKERS), rng)
        if typical is None or left < len(typical.values):
            return None
        path = _path(evaluator, reference, ladder)
        if path.with_gradients or path.with_objects:
            start = path.at(typical.points)
        else:
            start = path.weighed(typical)
        chain = Chain(ladder, start, chains, stride, moves)
        strides = max(1, round(paths / (chains * stride)))
        return cls(reference, chain, strides, evaluator.spent)

    def space_out(self, evaluations: int) -> None:
        """Keep fewer draws, until each costs this much."""
        chain = self.chain
        chain.most_draws = max(
            min(chain.stride_cost // (chain.count * evaluations), chain.most_draws), 1
        )
        growth = -(-evaluations * chain.count // chain.stride_cost)
        chain.stride = chain.stride * growth
        self.strides = max(self.strides // growth, 1)

    def levels_at(self, points: Array) -> list[int]:
        """Of the ladder that a path to each of these would take."""
        ladder = self.chain.ladder
        if not isinstance(self.reference, Atlas) or not len(ladder.strides):
            return [ladder.levels] * len(points)
        leaders = self.reference.log_terms(points).max(axis=1).argmax(axis=0)
        return [ladder.levels_at(int(stride)) for stride in ladder.strides[leaders]]

    @property
    def draw_cost(self) -> float:
        """The usual evaluations for one more draw in each chain."""
        chain = self.chain
        saved = chain.count * chain.stride * (chain.ladder.cost - chain.ladder.usual_cost)
        cost = (1 + WALKERS_SHARE) * (chain.stride_cost - saved)
        return cost / chain.draws_a_jump

    def advance(self, evaluator: Evaluator, rng: np.random.Generator) -> bool:
        """Make a cycle, or as much of one as can be paid for. Returns False if that is nothing."""
        chain = self.chain
        path = _path(evaluator, self.reference, self.chain.ladder)
        again = evaluator.density.has_blobs and path.with_gradients  # gradients carry no blobs
        left = path.space.remaining
        blobs = again * chain.count * chain.draws_a_jump
        if left < chain.fixed_cost + chain.stride_cost + blobs:  # spend the rest on plain draws
            chain.stride = 1
            chain.walking = False
        strides = min(self.strides, (left - chain.fixed_cost) // (chain.stride_cost + blobs))
        if strides < 1:
            return False
        states = chain.cycle(path, strides, rng)
        states = States.at(evaluator, states.points) if again else states
        shape = chain.count, len(states.values) // chain.count
        block = {
            "draws": states.points.reshape(*shape, -1),
            "log_prob": states.totals.reshape(shape),
            "log_likelihood": states.values.reshape(shape),
        }
        if evaluator.density.has_blobs:
            by_sweep = np.arange(len(states.values)).reshape(shape).T
            block["blobs"] = object_column(states.select(by_sweep).objects or [], chain.count)
        self.ahead, self.made = [*self.ahead, block], self.made + shape[1]
        return True

    def take(self, most: int) -> State:
        """At most this many of the draws ahead. They are the same however they are asked for."""
        block, *later = self.ahead
        rest = {name: column[:, most:] for name, column in block.items()}
        self.ahead = [rest, *later] if rest["draws"].size else later
        return {name: column[:, :most] for name, column in block.items()}

    @property
    def states(self) -> States:
        """Of the draws ahead."""
        points, totals, values = (
            np.concatenate(
                [block[name].reshape(-1, *block[name].shape[2:]) for block in self.ahead]
            )
            for name in ("draws", "log_prob", "log_likelihood")
        )
        return States(points, values, totals - values)


def _path(evaluator: Evaluator, reference: Reference | Atlas, ladder: Ladder) -> ReferencePath:
    space = evaluator
    gradients = ladder.move.uses_gradients
    return ReferencePath(space, reference, gradients, evaluator.density.has_blobs)
