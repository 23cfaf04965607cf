"""The KKT system as one sparse quasi-definite matrix, assembled and factored without Python:

    [ P + columns    G' ] [ x ]   [ rhs         ]
    [ G             -E  ] [ v ] = [ root target ],    G = diag(root) A,    y = root v.

With diagonal weights, `root` is their square root and `E = I`, so a row may have no weight. Other
weights bring extra entries, and may border the matrix with further unknowns.
"""

import numpy as np

from iadmm_backends.linalg.ldl import Pattern

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy

from iadmm_backends.core.views cimport Flat, Int, Ints, Out, OutInts
from iadmm_backends.linalg.last_weights cimport take_weights

NO_ENTRIES = np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0)


@cython.final
cdef class SparseSolver(KKTSolver):
    """`P` and `A` are given as rows, columns and values. `extra` holds the places of further
    entries off the diagonal, counted over `x`, `v` and the border."""

    def __init__(self, shape, P, A, extra=(), border_signs=None):
        self.rows, self.columns = shape
        cdef Int m = self.rows, n = self.columns, at = 0, count = 0, k
        cdef Ints i, j, P_rows, P_columns
        P_rows, P_columns, _ = P or NO_ENTRIES
        for k in range(len(P_rows)):
            count += P_rows[k] < P_columns[k]
        self.size = n + m + (0 if border_signs is None else len(border_signs))
        self.G_at, self.extra_at = count, count + len(A[0])
        self.diagonal_at = self.extra_at + sum([len(places[0]) for places in extra])

        # One spare entry each, so that an empty array has an address.
        self.data, self.work = np.empty(self.diagonal_at + self.size + 1), np.empty(self.size + 1)
        self.root, self.weights = np.empty(m + 1), np.empty(n + m + 1)
        cdef OutInts first = np.empty(self.diagonal_at + self.size, np.intp)
        cdef OutInts second = np.empty(self.diagonal_at + self.size, np.intp)
        cdef Out signs = np.empty(self.size)
        for k in range(len(P_rows)):
            if P_rows[k] < P_columns[k]:
                first[at], second[at], at = P_rows[k], P_columns[k], at + 1
        i, j = A[0], A[1]
        for k in range(len(j)):
            first[at], second[at], at = j[k], n + i[k], at + 1
        self.row_of = second.base[self.G_at : self.extra_at]
        for places in extra:
            i, j = np.asarray(places[0], np.intp), np.asarray(places[1], np.intp)
            for k in range(len(i)):
                first[at], second[at], at = i[k], j[k], at + 1
        for k in range(self.size):
            first[at + k], second[at + k], signs[k] = k, k, 1.0 if k < n else -1.0
        if border_signs is not None:
            signs.base[n + m :] = border_signs
            self.data.base[at + n + m : at + self.size] = border_signs
        self.pattern = Pattern(first.base, second.base, signs.base)
        self.take_entries(P, A)

    def take_entries(self, P, A):
        """Take new values. Returns False if their places are new too; the solver is then spent."""
        cdef Ints first = self.pattern.first, second = self.pattern.second, i, j
        cdef const double[:] values
        cdef Out diagonal = np.zeros(self.columns)
        cdef Int at = 0, k
        self.has_weights = False
        i, j, values = P or NO_ENTRIES
        for k in range(len(i)):
            if i[k] == j[k]:
                diagonal[i[k]] = values[k]
            elif i[k] < j[k]:
                if at == self.G_at or first[at] != i[k] or second[at] != j[k]:
                    return False
                self.data[at], at = values[k], at + 1
        i, j = A[0], A[1]
        if at != self.G_at or at + len(i) != self.extra_at:
            return False
        for k in range(len(i)):
            if first[at + k] != j[k] or self.row_of[k] != self.columns + i[k]:
                return False
        self.of_A, self.of_P = np.ascontiguousarray(A[2], float), diagonal
        return True

    def pivot(self, bint wanted):
        """Turn a slower factorisation with pivoting on or off; return whether anything changed."""
        if wanted == self.pivots or (wanted and not self.pattern.may_pivot()):
            return False
        self.pivots, self.has_weights, self.lu = wanted, False, None
        return True

    cdef int factor(self, const double* columns, const double* rows) except -1 nogil:
        cdef Int m = self.rows, n = self.columns, i
        if take_weights(&self.weights[0], columns, n, rows, m) and self.has_weights:
            return 0
        for i in range(m):
            self.root[i], self.data[self.diagonal_at + n + i] = sqrt(max(rows[i], 0.0)), -1.0
        self._refactor(columns)
        self.has_weights = True
        return 0

    cdef int factor_blocks(
        self, const double* columns, const double* diagonal, const double* extra
    ) except -1 nogil:
        """With `G = A`, and with the `diagonal` and the `extra` entries of `E`. A border's own
        entries are 1 or -1, and stay as `border_signs` has them."""
        cdef Int m = self.rows, n = self.columns, i
        for i in range(m):
            self.root[i], self.data[self.diagonal_at + n + i] = 1.0, -diagonal[i]
        for i in range(self.diagonal_at - self.extra_at):
            self.data[self.extra_at + i] = -extra[i]
        return self._refactor(columns)

    cdef int _refactor(self, const double* columns) except -1 nogil:
        cdef Int k
        self.has_weights = False
        for k in range(self.extra_at - self.G_at):
            self.data[self.G_at + k] = self.of_A[k] * self.root[self.row_of[k] - self.columns]
        for k in range(self.columns):
            self.data[self.diagonal_at + k] = self.of_P[k] + columns[k]
        if self.pivots:
            with gil:
                self.lu = self.pattern.pivoted(self.data.base[: self.diagonal_at + self.size])
            return 0
        if self.ldl is None:
            with gil:
                self.ldl = self.pattern.new_factor()
        if not self.ldl.refactor(&self.data[0]):
            with gil:
                raise np.linalg.LinAlgError("the LDL' factorisation met a zero or non-finite pivot")
        return 0

    cdef int solve(
        self, const double* rhs, const double* target, double* x, double* y
    ) except -1 nogil:
        cdef Int m = self.rows, n = self.columns, i
        cdef double* work = &self.work[0]
        memcpy(work, rhs, n * sizeof(double))
        for i in range(m):
            work[n + i] = self.root[i] * target[i] if target != NULL else 0.0
        for i in range(n + m, self.size):
            work[i] = 0.0
        _substitute(self)
        memcpy(x, work, n * sizeof(double))
        for i in range(m if y != NULL else 0):
            y[i] = self.root[i] * work[n + i]
        return 0

    def factor_entries(self, root, diagonal, extra):
        """`diagonal` is the whole matrix's, without that of `P`."""
        cdef Flat columns = diagonal
        self.root.base[: self.rows] = root
        self.data.base[self.extra_at : self.diagonal_at] = extra
        self.data.base[self.diagonal_at : self.diagonal_at + self.size] = diagonal
        with nogil:
            self._refactor(&columns[0])

    def substitute(self, rhs, target, border):
        cdef Int m = self.rows, n = self.columns
        work, root = self.work.base, self.root.base[:m]
        work[:n], work[n : n + m], work[n + m : self.size] = rhs, root * target, border
        with nogil:
            _substitute(self)
        return work[:n].copy(), root * work[n : n + m]


cdef int _substitute(SparseSolver solver) except -1 nogil:
    if solver.pivots:
        with gil:
            solver.work.base[: solver.size] = solver.lu.solve(solver.work.base[: solver.size])
    elif solver.ldl is None:
        with gil:
            raise np.linalg.LinAlgError("there is no factor")
    else:
        solver.ldl.solve_in_place(&solver.work[0])
    return 0
