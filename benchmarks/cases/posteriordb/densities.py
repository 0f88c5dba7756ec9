"""Log densities, without their constants, that the models share."""

import numpy as np
from numba import njit

from ..case import Array

compiled = njit(error_model="numpy")


def normal(x: Array, mean: Array | float, sd: Array | float) -> Array:
    """A log density, summed over any columns."""
    return (-0.5 * ((x - mean) / sd) ** 2 - np.log(sd)).reshape(len(x), -1).sum(axis=1)


def student(x: Array, dof: float, mean: float, scale: float) -> Array:
    terms = np.log1p(((x - mean) / scale) ** 2 / dof)
    return -0.5 * (dof + 1) * terms.reshape(len(x), -1).sum(axis=1)


def student_slope(x: Array, dof: float, mean: float, scale: float) -> Array:
    return -(dof + 1) * (x - mean) / (dof * scale**2 + (x - mean) ** 2)
