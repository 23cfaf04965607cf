from iadmm_backends.core.views cimport Int, View2

cdef double value_at(View2 table, Int i, double z) noexcept nogil
cdef (double, double) slopes_at(View2 table, Int i, double z) noexcept nogil
cdef double witness_at(View2 table, Int i, double slope, double near) noexcept nogil
