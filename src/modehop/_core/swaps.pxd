from libc.math cimport INFINITY, exp

from .state cimport Run, Slot, Worker


cdef int swap_step(Run *run, Worker *worker) noexcept nogil
cdef void tune_ladder(Run *run, Worker *worker) noexcept nogil


cdef inline double probability(double log_ratio) noexcept nogil:
    return exp(min(log_ratio, 0)) if log_ratio > -INFINITY else 0


cdef inline void exchange(Slot *a, Slot *b, int taken) noexcept nogil:
    """Exchange two slots' states if taken is 1, without a branch."""
    cdef int row = (a.row ^ b.row) & -taken
    cdef int replica = (a.replica ^ b.replica) & -taken
    cdef int heading = (a.heading ^ b.heading) & -taken
    a.row, a.replica, a.heading = a.row ^ row, a.replica ^ replica, a.heading ^ heading
    b.row, b.replica, b.heading = b.row ^ row, b.replica ^ replica, b.heading ^ heading
