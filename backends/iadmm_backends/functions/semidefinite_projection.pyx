"""The compiled indicator of the positive semidefinite matrices, for many or small ones."""

cimport cython
from libc.math cimport INFINITY, NAN, sqrt
from libc.stdlib cimport free

from iadmm_backends.core.function cimport In, Native, allocate, assign, fill, largest
from iadmm_backends.core.symmetric cimport cholesky, eigen, eigen_work, multiply, pack, unpack
from iadmm_backends.core.views cimport EPSILON, Int


@cython.final
cdef class SemidefiniteProjection(Native):
    cdef Int order

    def __init__(self, oracle):
        super().__init__(oracle)
        self.order = oracle.order

    cdef int values(self, Int first, Int count, In v, double* out) except -1 nogil:
        cdef double* M = allocate(self.order * self.order)
        for k in range(count):
            out[k] = 0.0 if is_semidefinite(self.order, v + k * self.width, M) else INFINITY
        free(M)
        return 0

    cdef int proxes(
        self, Int first, Int count, In v, In step, Int stride, double* out, double* drift
    ) except -1 nogil:
        cdef Int n = self.order, width = self.width
        cdef double* work = allocate(n * n + n + eigen_work(n))
        for k in range(count):
            project(n, v + k * width, out + k * width, work)
        free(work)
        return fill(drift, count * width, 0.0) if drift else 0

    cdef int tangent(self, In s, double* point, double* subgradient) except -1 nogil:
        """The subgradients at zero are all there are: the negative semidefinite matrices."""
        for i in range(self.size):
            point[i] = -s[i]
        self.nearest_finite(point, subgradient)
        for i in range(self.size):
            point[i], subgradient[i] = 0.0, -subgradient[i]
        return 1

    cdef int nearest_finite(self, In v, double* out) except -1 nogil:
        cdef Int n = self.order, width = self.width
        cdef double* work = allocate(n * n + n + eigen_work(n))
        for k in range(self.groups):
            if is_semidefinite(n, v + k * width, work):
                assign(out + k * width, v + k * width, width)
            else:
                project(n, v + k * width, out + k * width, work)
        free(work)
        return 1


cdef bint is_semidefinite(Int n, In v, double* M) noexcept nogil:
    """But for the rounding of each entry beside its own row and column. The least eigenvalue would
    excuse a small row by the size of the largest."""
    if not largest(v, n * (n + 1) // 2) < INFINITY:
        return False
    unpack(n, v, M)
    for i in range(n):
        if M[i * n + i] == 0 and largest(M + i * n, n) == 0:
            M[i * n + i] = 1.0
        M[i * n + i] *= 1.0 + (64 + 4 * n) * EPSILON
    return cholesky(n, M)


cdef void project(Int n, In v, double* out, double* work) noexcept nogil:
    """A sum of squares, and so semidefinite entry by entry."""
    cdef double* values = work + n * n
    cdef double* spare = values + n
    cdef double root
    unpack(n, v, work)
    if not (largest(v, n * (n + 1) // 2) < INFINITY and eigen(n, work, values, True, spare)):
        fill(out, n * (n + 1) // 2, NAN)
        return
    for i in range(n):
        root = sqrt(max(values[i], 0.0))
        for j in range(i * n, (i + 1) * n):
            work[j] *= root
    multiply(n, b"T", work, b"N", work, spare)
    pack(n, spare, out)
