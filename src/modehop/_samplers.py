"""The sampler classes. Each fills in the five axes of one engine."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _checks, ladders, moves, paths, swaps
from ._core import layout
from ._evaluation.evaluator import Evaluator
from ._model.target import EnergyTarget, Target, checked_names
from ._parameters.labels import in_order
from ._results.result import Result
from ._run.driver import Driver
from ._run.options import Options, PathLike, Seed
from ._schemes.tempering import Axes, TemperingJob
from .ladders._base import Ladder
from .ladders._fixed import Fixed
from .moves._base import Move
from .paths._base import Path
from .swaps._base import Named, Swap

Levels = ArrayLike | Ladder | None
Modes = ArrayLike | Literal["find"] | None


def _check_kind(name: str, value: Any, kind: type, module: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be an instance of a class in modehop.{module}, got {value!r}")


def _in_own_coordinates(move: Move, target: Target | EnergyTarget) -> bool:
    """Whether the user has said anything of the move in terms of their own coordinates."""
    parts = move.moves if isinstance(move, moves.Mix) else [move]
    if any(isinstance(one, moves.Kernel | moves.Proposal) for one in parts):
        return True
    given = any(getattr(one, "covariance", None) is not None for one in parts)
    if given and isinstance(target, Target) and target._prior and target._prior.stepped.any():
        raise ValueError(
            "a walk with a given covariance cannot move among fixed or discrete parameters; "
            "leave covariance out, and it is learnt"
        )
    return given


class _Sampler:
    _scheme: ClassVar[int] = layout.PARALLEL

    def _configure(
        self,
        target: Target | EnergyTarget,
        ladder: Any,
        swap: Any,
        path: Path | None,
        move: Move | None,
        moves_per_swap: int,
        modes: Any,
        **scheme_settings: Any,
    ) -> None:
        if not isinstance(target, Target | EnergyTarget):
            raise TypeError(f"target must be a modehop.Target(log_prob, dim), got {target!r}")
        dim = target.dim if isinstance(target, Target) else 0
        path = paths.Likelihood() if path is None else path
        _check_kind("path", path, Path, "paths")
        if move is None:
            walks = [moves.ModeWalk(), moves.RandomWalk()]
            move = moves.Mix(walks, [3, 1]) if path._needs_modes else walks[1]
        _check_kind("move", move, Move, "moves")
        swap = Named(swap) if isinstance(swap, str) else swap
        _check_kind("swap", swap, Swap, "swaps")
        ladder = ladders.EqualRejection() if ladder is None else ladder
        ladder = ladder if isinstance(ladder, Ladder) else Fixed(ladder)
        path._check(target)
        move._check(dim)
        swap._check(dim)
        rescales = isinstance(swap, swaps.Rescaled)
        if ladder.hottest == 0 and (not path._allows_zero or move._needs_modes or rescales):
            raise ValueError("ladder must stay above 0 when the path, move or swap uses modes")
        if modes is None and (path._needs_modes or move._needs_modes or swap._needs_modes):
            modes = "find"
        if isinstance(modes, str):
            _checks.one_of("modes, unless it lists points,", modes, ("find",))
        if modes is not None and not dim:
            raise ValueError("modes needs a Target; an EnergyTarget has no coordinates")
        if not isinstance(modes, str | None):
            labels = getattr(target, "_labels", None)
            modes = _checks.points("modes", in_order("modes", modes, labels, -1), dim)
        self.target = target
        moves_per_swap = _checks.count("moves_per_swap", moves_per_swap)
        self._axes = Axes(
            self._scheme, path, ladder, move, swap, moves_per_swap, modes, **scheme_settings
        )

    def _starts(self, x0: Any, evaluator: Evaluator) -> Any:
        target = self.target
        if isinstance(target, EnergyTarget):
            if target.names is not None:
                checked_names(target.names, max(len(target._record(x0)), np.size(target.names)))
            return x0
        if x0 is None:
            return None
        starts = _checks.real_array("x0", in_order("x0", x0, target._labels, -1))
        if starts.ndim != 3 or starts.shape[2] != target.dim:
            starts = _checks.points("x0", starts, target.dim)
        return evaluator.working_points("x0", starts)

    def run(
        self,
        x0: Any = None,
        *,
        draws: int | None = None,
        warmup: int | None = None,
        chains: int = 4,
        thin: int = 1,
        max_evals: int | None = None,
        max_time: float | None = None,
        checkpoint: PathLike | None = None,
        checkpoint_every: float = 60.0,
        rng: Seed = None,
        threads: int | None = None,
        pool: Any = None,
        progress: bool | None = None,
        keep_levels: bool = False,
        pool_size: int | None = None,
    ) -> Result:
        """Warm up, then draw. The arguments not described here are those of `modehop.sample`.

        Parameters
        ----------
        x0 : array_like
            A start of shape ``(dim,)``; several as ``(n, dim)``, dealt out to the chains and
            then the levels; or one for each as ``(chain, level, dim)``. For an `EnergyTarget`,
            one state.
        draws : int, optional
            Draws to keep from each chain. By default 1,000, or as many as ``max_evals`` buys.
        warmup : int, optional
            Sweeps of adaptation. By default 1,000, or fewer if they would take more than half
            of ``max_evals``.
        keep_levels : bool
            Whether to keep every level's draws, in ``result.level_draws``.

        Returns
        -------
        Result
        """
        options = Options(
            draws,
            chains,
            thin,
            max_evals,
            max_time,
            checkpoint,
            checkpoint_every,
            rng,
            threads,
            pool,
            progress,
            pool_size,
        )
        warmup = _checks.optional_count("warmup", warmup, 0)
        evaluator = Evaluator(
            self.target,
            options.max_evals,
            options.threads,
            pool,
            options.pool_size,
            _in_own_coordinates(self._axes.move, self.target),
        )
        axes = self._axes
        if isinstance(axes.modes, np.ndarray) and evaluator.mapped:
            axes = replace(axes, modes=evaluator.working_points("modes", axes.modes))
        if keep_levels and (self._scheme != layout.PARALLEL or not evaluator.dim):
            raise ValueError("keep_levels needs parallel tempering on a Target")
        job = TemperingJob(
            evaluator, options, self._starts(x0, evaluator), axes, warmup, bool(keep_levels)
        )
        levels = self._axes.ladder.levels or 32
        return Driver(job, evaluator.dim * (1 + levels * bool(keep_levels)) + 1, levels).run()


class ParallelTempering(_Sampler):
    """Runs a state at every level, and swaps states between levels. A draw is one sweep.

    Parameters
    ----------
    target : Target or EnergyTarget
    ladder : array_like or ladder, optional
        Decreasing inverse temperatures that include 1, or a choice from `modehop.ladders`.
        The default is `~modehop.ladders.EqualRejection`.
    swap : str or swap
        "even_odd", "adjacent", "random_pair", "equi_energy", or a choice from `modehop.swaps`.
    path : path, optional
        A choice from `modehop.paths`. The default tempers ``log_prob`` and not ``log_prior``.
    move : move, optional
        A choice from `modehop.moves`. The default is `~modehop.moves.RandomWalk`.
    moves_per_swap : int
        Moves at each level in a sweep.
    modes : array_like or "find", optional
        Points to climb from to the modes, or "find" to search for them. ``result.modes`` is
        empty without it, unless another choice needs modes, which are then searched for.
    """

    def __init__(
        self,
        target: Target | EnergyTarget,
        ladder: Levels = None,
        *,
        swap: str | Swap = "even_odd",
        path: Path | None = None,
        move: Move | None = None,
        moves_per_swap: int = 1,
        modes: Modes = None,
    ) -> None:
        self._configure(target, ladder, swap, path, move, moves_per_swap, modes)


class HAT(_Sampler):
    """Parallel tempering that keeps the modes' weights (Tawn, Roberts and Rosenthal 2019).

    It takes the arguments of `ParallelTempering`, with other defaults: the path
    `~modehop.paths.HAT`, the ladder `~modehop.ladders.OptimalSpacing`, mostly per-mode moves,
    and a search for the modes if ``modes`` is None.
    """

    def __init__(
        self,
        target: Target,
        ladder: Levels = None,
        *,
        modes: Modes = None,
        swap: str | Swap = "even_odd",
        path: Path | None = None,
        move: Move | None = None,
        moves_per_swap: int = 1,
    ) -> None:
        ladder = ladders.OptimalSpacing() if ladder is None else ladder
        self._configure(target, ladder, swap, path or paths.HAT(), move, moves_per_swap, modes)


class QuanTA(_Sampler):
    """Parallel tempering whose swaps rescale each point about its mode (Tawn 2017, chapter 2).

    It takes the arguments of `ParallelTempering`, with other defaults: the path
    `~modehop.paths.Power`, the ladder `~modehop.ladders.OptimalSpacing`, and the swap
    `~modehop.swaps.Rescaled`, which has the method's other settings. ``chains`` is the population.

    Parameters
    ----------
    n_modes : int, optional
        How many centres to find by clustering the population. By default the centres are
        ``modes``, or are searched for.
    """

    def __init__(
        self,
        target: Target,
        ladder: Levels = None,
        *,
        n_modes: int | None = None,
        modes: Modes = None,
        swap: swaps.Rescaled | None = None,
        path: Path | None = None,
        move: Move | None = None,
        moves_per_swap: int = 1,
    ) -> None:
        if swap is not None and n_modes is not None:
            raise ValueError(
                "give n_modes to the swap, as swaps.Rescaled(n_modes=...), not to both"
            )
        ladder = ladders.OptimalSpacing() if ladder is None else ladder
        swap = swaps.Rescaled(n_modes) if swap is None else swap
        self._configure(target, ladder, swap, path or paths.Power(), move, moves_per_swap, modes)


class SimulatedTempering(_Sampler):
    """Runs one state up and down the ladder. A draw is one visit to the target level.

    It takes the arguments of `ParallelTempering` but ``swap``. ``moves_per_swap`` counts the
    moves between changes of level.

    Parameters
    ----------
    log_constants : array_like, optional
        What is added to each level's log density: ideally minus its log normaliser. It needs a
        fixed ladder. By default the constants are learnt in warm-up.
    """

    _scheme = layout.SIMULATED

    def __init__(
        self,
        target: Target | EnergyTarget,
        ladder: Levels = None,
        *,
        log_constants: ArrayLike | None = None,
        path: Path | None = None,
        move: Move | None = None,
        moves_per_swap: int = 1,
        modes: Modes = None,
    ) -> None:
        given = (
            None if log_constants is None else _checks.real_array("log_constants", log_constants)
        )
        self._configure(
            target, ladder, "even_odd", path, move, moves_per_swap, modes, log_constants=given
        )
        chosen = self._axes.ladder
        if given is not None and (not isinstance(chosen, Fixed) or given.shape != (chosen.levels,)):
            raise ValueError(
                f"log_constants needs a ladder given as an array of its own shape {given.shape}, "
                f"got {ladder!r}"
            )
        _refuse_changing_ladder(chosen)


class TemperedTransitions(_Sampler):
    """Proposes by heating a state and cooling it again (Neal 1996). A draw is one proposal.

    It takes the arguments of `ParallelTempering` but ``swap``. The default ladder is
    `~modehop.ladders.MinimumDivergence`, and ``moves_per_swap`` counts the moves at each level
    on each way.

    Parameters
    ----------
    local_moves : int
        Plain moves at the target level before each proposal. They help when few are accepted.
    """

    _scheme = layout.TRANSITIONS

    def __init__(
        self,
        target: Target | EnergyTarget,
        ladder: Levels = None,
        *,
        path: Path | None = None,
        move: Move | None = None,
        moves_per_swap: int = 1,
        local_moves: int = 0,
        modes: Modes = None,
    ) -> None:
        ladder = ladders.MinimumDivergence() if ladder is None else ladder
        local = _checks.count("local_moves", local_moves, 0)
        self._configure(
            target, ladder, "even_odd", path, move, moves_per_swap, modes, local_moves=local
        )
        chosen = self._axes.ladder
        if chosen.levels == 1 or np.max(getattr(chosen, "betas", 1)) > 1:
            raise ValueError(f"ladder must start at 1 and have a hotter level, got {ladder!r}")
        _refuse_changing_ladder(chosen)


def _refuse_changing_ladder(ladder: Ladder) -> None:
    if getattr(ladder, "continuing", False):
        raise ValueError(
            f"ladder can go on adapting under parallel tempering alone, got {ladder!r}"
        )
