"""The sums over points that fitting a mixture needs."""

from libc.math cimport exp, isinf

from .arrays cimport address, doubles
from .mixtures cimport bind_mixture
from .native cimport mh_displacement, mh_distances, mh_mixture, mh_padded, mh_vector_init

import numpy as np

cdef extern from "mixture.h" nogil:
    double mh_log_terms(const mh_mixture *m, const double *distances, double *terms, int *leader)

mh_vector_init()

cdef double NEGLIGIBLE = -5  # a log share of a point that is too small to be worth its sums


cdef class Pass:
    """A mixture, some points, and the terms of the point last visited."""

    cdef mh_mixture m
    cdef object alive
    cdef Py_ssize_t n
    cdef double *x
    cdef double *scratch
    cdef double *distances
    cdef double *terms
    cdef int leader

    def __init__(self, dict arrays, points):
        bind_mixture(&self.m, arrays)
        points = np.ascontiguousarray(points)
        scratch = np.zeros(8 * self.m.dim + 2 * mh_padded(self.m.size))
        self.alive, self.n = (arrays, points, scratch), len(points)
        self.x, self.scratch = doubles(points, self.n * self.m.dim), doubles(scratch, scratch.size)
        self.distances = self.scratch + 8 * self.m.dim
        self.terms = self.distances + mh_padded(self.m.size)

    cdef inline double visit(self, Py_ssize_t i) noexcept:
        mh_distances(&self.m, self.x + i * self.m.dim, self.scratch, self.distances)
        return mh_log_terms(&self.m, self.distances, self.terms, &self.leader)


def members(dict arrays, points, uniforms):
    """The log density at each point, and a component drawn by its share of that density."""
    cdef Pass seen = Pass(arrays, points)
    out, chosen = np.empty(seen.n), np.empty(seen.n, np.intc)
    cdef double *log_density = doubles(out, seen.n)
    cdef double *u = doubles(uniforms, seen.n)
    cdef int *member = <int *>address(chosen, "intc", seen.n)
    cdef Py_ssize_t i, k
    cdef double left
    for i in range(seen.n):
        log_density[i], left = seen.visit(i), u[i]
        member[i] = seen.leader
        for k in range(seen.m.size):
            if seen.terms[k] - log_density[i] > 4 * NEGLIGIBLE:
                left -= exp(seen.terms[k] - log_density[i])
                if left < 0:
                    member[i] = k
                    break
    return out, chosen


def rivals(dict arrays, points):
    """Each point's leading component, the runner-up, and the log ratio of their densities."""
    cdef Pass seen = Pass(arrays, points)
    pairs, margins = np.zeros((seen.n, 2), np.intc), np.full(seen.n, np.inf)
    cdef int *pair = <int *>address(pairs, "intc", 2 * seen.n)
    cdef double *margin = doubles(margins, seen.n)
    cdef Py_ssize_t i, k
    for i in range(seen.n):
        seen.visit(i)
        pair[2 * i] = seen.leader
        for k in range(seen.m.size):
            if k != seen.leader and seen.terms[seen.leader] - seen.terms[k] < margin[i]:
                pair[2 * i + 1], margin[i] = k, seen.terms[seen.leader] - seen.terms[k]
    return pairs[:, 0], pairs[:, 1], margins


def expected(dict arrays, points, weights):
    """The E step for Student-t components (Peel and McLachlan 2000).

    Returns each component's sum of weights and of their squares, and the second moments of
    ``(x - centre, 1)``, in which a point counts for its weight times its expected precision.
    """
    cdef Pass seen = Pass(arrays, points)
    cdef Py_ssize_t i, k, a, b, dim = seen.m.dim, size = seen.m.size
    sums, moments = np.zeros((2, size)), np.zeros((size, dim + 1, dim + 1))
    cdef double *weight = doubles(weights, seen.n)
    cdef double *total = doubles(sums, 2 * size)
    cdef double *second = doubles(moments, moments.size)
    cdef double *gap = seen.scratch
    cdef double *row
    cdef double log_density, share, scaled
    for i in range(seen.n):
        log_density = seen.visit(i)
        for k in range(size):
            if not seen.terms[k] - log_density > NEGLIGIBLE:
                continue
            share = weight[i] * exp(seen.terms[k] - log_density)
            total[k] += share
            total[size + k] += share * share
            if not isinf(seen.m.dof[k]):
                share *= (seen.m.dof[k] + dim) / (seen.m.dof[k] + seen.distances[k])
            mh_displacement(dim, seen.m.period, seen.x + i * dim, seen.m.centres + k * dim, gap)
            gap[dim] = 1
            for a in range(dim + 1):
                row, scaled = second + (k * (dim + 1) + a) * (dim + 1), share * gap[a]
                for b in range(a + 1):
                    row[b] += scaled * gap[b]
    return sums[0], sums[1], moments + np.tril(moments, -1).transpose(0, 2, 1)


def apply(matrices, chosen, vectors):
    """``matrices[chosen[i]] @ vectors[i]`` for lower triangular matrices."""
    cdef Py_ssize_t i, a, b, k, n, dim, size = len(matrices)
    vectors, chosen = np.ascontiguousarray(vectors), np.ascontiguousarray(chosen, np.intc)
    matrices = np.ascontiguousarray(matrices)
    n, dim = vectors.shape
    if n and not 0 <= chosen.min() <= chosen.max() < size:
        raise IndexError("there is no such matrix")
    out = np.empty((n, dim))
    cdef double *first = doubles(matrices, size * dim * dim)
    cdef double *v = doubles(vectors, n * dim)
    cdef double *result = doubles(out, n * dim)
    cdef int *which = <int *>address(chosen, "intc", n)
    cdef double *row
    cdef double[4] sums  # side by side, as one sum would wait for each of its terms
    for i in range(n):
        for a in range(dim):
            row, sums = first + (which[i] * dim + a) * dim, [0, 0, 0, 0]
            for b in range((a + 1) // 4):
                for k in range(4):
                    sums[k] += row[4 * b + k] * v[4 * b + k]
            for b in range(a + 1 - (a + 1) % 4, a + 1):
                sums[0] += row[b] * v[b]
            result[i * dim + a] = (sums[0] + sums[1]) + (sums[2] + sums[3])
        v += dim
    return out
