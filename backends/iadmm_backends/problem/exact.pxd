cimport cython

from iadmm_backends.core.views cimport Bool, Flat, Int, Out, View, View2
from iadmm_backends.operators.by_columns cimport Columns
from iadmm_backends.operators.coarse cimport Brackets

cdef double _SHARPER, _OF_QUADRATIC, _BALANCED, _ROUNDING
cdef Int OBJECTIVE, GAP, PRIMAL, DUAL


@cython.final
cdef class Instance:
    cdef Columns P, A
    cdef Brackets coarse
    cdef View ridge, center, q, anchor, b
    cdef View2 r, h
    cdef double constant
    cdef Out Ax, image, offset

cdef double screened_pull(
    Instance p, Int j, Flat y, double gradient, double low, double high
) noexcept nogil
cpdef Bool is_exact(Instance p, Flat x, Flat y, double tol, Out pull, Out figures) noexcept nogil
