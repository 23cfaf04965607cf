"""A convex function as the compiled loops see it. `Oracle.compile()` makes one."""

from iadmm_backends.core.buffers cimport copied, store


cdef class Function:
    """This base class calls the Python oracle, so a user's atom runs in any loop. The library's own
    functions override it. An instance may hold work space, so it belongs to one loop."""

    def __init__(self, oracle):
        self.oracle, self.size = oracle, oracle.size

    cdef int prox(self, const double* v, const double* step, Int stride, double* out) except -1 nogil:
        """Entry `i` has the step `step[i * stride]`, for a stride of 0 or 1. `out` is not `v`."""
        with gil:
            steps = copied(step, self.size) if stride else step[0]
            return store(self.oracle.prox(copied(v, self.size), steps), out, self.size)

    cdef double value(self, const double* v) except? -1 nogil:
        with gil:
            return self.oracle.value(copied(v, self.size))
