from .native cimport mh_stream
from .state cimport Run, Slot, Worker


cdef bint propose_rescaled(Run *run, Worker *worker, mh_stream *stream, Slot *cold) noexcept nogil
