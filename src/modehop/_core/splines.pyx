"""Monotone splines whose pieces are ratios of quadratics, so that they have a closed inverse."""

from libc.math cimport sqrt

from .arrays cimport address, doubles

import numpy as np


def through(knots, values, bint inverse):
    """Each column's other end, the slope dy/dz, and the derivative of the log of that slope.

    ``knots`` is (column, 3, knot), and holds z, y and dy/dz. Beyond them a spline is straight.
    """
    values = np.ascontiguousarray(values)
    cdef Py_ssize_t i, j, k, first, left, n, dim, size = knots.shape[2]
    n, dim = values.shape
    out = np.empty((3, n, dim))
    cdef double *table = doubles(knots, 3 * dim * size)
    cdef double *given = doubles(values, n * dim)
    cdef double *other = doubles(out, 3 * n * dim)
    cdef double *slope = other + n * dim
    cdef double *tilt = slope + n * dim
    scratch, bins = np.empty(n), np.empty(n, np.intc)
    cdef double *column = doubles(scratch, n)
    cdef int *firsts = <int *>address(bins, "intc", n)
    cdef double *z
    cdef double *y
    cdef double *d
    cdef double *edge
    cdef double width, height, mean, excess, rise, a, b, t, both, above, below
    for j in range(dim):
        z, y, d = table + 3 * j * size, table + (3 * j + 1) * size, table + (3 * j + 2) * size
        edge, left = y if inverse else z, size - 1
        for k in range(n):
            column[k], firsts[k] = given[k * dim + j], 0
        while left > 1:  # all rows search in step, so that none waits for memory alone
            for k in range(n):
                firsts[k] += (left >> 1) * (edge[firsts[k] + (left >> 1)] <= column[k])
            left -= left >> 1
        for k in range(n):
            i, first = k * dim + j, firsts[k]
            if not edge[0] < given[i] < edge[size - 1]:
                first = 0 if given[i] <= edge[0] else size - 1
                rise, slope[i], tilt[i] = given[i] - edge[first], d[first], 0
                other[i] = z[first] + rise / d[first] if inverse else y[first] + rise * d[first]
                continue
            width, height = z[first + 1] - z[first], y[first + 1] - y[first]
            mean, rise = height / width, given[i] - edge[first]
            excess = d[first] + d[first + 1] - 2 * mean
            if inverse:
                a, b = height * (mean - d[first]) + rise * excess, height * d[first] - rise * excess
                t = 2 * mean * rise / (b + sqrt(max(b * b + 4 * a * mean * rise, 0)))
            else:
                t = rise / width
            both = t * (1 - t)
            above = d[first + 1] * t * t + 2 * mean * both + d[first] * (1 - t) * (1 - t)
            below = 1 / (mean + excess * both)
            if inverse:
                other[i] = z[first] + t * width
            else:
                other[i] = y[first] + height * (mean * t * t + d[first] * both) * below
            slope[i] = mean * mean * above * below * below
            a = (mean - d[first] + excess * t) / above - excess * (1 - 2 * t) * below
            tilt[i] = 2 * a / width
    return out
