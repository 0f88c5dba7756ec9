"""One timed and judged run of ``modehop.sample``, through its public interface alone."""

import importlib
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import modehop

from .cases.case import Case
from .cases.judge import errors_of, failures, weight_misses
from .lines import verdict_of

POOLS = (64, 256)  # workers
STATS = ("rounds", "settled", "ladder_levels")
WARNING_LENGTH = 90
LISTED = 0.02  # the least weight of a solution that is recorded


class Meter:
    """The CPU time of the functions that it wraps, and the sizes of the density's batches."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self.batches: list[int] = []

    def timed(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(x: Any) -> Any:
            began = time.process_time()
            value = function(x)
            self.seconds += time.process_time() - began
            return value

        return wrapper

    def counted(self, density: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(x: Any) -> Any:
            output = density(x)
            values = output[0] if isinstance(output, tuple) else output
            self.batches.append(len(values))
            return output

        return wrapper

    def waves(self, workers: int) -> int:
        """The turns that an ideal pool would take, at one evaluation a worker in each."""
        return int(np.ceil(np.divide(self.batches, workers)).sum())


def timed_sample(arguments: dict[str, Any]) -> tuple[modehop.Result, dict[str, Any]]:
    """The result of ``sample``, with its warnings left in it, and what it cost."""
    meter = Meter()
    arguments = arguments | {"log_prob": meter.counted(arguments["log_prob"])}
    for name in ("log_prob", "log_prior", "prior_transform"):
        if arguments.get(name):
            arguments[name] = meter.timed(arguments[name])
    # A process's first run would import these, which is no part of a run's cost.
    for module in ("scipy.stats", "scipy.optimize", "arviz_stats.base"):
        importlib.import_module(module)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        began = time.process_time()
        result = modehop.sample(**arguments, progress=False)
        seconds = time.process_time() - began
    cost = {
        "evaluations": result.n_evals,
        "seconds": seconds,
        "own_seconds": seconds - meter.seconds,
    }
    return result, cost | {f"waves_{workers}": meter.waves(workers) for workers in POOLS}


def solutions(result: modehop.Result) -> list[tuple[float, float]]:
    """The weight and error of each solution that is not slight."""
    modes = result.folded().modes
    return [(mode.weight, mode.weight_error) for mode in modes if mode.weight > LISTED]


def measured(case: Case, seed: int, max_evals: int | None = None) -> dict[str, Any]:
    """The verdict on one run, with its errors and costs. ``max_evals`` replaces the case's own."""
    settings = {"rng": seed}
    if max_evals:
        settings["max_evals"] = max_evals
    extras = {}
    if case.earlier:
        earlier, _ = timed_sample(case.earlier.arguments() | settings)
        settings["x0"] = earlier
        extras["earlier_evaluations"] = earlier.n_evals
    result, cost = timed_sample(case.arguments() | settings)
    errors = errors_of(case, result.draws, result.log_evidence, len(result.modes))
    failed = failures(case, errors)
    return {
        "verdict": verdict_of(right=not failed, warned=bool(result.warnings)),
        "failed": failed,
        "errors": errors,
        "log_evidence": result.log_evidence,
        "log_evidence_error": result.log_evidence_error,
        "reference_error": case.reference.log_evidence_error,
        "modes": len(result.modes),
        "solutions": solutions(result),
        "mass_in_doubt": result.stats.get("mass_in_doubt", 0),
        "weight_misses": weight_misses(case, result),
        **cost,
        "warnings": [warning[:WARNING_LENGTH] for warning in result.warnings],
        **{name: result.stats[name] for name in STATS if name in result.stats},
        **extras,
    }
