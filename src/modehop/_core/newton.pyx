"""Newton HAT's mode assignment: the height of the mode that each point belongs to.

Every rule here is a fixed function of the point, which keeps the target level exact.
"""

from libc.math cimport INFINITY, isfinite
from libc.string cimport memcpy

from .density cimport Rows, admit, evaluate
from .hooks cimport user_derivatives
from .native cimport mh_solve_positive, mh_vector_init
from .state cimport ANCHOR, POINT, PRIOR, VALUE, row_at

mh_vector_init()

cdef double STEP = 0.01  # of finite differences, in widths

# A search's scratch: these fields, then its point, its gradient and its Hessian.
cdef enum:
    HEIGHT, LENGTH, RISE, ACTIVE, SEARCH_POINT


cdef int probes_per_point(const Run *run) noexcept nogil:
    if run.use_newton and not run.has_hessian:
        return run.dim * (run.dim + 1)
    return 1 if run.has_gradient else 2 * run.dim


cdef inline double *search_of(const Run *run, Worker *worker, int i) noexcept nogil:
    return worker.derivatives + <Py_ssize_t>i * (SEARCH_POINT + run.dim * (run.dim + 2))


cdef inline double *probe_of(const Run *run, Worker *worker, int probe) noexcept nogil:
    return worker.probes + <Py_ssize_t>probe * (POINT + run.padded)


cdef inline double *new_probe(const Run *run, Worker *worker, int *count,
                              double *search) noexcept nogil:
    count[0] += 1
    return <double *>memcpy(probe_of(run, worker, count[0] - 1) + POINT, search + SEARCH_POINT,
                            run.dim * sizeof(double))


cdef inline double next_height(const Run *run, Worker *worker, int *count) noexcept nogil:
    cdef double *probe = probe_of(run, worker, count[0])
    count[0] += 1
    return probe[VALUE] + probe[PRIOR]


cdef int evaluate_probes(Run *run, Worker *worker, int count) noexcept nogil:
    cdef Rows rows = Rows(worker.probes, POINT + run.padded, worker.probe_rows, 0, NULL)
    cdef int probe
    for probe in range(count):
        if admit(run.model, probe_of(run, worker, probe)):
            rows.ids[rows.n] = probe
            rows.n += 1
    return evaluate(run.model, &rows, worker)


cdef int take_differences(Run *run, Worker *worker, int n, bint second) noexcept nogil:
    """Central differences at each active search, in units of the widths."""
    cdef int s, i, j, sign, count = 0, dim = run.dim
    cdef double up, down
    cdef double *search
    cdef double *x
    cdef double *hessian
    for s in range(n):
        search = search_of(run, worker, s)
        for i in range(dim if search[ACTIVE] else 0):
            for j in range(i, -1 if second else i - 1, -1):
                for sign in range(1, -2, -2):
                    x = new_probe(run, worker, &count, search)
                    x[i] += sign * STEP * run.widths[i]
                    if j != i:
                        x[j] += sign * STEP * run.widths[j]
    if evaluate_probes(run, worker, count) < 0:
        return -1
    count = 0
    for s in range(n):
        search = search_of(run, worker, s)
        hessian = search + SEARCH_POINT + 2 * dim
        for i in range(dim if search[ACTIVE] else 0):
            for j in range(i, -1 if second else i - 1, -1):
                up = next_height(run, worker, &count)
                down = next_height(run, worker, &count)
                hessian[i * dim + j] = (up + down - 2 * search[HEIGHT]) / (STEP * STEP)
                if j == i:
                    search[SEARCH_POINT + dim + i] = (up - down) / (2 * STEP)
                else:
                    hessian[i * dim + j] -= hessian[i * dim + i] + hessian[j * dim + j]
                    hessian[i * dim + j] *= 0.5
    return 0


cdef int differentiate(Run *run, Worker *worker, int n, bint second) noexcept nogil:
    cdef bint given_hessian = second and run.has_hessian
    cdef int s, i, j, dim = run.dim
    cdef double *gradient
    if not run.has_gradient and take_differences(run, worker, n, second and not given_hessian) < 0:
        return -1
    for s in range(n if run.has_gradient or given_hessian else 0):
        if not search_of(run, worker, s)[ACTIVE]:
            continue
        gradient = search_of(run, worker, s) + SEARCH_POINT + dim
        if user_derivatives(run, gradient - dim, gradient if run.has_gradient else NULL,
                            gradient + dim if given_hessian else NULL) < 0:
            return -1
        for i in range(dim):
            if run.has_gradient:
                gradient[i] *= run.widths[i]
            for j in range(dim if given_hessian else 0):
                gradient[dim + i * dim + j] *= run.widths[i] * run.widths[j]
    return 0


