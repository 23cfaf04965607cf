"""A matrix as the compiled loops see it. `Operator.compile()` makes one."""

import numpy as np

from iadmm_backends.core.buffers cimport copied, store
from iadmm_backends.core.views cimport Flat, Out


cdef class LinearMap:
    """This base class calls the Python operator, so any operator runs in any loop. Stored matrices
    override it. An instance may hold work space, so it belongs to one loop."""

    def __init__(self, operator):
        self.operator = operator
        self.rows, self.columns = operator.shape

    cdef int multiply(self, const double* v, double* out) except -1 nogil:
        """`out = A v`."""
        with gil:
            return store(self.operator.matvec(copied(v, self.columns)), out, self.rows)

    cdef int multiply_transposed(self, const double* v, double* out) except -1 nogil:
        """`out = A' v`."""
        with gil:
            return store(self.operator.rmatvec(copied(v, self.rows)), out, self.columns)

    cdef int row_norms(self, const double* v, double* out) except -1 nogil:
        """The Euclidean norms of the rows of `A diag(v)`."""
        with gil:
            return store(self.operator.row_norms(copied(v, self.columns)), out, self.rows)

    cdef int column_norms(self, const double* v, double* out) except -1 nogil:
        """The Euclidean norms of the columns of `diag(v) A`."""
        with gil:
            return store(self.operator.column_norms(copied(v, self.rows)), out, self.columns)

    def product(self, v, bint transposed=False):
        """`A v` or `A' v`, for Python code."""
        return _applied(self, v, transposed, False)

    def norms(self, v, bint of_columns=False):
        return _applied(self, v, of_columns, True)


cdef object _applied(LinearMap A, v, bint transposed, bint norms):
    given, size = (A.rows, A.columns) if transposed else (A.columns, A.rows)
    if v.shape != (given,):
        raise ValueError(f"a {(A.rows, A.columns)} matrix cannot multiply the shape {v.shape}")
    cdef Flat source = np.ascontiguousarray(v, float)
    cdef Out result = np.empty(size)
    cdef const double* x = &source[0] if given else NULL
    cdef double* out = &result[0] if size else NULL
    with nogil:
        if norms:
            A.column_norms(x, out) if transposed else A.row_norms(x, out)
        else:
            A.multiply_transposed(x, out) if transposed else A.multiply(x, out)
    return result.base
