"""The maps that carry a point from one level to another about its centre."""

from libc.math cimport INFINITY, copysign, expm1, fabs, log, log1p, sqrt

from .native cimport mh_displacement, mh_uniform, mh_vector_init, mh_within_half_period
from .paths cimport admit_state, nearest
from .state cimport GAUSSIAN_MAP, POINT, POLYNOMIAL_MAP, row_at

mh_vector_init()


cdef double stretch(const double *chosen, int dim, double beta, double new_beta,
                    double *offset) noexcept nogil:
    """Map an offset from its centre in place, and return the log Jacobian."""
    cdef double ratio, growth, power = chosen[2], scale = chosen[3], log_jacobian = 0
    cdef int i
    if chosen[0] != POLYNOMIAL_MAP:  # Tawn 2017, eq. 2.13 and section 2.10.2
        ratio = sqrt(beta / new_beta) if chosen[0] == GAUSSIAN_MAP else beta / new_beta
        for i in range(dim):
            offset[i] *= ratio
        return dim * log(ratio)
    if power * min(beta, new_beta) <= 1:  # such a tail has no quantiles: leave the point alone
        return 0
    ratio = (power * beta - 1) / (power * new_beta - 1)
    for i in range(dim):  # eq. 2.34
        growth = log1p(fabs(offset[i]) / scale)
        offset[i] = copysign(scale * expm1(ratio * growth), offset[i])
        log_jacobian += log(ratio) + (ratio - 1) * growth
    return log_jacobian


cdef double carry(Run *run, Worker *worker, mh_stream *stream, Slot *slot,
                  double new_beta) noexcept nogil:
    """Put the slot's rescaled point in its spare row. Returns the log Jacobian, or -inf."""
    cdef const double *x = row_at(run, slot.row) + POINT
    cdef double *moved = row_at(run, slot.spare)
    cdef double *offset = worker.vectors
    cdef int i, k = 0, home = nearest(run, run.centres, run.n_centres, x, offset)
    cdef const double *centre = run.centres + home * run.dim
    cdef double log_jacobian, u = mh_uniform(stream)
    while k < run.n_maps - 1 and u > run.maps[4 * k + 1]:
        k += 1
    mh_displacement(run.dim, run.model.period, x, centre, offset)
    log_jacobian = stretch(run.maps + 4 * k, run.dim, slot.beta, new_beta, offset)
    if not mh_within_half_period(run.dim, run.model.period, offset):
        return -INFINITY
    for i in range(run.dim):
        moved[POINT + i] = centre[i] + offset[i]
    # The reverse swap would scale about another centre, and so would not come back.
    if (not admit_state(run, moved)
            or nearest(run, run.centres, run.n_centres, moved + POINT, offset) != home):
        return -INFINITY
    return log_jacobian


cdef bint propose_rescaled(Run *run, Worker *worker, mh_stream *stream, Slot *cold) noexcept nogil:
    """Rescale a pair of neighbours, leaving their log Jacobians in cold.hastings."""
    cold.hastings = carry(run, worker, stream, cold, cold[1].beta)
    if cold.hastings > -INFINITY:
        cold.hastings += carry(run, worker, stream, cold + 1, cold.beta)
    return cold.hastings > -INFINITY
