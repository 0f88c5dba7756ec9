"""The explorers, in the order in which they run, and their shares of each kind of round."""

from __future__ import annotations

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..._evaluation.evaluator import Evaluator
from ..mixture.learner import Learner
from . import (
    chains,
    climbs,
    earlier,
    echoes,
    outliers,
    outskirts,
    population,
    scans,
    symmetries,
    valleys,
)
from .store import Store


class Kind(IntEnum):
    """A round climbs; or surveys the whole prior; or probes further; or only mends the fit."""

    CLIMB, SURVEY, PROBE, MEND = range(4)


class Explorer(NamedTuple):
    """``explore`` spends at most the evaluator's budget, and adds what it learns to the store.

    It returns a first fit of any new mass, which counts only once draws have confirmed it.
    """

    explore: Callable[[Evaluator, Store, np.random.Generator], Learner | None]
    shares: tuple[float, float, float, float]  # at most, of a round of each kind


EXPLORERS = {
    "population": Explorer(population.explore, (0, 0.55, 0, 0)),
    "chains": Explorer(chains.explore, (0, 0.55, 0, 0)),
    "climbs": Explorer(climbs.explore, (1.5, 0.08, 0.4, 0)),
    "symmetries": Explorer(symmetries.explore, (0.15, 0.02, 0.02, 0)),
    "earlier": Explorer(earlier.explore, (1, 0, 0, 0)),
    "outskirts": Explorer(outskirts.explore, (0.1, 0.02, 0.02, 0)),
    "outliers": Explorer(outliers.explore, (0, 0.05, 0.05, 0.3)),
    "valleys": Explorer(valleys.explore, (0, 0.03, 0.6, 0)),
    "scans": Explorer(scans.explore, (0.15, 0.45, 0.15, 0)),
    "echoes": Explorer(echoes.explore, (0.2, 0.05, 0.05, 0)),
}
