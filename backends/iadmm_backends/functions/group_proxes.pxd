from iadmm_backends.core.views cimport Int, View

cdef double _LEAST_LOG, _LOG_RANGE, _TINY
cdef Int _MOST_TURNS

cdef double _pull(View v, View w, double step) noexcept nogil
cdef double _ratio(double a, double b, double step) noexcept nogil
cdef double _ratio_at(double x, double b, double step) noexcept nogil
