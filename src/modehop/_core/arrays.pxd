# Checked pointers into NumPy arrays. Whoever takes one keeps the array alive.

cdef void *address(object array, object dtype, Py_ssize_t size) except? NULL
cdef double *doubles(object array, Py_ssize_t size) except? NULL
cdef object as_array(const double *values, int n)
