cimport cython

from libc.stdint cimport int8_t

from iadmm_backends.core.views cimport Int, Out, OutInts32
from iadmm_backends.linalg.symbolic cimport Panels


@cython.final
cdef class SupernodalLDL(Panels):
    cdef const int8_t[::1] signs
    cdef Out values
    cdef Int lost  # the pivots that cancelled or had the wrong sign
    cdef double flops  # since the last look for Ctrl-C

    cdef OutInts32 local  # the place of each row in the current panel
    cdef OutInts32 targets  # the same for the rows of one update
    cdef Out magnitudes  # the sum of the magnitudes of the terms in each pivot of the panel
    cdef Out scaled  # the top of an update's columns, times their pivots
    cdef Out gathered, gathered_scaled  # columns of thin updates, spread over the rows of the panel
    cdef Out product, part
    cdef Int pushes_up_to  # rows
    cdef OutInts32 places  # among the `values`, of all that the short columns push, in turn
    cdef Out pushed  # the sum of the magnitudes that they have pushed to each pivot

    cdef int refactor(self, const double* data) except -1 nogil
    cdef void solve_in_place(self, double* x) noexcept nogil

    cdef int _list_pushes(self) except -1
    cdef double _update_column(self, Int s) noexcept nogil
    cdef void _update_panel(self, Int s) noexcept nogil
    cdef void _subtract_gathered(self, Int base, Int height, Int width, Int count) noexcept nogil
    cdef bint _eliminate(self, Int base, Int height, Int width, Int column) noexcept nogil
