cimport cython

from iadmm_backends.core.function cimport Function, In, Native, PerEntry
from iadmm_backends.core.views cimport Bool, Int


@cython.final
cdef class EpigraphFunction(Native):
    cdef readonly Function inner
    cdef In sign, offset
    cdef Bool is_cone
    cdef PerEntry weight, stretch, shift  # of the norm, for a second-order cone

    cdef void arguments(self, Int count, In v, double* out) noexcept nogil
    cdef int projection(
        self, Int first, Int count, In v, double* out, double* roots
    ) except -1 nogil
