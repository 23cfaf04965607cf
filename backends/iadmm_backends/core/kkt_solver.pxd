from iadmm_backends.core.views cimport Int


cdef class KKTSolver:
    cdef readonly Int rows, columns
    cdef object system

    cdef int factor(self, const double* columns, const double* rows) except -1 nogil
    cdef int solve(
        self, const double* rhs, const double* target, double* x, double* y
    ) except -1 nogil
