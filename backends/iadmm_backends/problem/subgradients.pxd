from iadmm_backends.core.function cimport Function, In
from iadmm_backends.core.views cimport Bool


# The `subgradient` is one at the `witness`.
cdef struct Pair:
    double* witness
    double* subgradient


cdef int derive_pair(Function f, In v, In s, Bool search, Pair pair) except -1 nogil
cdef int fenchel_gaps(Function f, In v, double* values, Pair pair) except -1 nogil
cdef double unresolved_gap(Function f, In travel, Pair pair) except? -1 nogil
