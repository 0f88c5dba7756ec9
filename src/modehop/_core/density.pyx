"""The one place where the user's density is called, counted and checked."""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from cpython.float cimport PyFloat_AS_DOUBLE, PyFloat_Check
from cpython.ref cimport Py_REFCNT
from cython.parallel cimport prange
from libc.math cimport INFINITY, isnan
from libc.string cimport memcpy, memset

from .arrays cimport address, as_array, doubles
from .native cimport mh_padded, mh_thread, mh_vector_init

import numpy as np

from .returns import note_point, one_value, several_values

cnp.import_array()
mh_vector_init()


cdef inline double *row_of(const Rows *rows, int i) noexcept nogil:
    return rows.table + <Py_ssize_t>rows.ids[i] * rows.stride


cdef inline double call_on_copy(log_density_t function, void *data, int dim, const double *x,
                                double *copy) noexcept nogil:
    # The function may write to its argument. A fixed size lets the compiler inline the copy.
    cdef int i
    for i in range(0, dim, 4):
        memcpy(copy + i, x + i, 4 * sizeof(double))
    return function(dim, copy, data)


cdef int judge_without_gil(Model *model, double *row, int field) noexcept nogil:
    with gil:
        try:
            return (<Density>model.owner).judge(row, field)
        except BaseException as error:
            return (<Density>model.owner).fail(error)


cdef int check_signals(Model *model) noexcept nogil:
    with gil:
        try:
            return PyErr_CheckSignals()
        except BaseException as error:
            return (<Density>model.owner).fail(error)


cdef inline int call_compiled(Model *model, Rows *rows, int field, Worker *worker) noexcept nogil:
    cdef log_density_t function = model.log_prob if field == VALUE else model.log_prior
    cdef void *data = model.log_prob_data if field == VALUE else model.log_prior_data
    cdef int i, dim = model.dim, padded = mh_padded(dim), status = 0
    cdef int *shared_status = &status
    cdef double *copies = worker.vectors
    cdef double *row
    if field == VALUE:
        worker.evals += rows.n
    if worker.threads == 1 and not worker.patient:
        for i in range(rows.n):
            row = row_of(rows, i)
            row[field] = call_on_copy(function, data, dim, row + POINT, copies)
            if not row[field] < INFINITY and judge_without_gil(model, row, field) < 0:
                return -1
        return 0
    for i in prange(rows.n, num_threads=worker.threads, schedule="dynamic"):
        if shared_status[0] == 0:
            row = row_of(rows, i)
            row[field] = call_on_copy(function, data, dim, row + POINT,
                                      copies + mh_thread() * (padded + 8))
            if worker.patient and mh_thread() == 0 and check_signals(model) < 0:
                shared_status[0] = -1
    for i in range(rows.n):
        row = row_of(rows, i)
        if status == 0 and not row[field] < INFINITY:
            status = judge_without_gil(model, row, field)
    return status


cdef inline void apply_flat_prior(Rows *rows) noexcept nogil:
    cdef int i
    for i in range(rows.n):
        row_of(rows, i)[PRIOR] = 0


cdef inline void drop_excluded(Rows *rows) noexcept nogil:
    cdef int i, kept = 0
    for i in range(rows.n):
        if row_of(rows, i)[PRIOR] == -INFINITY:
            row_of(rows, i)[VALUE] = -INFINITY
        else:
            rows.ids[kept] = rows.ids[i]
            kept += 1
    rows.n = kept


cdef int fill_with_gil(Model *model, Rows *rows, Worker *worker) noexcept nogil:
    # Apart from `evaluate`, since a function with such a block takes the GIL on every way out.
    with gil:
        try:
            return (<Density>model.owner).fill(rows, worker)
        except BaseException as error:
            return (<Density>model.owner).fail(error)


cdef int evaluate(Model *model, Rows *rows, Worker *worker) noexcept nogil:
    """Fill PRIOR and VALUE of admitted rows. Returns -1 with the error left on the Density."""
    if rows.n == 0:
        return 0
    if not model.native:
        return fill_with_gil(model, rows, worker)
    if model.log_prior == NULL:
        apply_flat_prior(rows)
    else:
        if call_compiled(model, rows, PRIOR, worker) < 0:
            return -1
        drop_excluded(rows)
    return call_compiled(model, rows, VALUE, worker)


