cimport cython

from iadmm_backends.core.views cimport Int, Out2

# Why a run of IADMM starts at a step. `EVENTS` has their names.
cdef enum Event:
    NO_EVENT, START, RESTART, EXTRAPOLATION, OUTER


@cython.final
cdef class StepLog:
    cdef readonly Int count, idle, width, kept, recent
    cdef readonly double error
    cdef public Int pause_at, patience
    cdef public double test_below, deadline
    # IADMM sets these before it records a step. The event holds for that step only.
    cdef public double beta, least_beta, most_beta, sigma
    cdef public int event

    cdef double tol, least_error, least_primal, signals_at
    cdef Out2 _figures, _states

    cdef int record(
        self, double primal, double dual, double error, const double* state
    ) except -1 nogil
    cdef Int _slot(self, Int step) noexcept nogil
