import numpy as np
from numpy.typing import NDArray

from .._checks import Array, Indices

WIDTH: int
MOST_DIM: int
BASE_DOF: float
Orders = NDArray[np.intc]
Weights = NDArray[np.float32]

def coupling_rows(dim: int) -> int: ...
def mapped(orders: Orders, weights: Weights, points: Array, back: bool) -> tuple[Array, Array]: ...
def losses(orders: Orders, weights: Weights, points: Array, log_densities: Array) -> Array: ...
def gradient(orders: Orders, weights: Weights, points: Array, log_densities: Array) -> Weights: ...
def trained(
    orders: Orders,
    state: Weights,
    points: Array,
    log_densities: Array,
    epochs: Indices,
    tests: Indices,
) -> Weights: ...
