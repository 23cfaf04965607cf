cimport cython
from cpython.object cimport PyObject

from iadmm_backends.core.function cimport Function, In, Native, PerEntry
from iadmm_backends.core.views cimport Bool, Int, View2


@cython.final
cdef class PiecewiseFunction(Native):
    # It may be written to or replaced between two calls.
    cdef public View2 table


# A function of some entries of a vector: those of `index`, or if that is NULL those from `start`.
cdef struct Part:
    PyObject* function
    const Int* index
    Int start, size


@cython.final
cdef class SeparableFunction(Native):
    cdef readonly PiecewiseFunction base
    cdef readonly Bool uses_base
    cdef readonly list others
    cdef Part* parts
    # How many parts there are, and the size of the largest.
    cdef Int count, longest


@cython.final
cdef class TransformedFunction(Native):
    cdef readonly Function inner
    cdef PerEntry weight, stretch, shift
    cdef Bool moves, shifts

    cdef In argument(self, Int start, Int size, In v, double* out) noexcept nogil
    cdef void undo(self, Int start, Int size, In v, In argument, double* p) noexcept nogil
    cdef void scaled_down(self, In s, double* out) noexcept nogil
    cdef int batch(self, Int first, Int count, In v, double* out, double* work) except -1 nogil


cdef inline Int entry(const Part* part, Int i) noexcept nogil:
    return part.index[i] if part.index else part.start + i


cdef inline In gathered(const Part* part, In v, double* work) noexcept nogil:
    # The part's entries of `v`: in place if they are consecutive, and else copied to `work`.
    if part.index == NULL:
        return v + part.start
    for i in range(part.size):
        work[i] = v[part.index[i]]
    return work


cdef inline double* target(const Part* part, double* out, double* work) noexcept nogil:
    # Where to write the part's entries of `out`, before `scatter`.
    if out == NULL:
        return NULL
    return work if part.index else out + part.start


cdef inline void scatter(const Part* part, In work, double* out) noexcept nogil:
    if part.index and out:
        for i in range(part.size):
            out[part.index[i]] = work[i]
