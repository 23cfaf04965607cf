from libc.math cimport sqrt

from iadmm_backends.core.function cimport Groupwise, In
from iadmm_backends.core.views cimport Int


cdef class Norm2Function(Groupwise):
    pass


cdef inline double length(In v, Int size) noexcept nogil:
    # The Euclidean norm, even where its square is out of range.
    cdef double total = 0.0, unit = 1.0
    for i in range(size):
        total += v[i] * v[i]
    if total < 1e-280 or total > 1e280:
        total, unit = 0.0, 2.0**-600 if total < 1.0 else 2.0**600
        for i in range(size):
            total += (v[i] / unit) * (v[i] / unit)
    return unit * sqrt(total)


cdef inline double cone_factor(double norm, double t, double slope) noexcept nogil:
    # What the projection of `(x, t)` on the cone `slope |x| <= t` multiplies `x` by.
    if slope * norm <= t:
        return 1.0
    if norm <= -slope * t:
        return 0.0
    return min((1.0 + slope * t / norm) / (1.0 + slope * slope), 1.0)
