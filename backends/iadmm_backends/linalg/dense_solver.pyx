"""The KKT system of a small dense matrix with diagonal weights, by a Cholesky factor.

That is the factor of `P + C + A'WA` or, where few rows have a weight, of `1/W + A C^-1 A'`.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dsyrk
from scipy.linalg.cython_lapack cimport dpotrf

from iadmm_backends.core.kkt_solver cimport KKTSolver
from iadmm_backends.core.simd cimport axpy, dot
from iadmm_backends.core.views cimport Flat, Int, Out, OutInts
from iadmm_backends.linalg.last_weights cimport take_weights

cdef double FEW_ROWS = 0.7  # of the columns
cdef double FIRST_SHIFT = 1e-14, LAST_SHIFT = 1e-8  # of a diagonal that rounding has left too small


@cython.final
cdef class DenseSolver(KKTSolver):
    """The factor is that of the rows only if it `may_turn`, which needs that there is no `P`."""

    cdef Flat P, A
    cdef Out weights  # those of the columns, and then of the rows
    cdef Out unit_gram, M, L, scaled, of_rows, of_columns
    cdef OutInts active
    cdef Int count, order
    cdef bint has_P, has_unit_gram, may_turn, is_turned, has_weights

    def __init__(self, P, A, bint may_turn):
        self.rows, self.columns = A.shape
        cdef Int m = self.rows, n = self.columns
        self.has_P, self.may_turn = P is not None, may_turn
        self.A = np.ascontiguousarray(A, float).ravel() if A.size else np.zeros(1)
        self.P = np.ascontiguousarray(P, float).ravel() if self.has_P else self.A
        self.weights, self.scaled = np.empty(n + m + 1), np.empty(m * n + 1)
        self.of_rows, self.of_columns = np.empty(2 * m + 1), np.empty(2 * n + 1)
        self.active, self.M = np.empty(m, np.intp), np.empty(0)

    cdef int factor(self, const double* columns, const double* rows) except -1 nogil:
        cdef Int m = self.rows, n = self.columns, i
        if take_weights(&self.weights[0], columns, n, rows, m) and self.has_weights:
            return 0
        self.has_weights, self.count = False, 0
        for i in range(m):
            if rows[i] != 0:
                self.active[self.count] = i
                self.count += 1
        self.is_turned = self.may_turn and self.count < FEW_ROWS * n
        self.order = self.count if self.is_turned else n
        if self.M.shape[0] <= self.order * self.order:
            with gil:
                self.M, self.L = np.zeros((2, self.order * self.order + 1))
        if self.is_turned:
            self._form_for_rows(columns, rows)
        else:
            self._form_for_columns(columns, rows)
        self._cholesky()
        self.has_weights = True
        return 0

    cdef int _form_for_columns(self, const double* columns, const double* rows) except -1 nogil:
        cdef Int m = self.rows, n = self.columns, i, j, k
        cdef bint is_uniform = m > 0
        cdef double root
        for i in range(m):
            is_uniform = is_uniform and rows[i] == rows[0]
        if is_uniform:
            if not self.has_unit_gram:
                with gil:
                    self.unit_gram = np.zeros(n * n + 1)
                _gram(b"N", n, m, &self.A[0], n, &self.unit_gram[0])
                self.has_unit_gram = True
            for k in range(n * n):
                self.M[k] = rows[0] * self.unit_gram[k]
        else:
            for k in range(self.count):
                i = self.active[k]
                root = sqrt(max(rows[i], 0.0))
                for j in range(n):
                    self.scaled[k * n + j] = root * self.A[i * n + j]
            _gram(b"N", n, self.count, &self.scaled[0], n, &self.M[0])
        if self.has_P:
            axpy(n * n, 1.0, &self.P[0], &self.M[0])
        for j in range(n):
            self.M[j * n + j] += columns[j]
        return 0

    cdef void _form_for_rows(self, const double* columns, const double* rows) noexcept nogil:
        cdef Int n = self.columns, j, k
        for j in range(n):
            self.of_columns[j] = 1.0 / sqrt(columns[j])
        for k in range(self.count):
            for j in range(n):
                self.scaled[k * n + j] = self.of_columns[j] * self.A[self.active[k] * n + j]
        _gram(b"T", self.count, n, &self.scaled[0], n, &self.M[0])
        for k in range(self.count):
            self.M[k * self.count + k] += 1.0 / rows[self.active[k]]

    cdef int _cholesky(self) except -1 nogil:
        cdef int n = self.order, failed = 0
        cdef char lower = b"L"
        cdef double shift = 0.0
        cdef Int j
        while n:
            memcpy(&self.L[0], &self.M[0], self.order * self.order * sizeof(double))
            for j in range(n):
                self.L[j * n + j] += shift * abs(self.L[j * n + j])
            dpotrf(&lower, &n, &self.L[0], &n, &failed)
            if not failed and self.L[self.order * self.order - 1] < INFINITY:
                break
            if shift > 0.5 * LAST_SHIFT:
                with gil:
                    raise np.linalg.LinAlgError("the Newton matrix is not positive definite")
            shift = max(100.0 * shift, FIRST_SHIFT)
        for j in range(n):
            self.L[j * n + j] = 1.0 / self.L[j * n + j]
        return 0

    cdef void _substitute(self, double* v) noexcept nogil:
        cdef Int n = self.order, j
        cdef const double* L = &self.L[0]
        for j in range(n):
            v[j] *= L[j * n + j]
            axpy(n - j - 1, -v[j], L + j * n + j + 1, v + j + 1)
        for j in range(n - 1, -1, -1):
            v[j] = (v[j] - dot(n - j - 1, L + j * n + j + 1, v + j + 1)) * L[j * n + j]

    cdef int solve(
        self, const double* rhs, const double* target, double* x, double* y
    ) except -1 nogil:
        cdef Int m = self.rows, n = self.columns, i, k
        cdef const double* A = &self.A[0]
        cdef const double* weights = &self.weights[n]
        cdef double* v = &self.of_columns[0]
        if self.is_turned:
            self._solve_for_rows(rhs, target, x, y)
            return 0
        memcpy(v, rhs, n * sizeof(double))
        for k in range(self.count if target != NULL else 0):
            i = self.active[k]
            if target[i] != 0:
                axpy(n, weights[i] * target[i], A + i * n, v)
        self._substitute(v)
        for i in range(m if y != NULL else 0):
            wanted = target[i] if target != NULL else 0.0
            y[i] = weights[i] * (dot(n, A + i * n, v) - wanted) if weights[i] != 0 else 0.0
        memcpy(x, v, n * sizeof(double))
        return 0

    cdef void _solve_for_rows(
        self, const double* rhs, const double* target, double* x, double* y
    ) noexcept nogil:
        """From `y = 0`, and twice, since this form cancels digits."""
        cdef Int n = self.columns, i, j, k, _
        cdef const double* A = &self.A[0]
        cdef const double* columns = &self.weights[0]
        cdef double* found = &self.of_columns[0]
        cdef double* Aty = found + n
        cdef double* total = &self.of_rows[0]
        cdef double* move = total + self.rows
        memset(total, 0, self.count * sizeof(double))
        for j in range(n):
            found[j] = rhs[j] / columns[j]
        for _ in range(2):
            for k in range(self.count):
                i = self.active[k]
                move[k] = dot(n, A + i * n, found) - total[k] / columns[n + i]
                move[k] -= target[i] if target != NULL else 0.0
            self._substitute(move)
            memset(Aty, 0, n * sizeof(double))
            for k in range(self.count):
                total[k] += move[k]
                axpy(n, move[k], A + self.active[k] * n, Aty)
            for j in range(n):
                found[j] -= Aty[j] / columns[j]
        memcpy(x, found, n * sizeof(double))
        if y != NULL:
            memset(y, 0, self.rows * sizeof(double))
            for k in range(self.count):
                y[self.active[k]] = total[k]


cdef void _gram(
    char way, int order, int terms, const double* B, int stride, double* M
) noexcept nogil:
    """The lower triangle of `B B'`, or of `B'B`, in column-major order."""
    cdef char lower = b"L"
    cdef double one = 1.0, zero = 0.0
    memset(M, 0, <Int>order * order * sizeof(double))
    if order and terms:
        dsyrk(&lower, &way, &order, &terms, &one, <double*>B, &stride, &zero, M, &order)
