from iadmm_backends.core.views cimport Flat2, Int, Ints32, Out3, View

cdef double _MERGE, _WORK_PER_POLL

cdef void _half(
    Flat2 T, Ints32 rows, Ints32 columns, View values, Int first, Int end, Out3 work
) noexcept nogil
