from libc.math cimport INFINITY

from .density cimport admit, wrap
from .native cimport mh_inside
from .state cimport BASE, FAR, POINT, PRIOR, SLOPE, VALUE, WSGM, Run, Worker


cdef double curved_density(const Run *run, double *row, double beta) noexcept nogil
cdef int assigned_mode(const Run *run, double *row, double beta) noexcept nogil
cdef int label_of(const Run *run, double *row, double *scratch) noexcept nogil
cdef int nearest(const Run *run, const double *centres, int n, const double *x,
                 double *scratch) noexcept nogil
cdef void describe(const Run *run, double *row, double *scratch) noexcept nogil
cdef int evaluate_states(Run *run, Worker *worker, int n) noexcept nogil


cdef inline double level_density(const Run *run, double *row, double beta) noexcept nogil:
    """The unnormalised log density of a described row at one level."""
    if row[FAR] != 0 and beta < 1:
        return -INFINITY
    if run.path >= WSGM:
        return curved_density(run, row, beta)
    return row[BASE] + beta * row[SLOPE] if beta > 0 else row[BASE]


cdef inline void exclude(double *row) noexcept nogil:
    row[VALUE] = row[PRIOR] = row[BASE] = row[SLOPE] = -INFINITY


cdef inline bint admit_state(const Run *run, double *row) noexcept nogil:
    """Say whether a row needs evaluating, and mark it if it is beyond the hot levels' reach."""
    if run.model.period != NULL:
        wrap(run.model, row + POINT)
    row[FAR] = 0
    if mh_inside(run.dim, row + POINT, run.near_lower, run.near_upper):
        return True
    if admit(run.model, row):
        row[FAR] = 1
        return True
    exclude(row)
    return False
