cimport cython

from iadmm_backends.core.views cimport Int, Out

cdef enum:
    MEMORY = 8


@cython.final
cdef class Anderson:
    cdef readonly Int count
    cdef Int move_size, state_size
    cdef double damping
    cdef bint has_last
    cdef Out moves, states
    cdef double gram[MEMORY][MEMORY]

    cdef void clear(self) noexcept nogil
    cdef bint mix(self, double* state, const double* move) noexcept nogil
