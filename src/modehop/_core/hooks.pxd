from .state cimport Run, Slot, Worker


cdef class Hooks:
    cdef object population, kernel, reverse, copy, record
    cdef list generators
    cdef bint is_proposal, opaque
    cdef public list kept


cdef int custom_move(Run *run, Worker *worker, Slot *slot) noexcept nogil
cdef int copy_object(Run *run, int source, int destination) noexcept nogil
cdef int keep_object(Run *run, int row) noexcept nogil
cdef int choose_pair(Run *run, int chain, int *pair, double *hastings) noexcept nogil
cdef int recentre(Run *run, Worker *worker, int first, int last) noexcept nogil
cdef int user_derivatives(Run *run, const double *x, double *gradient,
                          double *hessian) noexcept nogil
