"""The job of the sampler classes: one population, with a choice on each axis."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import paths
from .._checks import Array, State
from .._core import layout
from .._engine import tuning
from .._engine.mixture import log_sum
from .._engine.population import Population, log_betas
from .._engine.state import PopulationState, Travel
from .._engine.states import States
from .._evaluation.evaluator import Evaluator, OutOfBudget
from .._peaks.modes import known_modes
from .._peaks.region import hottest_level, prior_box
from .._peaks.scan import axis_widths
from .._results.draws import check_fits, object_column
from .._results.report import Report
from .._results.result import Result
from .._run.job import DRAWING, START, Job, JobState, Journalled
from .._run.options import Options
from ..ladders._base import Ladder
from ..moves._base import Move
from ..paths._base import Path
from ..swaps._base import Swap
from . import barriers, evidence

DEFAULT_SWEEPS = 1000
TRAVEL_SWEEPS = 1000  # of the first chain, for which every state's level is kept
DEFAULT_HOTTEST = 0.01  # for an EnergyTarget, which has no widths to go by
LEARNING_CONSTANTS = 0.4  # the share of warm-up that simulated tempering runs as itself
MOST_STALLS = 20  # blocks in which some chain never came back to the target level
# Shares of max_evals, chosen to leave at least half of it for the draws.
SET_UP_SHARE, WARM_UP_SHARE, LAST_ROUND_SHARE, SETTLING_SHARE = 0.25, 0.3, 0.45, 0.05


@dataclass(frozen=True)
class Axes:
    scheme: int
    path: Path
    ladder: Ladder
    move: Move
    swap: Swap
    moves_per_swap: int
    modes: Array | str | None
    log_constants: Array | None = None
    local_moves: int = 0

    @property
    def choices(self) -> tuple[tuning.Choice, ...]:
        """The ladder comes last, as the others read a round's trace by the old levels."""
        return self.move, self.swap, self.ladder


@dataclass(kw_only=True)
class TemperingState(JobState):
    budget: int = 0  # of the first call, which warm-up keeps to
    population: PopulationState | None = None
    groups: NDArray[np.int32] | None = None  # for each known peak, the one that stands for its mode
    stalls: int = 0


