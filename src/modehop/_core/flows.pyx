"""A coupling flow's map, the gradient of its loss, and the steps that train it."""

from libc.math cimport M_PI, lgamma, log, log1p, sqrtf

from .arrays cimport address, doubles
from .native cimport (MH_FLOW_DIM, MH_WIDTH, mh_column, mh_coupling_rows, mh_flow, mh_row, mh_tape,
                      mh_vector, mh_vector_init)

import numpy as np

mh_vector_init()

WIDTH = MH_WIDTH
MOST_DIM = MH_FLOW_DIM

BASE_DOF = 40.0  # of the Student t that the images are to follow, so that no outlier decides
HUBER = 1.0  # the misfit in log density beyond which a point pulls no harder
cdef int PATIENCE = 3  # epochs that may pass with no gain on the test points
cdef float RATE = 4e-3  # of learning
# Of the running means, in each step. Their ratio starts near 1, so they need no correction.
cdef float SLOPE_MEMORY = 0.9
cdef float SQUARE_MEMORY = 0.99
cdef float AVERAGE_MEMORY = 0.98
cdef float DECAY = 0.03  # of the weights, towards the flow that changes nothing
cdef double STEEPEST = 5  # the norm to which a batch's mean gradient is cut


def coupling_rows(int dim):
    return mh_coupling_rows(dim)


cdef float *floats(array, Py_ssize_t size) except? NULL:
    return <float *>address(array, "float32", size)


cdef mh_flow bound(orders, weights) except *:
    cdef mh_flow flow
    flow.layers, flow.dim = orders.shape
    if not 1 < flow.dim <= MH_FLOW_DIM or (np.sort(orders) != np.arange(flow.dim)).any():
        raise ValueError(f"each order must be a permutation of 2 to {MOST_DIM} coordinates")
    flow.orders = <int *>address(orders, "intc", orders.size)
    flow.weights = <mh_row *>floats(weights, flow.layers * mh_coupling_rows(flow.dim) * MH_WIDTH)
    return flow


def _in_blocks(points, int dim):
    """A copy of the points as (block, coordinate, point), padded with zeros."""
    padded = np.zeros((len(points) + -len(points) % WIDTH, dim))
    padded[: len(points)] = points
    return padded.reshape(-1, WIDTH, dim).swapaxes(1, 2).copy()


def mapped(orders, weights, points, bint back):
    """The points' images, or with ``back`` their origins, and the forward map's log Jacobian."""
    cdef mh_flow flow = bound(orders, weights)
    blocks = _in_blocks(points, flow.dim)
    log_slopes = np.zeros(len(blocks) * WIDTH)
    cdef mh_column *x = <mh_column *>doubles(blocks, blocks.size)
    cdef double *logs = doubles(log_slopes, log_slopes.size)
    cdef mh_tape tape
    cdef Py_ssize_t block
    cdef int k
    for block in range(len(blocks)):
        for k in range(flow.layers):
            mh_vector.couple(&flow, flow.layers - 1 - k if back else k, back,
                             x + block * flow.dim, logs + block * MH_WIDTH, &tape)
    n = len(points)
    return blocks.swapaxes(1, 2).reshape(-1, flow.dim)[:n], log_slopes[:n]


cdef double log_peak(int dim, double dof) noexcept:
    return lgamma((dof + dim) / 2) - lgamma(dof / 2) - dim / 2. * log(dof * M_PI)


def losses(orders, weights, points, log_densities):
    """Huber's loss at each point, of the flow's log density against the one given."""
    images, log_slopes = mapped(orders, weights, points, False)
    dim = images.shape[1]
    falls = (BASE_DOF + dim) / 2 * np.log1p((images * images).sum(axis=1) / BASE_DOF)
    misfits = abs(log_densities - (log_peak(dim, BASE_DOF) - falls + log_slopes))
    return np.where(misfits < HUBER, misfits**2 / (2 * HUBER), misfits - HUBER / 2)


