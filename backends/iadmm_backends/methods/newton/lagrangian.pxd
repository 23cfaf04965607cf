cimport cython

from iadmm_backends.core.function cimport Function
from iadmm_backends.core.line_search cimport Line
from iadmm_backends.core.linear_map cimport LinearMap
from iadmm_backends.core.views cimport Flat, Int, Mask, Out, View2


@cython.final
cdef class SmoothedTerm:
    cdef Int size
    cdef double penalty
    cdef bint is_diagonal, has_prox, has_exact, has_oracles
    cdef Function smoothed, exact
    cdef View2 table
    cdef Mask is_exact, in_table
    cdef list exact_parts, smoothed_parts
    cdef Out z, multiplier, argument, prox, gradient, curvature
    cdef Out origin, direction, first_gradient, change

    cdef int evaluate(self) except -1 nogil
    cdef void begin_line(self) noexcept nogil
    cdef double change_of_slope(self, double step) except? -1 nogil
    cdef int find_curvature(self) except -1 nogil
    cdef object hessian(self)
    cdef void update_multiplier(self) noexcept nogil


cdef class AugmentedLagrangian(Line):
    cdef Int rows, columns, inner_steps
    cdef LinearMap A, P
    cdef bint has_P, is_minimised
    cdef Flat ridge, center, q, b
    cdef SmoothedTerm h
    cdef Out x, dx, gradient, Pdx, Aty, state
    cdef double slope, curvature, primal, dual, error

    cdef int begin_subproblem(self) except -1 nogil
    cdef int newton_step(self) except -1 nogil
    cdef int measure(self) except -1 nogil
    cdef int update_multipliers(self) except -1 nogil

    cdef int refresh_rows(self) except -1 nogil
    cdef int refresh_gradient(self) except -1 nogil
    cdef int begin_line(self) except -1 nogil
