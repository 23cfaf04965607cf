from iadmm_backends.core.views cimport Int, Out2, View, View2

cpdef void magnitudes(View2 table, View at, Out2 sizes, Int first) noexcept nogil
