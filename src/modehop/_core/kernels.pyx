"""The C helpers that Python calls directly."""

from libc.stdint cimport uint64_t

from .arrays cimport address, doubles
from .native cimport (MH_HAS_OPENMP, mh_bits, mh_exponential, mh_gamma, mh_kmeans, mh_kmeans_seed,
                      mh_max_threads, mh_normal, mh_random_init, mh_rank_one_update,
                      mh_stream, mh_uniform, mh_vector, mh_vector_init)

import numpy as np


cdef extern from "targets.h":
    double mh_standard_gaussian(int, double *, void *)
    double mh_diagonal_mixture(int, double *, void *)
    double mh_dense_mixture(int, double *, void *)
    double mh_skew_mixture(int, double *, void *)
    double mh_gauss_laplace(int, double *, void *)
    double mh_witchs_hat(int, double *, void *)
    double mh_bridge_regression(int, double *, void *)

mh_random_init()
mh_vector_init()

HAS_OPENMP = MH_HAS_OPENMP
INSTRUCTIONS = mh_vector.name.decode()
TARGETS = {
    "standard_gaussian": <size_t>&mh_standard_gaussian,
    "diagonal_mixture": <size_t>&mh_diagonal_mixture,
    "dense_mixture": <size_t>&mh_dense_mixture,
    "skew_mixture": <size_t>&mh_skew_mixture,
    "gauss_laplace": <size_t>&mh_gauss_laplace,
    "witchs_hat": <size_t>&mh_witchs_hat,
    "bridge_regression": <size_t>&mh_bridge_regression,
}


def max_threads():
    return mh_max_threads()


def rank_one_update(factor, double gain, vector):
    """Replace a Cholesky factor by that of ``(1 - gain) L L' + gain v v'``."""
    cdef Py_ssize_t dim = len(vector)
    scratch = np.array(vector, dtype=float)
    mh_rank_one_update(dim, doubles(factor, dim * dim), gain, doubles(scratch, dim))


def seed_centres(points, weights, int k, stream):
    """Starting centres by weighted k-means++."""
    cdef Py_ssize_t n, dim
    n, dim = points.shape
    if n < 1 or k < 1:
        raise ValueError("k-means needs a point and a centre")
    centres = np.empty((k, dim))
    if mh_kmeans_seed(<mh_stream *>address(stream, "uint64", 4), n, dim, k,
                      doubles(points, n * dim), doubles(weights, n), doubles(centres, k * dim)) < 0:
        raise MemoryError
    return centres


def kmeans(points, weights, start, int iterations=100, int threads=1):
    """Weighted Lloyd iterations from ``start``. Returns the centres and the labels."""
    cdef Py_ssize_t n, dim, k = len(start)
    n, dim = points.shape
    if n < 1 or k < 1:
        raise ValueError("k-means needs a point and a centre")
    centres, labels = np.array(start, dtype=float, order="C"), np.empty(n, np.intc)
    cdef double *x = doubles(points, n * dim)
    cdef double *w = doubles(weights, n)
    cdef double *out = doubles(centres, k * dim)
    cdef int *label = <int *>address(labels, "intc", n)
    cdef int status
    with nogil:
        status = mh_kmeans(n, dim, k, x, w, iterations, threads, out, label)
    if status < 0:
        raise MemoryError
    return centres, labels


def variates(stream, str kind, Py_ssize_t n, double shape=1):
    """n variates of one kind from a stream, for checking their distribution."""
    cdef mh_stream *s = <mh_stream *>address(stream, "uint64", 4)
    out = np.empty(n, "uint64" if kind == "bits" else "float64")
    cdef void *raw = address(out, out.dtype, n)
    cdef double *values = <double *>raw
    cdef Py_ssize_t i
    for i in range(n):
        if kind == "bits":
            (<uint64_t *>raw)[i] = mh_bits(s)
        elif kind == "normal":
            values[i] = mh_normal(s)
        elif kind == "exponential":
            values[i] = mh_exponential(s)
        else:
            values[i] = mh_gamma(s, shape) if kind == "gamma" else mh_uniform(s)
    return out


def walk_normals(words):
    """The two variates that a random walk makes of each word."""
    cdef Py_ssize_t n = len(words)
    padded, out = np.pad(words, (0, 16)), np.empty(2 * (n + 16), "float32")
    mh_vector.normals(n, <uint64_t *>address(padded, "uint64", n + 16),
                      <float *>address(out, "float32", out.size))
    return out[:2 * n]
