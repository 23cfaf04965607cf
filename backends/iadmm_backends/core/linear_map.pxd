from iadmm_backends.core.views cimport Int


cdef class LinearMap:
    cdef readonly Int rows, columns
    cdef object operator

    cdef int multiply(self, const double* v, double* out) except -1 nogil
    cdef int multiply_transposed(self, const double* v, double* out) except -1 nogil
    cdef int row_norms(self, const double* v, double* out) except -1 nogil
    cdef int column_norms(self, const double* v, double* out) except -1 nogil
