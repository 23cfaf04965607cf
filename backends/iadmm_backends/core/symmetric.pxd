# Square matrices of order `n` in C order, for compiled loops. `triangles.py` has the packed form.

from libc.math cimport INFINITY, M_SQRT1_2, sqrt
from scipy.linalg.cython_blas cimport dgemm, dsyrk
from scipy.linalg.cython_lapack cimport dpotrf, dsyevd

from iadmm_backends.core.views cimport Int

cdef enum:
    OWN_FACTOR_UP_TO = 24  # the order up to which the call of LAPACK costs more than it saves


cdef inline void unpack(Int n, const double* v, double* M) noexcept nogil:
    cdef Int i, j
    for i in range(n):
        M[i * n + i] = v[0]
        for j in range(i + 1, n):
            M[i * n + j] = M[j * n + i] = M_SQRT1_2 * v[j - i]
        v += n - i


cdef inline void pack(Int n, const double* M, double* v) noexcept nogil:
    # The symmetric part of `M`.
    cdef Int i, j
    for i in range(n):
        v[0] = M[i * n + i]
        for j in range(i + 1, n):
            v[j - i] = (0.5 / M_SQRT1_2) * (M[i * n + j] + M[j * n + i])
        v += n - i


cdef inline void multiply(
    Int order, char of_A, const double* A, char of_B, const double* B, double* C
) noexcept nogil:
    # `C = A B`, where a factor is transposed if its letter is "T", and not if that is "N".
    cdef int n = order
    cdef double one = 1.0, zero = 0.0
    dgemm(&of_B, &of_A, &n, &n, &n, &one, <double*>B, &n, <double*>A, &n, &zero, C, &n)


cdef inline void congruence(
    Int n, const double* T, bint transposed, double* M, double* work
) noexcept nogil:
    # Replace `M` by `T M T'`, or by `T' M T`.
    multiply(n, b"T" if transposed else b"N", T, b"N", M, work)
    multiply(n, b"N", work, b"N" if transposed else b"T", T, M)


cdef inline void gram(Int order, const double* T, double* M) noexcept nogil:
    # `M = T' T`, exactly symmetric.
    cdef int n = order
    cdef char triangle = b"L", way = b"N"
    cdef double one = 1.0, zero = 0.0
    cdef Int i, j
    if n > OWN_FACTOR_UP_TO:
        dsyrk(&triangle, &way, &n, &n, &one, <double*>T, &n, &zero, M, &n)
    else:
        multiply(n, b"T", T, b"N", T, M)
    for i in range(n):
        for j in range(i):
            M[i * order + j] = M[j * order + i]


cdef inline bint cholesky(Int n, double* M) noexcept nogil:
    # Whether `M` is positive definite. Its lower triangle then holds the `L` of `M = L L'`.
    cdef int order = n, info = 0
    cdef char triangle = b"U"
    cdef double entry
    cdef Int i, j, k
    if n > OWN_FACTOR_UP_TO:
        dpotrf(&triangle, &order, M, &order, &info)
        return info == 0 and M[n * n - 1] < INFINITY
    for i in range(n):
        for j in range(i + 1):
            entry = M[i * n + j]
            for k in range(j):
                entry -= M[i * n + k] * M[j * n + k]
            if j == i and not 0 < entry < INFINITY:
                return False
            M[i * n + j] = entry / M[j * n + j] if j < i else sqrt(entry)
    return True


cdef inline Int eigen_work(Int n) noexcept nogil:
    # The numbers that `eigen` needs to work in: LAPACK's integers, and then its reals.
    return (3 + 5 * n) + (1 + 70 * n + 2 * n * n)


cdef inline bint eigen(Int n, double* M, double* values, bint vectors, double* work) noexcept nogil:
    # Whether it finds the eigenvalues, in rising order. With `vectors`, those are the rows of `M`.
    cdef int order = n, integers = 3 + 5 * n, reals = eigen_work(n) - integers, info = 0
    cdef char job = b"V" if vectors else b"N", triangle = b"U"
    dsyevd(
        &job, &triangle, &order, M, &order, values, work + integers, &reals, <int*>work, &integers,
        &info,
    )
    return info == 0
