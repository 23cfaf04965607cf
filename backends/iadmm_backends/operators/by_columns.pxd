cimport cython

from iadmm_backends.core.views cimport Flat, Int, Out


@cython.final
cdef class Columns:
    cdef const Py_ssize_t[::1] starts, rows
    cdef Flat values

    cdef double dot(self, Int j, Flat v) noexcept nogil
    cdef double squares(self, Int j, Flat v) noexcept nogil
    cdef void add(self, Int j, double factor, Out result) noexcept nogil
    cdef void add_squares(self, Int j, double factor, Out result) noexcept nogil
