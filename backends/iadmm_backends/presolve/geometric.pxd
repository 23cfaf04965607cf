from iadmm_backends.core.views cimport Out, OutInts


cdef class _Fit:
    cdef OutInts rows, columns
    cdef Out logs, weights, diagonal, coupling, rhs