class TemperingJob(Job[TemperingState]):
    population: Population  # once it is set up

    def __init__(
        self,
        evaluator: Evaluator,
        options: Options,
        starts: Any,
        axes: Axes,
        warmup: int | None,
        keep_levels: bool,
    ) -> None:
        super().__init__(evaluator, options, starts, TemperingState(rng=options.new_rng()))
        self.axes, self.warmup, self.keep_levels = axes, warmup, keep_levels

    def settings(self) -> State:
        return {
            **vars(self.axes),
            "warmup": self.warmup,
            "keep_levels": self.keep_levels,
            "x0": self.starts if self.evaluator.dim else None,
        }

    def _attach(self, population: Population) -> None:
        self.population, population.path = population, self.axes.path
        for choice in self.axes.choices:
            choice._attach(population)

    def export(self) -> TemperingState:
        if self.state.population is None:
            return self.state
        return replace(self.state, population=self.population.export())

    def restore(self, state: TemperingState) -> None:
        self.state = state
        if state.population is not None:
            self._attach(Population.restored(self.evaluator, state.population))
            state.population = self.population.state

    def witnesses(self) -> list[States]:
        running = [self.population.target_states()] if self.state.population else []
        return super().witnesses() + running

    def warm_up(self, sweeps: int, journalled: Journalled) -> None:
        state = self.state
        if state.phase == START:
            starts, state.budget = self.evaluate_starts(), self.evaluator.limit
            if self.evaluator.dim:
                state.starts, state.phase = starts, "set-up"
            else:
                self._set_up(starts)
        elif state.phase == "set-up":
            assert state.starts is not None
            with journalled():
                self._set_up(state.starts)
        elif not (tuning.round_is_over(self.population) or tuning.finished(self.population)):
            if not tuning.advance(self.population, sweeps):
                raise OutOfBudget
        elif self.evaluator.dim:
            with journalled():
                self._end_round()
        else:
            self._end_round()

    def _set_up(self, starts: States) -> None:
        evaluator, axes, chains = self.evaluator, self.axes, self.options.chains
        widths, hottest, modes = np.zeros(0), axes.ladder.hottest, None
        if evaluator.dim:
            budget = self.state.budget - evaluator.spent
            with evaluator.allowing(SET_UP_SHARE * budget):
                few = slice(1 + 2 * (len(starts.values) > 2))
                widths = np.median(
                    axis_widths(evaluator, starts.points[few], starts.totals[few]), axis=0
                )
            if hottest is None or axes.modes is not None:
                box = prior_box(evaluator, starts.points[0], widths)
                hottest = hottest_level(box, widths) if hottest is None else hottest
            if isinstance(axes.path, paths.WSGM):
                modes = evaluator.target._components
            elif axes.modes is not None:
                with evaluator.allowing(SET_UP_SHARE * budget):
                    modes, self.state.groups = known_modes(
                        evaluator, axes.modes, starts, widths, box, self.rng
                    )
        betas = axes.ladder._first(evaluator.dim, DEFAULT_HOTTEST if hottest is None else hottest)
        check_fits(
            f"{chains:,} chains of {len(betas):,} levels",
            chains * len(betas) * (6 * evaluator.dim + 100),
            "Use fewer chains or levels.",
        )
        sources = self._sources(len(starts.values), len(betas))
        population = Population.create(evaluator, starts, sources, betas, widths, self.rng)
        if modes is not None:
            population.confine(np.concatenate([starts.points, modes.centres]))
        population.state.moves_per_swap = axes.moves_per_swap
        self._attach(population)
        axes.path._install(population, modes)
        for choice in axes.choices:
            choice._install(population)
        self._plan_warm_up(population)
        self.state.population, self.state.phase = population.state, "warm-up"

    def _sources(self, n_starts: int, n_levels: int) -> Any:
        chains = self.options.chains
        if self.evaluator.dim and np.ndim(self.starts) == 3:
            if self.starts.shape[:2] != (chains, n_levels):
                expected = (chains, n_levels, self.evaluator.dim)
                raise ValueError(
                    f"x0 with three axes must have shape {expected}, got {self.starts.shape}"
                )
            return np.arange(n_starts).reshape(chains, n_levels)
        stride = chains if n_starts > chains else 0
        return (np.arange(chains)[:, None] + stride * np.arange(n_levels)) % n_starts

    def _plan_warm_up(self, population: Population) -> None:
        """Every scheme warms up by parallel tempering, which fills all of the levels at once."""
        sweeps = self.warmup
        if sweeps is None:
            left = self.state.budget - self.evaluator.spent
            sweeps = min(DEFAULT_SWEEPS, int(WARM_UP_SHARE * left / population.sweep_cost))
        settling = LEARNING_CONSTANTS if self._learns_constants else tuning.SETTLING
        tuning.begin(population, sweeps, settling)
        if self.axes.scheme == layout.SIMULATED:
            given = self.axes.log_constants
            population.state.log_constants = (
                np.zeros(len(population.betas)) if given is None else given.copy()
            )

    @property
    def _learns_constants(self) -> bool:
        return self.axes.scheme == layout.SIMULATED and self.axes.log_constants is None

    def _end_round(self) -> None:
        population, budget = self.population, self.state.budget
        state = population.state
        if tuning.round_is_over(population):
            betas = population.betas
            seen = tuning.retune(population, self.axes.choices)
            if self._learns_constants:
                state.log_constants = _stepping_stones(seen, betas, population.betas)
            if self.warmup is None and self.evaluator.spent > LAST_ROUND_SHARE * budget:
                tuning.cut_short(population, int(SETTLING_SHARE * budget / population.sweep_cost))
            if self._learns_constants and not tuning.in_rounds(population):
                state.scheme, state.tune_constants, state.ladder_rule = layout.SIMULATED, True, None
            return
        tuning.freeze(population, self.axes.choices)
        state.scheme, state.local_moves = self.axes.scheme, self.axes.local_moves
        state.tune_constants = False
        if self.axes.scheme == layout.PARALLEL:
            levels = np.zeros((TRAVEL_SWEEPS, len(population.betas)), np.int32)
            state.travel = Travel(levels, state.sweep)
        self.evaluator.density.highest_energy = -np.inf  # the start's is no barrier
        evidence.begin(population)
        self.state.phase = DRAWING

    def draw(self, sweeps: int, most: int, journalled: Journalled) -> State:
        population, groups = self.population, self.state.groups
        recorded, objects = population.run(sweeps, self.keep_levels)
        population.check_proper()
        levels = recorded
        if self.keep_levels:
            recorded = recorded[:, :, population.state.target_level]
        columns = _columns(recorded, objects, population.target.names)
        if self.keep_levels:
            columns["level_draws"] = levels[..., layout.KEPT_POINT :]
        if self._locations() is not None:
            labels = recorded[..., layout.KEPT_LABEL].astype(np.int32)
            columns["labels"] = labels if groups is None else groups[labels]
        return columns

    def exhausted(self) -> bool:
        if self.evaluator.remaining < self.population.largest_sweep_cost:
            return True
        self.state.stalls += 1
        if self.state.stalls > MOST_STALLS:
            raise RuntimeError(
                "simulated tempering keeps failing to return to the target level. Check "
                "log_constants, or raise warmup so that they are learnt better"
            )
        return False

    def _locations(self) -> Array | None:
        modes, rescaling = self.population.state.modes, self.population.state.rescaling
        if modes is not None:
            return modes.centres
        if rescaling is None:
            return None
        return rescaling.centres if rescaling.landmarks is None else rescaling.landmarks

    def default_draws(self, kept: int, result: Callable[[], Result]) -> int:
        return DEFAULT_SWEEPS

    def expected_warm_up(self) -> float:
        sweeps = DEFAULT_SWEEPS if self.warmup is None else self.warmup
        return 1 + sweeps * self.population.sweep_cost if self.state.population else np.inf

    def _stats(self) -> State:
        state = self.population.state
        stats: State = {"move_rates": self.population.rates("moves")}
        if state.chains["tried"].any():
            stats["acceptance"] = state.chains["taken"].sum() / state.chains["tried"].sum()
        if state.log_constants is not None:
            stats["log_constants"] = state.log_constants.copy()
        if state.modes is not None:
            shares = np.exp(state.modes.log_weights - log_sum(state.modes.log_weights))
            groups = np.arange(len(shares)) if self.state.groups is None else self.state.groups
            stats["mode_shares"] = np.bincount(groups, shares, len(shares))
        return stats

    def report(self) -> Report:
        if self.state.population is None:
            return Report()
        population, state, stats = self.population, self.population.state, self._stats()
        warnings = barriers.warnings(population, self.axes.ladder) if self.warm else []
        for choice in self.axes.choices:
            choice._report(population, stats, warnings)
        report = Report(
            betas=population.betas,
            swap_rates=population.rates("swaps"),
            round_trips=int(state.chains["round_trips"].sum()),
            locations=self._locations(),
            stats=stats,
            warnings=warnings,
        )
        if report.locations is not None:
            self.state.n_modes = len(report.locations)
            if self.axes.scheme == layout.PARALLEL:
                report.useful_swaps = population.slots["useful_taken"].sum(axis=0)[:-1]
        if estimate := evidence.estimate(population):
            report.log_evidence, report.log_evidence_error = estimate
        if state.travel is not None:
            report.travel = state.travel.levels[: state.sweep - state.travel.first]
        return report


