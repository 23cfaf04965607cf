cimport cython

from iadmm_backends.cones.interface cimport Cone
from iadmm_backends.core.views cimport Int, View2


@cython.final
cdef class Orthant(Cone):
    cdef View2 table
    cdef Int lowers, bounds, kinks
    cdef Int* entries  # of `z`, for each pair
    cdef double* places  # of the bound or the kink
    cdef double* weights  # how its multiplier changes with `z`
    cdef double* ratios  # `slack / dual`
    cdef double* scaling  # `H + delta`, for each entry of `z`

    cdef void restore_kinks(self) noexcept nogil
    cdef void _add_pair(self, Int entry, double place) noexcept nogil
    cdef double _dual_of_bound(self, Int k, const double* z, const double* y) noexcept nogil
