from iadmm_backends.core.views cimport Flat, Int, Out, OutInts, View2


cdef class ActiveSetSteps:
    cdef readonly Int rows, columns
    cdef Flat ridge, center, q, b, anchor
    cdef View2 r, h
    cdef readonly Out x, y, descent
    cdef readonly OutInts pieces
    cdef Out Ax, Aty, offset, shares
    cdef OutInts wanted
    cdef Int moves, fewest_moves, setbacks, solves
    cdef double primal, dual

    cdef bint begin(self) noexcept nogil
    cdef int step(self) except -1 nogil
    cdef int price(self, bint every_column) except -1 nogil

    cdef bint toggle(self, Int k) noexcept nogil
    cdef bint forget_matrix(self) noexcept nogil
    cdef int newton_step(self) except -1 nogil
    cdef int find_descent(self, bint every_column) except -1 nogil

    cdef void _choose(self, View2 table, Int i, Int k, double z, double multiplier) noexcept nogil
    cdef void _ration(self) noexcept nogil
    cdef Int _move(self, bint is_single) noexcept nogil
