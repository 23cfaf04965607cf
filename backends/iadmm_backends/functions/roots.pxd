from iadmm_backends.core.simd cimport Dispatched
from iadmm_backends.core.views cimport Bool, Int, Out, Out2

cdef double _LARGEST, _SMALLEST, SETTLED, REFUSED
cdef Int POINT, TARGET, STEP, LOW, HIGH, MOVE, ENTRY, SLOPE, CURVATURE

cpdef Int _advance(Out2 state, Int count, Int turn, Out roots) noexcept nogil
cdef Dispatched _newton(Out2 state, Int count, Bool allowed) noexcept nogil
cdef Int _bisect(Out2 state, Int count, Bool plain) noexcept nogil
cdef double _middle(double low, double high, Bool plain) noexcept nogil
