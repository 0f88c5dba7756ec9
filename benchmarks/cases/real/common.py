"""What the real cases share: their tolerances, and their recorded answers."""

import json
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..case import Array, Reference

TAU = 2 * np.pi
LOG_ROOT_TAU = 0.5 * np.log(TAU)
UNBOUNDED = (-np.inf, np.inf)
TOLERANCES = {"weight": 0.05, "log_evidence": 0.15, "mean": 0.25}


def recorded(name: str) -> Reference:
    """An answer that was found without modehop, in the way that its case describes."""
    return Reference(**json.loads(Path(__file__).with_name("references.json").read_text())[name])


def normal(x: ArrayLike, mean: ArrayLike, sd: ArrayLike) -> Array:
    return -0.5 * ((x - mean) / sd) ** 2 - np.log(sd) - LOG_ROOT_TAU
