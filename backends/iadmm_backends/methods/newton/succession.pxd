cimport cython

from iadmm_backends.core.views cimport Flat2, Int, View, View2, View3
from iadmm_backends.problem.exact cimport Instance

cdef Int _LINEAR_STEPS
cdef double _REFINED, _ENTRIES_PER_POLL


@cython.final
cdef class _Members:
    cdef Instance p
    cdef Flat2 values
    cdef View2 ridge, center, q, b
    cdef View3 r, h
    cdef View constant
    cdef double entries

    cdef int select(self, Int k, Int room) except -1 nogil
