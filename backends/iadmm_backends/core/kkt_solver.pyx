"""The linear system of a step as the compiled loops see it. `System.compile()` makes one."""

import numpy as np

from iadmm_backends.core.buffers cimport copied, store
from iadmm_backends.core.views cimport Out


cdef class KKTSolver:
    """`(P + diag(columns)) x + A'y = rhs` with `y = rows * (Ax - target)`.

    This base class calls the Python system. Stored matrices override it.
    """

    def __init__(self, system):
        self.system = system
        self.rows, self.columns = system.A.shape

    def factor_weights(self, columns, rows):
        """`factor`, for Python."""
        cdef Out both = np.concatenate((columns, rows, [0.0]))
        with nogil:
            self.factor(&both[0], &both[self.columns])

    def solution(self, rhs, target):
        """`solve`, for Python."""
        cdef Out given = np.concatenate((rhs, target, [0.0])), found = np.empty(len(given))
        with nogil:
            self.solve(&given[0], &given[self.columns], &found[0], &found[self.columns])
        return found.base[: self.columns], found.base[self.columns : self.columns + self.rows]

    cdef int factor(self, const double* columns, const double* rows) except -1 nogil:
        """Raises `LinAlgError` on a breakdown. The weights of the last call cost nothing."""
        with gil:
            self.system.factor_diagonal(copied(columns, self.columns), copied(rows, self.rows))
        return 0

    cdef int solve(
        self, const double* rhs, const double* target, double* x, double* y
    ) except -1 nogil:
        """Without a `target` it is zero, and without a `y` only `x` is found."""
        with gil:
            if target == NULL and y == NULL:
                return store(self.system.solve_reduced(copied(rhs, self.columns)), x, self.columns)
            wanted = np.zeros(self.rows) if target == NULL else copied(target, self.rows)
            found = self.system.solve(copied(rhs, self.columns), wanted)
            if y != NULL:
                store(found[1], y, self.rows)
            return store(found[0], x, self.columns)
