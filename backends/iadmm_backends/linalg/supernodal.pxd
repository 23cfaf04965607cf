cimport cython

from iadmm_backends.core.views cimport Flat, Int, Ints32, Out, Out2, OutInts32


@cython.final
cdef class SupernodalLDL:
    # The fields of `Panels`, the row behind each pivot, and the place of each entry in `values`.
    cdef const Py_ssize_t[::1] columns, row_starts, value_starts, update_starts, order, slots
    cdef Ints32 rows, sources, tops
    cdef Flat signs
    cdef Out values
    cdef Int lost  # the pivots that cancelled or had the wrong sign
    cdef double flops  # since the last look for Ctrl-C

    cdef OutInts32 local  # the place of each row in the current panel
    cdef OutInts32 targets  # the same for the rows of one update
    cdef Out magnitudes  # the sum of the magnitudes of the terms in each pivot of the panel
    cdef Out scaled  # the top of an update's columns, times their pivots
    cdef Out gathered, gathered_scaled  # columns of thin updates, spread over the rows of the panel
    cdef Out product, x, part

    cdef int refactor(self, const double* data) except -1 nogil
    cdef void solve_in_place(self, double* rhs) noexcept nogil

    cdef double _update_column(self, Int s) noexcept nogil
    cdef void _update_panel(self, Int s) noexcept nogil
    cdef void _subtract_gathered(self, Int base, Int height, Int width, Int count) noexcept nogil
    cdef bint _eliminate(self, Int base, Int height, Int width, Int column) noexcept nogil
    cdef bint _divide(self, Int at, Int length, double sign, double magnitude) noexcept nogil
    cdef void _solve_many(self, Out2 X, Out2 part) noexcept nogil