def _columns(recorded: Array, objects: list[Any] | None, names: Sequence[str] | None) -> State:
    """The engine's records of the target level, as columns of draws."""
    columns = {
        "draws": recorded[..., layout.KEPT_POINT :],
        "log_prob": recorded[..., layout.KEPT_TOTAL],
    }
    if objects and not columns["draws"].shape[-1]:
        columns["draws"] = object_column(_padded(objects, names), len(recorded))
    elif objects:
        columns["blobs"] = object_column(objects, len(recorded))
    return columns


def _padded(records: list[Array], names: Sequence[str] | None) -> list[Array]:
    """Fill records out with NaN, to the number of names or else to the longest."""
    longest = max(map(len, records))
    if names is not None and longest > len(names):
        raise ValueError(f"record returned {longest} numbers, but there are {len(names)} names")
    width = longest if names is None else len(names)
    return [
        record if len(record) == width else np.append(record, [np.nan] * (width - len(record)))
        for record in records
    ]


def _stepping_stones(seen: tuning.Round, betas: Array, new_betas: Array) -> Array:
    """Minus the log normaliser of each new level, from a round on the old ladder."""
    cooling = seen.trace[..., layout.KEPT_COOLING].reshape(-1, len(betas))
    steps = [log_sum(column) - np.log(len(column)) for column in cooling.T[1:]]
    constants = np.append(0, np.cumsum(np.nan_to_num(steps, neginf=0)))
    # The part that is linear in beta, which may be huge, is not left to the interpolation.
    slope = np.median(seen.trace[:, :, 0, layout.KEPT_SLOPE])
    old, new = -log_betas(betas), -log_betas(new_betas)
    return np.interp(new, old, constants + slope * betas) - slope * new_betas
