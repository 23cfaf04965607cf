cimport cython

from iadmm_backends.cones.interface cimport ProductCone
from iadmm_backends.cones.orthant cimport Orthant
from iadmm_backends.core.linear_map cimport LinearMap
from iadmm_backends.core.views cimport Flat, Int


@cython.final
cdef class PrimalDual:
    cdef Int n, m, length, degree
    cdef LinearMap P, A
    cdef Flat ridge, center, q, b
    cdef double constant
    cdef Orthant of_x
    cdef ProductCone of_rows, cones
    cdef bint is_curved
    cdef list arrays

    cdef double* z  # `x`, and then `Ax + b`
    cdef double* y  # the multiplier of `z`
    cdef double* slacks
    cdef double* duals
    cdef double* errors
    cdef double* dual_residual
    cdef double* work
    # The largest entry of the errors, the dual residual, `z`, `y` and the quadratic's gradient.
    cdef double primal_norm, dual_norm, z_norm, y_norm, gradient_norm
    cdef double gap, mu, objective
    cdef double primal_error, dual_error, gap_error  # relative

    cdef int initialize(self, Flat x, Flat y) except -1
    cdef int blend(self, PrimalDual other, double share) except -1 nogil
    cdef int measure(self) except -1 nogil
    cdef int find_dual_residual(self, const double* x, const double* y, double* out) except -1 nogil
