cimport cython

from iadmm_backends.core.kkt_solver cimport KKTSolver
from iadmm_backends.core.views cimport Flat, Int, Out
from iadmm_backends.linalg.supernodal cimport SupernodalLDL


@cython.final
cdef class SparseSolver(KKTSolver):
    cdef readonly object pattern
    cdef readonly bint pivots
    cdef SupernodalLDL ldl
    cdef object lu
    cdef const Py_ssize_t[::1] row_of  # for each entry of `A`, counted after the columns
    cdef Flat of_A, of_P  # the entries of `A`, and the diagonal of `P`
    cdef Out data  # `P` above its diagonal, `G`, the extra entries, and the diagonal
    cdef Out root, weights, work
    cdef Int G_at, extra_at, diagonal_at, size
    cdef bint has_weights  # whether the factor is that of the `weights`

    cdef int factor_blocks(
        self, const double* columns, const double* diagonal, const double* extra
    ) except -1 nogil
    cdef int _refactor(self, const double* columns) except -1 nogil
