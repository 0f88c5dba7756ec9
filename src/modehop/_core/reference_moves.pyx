"""The steps of the moves in a component's standard coordinates. Each row has its own stream."""

from libc.math cimport cos, exp, sin, sqrt

from .arrays cimport address, doubles
from .native cimport mh_index, mh_normal, mh_random_init, mh_stream, mh_uniform

import numpy as np

mh_random_init()


def crank_nicolson(z, sizes, double spread, double sparse_share, streams):
    """A proposal from each row, and which of them moved every coordinate.

    A step's size is log-normal about ``sizes``. The rest move one coordinate, and half of those
    draw it afresh, which can reach another of its peaks.
    """
    cdef Py_ssize_t i, j, n, dim
    n, dim = z.shape
    proposed, whole = z.copy(), np.empty(n, np.intc)
    cdef double *row = doubles(proposed, n * dim)
    cdef double *usual = doubles(sizes, n)
    cdef int *moves_all = <int *>address(whole, "intc", n)
    cdef mh_stream *stream = <mh_stream *>address(streams, "uint64", 4 * n)
    cdef mh_stream own
    cdef double size, kept, kind
    for i in range(n):
        own = stream[i]
        size, kind = min(usual[i] * exp(spread * mh_normal(&own)), 1), mh_uniform(&own)
        moves_all[i] = kind >= sparse_share
        if moves_all[i]:
            kept = sqrt(1 - size * size)
            for j in range(dim):
                row[j] = kept * row[j] + size * mh_normal(&own)
        else:
            size = 1 if kind < sparse_share / 2 else min(size * sqrt(dim), 1)
            j = mh_index(&own, dim)
            row[j] = sqrt(1 - size * size) * row[j] + size * mh_normal(&own)
        stream[i], row = own, row + dim
    return proposed, whole.astype(bool)


def split_step(z, momenta, force, betas, angles, bint continues, double friction, streams):
    """In place: half a kick of ``beta * force``, and a rotation by the angle.

    A step that ``continues`` first closes the last one with half a kick, and then feels friction.
    Returns the kinetic energy that this added to each row.
    """
    cdef Py_ssize_t i, j, n, dim
    n, dim = z.shape
    added, scratch = np.zeros(n), np.empty(dim)
    cdef double *x = doubles(z, n * dim)
    cdef double *p = doubles(momenta, n * dim)
    cdef double *f = doubles(force, n * dim)
    cdef double *beta = doubles(betas, n)
    cdef double *angle = doubles(angles, n)
    cdef double *heat = doubles(added, n)
    cdef double *kick = doubles(scratch, dim)
    cdef mh_stream *stream = <mh_stream *>address(streams, "uint64", 4 * n)
    cdef mh_stream own
    cdef double c, s, kept, fresh, old, total, halves = 1 + (continues and not friction)
    for i in range(n):
        c = angle[i] / 2 * beta[i]
        for j in range(dim):
            kick[j] = c * f[j]
        if continues and friction:
            kept, own, total = exp(-friction * angle[i]), stream[i], 0
            fresh = sqrt(1 - kept * kept)
            for j in range(dim):
                old = p[j] + kick[j]
                p[j] = kept * old + fresh * mh_normal(&own)
                total += (p[j] - old) * (p[j] + old)
            stream[i], heat[i] = own, total / 2
        c, s = cos(angle[i]), sin(angle[i])
        for j in range(dim):
            old = p[j] + halves * kick[j]
            x[j], p[j] = c * x[j] + s * old, c * old - s * x[j]
        x, p, f = x + dim, p + dim, f + dim
    return added