cdef int newton_step(Run *run, Worker *worker, int n) noexcept nogil:
    """Tawn 2017, eq. 4.40. A search stays active where the Hessian is not negative definite."""
    cdef int s, i, count = 0, dim = run.dim
    cdef double *search
    cdef double *step
    cdef double *x
    if differentiate(run, worker, n, True) < 0:
        return -1
    for s in range(n):
        search = search_of(run, worker, s)
        step = search + SEARCH_POINT + dim
        for i in range(dim * dim):
            step[dim + i] = -step[dim + i]
        search[RISE] = search[ACTIVE] != 0 and mh_solve_positive(dim, step + dim, step)
        if search[RISE]:
            x = new_probe(run, worker, &count, search)
            for i in range(dim):
                x[i] += step[i] * run.widths[i]
    if evaluate_probes(run, worker, count) < 0:
        return -1
    count = 0
    for s in range(n):
        search = search_of(run, worker, s)
        if search[RISE]:
            search[HEIGHT] = max(search[HEIGHT], next_height(run, worker, &count))
            search[ACTIVE] = 0
    return 0


cdef int try_lengths(Run *run, Worker *worker, int n, bint move) noexcept nogil:
    """Step along each gradient. Either refit the length by a parabola, or move if higher."""
    cdef int s, i, count = 0, dim = run.dim
    cdef double height, bend
    cdef double *search
    cdef double *x
    for s in range(n):
        search = search_of(run, worker, s)
        if search[ACTIVE]:
            x = new_probe(run, worker, &count, search)
            for i in range(dim):
                x[i] += search[LENGTH] * search[SEARCH_POINT + dim + i] * run.widths[i]
    if evaluate_probes(run, worker, count) < 0:
        return -1
    count = 0
    for s in range(n):
        search = search_of(run, worker, s)
        if not search[ACTIVE]:
            continue
        x = probe_of(run, worker, count) + POINT
        height = next_height(run, worker, &count)
        if not move:
            bend = 1 - (height - search[HEIGHT]) / (search[LENGTH] * search[RISE])
            search[LENGTH] *= 0.25 if bend == INFINITY else 0.5 / bend if bend > 0 else 2
        elif height > search[HEIGHT]:
            search[HEIGHT] = height
            memcpy(search + SEARCH_POINT, x, dim * sizeof(double))
    return 0


cdef int ascent_step(Run *run, Worker *worker, int n) noexcept nogil:
    """Tawn 2017, section 4.3.5."""
    cdef int s, i
    cdef double *search
    if differentiate(run, worker, n, False) < 0:
        return -1
    for s in range(n):
        search = search_of(run, worker, s)
        search[RISE] = 0
        for i in range(SEARCH_POINT + run.dim, SEARCH_POINT + 2 * run.dim):
            search[RISE] += search[i] * search[i]
        if not (isfinite(search[RISE]) and search[RISE] > 1e-8):
            search[ACTIVE] = 0
    if try_lengths(run, worker, n, False) < 0:
        return -1
    return try_lengths(run, worker, n, True)


cdef int find_anchors(Run *run, Worker *worker, int n) noexcept nogil:
    """Set ANCHOR, never below the row's own height, in the first n of worker.rows."""
    cdef int s, _
    cdef double *row
    cdef double *search
    for s in range(n):
        row, search = row_at(run, worker.rows[s]), search_of(run, worker, s)
        search[HEIGHT], search[LENGTH] = row[VALUE] + row[PRIOR], 1
        search[ACTIVE] = search[HEIGHT] > -INFINITY
        memcpy(search + SEARCH_POINT, row + POINT, run.dim * sizeof(double))
    if run.use_newton and newton_step(run, worker, n) < 0:
        return -1
    for _ in range(run.ascent_steps):
        if ascent_step(run, worker, n) < 0:
            return -1
    for s in range(n):
        row_at(run, worker.rows[s])[ANCHOR] = search_of(run, worker, s)[HEIGHT]
    return 0