def gradient(orders, weights, points, log_densities):
    """The gradient of the mean of `losses` by the weights. The points come in whole blocks."""
    if len(points) % WIDTH:
        raise ValueError(f"the number of points must be a multiple of {WIDTH}")
    cdef mh_flow flow = bound(orders, weights)
    blocks = _in_blocks(points, flow.dim)
    out = np.zeros_like(weights)
    scratch = np.empty(flow.layers * sizeof(mh_tape) // sizeof(float), np.float32)
    cdef mh_tape *tapes = <mh_tape *>floats(scratch, scratch.size)
    cdef mh_row *sums = <mh_row *>floats(out, out.size)
    cdef mh_column *x = <mh_column *>doubles(blocks, blocks.size)
    cdef mh_row by_x[MH_FLOW_DIM]
    cdef double logs[MH_WIDTH]
    cdef float pulls[MH_WIDTH]
    cdef double *wanted = doubles(log_densities, len(points))
    cdef double square, misfit, dof = BASE_DOF, huber = HUBER, peak = log_peak(flow.dim, dof)
    cdef int i, j, k
    for _ in range(len(blocks)):
        for i in range(MH_WIDTH):
            logs[i] = 0
        for k in range(flow.layers):
            mh_vector.couple(&flow, k, False, x, logs, tapes + k)
        for i in range(MH_WIDTH):
            square = 0
            for j in range(flow.dim):
                square += x[j][i] * x[j][i]
            misfit = wanted[i] - (peak - (dof + flow.dim) / 2 * log1p(square / dof) + logs[i])
            pulls[i] = max(-1, min(misfit / huber, 1))
            for j in range(flow.dim):
                by_x[j][i] = pulls[i] * (dof + flow.dim) / (dof + square) * x[j][i]
        for k in range(flow.layers - 1, -1, -1):
            mh_vector.uncouple(&flow, k, tapes + k, pulls, by_x, sums)
        x += flow.dim
        wanted += MH_WIDTH
    out /= len(points)
    return out


cdef descend(orders, state, points, log_densities, batches):
    """Make a step of Adam (Kingma and Ba 2015) for each batch of rows, in place."""
    cdef Py_ssize_t i, n = state[0].size
    cdef float *weights = floats(state, 4 * n)
    cdef float *average = weights + n
    cdef float *slopes = average + n
    cdef float *squares = slopes + n
    cdef float *latest
    cdef float slope, cut
    for rows in batches:
        found = gradient(orders, state[0], points[rows], log_densities[rows])
        norm = np.sqrt(np.square(found).sum())
        if not norm < np.inf:
            continue
        latest = floats(found, n)
        cut = STEEPEST / max(norm, STEEPEST)
        for i in range(n):
            slope = cut * latest[i]
            slopes[i] = slope + SLOPE_MEMORY * (slopes[i] - slope)
            squares[i] = slope * slope + SQUARE_MEMORY * (squares[i] - slope * slope)
            weights[i] -= RATE * (slopes[i] / sqrtf(squares[i] + <float>1e-10) + DECAY * weights[i])
            average[i] = weights[i] + AVERAGE_MEMORY * (average[i] - weights[i])


def trained(orders, state, points, log_densities, epochs, tests):
    """The state after as many of the epochs as lower the loss at the rows ``tests``.

    ``state`` holds the weights, their running average, and the running means of the gradient and
    of its square. The average is the flow to use, as it lacks the noise of the last steps.
    ``epochs`` holds rows, as (epoch, step, point).
    """
    best, state = state, state.copy()
    least = losses(orders, state[1], points[tests], log_densities[tests]).mean()
    cdef int idle = 0
    for batches in epochs:
        descend(orders, state, points, log_densities, batches)
        loss = losses(orders, state[1], points[tests], log_densities[tests]).mean()
        idle += 1
        if loss < least:
            best, least, idle = state.copy(), loss, 0
        if idle == PATIENCE:
            break
    return best
