from iadmm_backends.core.views cimport Bool, Int, Out3, View, View2

cdef double _LONGEST, _CENTRAL

cdef double _shorter(double length) noexcept nogil
cdef double _third_of_log(
    double psi, double g, double ga, double gb, double Ha, double Hb, double aHb, double Tab
) noexcept nogil
cdef double _dot(View2 u, View2 v, Int k) noexcept nogil
cdef (double, double, double) _cross(View2 u, View2 v, Int k) noexcept nogil
cdef void _set_roots(
    Out3 roots, Int k, double across, double first, double determinant
) noexcept nogil
cdef double _mean(double alpha, double u, double v) noexcept nogil
cpdef double exponential_room(View point, View move, Bool dual) noexcept nogil
cpdef double power_room(View alphas, View point, View move, Bool dual) noexcept nogil
