cimport cython

from iadmm_backends.core.simd cimport Dispatched
from iadmm_backends.core.views cimport Flat, Flat2, Int, Out, OutBytes2, OutSingles

cdef Int _LEVELS, _LANES
cdef double _ROUNDED, _SINGLE, _LEAST


@cython.final
cdef class Brackets:
    cdef OutBytes2 levels
    cdef Flat units
    cdef OutSingles single
    cdef double top, error

    cpdef void load(self, Flat v) noexcept nogil
    cpdef (double, double) bracket(self, Int j) noexcept nogil

cdef Dispatched _round(Flat2 columns, OutBytes2 levels, Out units) noexcept nogil
