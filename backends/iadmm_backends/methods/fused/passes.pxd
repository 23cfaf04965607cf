cimport cython

from iadmm_backends.core.simd cimport Dispatched
from iadmm_backends.core.views cimport Flat, Int, Out

cdef Int TILE


@cython.final
cdef class _Table:
    cdef Flat ridge, kink, left, right, lower, upper

cpdef Int tiles(Int count) noexcept nogil
cdef Flat _tile(Flat values, Int k) noexcept nogil
cdef Dispatched _prox(_Table table, Int k, double step, Out z, Out force) noexcept nogil
cdef Dispatched _slope(
    _Table table, Int k, double beta, Flat offset, Out y, Out image
) noexcept nogil
cdef Dispatched _ascend(double beta, Flat offset, Out y, Out image) noexcept nogil
cdef Dispatched _project(Int width, Flat radius, Out image) noexcept nogil
cdef Dispatched _extrapolate(double theta, Out new, Out old, Out lead) noexcept nogil
cdef Dispatched _average(
    (double, double, double) mix, Out new, Flat anchor, Out state
) noexcept nogil
