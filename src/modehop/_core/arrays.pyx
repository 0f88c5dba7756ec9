"""The only place where an array becomes a pointer, so that every size is checked."""

cimport numpy as cnp
from libc.string cimport memcpy

cnp.import_array()


cdef void *address(object array, object dtype, Py_ssize_t size) except? NULL:
    if array is None:
        return NULL
    cdef cnp.ndarray checked = <cnp.ndarray?>array
    if array.dtype != dtype or cnp.PyArray_SIZE(checked) != size:
        raise ValueError(f"expected {size} values of {dtype}, got {array.shape} of {array.dtype}")
    if not cnp.PyArray_ISCARRAY_RO(checked):
        raise ValueError("expected an aligned, contiguous array")
    return cnp.PyArray_DATA(checked)


cdef double *doubles(object array, Py_ssize_t size) except? NULL:
    return <double *>address(array, "float64", size)


cdef object as_array(const double *values, int n):
    cdef cnp.npy_intp size = n
    cdef cnp.ndarray out = cnp.PyArray_SimpleNew(1, &size, cnp.NPY_DOUBLE)
    memcpy(cnp.PyArray_DATA(out), values, n * sizeof(double))
    return out
