"""A density compiled by Numba, which runs without the GIL and on threads."""

import numpy as np
from numba import carray, cfunc, types

import modehop


@cfunc(types.float64(types.intc, types.CPointer(types.float64), types.voidptr))
def log_prob(dim, pointer, data):
    left = right = 0.0
    for value in carray(pointer, dim):
        left -= 0.5 * (value + 5) ** 2
        right -= 0.5 * (value - 5) ** 2
    return np.logaddexp(np.log(0.25) + left, np.log(0.75) + right)


result = modehop.sample(log_prob, np.zeros(4), rng=1)
print(result)
