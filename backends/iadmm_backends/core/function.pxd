from iadmm_backends.core.views cimport Int


cdef class Function:
    cdef readonly Int size
    cdef object oracle

    cdef int prox(self, const double* v, const double* step, Int stride, double* out) except -1 nogil
    cdef double value(self, const double* v) except? -1 nogil
