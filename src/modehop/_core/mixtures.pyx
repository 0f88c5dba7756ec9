"""Densities and draws of a mixture, given as the arrays of ``Mixture.arrays``."""

from libc.math cimport INFINITY, NAN
from libc.stdint cimport int64_t

from .arrays cimport address, doubles
from .native cimport (mh_distances, mh_exponential, mh_log_mixture, mh_mixture_draw,
                      mh_packed_size, mh_padded, mh_random_init, mh_stream, mh_vector_init)

import numpy as np

mh_random_init()
mh_vector_init()


cdef int bind_mixture(mh_mixture *mixture, dict arrays) except -1:
    cdef Py_ssize_t size, dim
    size, dim = arrays["centres"].shape
    mixture.size, mixture.dim = size, dim
    mixture.period = doubles(arrays["period"], dim) if arrays["period"].any() else NULL
    mixture.centres = doubles(arrays["centres"], size * dim)
    mixture.factors = doubles(arrays["factors"], size * dim * dim)
    mixture.whiteners = doubles(arrays["whiteners"], size * mh_packed_size(dim))
    mixture.lanes = doubles(arrays["lanes"], mh_padded(size) * (dim * (dim + 3) // 2))
    mixture.shapes = doubles(arrays["shapes"], 3 * mh_padded(size))
    mixture.dof = doubles(arrays["dof"], size)
    mixture.heights = doubles(arrays["heights"], size)
    mixture.log_dets = doubles(arrays["log_dets"], size)
    mixture.cumulative = doubles(arrays["cumulative"], size)
    return 0


def distances(dict arrays, points):
    """Squared Mahalanobis distances, as (point, component)."""
    cdef mh_mixture m
    bind_mixture(&m, arrays)
    points = np.ascontiguousarray(points)
    cdef Py_ssize_t i, n = len(points)
    out, scratch = np.empty(n * m.size + 8), np.empty(8 * m.dim)
    cdef double *x = doubles(points, n * m.dim)
    cdef double *result = doubles(out, out.size)  # each row's padding is overwritten by the next
    cdef double *work = doubles(scratch, scratch.size)
    with nogil:
        for i in range(n):
            mh_distances(&m, x + i * m.dim, work, result + i * m.size)
    return out[:n * m.size].reshape(n, m.size)


def log_density(dict arrays, points):
    """The log density at each point, and the component that leads there."""
    cdef mh_mixture m
    bind_mixture(&m, arrays)
    points = np.ascontiguousarray(points)
    cdef Py_ssize_t i, n = len(points)
    out, leaders = np.empty(n), np.empty(n, np.intc)
    scratch = np.zeros(8 * m.dim + mh_padded(m.size))
    cdef double *x = doubles(points, n * m.dim)
    cdef double *result = doubles(out, n)
    cdef double *work = doubles(scratch, scratch.size)
    cdef int *leader = <int *>address(leaders, "intc", n)
    with nogil:
        for i in range(n):
            mh_distances(&m, x + i * m.dim, work, work + 8 * m.dim)
            result[i] = mh_log_mixture(&m, work + 8 * m.dim, 1, leader + i)
    return out, leaders


def histogram_heights(edges, heights, points):
    """The height of each coordinate's bin, or -inf beyond the edges, which are (dim, bin + 1)."""
    edges, heights, points = map(np.ascontiguousarray, (edges, heights, points))
    cdef Py_ssize_t _, j, first, left, n = len(points), dim, bins
    dim, bins = heights.shape
    out = np.empty((n, dim))
    cdef double *table = doubles(edges, dim * (bins + 1))
    cdef double *height = doubles(heights, dim * bins)
    cdef double *x = doubles(points, n * dim)
    cdef double *result = doubles(out, n * dim)
    cdef double *edge
    for _ in range(n):
        for j in range(dim):
            edge, first, left = table + j * (bins + 1), 0, bins
            while left > 1:  # with no branch on the data, which would be mispredicted half the time
                first += (left >> 1) * (edge[first + (left >> 1)] <= x[j])
                left -= left >> 1
            result[j] = height[j * bins + first] if edge[0] <= x[j] < edge[bins] else -INFINITY
        x, result = x + dim, result + dim
    return out


def draw(dict arrays, streams, Py_ssize_t n):
    """n points from each stream, each with an exponential variate for its acceptance test.

    A point more than half a period from its centre comes back as NaN, outside every bound.
    """
    cdef mh_mixture m
    bind_mixture(&m, arrays)
    cdef Py_ssize_t i, count = len(streams)
    points, variates = np.empty((count, n, m.dim)), np.empty((count, n))
    cdef mh_stream *stream = <mh_stream *>address(streams, "uint64", 4 * count)
    cdef double *x = doubles(points, points.size)
    cdef double *exponential = doubles(variates, count * n)
    with nogil:
        for i in range(count * n):
            if not mh_mixture_draw(&m, stream + i // n, x + i * m.dim):
                x[i * m.dim] = NAN
            exponential[i] = mh_exponential(stream + i // n)
    return points, variates


def independence_chain(log_weights, variates):
    """Run independence Metropolis along each row, which starts with the current state.

    Returns the column that each chain holds after each of its proposals.
    """
    cdef Py_ssize_t c, i, held, chains, n
    chains, n = variates.shape
    out = np.empty((chains, n), np.int64)
    cdef double *weights = doubles(log_weights, chains * (n + 1))
    cdef double *exponential = doubles(variates, chains * n)
    cdef int64_t *column = <int64_t *>address(out, "int64", chains * n)
    for c in range(chains):
        held = 0
        for i in range(n):
            if exponential[c * n + i] >= weights[held] - weights[i + 1]:
                held = i + 1
            column[c * n + i] = held
        weights += n + 1
    return out
