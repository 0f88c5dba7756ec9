from .state cimport Run, Worker


cdef int move_slots(Run *run, Worker *worker, int n) noexcept nogil
