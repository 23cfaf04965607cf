from libc.math cimport sqrt

from iadmm_backends.cones.interface cimport CurvedCone
from iadmm_backends.core.views cimport Int


cdef class Nonsymmetric(CurvedCone):
    # For each cone: the point that is its own shadow, the shadow of the dual, and three rows `R`
    # each for the inverse of `F''` and for `H`, which are `R'R`.
    cdef double* axis
    cdef double* of_duals
    cdef double* roots
    cdef double* factors

    cdef bint contains(self, Int k, const double* point, bint is_dual) noexcept nogil
    cdef void derivatives(self, Int k, const double* s, double* shadow, double* R) noexcept nogil
    cdef void shadow_of_dual(self, Int k, const double* d, double* shadow) noexcept nogil
    cdef void third(
        self, Int k, const double* s, const double* a, const double* b, double* out
    ) noexcept nogil


cdef inline double third_of_log(
    double psi, double g, double ga, double gb, double Ha, double Hb, double aHb, double Tab
) noexcept nogil:
    # An entry of the third derivative of `-log(psi)` along `a` and `b`, from those of `psi`.
    cdef double inverse = 1.0 / psi
    return ((Ha * gb + Hb * ga + g * aHb - 2.0 * g * ga * gb * inverse) * inverse - Tab) * inverse


cdef inline void set_roots(double* R, double across, double first, double det) noexcept nogil:
    # Turn the first two rows `T` into the roots of `T' M^-1 T`, for a 2 x 2 matrix `M`.
    cdef double share = across / first, upper = 1.0 / sqrt(first), lower = sqrt(first / det)
    cdef Int j
    for j in range(3):
        R[3 + j] = (R[3 + j] - share * R[j]) * lower
        R[j] *= upper
