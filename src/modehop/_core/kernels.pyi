from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from .._checks import Array

HAS_OPENMP: int
INSTRUCTIONS: str
TARGETS: dict[str, int]

def max_threads() -> int: ...
def rank_one_update(factor: Array, gain: float, vector: Array) -> None: ...
def seed_centres(points: Array, weights: Array, k: int, stream: NDArray[np.uint64]) -> Array: ...
def kmeans(
    points: Array, weights: Array, start: Array, iterations: int = 100, threads: int = 1
) -> tuple[Array, NDArray[np.intc]]: ...
def variates(
    stream: NDArray[np.uint64],
    kind: Literal["bits", "uniform", "normal", "exponential", "gamma"],
    n: int,
    shape: float = 1,
) -> NDArray[Any]: ...
def walk_normals(words: NDArray[np.uint64]) -> NDArray[np.float32]: ...
