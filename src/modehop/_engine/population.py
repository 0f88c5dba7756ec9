"""The states of every chain at every level, and the calls that run the engine on them."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import Array, Indices
from .._core import layout
from .._core.engine import Engine, Recording, empty_stocks, evaluations_per_state
from .._evaluation.evaluator import Evaluator, OutOfBudget
from .._evaluation.threads import Pace
from .._model.target import EnergyTarget
from .mixture import Mixture
from .state import PopulationState
from .states import States

REACH = 1e6  # hot levels stay within this many widths of the start
RUNAWAY = 1e13  # a target level that gets this many widths away is taken to be improper
IMPROPER = (
    "the density does not fall off along {name}, so it cannot be normalised. Give that "
    "coordinate finite bounds, or a proper prior"
)
COUNTERS = (
    "moves_tried",
    "moves_taken",
    "swaps_tried",
    "swaps_taken",
    "useful_tried",
    "useful_taken",
)


def log_betas(betas: Array) -> Array:
    """Finite even at beta 0, so that levels can be compared and interpolated."""
    return np.log(np.maximum(betas, 1e-300))


def _unchanged(item: Any) -> Any:
    return item


class Population:
    """``state`` is plain data. The Python functions that choices attach are kept beside it."""

    def __init__(self, evaluator: Evaluator, state: PopulationState) -> None:
        self.evaluator, self.target, self.dim = evaluator, evaluator.target, evaluator.dim
        self.state = state
        opaque = isinstance(self.target, EnergyTarget)
        self.copy = self.target._copy if opaque else None
        self.record = self.target._record if opaque else None
        self.custom_move: tuple[Any, Any, bool] = (None, None, False)
        self.interactive_moves: list[Any] = []
        self.swap: Any = None
        self.path: Any = None
        self._pace = Pace()

    @classmethod
    def create(
        cls,
        evaluator: Evaluator,
        starts: States,
        sources: Indices,
        betas: Array,
        widths: Array,
        rng: np.random.Generator,
    ) -> Population:
        """``sources`` says which start each (chain, level) takes."""
        chains = layout.aligned_zeros(len(sources), layout.CHAIN)
        chains["stream"] = layout.new_streams(rng, len(sources))
        state = PopulationState(
            chains=chains,
            slots=np.empty(0, layout.SLOT),
            table=np.empty(0),
            reach=np.empty(0),
            widths=widths,
            rng=np.random.Generator(np.random.PCG64(rng.integers(2**63))),
            move_weights=np.eye(layout.N_MOVES)[layout.WALK],
        )
        population = cls(evaluator, state)
        population.confine(starts.points)
        population._lay_out(
            starts.select(sources), betas, np.ones((*sources.shape, layout.N_SCALES))
        )
        return population

    @classmethod
    def restored(cls, evaluator: Evaluator, saved: PopulationState) -> Population:
        decode = getattr(evaluator.target, "_decode", None)
        return cls(evaluator, _with_live_objects(saved, decode or _unchanged))

    def export(self) -> PopulationState:
        return _with_live_objects(self.state, getattr(self.target, "_encode", None) or _unchanged)

    @property
    def slots(self) -> NDArray[Any]:
        return self.state.slots

    @property
    def betas(self) -> Array:
        return self.slots["beta"][0].copy()

    @property
    def rng(self) -> np.random.Generator:
        return self.state.rng

    def _engine(self) -> Engine:
        """One is bound for each call, so that none can outlive the arrays that it points to."""
        walk = self.state.walk
        if walk is not None and walk.stocks is None:
            walk.stocks = empty_stocks(self.slots.shape, self.dim)
        return Engine(self, self.evaluator.density)

    def confine(self, points: Array) -> None:
        """Keep hot levels near these points along unbounded coordinates, so they stay proper."""
        margin, largest = REACH * self.state.widths, np.finfo(float).max
        lower, upper = self.evaluator.lower, self.evaluator.upper
        reach = np.zeros((2, layout.padded(self.dim)))
        reach[0, : self.dim] = np.where(np.isinf(lower), points.min(axis=0) - margin, lower)
        reach[1, : self.dim] = np.where(np.isinf(upper), points.max(axis=0) + margin, upper)
        self.state.reach = np.clip(reach, -largest, largest)

    @property
    def reach(self) -> Array:
        """The lower and the upper corner of the box that the hot levels keep to."""
        return self.state.reach[:, : self.dim]

    @property
    def extent(self) -> Array:
        """How far the hot levels can range along each coordinate."""
        return 2 * np.minimum(np.diff(0.5 * self.reach, axis=0)[0], np.finfo(float).max / 2)

    def states(self, rows: Indices) -> States:
        table = self.state.table
        points = table[:, layout.POINT : layout.POINT + self.dim]
        whole = States(points, table[:, layout.VALUE], table[:, layout.PRIOR], self.state.objects)
        return whole.select(rows)

    def target_states(self) -> States:
        return self.states(self.slots["row"][:, self.state.target_level])

    def put(self, rows: Indices, states: States) -> None:
        """Overwrite rows of the table, and rebuild what they cache."""
        table, objects, (lower, upper) = self.state.table, self.state.objects, self.reach
        table[rows, layout.POINT : layout.POINT + self.dim] = states.points
        table[rows, layout.VALUE], table[rows, layout.PRIOR] = states.values, states.priors
        table[rows, layout.FAR] = ((states.points < lower) | (states.points > upper)).any(axis=1)
        if objects is not None and states.objects is not None:
            for row, item in zip(rows, states.objects, strict=True):
                objects[row] = item if self.copy is None else self.copy(item)
        self._engine().describe(rows)

    def _lay_out(self, states: States, betas: Array, scales: Array) -> None:
        """Make a fresh table: for each chain, a row and a spare for each level, and a stash."""
        state = self.state
        n_chains, n_levels = len(state.chains), len(betas)
        width = layout.POINT + layout.padded(self.dim) + layout.padded(len(state.modes or ()))
        rows = np.arange(n_chains * (2 * n_levels + 1)).reshape(n_chains, -1)
        state.slots = slots = layout.aligned_zeros((n_chains, n_levels), layout.SLOT)
        slots["stream"] = layout.new_streams(self.rng, n_chains, n_levels)
        slots["beta"], slots["scale"], slots["replica"] = betas, scales, np.arange(n_levels)
        slots["row"], slots["spare"] = rows[:, :-1:2], rows[:, 1::2]
        state.target_level = int(np.flatnonzero(betas == 1)[0])
        state.chains["stash"], state.chains["level"] = rows[:, -1], state.target_level
        state.table = layout.aligned_zeros((rows.size, width))
        state.objects = None if states.objects is None else [None] * rows.size
        if state.walk is not None:
            state.walk.stocks = None
        self.put(slots["row"].ravel(), states)

    def set_path(self, path: int, modes: Mixture | None = None) -> None:
        states = self.states(self.slots["row"])
        self.state.path, self.state.modes = path, modes
        self._lay_out(states, self.betas, self.slots["scale"])

    def set_ladder(self, betas: Array) -> None:
        """Move to new levels, each of which inherits from the nearest old one."""
        old, new = log_betas(self.betas), log_betas(betas)
        nearest = abs(new[:, None] - old).argmin(axis=1)
        scales = self.slots["scale"][:, nearest]
        growth = np.exp(np.clip(0.5 * (old[nearest] - new), -1, 1))
        scales[..., [layout.WALK, layout.ONLINE_WALK]] *= growth[:, None]
        states = self.states(self.slots["row"][:, nearest])
        self.state.inherit(nearest)
        if len(betas) == len(old) and betas[self.state.target_level] == 1:
            self.slots["beta"], self.slots["scale"] = betas, scales
        else:
            self._lay_out(states, betas, scales)

    def reset_counters(self) -> None:
        for name in COUNTERS:
            self.slots[name] = 0
        for name in ("round_trips", "tried", "taken"):
            self.state.chains[name] = 0

    def rates(self, kind: str) -> Array:
        """The acceptance of "moves", "swaps" or "useful" swaps by level, NaN if none was tried."""
        tried, taken = (self.slots[f"{kind}_{name}"].sum(axis=0) for name in ("tried", "taken"))
        rates = np.where(tried > 0, taken, np.nan) / np.maximum(tried, 1)
        return rates if kind == "moves" else rates[:-1]

    @property
    def _state_cost(self) -> int:
        return evaluations_per_state(self.state.newton, self.dim)

    def afford(self, states: int) -> None:
        if states * self._state_cost > self.evaluator.remaining:
            raise OutOfBudget

    @property
    def move_costs(self) -> tuple[int, int]:
        """The usual evaluations in one step of the dearest move, and the most."""
        usual, most = zip((1, 1), *(m._cost(self.dim) for m in self.interactive_moves), strict=True)
        return max(usual) * self._state_cost, max(most) * self._state_cost

    def _sweep_cost(self, move_cost: int) -> int:
        state, (chains, levels) = self.state, self.slots.shape
        moves, swapping = levels * state.moves_per_swap, 0
        if state.scheme == layout.TRANSITIONS:
            passes = 2 + (state.stones is not None)  # up, down, and one for the evidence
            moves = passes * (levels - 1) * state.moves_per_swap + state.local_moves
        elif state.scheme == layout.PARALLEL and state.rescaling is not None:
            rescaled = chains * min(state.rescaling.levels, levels)
            swapping = rescaled * self._state_cost + state.rescaling.cost
        return max(1, chains * moves * move_cost + swapping)

    @property
    def sweep_cost(self) -> int:
        """The evaluations to plan on for a sweep."""
        return self._sweep_cost(self.move_costs[0])

    @property
    def largest_sweep_cost(self) -> int:
        """Only simulated tempering can take more."""
        return self._sweep_cost(self.move_costs[1])

    def _chains_are_independent(self) -> bool:
        """Whether a thread can run one chain through a block with no word from the others."""
        state = self.state
        return (
            self.evaluator.density.native
            and not (state.ladder_rule or state.generators or self.interactive_moves)
            and not (state.newton and state.newton.has_hessian)
            and (state.rescaling is None or state.rescaling.landmarks is None)
            and state.swap != layout.RULE
            and state.scheme != layout.SIMULATED
        )

    def advance(self, n: int, recording: Recording | None = None) -> int:
        """Make up to n sweeps, as the budget allows, and return how many were made."""
        evaluator, state, cost = self.evaluator, self.state, self.sweep_cost
        reserve = 0
        if state.scheme != layout.SIMULATED or state.tune_constants:
            # The most is seldom needed, so the last sweeps are tried singly until one runs out.
            reserve = self._sweep_cost(self._state_cost) if self.largest_sweep_cost > cost else 0
            sure = (evaluator.remaining - reserve) // self.largest_sweep_cost
            n = min(n, max(sure, int(evaluator.remaining >= cost + reserve)))
        if state.stones is not None:
            n = min(n, state.stones.make_room(state.sweep))
        if n <= 0:
            return 0
        chains, levels = self.slots.shape
        threads, by_chain, patient = self._pace.choose(
            evaluator.threads if evaluator.compiled else 1,
            chains if self._chains_are_independent() else 1,
            batch=chains * (levels if state.scheme == layout.PARALLEL else 1),
            block=n * cost,
        )
        engine = self._engine()
        if recording is not None:
            engine.record_into(recording)
        spent, start = evaluator.spent, time.perf_counter()
        with evaluator.allowing(evaluator.remaining - reserve):
            made = engine.advance(state.sweep, n, threads, by_chain, patient, evaluator.remaining)
        self._pace.observe((time.perf_counter() - start) / max(evaluator.spent - spent, 1), threads)
        state.sweep += made
        return made

    def run(self, n: int, all_levels: bool = False) -> tuple[Array, list[Any] | None]:
        """Make up to n sweeps. Returns what was recorded, by (chain, sweep), and the objects."""
        chains, levels = self.slots.shape
        buffer = np.empty((chains, n, *[levels] * all_levels, layout.KEPT_POINT + self.dim))
        objects: list[Any] | None = None if self.state.objects is None else []
        made = self.advance(n, Recording(buffer, self.state.sweep, 1, objects))
        return buffer[:, :made], objects

    def check_proper(self) -> None:
        points, (lower, upper) = self.target_states().points, self.reach
        beyond = np.maximum(lower - points, points - upper) / RUNAWAY > self.state.widths
        for i in np.flatnonzero(beyond.any(axis=0)):
            raise ValueError(IMPROPER.format(name=self.evaluator.names[i]))


def _with_live_objects(state: PopulationState, convert: Callable[[Any], Any]) -> PopulationState:
    """A state with the objects of its slots converted, and those of its spare rows left out."""
    if state.objects is None:
        return state
    live = set(state.slots["row"].ravel().tolist())
    objects = [convert(item) if row in live else None for row, item in enumerate(state.objects)]
    return replace(state, objects=objects)
