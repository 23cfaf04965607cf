"""A matrix as the compiled loops see it. `Operator.compile()` makes one."""

from iadmm_backends.core.buffers cimport copied, store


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
