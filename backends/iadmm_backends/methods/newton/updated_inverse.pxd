cimport cython

from iadmm_backends.core.views cimport Int, Out, Out2, OutInts
from iadmm_backends.methods.newton.active_set cimport ActiveSetSteps
from iadmm_backends.operators.by_columns cimport Columns, RoundedColumns


@cython.final
cdef class UpdatedSteps(ActiveSetSteps):
    cdef Columns A, P
    cdef RoundedColumns rounded
    cdef bint screens
    cdef Int count, capacity
    cdef OutInts order, places
    cdef Out2 inverse
    cdef Out diagonal, column, move, image

    cdef bint reach_pieces(self) noexcept nogil
    cdef double largest_in_inverse(self, Int j) noexcept nogil
    cdef double _gradient(self, Int j) noexcept nogil
    cdef double _slope(self, Int j) noexcept nogil
    cdef double _border(self, Int k) noexcept nogil
    cdef void _multiply(self) noexcept nogil
    cdef void _add_outer(self, double factor) noexcept nogil
    cdef bint _append(self, Int k) noexcept nogil
    cdef bint _remove(self, Int k) noexcept nogil
