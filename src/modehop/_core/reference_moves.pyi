import numpy as np
from numpy.typing import NDArray

from .._checks import Array, Mask

def crank_nicolson(
    z: Array, sizes: Array, spread: float, sparse_share: float, streams: NDArray[np.uint64]
) -> tuple[Array, Mask]: ...
def split_step(
    z: Array,
    momenta: Array,
    force: Array,
    betas: Array,
    angles: Array,
    continues: bool,
    friction: float,
    streams: NDArray[np.uint64],
) -> Array: ...
