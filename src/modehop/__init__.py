"""Sample multimodal distributions by tempering. Start with `modehop.sample`."""

import importlib
from types import ModuleType

from . import ladders, moves, paths, priors, swaps, targets, testing
from ._integrations.entrances import from_numpyro, from_pymc
from ._model.target import EnergyTarget, Target
from ._results.modes import Mode
from ._results.result import Result, load
from ._results.summary import Summary
from ._results.verdict import ConvergenceWarning
from ._sample.sample import sample
from ._samplers import HAT, ParallelTempering, QuanTA, SimulatedTempering, TemperedTransitions
from ._studies.calibrate import calibrate
from ._studies.comparison import Comparison, compare
from ._studies.study import Study

__version__ = "0.1.0"

__all__ = [
    "HAT",
    "Comparison",
    "ConvergenceWarning",
    "EnergyTarget",
    "Mode",
    "ParallelTempering",
    "QuanTA",
    "Result",
    "SimulatedTempering",
    "Study",
    "Summary",
    "Target",
    "TemperedTransitions",
    "calibrate",
    "compare",
    "from_numpyro",
    "from_pymc",
    "ladders",
    "load",
    "moves",
    "paths",
    "priors",
    "sample",
    "swaps",
    "targets",
    "testing",
]


def __getattr__(name: str) -> ModuleType:
    """`modehop.pypesto` is imported on first use, as it needs pyPESTO."""
    if name != "pypesto":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f"{__name__}.{name}")
