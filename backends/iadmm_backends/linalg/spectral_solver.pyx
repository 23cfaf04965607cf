"""The KKT system for every weight `w` that all rows share, by one eigendecomposition.

With `V'(P + D)V = I` and `V'A'AV = L`, the inverse of `P + D + w A'A` is `V (I + w L)^-1 V'`.
Without `P`, the diagonal `D` may be rescaled too, and a wide matrix decomposes `A D^-1 A'`.
"""

import numpy as np
import scipy.linalg

from iadmm_backends.operators.dense import Dense

cimport cython
from libc.math cimport fabs

from iadmm_backends.core.buffers cimport copied
from iadmm_backends.core.kkt_solver cimport KKTSolver
from iadmm_backends.core.linear_map cimport LinearMap
from iadmm_backends.core.views cimport Flat, Int, Out2


@cython.final
cdef class SpectralSolver(KKTSolver):
    cdef readonly Int order
    cdef object P, matrix
    cdef LinearMap A, V
    cdef Flat metric, values
    cdef Out2 work
    cdef double multiple, weight
    cdef bint by_rows

    def __init__(self, P, A):
        self.P, self.matrix, self.A, (self.rows, self.columns) = P, A, A.compile(), A.shape
        self.by_rows = P is None and self.rows < self.columns and A.explicit
        self.order = self.rows if self.by_rows else self.columns
        self.work = np.empty((2, max(A.shape) + 1))

    cdef int factor(self, const double* columns, const double* rows) except -1 nogil:
        cdef bint is_known = self.V is not None
        self.weight = rows[0] if self.rows else 0.0
        self.multiple = columns[0] / self.metric[0] if is_known and self.P is None else 1.0
        for j in range(self.columns if is_known else 0):
            is_known = is_known and fabs(
                columns[j] - self.multiple * self.metric[j]
            ) <= 1e-13 * columns[j]
        if not is_known:
            with gil:
                self._decompose(copied(columns, self.columns))
        return 0

    def _decompose(self, diagonal):
        self.V = None
        if self.by_rows:
            values, vectors = np.linalg.eigh(self.matrix.T.gram(1.0 / diagonal))
        else:
            metric = np.diag(diagonal) + (self.P.to_dense() if self.P else 0.0)
            values, vectors = scipy.linalg.eigh(self.matrix.unit_gram, metric)
        self.values, self.metric, self.multiple = np.maximum(values, 0.0), diagonal, 1.0
        self.V = Dense(vectors).compile()

    cdef int solve(
        self, const double* rhs, const double* target, double* x, double* y
    ) except -1 nogil:
        cdef double* v = &self.work[0, 0]
        cdef double* u = &self.work[1, 0]
        if self.by_rows:
            for j in range(self.columns):
                u[j] = rhs[j] / (self.multiple * self.metric[j])
            self.A.multiply(u, v)
            for i in range(self.rows if target != NULL else 0):
                v[i] -= target[i]
            self._invert(v, self.weight * self.multiple, u)
            self.A.multiply_transposed(v, u)
            for j in range(self.columns):
                x[j] = (rhs[j] - u[j]) / (self.multiple * self.metric[j])
            for i in range(self.rows if y != NULL else 0):
                y[i] = v[i]
            return 0
        if target != NULL:
            self.A.multiply_transposed(target, v)
        for j in range(self.columns):
            x[j] = rhs[j] + self.weight * v[j] if target != NULL else rhs[j]
        self._invert(x, 1.0, u)
        if y != NULL:
            self.A.multiply(x, y)
            for i in range(self.rows):
                y[i] = self.weight * (y[i] - target[i] if target != NULL else y[i])
        return 0

    cdef int _invert(self, double* v, double factor, double* work) except -1 nogil:
        self.V.multiply_transposed(v, work)
        for k in range(self.order):
            work[k] *= factor / (self.multiple + self.weight * self.values[k])
        return self.V.multiply(work, v)
