from iadmm_backends.core.simd cimport Dispatched
from iadmm_backends.core.views cimport Flat, Int, Out

cdef Dispatched _add_differences(
    Int width, Int step, Flat v, Int at, double factor, double own, Out out, Int to
) noexcept nogil
cdef Dispatched _add_inner_divergence(
    Int width, Flat v, Int at, Int above, double factor, double own, Out out, Int to
) noexcept nogil
