"""The frozen chain of a round: its plan, and the draws that it has made ahead."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._checks import Array, State
from .._engine.states import States
from .._evaluation.evaluator import Evaluator
from .._results.draws import object_column
from .._schemes.chain import Chain
from .._schemes.transitions import Ladder
from ..paths._reference import ReferencePath
from .atlas.atlas import Atlas
from .fitters.contract import Frozen
from .mixture.reference import Reference
from .status import ChainStatus, PilotStatus

DIRECT_PATHS = 1024  # in a cycle with no ladder: one batch, which fills a large pool
LADDER_PATHS = 192  # in a cycle with one, each of which is a batch at every level
WALKERS_SHARE, FEWEST_CHAIN_WALKERS = 0.25, 8  # of the paths' cost
ACCEPTED_A_DRAW = 0.3  # about; a poor fit makes more proposals for each draw, to save memory
ACCEPTED_A_WALK = 1.3  # likewise, before local moves, which would otherwise cover the same ground
LEAST_EFFICIENCY = 0.1  # of the acceptance: a lower one comes of a single heavy weight
LONGEST_STRIDE = 128
LEAST_CYCLES = 8  # as walkers need time to follow a tail
STICKY_STRIDE = 4  # from which a local move adds little to a draw's cost, and frees a stuck chain
# The cost of the local moves after a jump, over that of the jump: with no gradient; with one,
# where only jumps can weigh the charts; and with a single chart, where moves alone would do.
PLAIN_MOVES, ATLAS_MOVES, ONE_CHART_MOVES = 0.5, 0.15, 8.0
TRIAL_DRAWS, TRIAL_JUMPS = 4000, 1500  # in all chains, and accepted: what a chain is checked on


@dataclass(frozen=True)
class Goal:
    """What a chain should be able to pay for."""

    chains: int
    draws: int = 1  # in each
    evals_per_draw: int = 1  # at least


class Plan(NamedTuple):
    """How a chain spends each cycle."""

    stride: int  # jumps for each state that is kept
    moves: int  # that follow each of those
    kept: int  # such states, in each chain
    walkers: int


def planned(
    ladder: Ladder, moves_cost: float, pilots: PilotStatus, goal: Goal, budget: int
) -> Plan:
    """The plan that reaches the goal within this many evaluations."""
    paths = budget / LEAST_CYCLES / ladder.cost / 2
    if ladder.levels:
        longest = paths / goal.chains / 2 + 1
        stride = int(np.clip(ACCEPTED_A_WALK / max(pilots.acceptance, 0.1), 1, longest))
        paths = min(paths, LADDER_PATHS)
    else:
        affordable = budget / (1 + WALKERS_SHARE) / (goal.chains * goal.draws)
        efficiency = max(pilots.efficiency, LEAST_EFFICIENCY * pilots.acceptance)
        stride = max(1, int(min(ACCEPTED_A_DRAW / efficiency, affordable, LONGEST_STRIDE)))
        paths = min(paths, DIRECT_PATHS)
    moves = moves_cost * stride * ladder.level_fraction * ladder.levels / ladder.move.cost
    if not ladder.levels and stride >= STICKY_STRIDE * ladder.move.cost:
        moves = 1
    walkers = WALKERS_SHARE * paths * ladder.cost / (ladder.levels + ladder.move.cost)
    kept = max(1, round(paths / (goal.chains * stride)))
    return Plan(stride, int(np.ceil(moves)), kept, max(int(walkers), FEWEST_CHAIN_WALKERS))


def _path(evaluator: Evaluator, reference: Reference | Atlas, ladder: Ladder) -> ReferencePath:
    return ReferencePath(
        evaluator, reference, ladder.move.uses_gradients, evaluator.density.has_blobs
    )


@dataclass
class Drawing:
    reference: Reference | Atlas
    chain: Chain
    kept: int  # states of each chain, in a cycle
    began_at: int  # evaluations
    ahead: list[State] = field(default_factory=list)  # blocks of draws, not yet asked for
    made: int = 0  # draws in each chain

    @classmethod
    def begun(
        cls,
        evaluator: Evaluator,
        frozen: Frozen,
        pilots: PilotStatus,
        goal: Goal,
        rng: np.random.Generator,
    ) -> Drawing | None:
        """A chain after its first cycle. None if the evaluator's budget cannot pay for one."""
        ladder = frozen.ladder
        budget = evaluator.remaining
        if 4 * ladder.cost * LEAST_CYCLES * (goal.chains + FEWEST_CHAIN_WALKERS) > budget:
            ladder = Ladder(ladder.move)
        ladder.move.divergences = 0
        moves_cost = PLAIN_MOVES
        if isinstance(frozen.reference, Atlas):
            moves_cost = ATLAS_MOVES if len(frozen.reference.charts) > 1 else ONE_CHART_MOVES
        plan = planned(ladder, moves_cost, pilots, goal, budget)
        if budget < plan.walkers:
            return None
        typical = frozen.typical(plan.walkers, rng)
        path = _path(evaluator, frozen.reference, ladder)
        complete = not (path.with_gradients or path.with_objects)
        walkers = path.weighed(typical) if complete else path.at(typical.points)
        chain = Chain(ladder, walkers, goal.chains, plan.stride, plan.moves)
        drawing = cls(frozen.reference, chain, plan.kept, evaluator.spent)
        drawing._space_out(goal.evals_per_draw)
        return drawing if drawing.advance(evaluator, rng) else None

    def _space_out(self, evaluations: int) -> None:
        """Keep fewer draws, until each costs this much."""
        chain = self.chain
        least_cost = chain.count * evaluations
        chain.most_draws = int(np.clip(chain.stride_cost // least_cost, 1, chain.most_draws))
        growth = -(-least_cost // chain.stride_cost)
        chain.stride *= growth
        self.kept = max(self.kept // growth, 1)

    @property
    def can_be_judged(self) -> bool:
        """Whether it has made draws enough for its check. With few jumps, that takes more."""
        wanted = TRIAL_DRAWS if self.chain.accepted >= TRIAL_JUMPS else 4 * TRIAL_DRAWS
        return self.made * self.chain.count >= wanted

    def status(self, evaluator: Evaluator) -> ChainStatus:
        chain = self.chain
        return ChainStatus(
            evaluator.spent - self.began_at,
            chain.ladder.levels,
            chain.forward.count,
            chain.accepted if chain.ladder.levels else chain.forward.effective,
            self.missing_share,
            chain.forward.tail_index,
            chain.ladder.move.divergences,
        )

    @property
    def missing_share(self) -> float:
        """About the share of the mass that the jumps reach only by luck."""
        chain = self.chain
        outlying = chain.outlying_share / 2 if chain.ladder.levels else chain.outlying_share
        return max(chain.unreached_share, outlying)

    def levels_at(self, points: Array) -> list[int]:
        """The length of the ladder that a path to each of these points would take."""
        ladder = self.chain.ladder
        if not isinstance(self.reference, Atlas) or not len(ladder.strides):
            return [ladder.levels] * len(points)
        leaders = self.reference.log_terms(points).max(axis=1).argmax(axis=0)
        return [ladder.levels_at(int(stride)) for stride in ladder.strides[leaders]]

    def affordable(self, evaluations: int) -> float:
        """About how many more draws in each chain these would buy, less a cycle and a half."""
        chain = self.chain
        saved = chain.count * chain.stride * (chain.ladder.cost - chain.ladder.usual_cost)
        strides = evaluations / (1 + WALKERS_SHARE) / (chain.stride_cost - saved)
        return max(strides - 1.5 * self.kept, 0) * chain.draws_a_jump

    def advance(self, evaluator: Evaluator, rng: np.random.Generator) -> bool:
        """Make a cycle, or as much of one as can be paid for. Returns False if that is nothing."""
        chain = self.chain
        path = _path(evaluator, self.reference, chain.ladder)
        has_blobs = evaluator.density.has_blobs
        # Gradients carry no blobs, so each draw is then evaluated again.
        repeats = chain.count * chain.draws_a_jump if has_blobs and path.with_gradients else 0
        if evaluator.remaining < chain.fixed_cost + chain.stride_cost + repeats:
            chain.stride = 1  # the rest goes on plain draws
            chain.walking = False
        affordable = (evaluator.remaining - chain.fixed_cost) // (chain.stride_cost + repeats)
        if affordable < 1:
            return False
        states = chain.cycle(path, min(self.kept, affordable), rng)
        if repeats:
            states = States.at(evaluator, states.points)
        self.keep(states)
        if has_blobs:
            rows = np.arange(len(states.values)).reshape(chain.count, -1).T
            self.ahead[-1]["blobs"] = object_column(states.select(rows).objects or [], chain.count)
        return True

    def keep(self, states: States) -> None:
        """Add these states, which are listed chain after chain, to the draws ahead."""
        rows = np.arange(len(states.values)).reshape(self.chain.count, -1)
        columns = {
            "draws": states.points,
            "log_prob": states.totals,
            "log_likelihood": states.values,
        }
        self.ahead.append({name: column[rows] for name, column in columns.items()})
        self.made += rows.shape[1]

    def take(self, most: int) -> State:
        """At most this many of the draws ahead. They are the same however they are asked for."""
        block, *later = self.ahead
        rest = {name: column[:, most:] for name, column in block.items()}
        self.ahead = [rest, *later] if rest["draws"].size else later
        return {name: column[:, :most] for name, column in block.items()}

    @property
    def states(self) -> States:
        """The states of the draws ahead."""
        points, totals, values = (
            np.concatenate([np.concatenate(block[name]) for block in self.ahead])
            for name in ("draws", "log_prob", "log_likelihood")
        )
        return States(points, values, totals - values)
