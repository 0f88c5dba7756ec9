from .state cimport Run, Worker


cdef int probes_per_point(const Run *run) noexcept nogil
cdef int find_anchors(Run *run, Worker *worker, int n) noexcept nogil
