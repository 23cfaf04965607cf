from iadmm_backends.core.views cimport Int


# Row `i` has the penalty `rows[i]`, which is `beta` unless the rows are weighted.
ctypedef struct Penalty:
    double beta
    double* rows
    double* inverses
    bint is_weighted
    bint is_new  # since the last step


cdef class Step:
    cdef readonly Int rows, columns
    cdef public str name
    cdef public double seconds, q_bound, tolerated_imbalance
    cdef public bint holds_penalty
    cdef double _bound

    cdef int multiply(self, const double* v, double* out) except -1 nogil
    cdef int set_proximal_term(self, double sigma, const double* center) except -1 nogil
    cdef int solve(
        self, const double* target, Penalty* penalty, double* v, double* image
    ) except -1 nogil