cdef class Density:
    """A log density and its prior, each a callable or a (function, data) pair of addresses.

    ``box`` holds the padded lower bounds, upper bounds and periods. With ``opaque``, states are
    the user's own objects and ``log_prob`` gives their energy.
    """

    def __init__(self, log_prob, log_prior, int dim, box, bint vectorized, bint opaque):
        cdef int padded = mh_padded(dim)
        self.log_prob, self.log_prior, self.box = log_prob, log_prior, box
        self.vectorized, self.opaque, self.threads = vectorized, opaque, 1
        self.model.dim = dim
        self.model.owner = <PyObject *>self
        self.model.lower = doubles(box, 3 * padded)
        self.model.upper = self.model.lower + padded
        self.model.period = self.model.upper + padded if box[2].any() else NULL
        if isinstance(log_prob, tuple):
            self.model.log_prob = <log_density_t><size_t>log_prob[0]
            self.model.log_prob_data = <void *><size_t>log_prob[1]
        if isinstance(log_prior, tuple):
            self.model.log_prior = <log_density_t><size_t>log_prior[0]
            self.model.log_prior_data = <void *><size_t>log_prior[1]
        self.watch(None)

    @property
    def native(self):
        return self.model.native

    def watch(self, watcher):
        """Send every batch through ``watcher``, which may recall its values or stop the run."""
        self.watcher = watcher
        self.model.native = (watcher is None and self.model.log_prob != NULL
                             and (self.log_prior is None or self.model.log_prior != NULL))

    def __call__(self, points, list objects=None, bint prior_only=False):
        """Return the wrapped points, their log_prob and their log_prior."""
        cdef int i, n = len(points), padded = mh_padded(self.model.dim), status = 0
        cdef Rows rows
        cdef Worker worker
        table, ids = np.zeros((n, POINT + padded)), np.empty(n, np.intc)
        scratch = np.zeros(self.threads * (padded + 8))
        table[:, POINT:POINT + self.model.dim] = points
        rows.table, rows.stride, rows.n = doubles(table, table.size), POINT + padded, 0
        rows.ids = <int *>address(ids, ids.dtype, n)
        rows.objects = NULL if objects is None else <PyObject *>objects
        memset(&worker, 0, sizeof(Worker))
        worker.vectors, worker.threads = doubles(scratch, scratch.size), self.threads
        worker.patient = self.watcher is None
        for i in range(n):
            if admit(&self.model, rows.table + <Py_ssize_t>i * rows.stride):
                rows.ids[rows.n] = i
                rows.n += 1
        if not prior_only:
            with nogil:
                status = evaluate(&self.model, &rows, &worker)
        elif self.log_prior is not None and rows.n:
            self.call(&rows, PRIOR, &worker)
        self.n_evals += worker.evals
        if status < 0 or self.error is not None:
            self.raise_failure()
        return table[:, POINT:POINT + self.model.dim], table[:, VALUE], table[:, PRIOR]

    cdef int fail(self, object error) noexcept:
        if self.error is None:
            self.error = error
        return -1

    cdef int raise_failure(self) except -1:
        error, self.error = self.error, None
        raise error

    cdef int judge(self, double *row, int field) except -1:
        """Deal with NaN, which is a rejection, and +inf, which is an error."""
        point = as_array(row + POINT, self.model.dim)
        if not isnan(row[field]):
            name = "log_prob" if field == VALUE else "log_prior"
            raise ValueError(f"{name} returned +inf at {point.tolist()}; a density must be finite")
        row[field] = -INFINITY
        self.n_nan += 1
        if self.nan_point is None:
            self.nan_point = point
        return 0

    cdef int fill(self, Rows *rows, Worker *worker) except -1:
        if self.log_prior is None:
            apply_flat_prior(rows)
        else:
            self.call(rows, PRIOR, worker)
            drop_excluded(rows)
        if rows.n == 0:
            return 0
        if self.watcher is not None:
            return self.call_watched(rows, worker)
        return self.call(rows, VALUE, worker)

    cdef int call_watched(self, Rows *rows, Worker *worker) except -1:
        cdef Rows part = rows[0]
        cdef int i, done = 0
        cdef double *values
        points = self.gather(rows)
        while done < rows.n:
            part.ids = rows.ids + done
            recalled = self.watcher.recall(points[done:])
            if recalled is not None:
                part.n = len(recalled)
                values = doubles(recalled, part.n)
                for i in range(part.n):
                    row_of(&part, i)[VALUE] = values[i]
                self.n_evals += part.n
            else:
                part.n = min(rows.n - done, self.watcher.portion)
                self.call(&part, VALUE, worker)
                self.n_evals += worker.evals
                worker.evals = 0
                fresh = np.empty(part.n)
                values = doubles(fresh, part.n)
                for i in range(part.n):
                    values[i] = row_of(&part, i)[VALUE]
                self.watcher.witness(points[done:done + part.n], fresh)
            done += part.n
        return 0

    cdef int call(self, Rows *rows, int field, Worker *worker) except -1:
        cdef int status
        function = self.log_prob if field == VALUE else self.log_prior
        if isinstance(function, tuple):
            with nogil:
                status = call_compiled(&self.model, rows, field, worker)
            return self.raise_failure() if status < 0 or self.error is not None else 0
        if self.opaque:
            return self.call_on_objects(rows, field, function)
        if field == VALUE and self.mapper is not None:
            self.n_evals += rows.n
            return self.scatter(rows, field, self.mapper(self.gather(rows)))
        if not self.vectorized:
            return self.call_each(rows, field, function)
        if field == VALUE:
            self.n_evals += rows.n
        points = self.gather(rows)
        try:
            returned = function(points)
        except Exception as error:
            note_point(error, self.gather(rows))
            raise
        return self.scatter(rows, field, returned)

    cdef int call_each(self, Rows *rows, int field, object function) except -1:
        cdef int i
        cdef double *row
        point = None
        for i in range(rows.n):
            row = row_of(rows, i)
            self.n_evals += field == VALUE
            try:
                point = refilled(point, row + POINT, self.model.dim)
                returned = function(point)
                if not PyFloat_Check(returned):
                    returned, blob = one_value(returned)
                    if blob is not None and field == VALUE:
                        self.has_blobs = True
                        if rows.objects != NULL:
                            (<list>rows.objects)[rows.ids[i]] = blob
                elif self.has_blobs and field == VALUE and rows.objects != NULL:
                    (<list>rows.objects)[rows.ids[i]] = None
            except Exception as error:
                note_point(error, as_array(row + POINT, self.model.dim))
                raise
            row[field] = PyFloat_AS_DOUBLE(returned)
            if not row[field] < INFINITY:
                self.judge(row, field)
        return 0

    cdef int call_on_objects(self, Rows *rows, int field, object function) except -1:
        cdef int i
        cdef double value
        for i in range(rows.n):
            state = (<list>rows.objects)[rows.ids[i]]
            self.n_evals += field == VALUE
            returned = function(state)
            value = returned if PyFloat_Check(returned) else one_value(returned)[0]
            value = -value if field == VALUE else value
            if not value < INFINITY:
                name = "energy" if field == VALUE else "log_prior"
                raise ValueError(f"{name} returned {returned} for the state {state!r}")
            row_of(rows, i)[field] = value
        return 0

    cdef object gather(self, Rows *rows):
        cdef cnp.npy_intp[2] shape = [rows.n, self.model.dim]
        cdef cnp.ndarray points = cnp.PyArray_SimpleNew(2, shape, cnp.NPY_DOUBLE)
        cdef double *out = <double *>cnp.PyArray_DATA(points)
        cdef Py_ssize_t i
        for i in range(rows.n):
            memcpy(out + i * shape[1], row_of(rows, i) + POINT, shape[1] * sizeof(double))
        return points

    cdef int scatter(self, Rows *rows, int field, object returned) except -1:
        cdef int i
        cdef double *row
        blobs = None
        if not is_plain_vector(returned, rows.n):
            returned, blobs = several_values(returned, rows.n)
        cdef double *values = <double *>cnp.PyArray_DATA(returned)
        for i in range(rows.n):
            row = row_of(rows, i)
            row[field] = values[i]
            if not values[i] < INFINITY:
                self.judge(row, field)
        if blobs is not None and field == VALUE:
            self.has_blobs = True
            if rows.objects != NULL:
                for i in range(rows.n):
                    (<list>rows.objects)[rows.ids[i]] = blobs[i]
        return 0


cdef inline bint is_plain_vector(object value, int n) noexcept:
    return (cnp.PyArray_CheckExact(value) and cnp.PyArray_TYPE(value) == cnp.NPY_DOUBLE
            and cnp.PyArray_NDIM(value) == 1 and cnp.PyArray_DIM(value, 0) == n
            and cnp.PyArray_ISCARRAY_RO(value))


cdef inline object refilled(object point, const double *x, int dim):
    """A copy of x. The last call's array serves again if the function has left no trace on it."""
    if (Py_REFCNT(point) != 1 or not is_plain_vector(point, dim) or not cnp.PyArray_ISCARRAY(point)
            or cnp.PyArray_BASE(point) != NULL):
        return as_array(x, dim)
    memcpy(cnp.PyArray_DATA(point), x, dim * sizeof(double))
    return point
