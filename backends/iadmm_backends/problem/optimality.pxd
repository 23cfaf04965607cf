cimport cython

from iadmm_backends.core.views cimport Bool
from iadmm_backends.problem.checked cimport Checked, Claim


# The figures of an `Residuals`, which explains them. A point is optimal as it stands if
# `is_certain`; `certify/status.py` may still prove one that is not.
cdef struct Residuals:
    double objective, gap, primal_residual, dual_residual, error, tight_error
    Bool gap_is_bound
    double gap_scale, hidden_slope, hidden_violation, hidden_gap, open_slope


@cython.final
cdef class OptimalityCheck(Checked):
    # It writes `Ax + b` to `v`, and true subgradients to `w` and `y`, which are not the claim's.
    cdef int run(
        self, Claim* claim, double* v, double* w, double* y, Residuals* out
    ) except -1 nogil


cdef inline Bool is_certain(Residuals* found, double tol) noexcept nogil:
    return (
        found.error <= tol
        and found.hidden_slope <= 1
        and found.hidden_violation <= 1
        and found.hidden_gap <= 1
    )
