from .native cimport mh_mixture


cdef int bind_mixture(mh_mixture *mixture, dict arrays) except -1
