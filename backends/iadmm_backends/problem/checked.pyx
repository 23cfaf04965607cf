"""A problem as the optimality check reads it."""

import numpy as np

from libc.stdlib cimport free

from iadmm_backends.core.function cimport allocate, flat

cdef double SUBSET_FROM = 1e5  # entries of `A`


cdef class Checked:
    def __init__(self, problem, scales, double tol):
        n, m = self.n, self.m = len(problem.q), len(problem.b)
        A = problem.A
        self.P, self.A = problem.P and problem.P.compile(), A.compile()
        self.stored = A if A.cost >= SUBSET_FROM and A.explicit else None
        self.r, self.h = problem.r.compile(), problem.h.compile()
        self.ridge, self.center = flat(problem.ridge, n), flat(problem.center, n)
        self.q, self.b, self.constant = flat(problem.q, n), flat(problem.b, m), problem.constant
        self.anchor = np.empty(0) if problem.anchor is None else flat(problem.anchor, n)
        self.moduli, self.small = flat(scales.moduli, n), scales.small
        self.column_units = flat(scales.column_units, n)
        self.row_units = flat(scales.row_units, m)
        self.cost_unit, self.tol = scales.cost_unit, tol

    cdef double quadratic(self, In x, double* gradient) except? -1 nogil:
        """The value and the gradient of the terms in `P`, `ridge` and `q`."""
        cdef Sum value = Sum(0.0, 0.0)
        cdef double curved
        cdef double* offset = allocate(self.n)
        try:
            if self.P is not None:
                for j in range(self.n):
                    offset[j] = x[j] - self.anchor[j] if self.anchor.shape[0] else x[j]
                self.P.multiply(offset, gradient)
                for j in range(self.n):
                    add(&value, 0.5 * gradient[j] * offset[j])
        finally:
            free(offset)
        for j in range(self.n):
            curved = self.ridge[j] * (x[j] - self.center[j])
            add(&value, 0.5 * curved * (x[j] - self.center[j]) + self.q[j] * x[j])
            gradient[j] = curved + self.q[j] + (gradient[j] if self.P is not None else 0.0)
        return result(value)

    cdef double lower_bound(self) except? -1 nogil:
        """Of the objective without its constant."""
        cdef double of_rows, of_columns
        for j in range(self.n):
            if self.q[j] != 0:
                return -INFINITY
        self.h.infima(&of_rows)
        self.r.infima(&of_columns)
        return of_rows + of_columns

    @property
    def lowest(self):
        return self.lower_bound()
