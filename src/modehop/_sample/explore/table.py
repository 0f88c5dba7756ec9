"""The explorers, in the order in which they run, and their shares of each kind of round."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._evaluation.evaluator import Evaluator
from ..status import Kind
from . import (
    chains,
    climbs,
    earlier,
    echoes,
    outskirts,
    parts,
    population,
    scans,
    summit,
    symmetries,
    valleys,
    widest,
)
from .known import Found, Known

CLIMB, SURVEY, PROBE, MEND, WEIGH, DRAW = Kind


class Explorer(NamedTuple):
    """``explore`` spends at most the evaluator's budget. It returns None if it could not run."""

    explore: Callable[[Evaluator, Known, np.random.Generator], Found | None]
    shares: dict[Kind, float]  # at most, of the size of a round of each kind
    leaps: bool = False  # whether it starts from the best peak, and so runs again from a better one
    surveys: bool = False  # whether it searches the whole prior for mass that has no peak


EXPLORERS = {
    "population": Explorer(population.explore, {SURVEY: 0.55}, surveys=True),
    "chains": Explorer(chains.explore, {SURVEY: 0.55}, surveys=True),
    "climbs": Explorer(climbs.explore, {CLIMB: 1.4, SURVEY: 0.12, PROBE: 0.4}),
    "symmetries": Explorer(
        symmetries.explore, {CLIMB: 0.15, SURVEY: 0.02, PROBE: 0.02}, leaps=True
    ),
    "earlier": Explorer(earlier.explore, {CLIMB: 1}),
    "outskirts": Explorer(outskirts.explore, {CLIMB: 0.1, SURVEY: 0.02, PROBE: 0.02}),
    "valleys": Explorer(valleys.explore, {SURVEY: 0.03, PROBE: 0.6}),
    "parts": Explorer(parts.explore, {SURVEY: 0.3}, leaps=True),
    "scans": Explorer(scans.explore, {CLIMB: 0.15, SURVEY: 0.25, PROBE: 0.15}, leaps=True),
    "widest": Explorer(widest.explore, {CLIMB: 2, SURVEY: 0.05}, leaps=True),
    "summit": Explorer(summit.explore, {WEIGH: 1}),
    "echoes": Explorer(echoes.explore, {CLIMB: 0.2, SURVEY: 0.05, PROBE: 0.05}, leaps=True),
}
