from libc.math cimport INFINITY, isfinite

from iadmm_backends.core.function cimport In
from iadmm_backends.core.linear_map cimport LinearMap
from iadmm_backends.core.views cimport Bool, Flat, Int
from iadmm_backends.functions.calculus cimport SeparableFunction


# A `Composite` and its `ResidualScales`. The check keeps nothing that it derives from these, so
# between two checks any may be written to, or replaced by another of its size. So may the tables.
cdef class Checked:
    cdef readonly Int n, m
    cdef public LinearMap P, A  # `P` may be None
    cdef public SeparableFunction r, h
    cdef public Flat ridge, center, q, b, anchor  # the `anchor` may be empty
    cdef public Flat moduli, column_units, row_units
    cdef public double constant, small, cost_unit, tol
    # `A` as an operator, if it pays to take some of its columns in place of a pass; or else None.
    cdef public object stored

    cdef double quadratic(self, In x, double* gradient) except? -1 nogil
    cdef double lower_bound(self) except? -1 nogil


# A `Point`. The last four may be NULL, and `w` and `u` too if the point is not `interior` and the
# functions are piecewise. The multipliers may balance the quadratic's gradient at `x + move`.
# `Ax` and `Aty` spare a pass each, where the caller has worked them out from the data.
cdef struct Claim:
    In x
    In w
    In u
    In y
    Bool interior
    In hint
    In move
    In Ax
    In Aty


# A sum that keeps its rounding errors, so that a long one is as exact as a short one.
cdef struct Sum:
    double total, lost


cdef inline void add(Sum* s, double term) noexcept nogil:
    cdef double total = s.total + term, taken = total - s.total
    s.lost += (s.total - (total - taken)) + (term - taken)
    s.total = total


cdef inline double result(Sum s) noexcept nogil:
    return s.total + s.lost if isfinite(s.total) else s.total


cdef inline double worst(double a, double b) noexcept nogil:
    # The larger of two nonnegative figures, with NaN counted as infinite.
    return max(a, b) if a + b >= 0 else INFINITY
