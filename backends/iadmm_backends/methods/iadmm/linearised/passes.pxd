cimport cython

from iadmm_backends.core.simd cimport Dispatched
from iadmm_backends.core.views cimport Flat, Int, Out

cdef Int TILE


@cython.final
cdef class _Table:
    cdef Flat ridge, kink, left, right, lower, upper

cpdef Int tiles(Int count) noexcept nogil
cdef Int _shift(Flat values, Int k) noexcept nogil
cdef Int _end(Flat values, Int k) noexcept nogil
cdef Dispatched _prox(_Table t, Int k, double step, Out z, Out force) noexcept nogil
cdef Dispatched _slope(_Table t, Int k, double beta, Flat offsets, Out y, Out image) noexcept nogil
cdef Dispatched _ascend(Int k, double beta, Flat offsets, Out y, Out image) noexcept nogil
cdef Dispatched _project(Int k, Int width, Flat radii, Out image) noexcept nogil
cdef Dispatched _extrapolate(Int k, double theta, Out new, Out old, Out lead) noexcept nogil
cdef Dispatched _average(
    Int k, (double, double, double) mix, Out new, Flat anchors, Out state
) noexcept nogil
