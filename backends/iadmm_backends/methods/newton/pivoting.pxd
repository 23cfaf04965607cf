from iadmm_backends.core.views cimport Bool, Flat, Int, Ints, Out, OutInts, View, View2
from iadmm_backends.methods.newton.basis cimport Basis
from iadmm_backends.problem.exact cimport Instance

cdef Int _MOST_STEPS, _SETBACKS, _REFINEMENTS
cdef double _NEAR, _MARGIN, _NOISE

cdef Int _valid(View2 table, Int i, Int piece) noexcept nogil
cdef (Int, double) _next(View2 table, Int i, Int piece, double z, double slope) noexcept nogil
cdef double _gradient(Instance p, Int j, Flat x) noexcept nogil
cdef double pull_at(Instance p, Int j, Flat x, Flat y) noexcept nogil
cdef void newton_step(Instance p, Basis basis, Out x, Out y, Bool refines) noexcept nogil
cdef Int _choose(
    Instance p, Basis basis, Flat x, Flat y, Out pull, Out shares, OutInts wanted, Bool is_fresh
) noexcept nogil
cdef void _ration(Ints pieces, OutInts wanted, View shares, Int most) noexcept nogil
cdef Int _move(Instance p, Basis basis, Ints wanted, Bool is_single) noexcept nogil
cdef Int pivot_in_place(
    Instance p, Basis basis, Out x, Out y, Out pull, double tol, Out figures, Out shares,
    OutInts wanted
) noexcept nogil
