# The weights of a solver's last factorisation, for which it need not factor again.

from libc.string cimport memcmp, memcpy

from iadmm_backends.core.views cimport Int


cdef inline bint take_weights(
    double* known, const double* columns, Int n, const double* rows, Int m
) noexcept nogil:
    # Keeps the columns' weights and then the rows' in `known`. Returns whether they were there.
    if memcmp(known, columns, n * sizeof(double)) or memcmp(known + n, rows, m * sizeof(double)):
        memcpy(known, columns, n * sizeof(double))
        memcpy(known + n, rows, m * sizeof(double))
        return False
    return True
