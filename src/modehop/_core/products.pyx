"""The features of a shear and their products, and the choice among those."""

from libc.math cimport M_PI, cos, sin, sqrt

from .arrays cimport address, doubles

import numpy as np

cdef enum:
    BLOCK = 64  # points whose features stay in the first cache
    EACH = 6  # features of a coordinate

FEATURES = EACH


def features(standard, second, steps, period):
    """As (feature, point), after a constant. The first two arguments are (dim, point).

    An angle gives three harmonics. Any other coordinate gives ``standard``, ``second``, and a
    smooth step at each of its four ``steps``.
    """
    cdef Py_ssize_t i, j, k, dim, n
    dim, n = standard.shape
    out = np.empty((1 + EACH * dim, n))
    out[0] = 1
    cdef double *y = doubles(standard, dim * n)
    cdef double *x = doubles(second, dim * n)
    cdef double *knot = doubles(steps, 4 * dim)
    cdef double *turn = doubles(period, dim)
    cdef double *row = doubles(out, out.size) + n
    cdef double c, s, gap
    for i in range(dim):
        if turn[i] > 0:
            for j in range(n):
                gap = 2 * M_PI / turn[i] * y[j]
                c, s = cos(gap), sin(gap)
                row[j], row[n + j] = c, s
                row[2 * n + j], row[3 * n + j] = c * c - s * s, 2 * c * s
                row[4 * n + j], row[5 * n + j] = c * (4 * c * c - 3), s * (3 - 4 * s * s)
        else:
            for j in range(n):
                row[j], row[n + j] = y[j], x[j]
            for k in range(4):
                c = knot[4 * i + k]
                for j in range(n):
                    gap = y[j] - c
                    row[(2 + k) * n + j] = gap / sqrt(1 + gap * gap)
        row, y, x = row + EACH * n, y + n, x + n
    return out


def products(table, terms, coefficients=None):
    """Each term's product of features as (term, point), or with coefficients, their sums.

    A row of ``terms`` lists features, and is padded at its end with the constant, 0.
    """
    terms = np.ascontiguousarray(terms, np.intc)
    cdef Py_ssize_t j, t, k, m, first = 0, n = table.shape[1], count, depth
    count, depth = terms.shape
    if not 0 <= terms.min() <= terms.max() < len(table):
        raise IndexError("there is no such feature")
    cdef Py_ssize_t sums = 0 if coefficients is None else coefficients.shape[1]
    out = np.zeros((sums, n)) if sums else np.empty((count, n))
    cdef double *feature = doubles(table, table.size)
    cdef double *weight = doubles(coefficients, count * sums)
    cdef double *result = doubles(out, out.size)
    cdef int *factors = <int *>address(terms, "intc", count * depth)
    cdef double[BLOCK] product
    cdef double *row
    cdef double scale
    while first < n:
        m = min(n - first, <Py_ssize_t>BLOCK)
        for t in range(count):
            row = feature + factors[t * depth] * n + first
            for j in range(m):
                product[j] = row[j]
            for k in range(1, depth):
                if factors[t * depth + k] == 0:
                    break
                row = feature + factors[t * depth + k] * n + first
                for j in range(m):
                    product[j] *= row[j]
            for k in range(sums):
                row, scale = result + k * n + first, weight[t * sums + k]
                for j in range(m):
                    row[j] += scale * product[j]
            if not sums:
                row = result + t * n + first
                for j in range(m):
                    row[j] = product[j]
        first += BLOCK
    return out


def eliminate(inverse, coefficients, favour, double least, Py_ssize_t most):
    """Backward elimination, in place. Returns which terms are kept; the first always is.

    ``inverse`` is that of the Gram matrix, and ``coefficients`` is (term, output). Of the terms
    that explain at most ``least``, the weakest by ``favour`` goes first; then, while there are
    more than ``most``, the weakest of all.
    """
    cdef Py_ssize_t i, j, weakest, n, outputs, count
    n, outputs = coefficients.shape
    alive = np.ones(n, np.intc)
    cdef int *kept = <int *>address(alive, "intc", n)
    cdef double *matrix = doubles(inverse, n * n)
    cdef double *weight = doubles(coefficients, n * outputs)
    cdef double *liking = doubles(favour, n)
    cdef double gain, lowest, pull
    cdef bint weak, any_weak
    for count in range(n, 1, -1):
        weakest, lowest, any_weak = 0, 0, False
        for i in range(1, n):
            if not kept[i]:
                continue
            gain = 0
            for j in range(outputs):
                gain += weight[i * outputs + j] * weight[i * outputs + j]
            gain /= max(matrix[i * n + i], 1e-300)
            weak = gain <= least
            if weak:
                gain *= liking[i]
            if not weakest or weak > any_weak or (weak == any_weak and gain < lowest):
                weakest, lowest, any_weak = i, gain, weak
        if not any_weak and count <= most:
            break
        kept[weakest] = False
        for i in range(n):
            if not kept[i]:
                continue
            pull = matrix[weakest * n + i] / matrix[weakest * n + weakest]
            for j in range(outputs):
                weight[i * outputs + j] -= pull * weight[weakest * outputs + j]
            for j in range(n):
                matrix[i * n + j] -= pull * matrix[weakest * n + j]
    return alive.astype(bool)
