cimport cython

from iadmm_backends.core.views cimport Bool, Flat, Flat2, Int, Out, Out2, OutInts
from iadmm_backends.problem.exact cimport Instance

cdef double _SINGULAR


@cython.final
cdef class Basis:
    cdef OutInts pieces, places
    cdef readonly OutInts order
    cdef readonly Out2 inverse
    cdef Out diagonal, column, image
    cdef Int room

cdef void multiply(Flat2 inverse, Int size, Flat v, Out result) noexcept nogil
cdef void _add_outer(Out2 inverse, Int size, Flat u, double factor) noexcept nogil
cdef void _append(Out2 inverse, Int size, Flat image, double pivot) noexcept nogil
cdef void _remove(Out2 inverse, Int size, Int place, Out work) noexcept nogil
cdef Bool is_unknown(Int piece, Int number, Int columns) noexcept nogil
cdef double _border(Instance p, Basis basis, Int number, Int count, Out column) noexcept nogil
cdef Bool toggle(Instance p, Basis basis, Int number) noexcept nogil
cdef void clear(Basis basis) noexcept nogil
cdef Bool move_to_pieces(Instance p, Basis basis) noexcept nogil
