from libc.stdint cimport int64_t

from .state cimport Run, Worker


cdef int64_t run_sweeps(Run *run, Worker *worker, int64_t n) noexcept nogil
