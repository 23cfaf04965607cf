from iadmm_backends.core.function cimport In
from iadmm_backends.core.views cimport Bool
from iadmm_backends.problem.checked cimport Checked, Claim, Sum


cdef struct Columns:
    In x
    In y
    In gradient  # of the quadratic
    In wanted  # `-gradient - A'y`, which at a solution is a subgradient of `r`
    double* w  # a true subgradient of `r`
    Sum value
    double gap
    double residual  # the worst dual residual, over the terms of its column
    double shortfall  # what the dual residuals may cost the objective
    Bool is_bound  # whether that is proved
    double hidden_slope  # the worst residual of an uncovered column, where 1 counts as balanced
    double open_slope  # the same in absolute terms


cdef int check_columns(Checked p, Claim* claim, Columns* columns) except -1 nogil
cdef int measure(Checked p, Columns* columns, double above_bound, double allowance) except -1 nogil
