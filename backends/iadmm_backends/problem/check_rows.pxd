from iadmm_backends.core.function cimport In
from iadmm_backends.core.views cimport Int
from iadmm_backends.problem.checked cimport Checked, Claim, Sum


cdef struct Violation:
    double amount, terms, data, unit


cdef struct Rows:
    In x
    double* v  # `Ax + b`
    double* y  # a true subgradient of `h`, as near as can be to the one claimed
    Sum value
    double gap
    double priced_violation  # the violations times their multipliers
    double violation  # the worst one, over the terms of its row
    double mismatch  # between `v` and the place where a curved function's subgradient was taken
    # These are allocated on demand, and `release` frees them.
    double* terms
    Violation* violated
    Int count


cdef int check_rows(Checked p, Claim* claim, Rows* rows) except -1 nogil
cdef int need_terms(Checked p, Rows* rows) except -1 nogil
cdef double plain_violation(Rows* rows, double objective) noexcept nogil
cdef Rows new_rows(In x, double* v, double* y) noexcept nogil
cdef void release(Rows* rows) noexcept nogil
