cimport cython

from iadmm_backends.core.linear_map cimport LinearMap
from iadmm_backends.core.views cimport Flat, Int, Out, OutBytes2, OutSingles


@cython.final
cdef class Columns(LinearMap):
    cdef const Py_ssize_t[::1] starts, places
    cdef readonly Flat values
    cdef Flat scales

    cdef double times(self, Int j, const double* v) noexcept nogil
    cdef void add(self, Int j, double factor, double* out) noexcept nogil


@cython.final
cdef class RoundedColumns:
    cdef OutBytes2 levels
    cdef Out units
    cdef OutSingles single
    cdef Int rows
    cdef double top, error

    cdef void load(self, const double* v) noexcept nogil
    cdef (double, double) bracket(self, Int j) noexcept nogil
