from iadmm_backends.core.views cimport Int, Ints, Out, Out2, OutInts, View, View2

cpdef (Int, double, double) choose(View2 table, View z, View m, OutInts pieces) noexcept nogil
cpdef void hold(View2 table, Out x, Ints pieces) noexcept nogil
cpdef void magnitudes(View2 table, View at, Out2 sizes, Int first) noexcept nogil
