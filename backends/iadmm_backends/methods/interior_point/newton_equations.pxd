cimport cython

from iadmm_backends.cones.interface cimport Direction
from iadmm_backends.core.kkt_solver cimport KKTSolver
from iadmm_backends.core.views cimport Flat, Int, Out2
from iadmm_backends.methods.interior_point.primal_dual cimport PrimalDual


@cython.final
cdef class NewtonEquations:
    cdef PrimalDual point
    cdef object system
    cdef KKTSolver solver
    cdef bint is_sparse  # whether the solver takes the entries of the cones' scalings
    cdef bint needs_static_reg, is_factored
    cdef bint was_inexact  # whether the last solve that was tested needed refinement
    cdef Flat damped
    cdef list arrays

    cdef double reg_factor  # on the regularisation; it grows when solves are inaccurate
    cdef double rho_factor  # on `rho`; it falls when that holds the point back
    cdef double rho, delta
    cdef double units  # the size of a typical entry of `z`, over that of `y`
    cdef double row_tolerance, column_tolerance  # what a solve may leave
    cdef double* weights  # of the bounds and kinks of `x`
    cdef double* columns  # with the ridge and `rho`
    cdef double* diagonal  # of the rows' scaling
    cdef double* extra

    cdef double* rhs
    cdef double* target
    cdef double* dz  # the solution
    cdef double* dy
    cdef double* work
    # The trials of a refinement: `(x, v)`, the residual, and the same in an orthogonal basis.
    cdef Out2 trials, residuals, basis

    cdef bint pivot(self, bint wanted) except -1
    cdef int factor(self, double tau) except -1 nogil
    cdef double direction(self, const double* shifts, bint refine, Direction d) except -1 nogil
    cdef int project_multiplier(self, const double* z, double* y) except -1 nogil
    cdef double remove_dual_residual(self, double* z, double* y) except -1 nogil
    cdef double _solve(self, bint refine) except -1 nogil
    cdef int _expand(self, const double* trial) except -1 nogil
    cdef double _residual(self, double* out) except -1 nogil
    cdef void _combine(self, Int count, double* trial, double* residual) noexcept nogil
