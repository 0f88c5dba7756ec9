"""The draws of an earlier result, which are nearly a sample of a target that has changed little."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._evaluation.evaluator import Evaluator
from ..mixture.particles import Particles
from .known import Found, Known

LEAST_DISTINCT = 20  # draws for each coordinate, to be of use to a fit


def explore(evaluator: Evaluator, known: Known, rng: np.random.Generator) -> Found | None:
    """They are already evaluated, so they cost nothing."""
    if known.earlier is None:
        return None
    draws = Particles.of(known.earlier)
    if draws.families.max(initial=0) < LEAST_DISTINCT * evaluator.dim:
        return None
    return Found(replace(known, earlier=None), points=draws)
