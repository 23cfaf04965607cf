# SciPy's BLAS, with its arguments by value.

from scipy.linalg.cython_blas cimport dgemm

from iadmm_backends.core.views cimport Int


cdef inline void gemm(
    bint transposed, Int rows, Int columns, Int terms, double alpha,
    const double* A, Int lda, const double* B, Int ldb, double beta, double* C, Int ldc,
) noexcept nogil:
    # `C = alpha A B + beta C` in column-major order, with `B'` for `B` if `transposed`.
    cdef int m = rows, n = columns, k = terms, a = lda, b = ldb, c = ldc
    cdef char as_is = b"N", of_B = b"T" if transposed else b"N"
    dgemm(&as_is, &of_B, &m, &n, &k, &alpha, <double*>A, &a, <double*>B, &b, &beta, C, &c)
