"""The cone of positive semidefinite matrices, with Nesterov and Todd's scaling `H V = W V W`.

`W = R'R` has `W dual W = slack`. Both `R dual R'` and `G slack G'`, for `G = R'^-1`, are then the
diagonal matrix of the numbers that are called `scaled` here.

`H` is never written out. A Schur complement eliminates these rows, which then hold by construction,
take no `delta` and leave no residual.
"""

import numpy as np

from iadmm_backends.core.triangles import order_of
from iadmm_backends.curvature.congruence import Congruence

cimport cython
from libc.math cimport cos, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemv, dtrmm
from scipy.linalg.cython_lapack cimport dstev

from iadmm_backends.cones.interface cimport (
    CurvedCone, Direction, Margins, Totals, largest, note_slack, zeros,
)
from iadmm_backends.core.simd cimport axpy, dot
from iadmm_backends.core.symmetric cimport (
    cholesky, congruence, eigen, eigen_work, multiply, pack, unpack,
)
from iadmm_backends.core.views cimport Int, Out2, Out3

cdef Int LANCZOS_FROM = 40  # the order from which a few products find a step's length soonest
cdef double LANCZOS_ERROR = 5e-3
cdef enum:
    MOST_LANCZOS_STEPS = 40


@cython.final
cdef class Semidefinite(CurvedCone):
    cdef readonly Int order
    cdef Int width
    cdef Out3 R, G
    cdef Out2 scaled
    cdef double* first  # three matrices to work in
    cdef double* second
    cdef double* third
    cdef double* values
    cdef double* spare

    def __init__(self, widths, shapes):
        super().__init__(widths, shapes)
        cdef Int n = order_of(int(widths[0]))
        self.order, self.width, self.degree = n, widths[0], self.count * n
        self.step_fraction = 0.98
        self.R, self.G = np.zeros((2, self.count, n, n))
        self.scaled = np.ones((self.count, n))
        self.first = zeros(self.arrays, 3 * n * n + n + eigen_work(n))
        self.second, self.third = self.first + n * n, self.first + 2 * n * n
        self.values, self.spare = self.third + n * n, self.third + n * n + n

    def curvature(self, double shift):
        """It holds until the next scaling."""
        return Congruence(np.asarray(self.R), np.asarray(self.G))

    cdef int add_start(self, const double* z, const double* y, Totals* found) except -1 nogil:
        cdef Int k, width = self.width
        for k in range(self.count):
            unpack(self.order, z + k * width, self.first)
            if not eigen(self.order, self.first, self.values, False, self.spare):
                _break_down()
            note_slack(found, self.values[0], largest(width, y + k * width))
        return 0

    cdef int initialize(self, const double* z, const double* y, Margins margins) except -1 nogil:
        """Multiples of the identity: a rough start says little of the eigenvectors."""
        cdef Int n = self.order, width = self.width, at, i, k
        cdef double slack, dual
        memset(self.slacks, 0, self.size * sizeof(double))
        memset(self.duals, 0, self.size * sizeof(double))
        for k in range(self.count):
            at = k * width
            slack = sqrt(dot(width, z + at, z + at) / n) + margins.primal
            dual = sqrt(dot(width, y + at, y + at) / n) + margins.dual
            dual = dual if slack < margins.far else margins.mu / slack
            for i in range(n):
                self.slacks[at], self.duals[at], at = slack, dual, at + n - i
        return 0

    cdef int update_scaling(self, double delta) except -1 nogil:
        """With `slack = L L'` and `L' dual L = Q' scaled^2 Q`, `R` is `scaled^-1/2 Q L'`."""
        cdef Int n = self.order, i, j, k
        cdef double* L = self.first
        cdef double* pulled = self.second
        cdef double* Q = self.third
        cdef double root
        for k in range(self.count):
            unpack(n, self.slacks + k * self.width, L)
            unpack(n, self.duals + k * self.width, pulled)
            if not cholesky(n, L):
                _break_down()
            _by_triangle(n, b"R", b"T", L, pulled)
            memcpy(Q, pulled, n * n * sizeof(double))
            _by_triangle(n, b"L", b"N", L, Q)
            if not (eigen(n, Q, self.values, True, self.spare) and self.values[0] > 0):
                _break_down()
            R, G = &self.R[k, 0, 0], &self.G[k, 0, 0]
            for i in range(n):
                self.scaled[k, i] = sqrt(self.values[i])
                root = 1.0 / sqrt(self.scaled[k, i])
                for j in range(i * n, (i + 1) * n):
                    R[j], Q[j] = root * Q[j], root / self.scaled[k, i] * Q[j]
            _by_triangle(n, b"L", b"T", L, R)
            multiply(n, b"N", Q, b"N", pulled, G)
        return 0

    cdef void apply_scaling(self, const double* v, double* out) noexcept nogil:
        cdef Int n = self.order, k
        for k in range(self.count):
            unpack(n, v + k * self.width, self.first)
            congruence(n, &self.R[k, 0, 0], False, self.first, self.second)
            congruence(n, &self.R[k, 0, 0], True, self.first, self.second)
            pack(n, self.first, out + k * self.width)

    cdef int combined_shift(self, double goal, Direction affine, double* shifts) except -1 nogil:
        """Once scaled, the shift `V` has `scaled V + V scaled = 2 goal I - ds dd - dd ds`."""
        cdef Int n = self.order, width = self.width, i, j, k
        cdef double* change = self.third
        for k in range(self.count):
            unpack(n, affine.slacks + k * width, self.first)
            unpack(n, affine.duals + k * width, self.second)
            congruence(n, &self.G[k, 0, 0], False, self.first, change)
            congruence(n, &self.R[k, 0, 0], False, self.second, change)
            multiply(n, b"N", self.first, b"N", self.second, change)
            for i in range(n):
                change[i * n + i] -= goal
                for j in range(n):
                    change[i * n + j] *= -2.0 / (self.scaled[k, i] + self.scaled[k, j])
            congruence(n, &self.R[k, 0, 0], True, change, self.first)
            pack(n, change, self.first)
            axpy(width, 1.0, self.first, shifts + k * width)
        return 0

    cdef double linear_residual(
        self, const double* target, const double* dz, const double* dy, double* residual
    ) noexcept nogil:
        memset(residual, 0, self.size * sizeof(double))
        return 0.0

    cdef void recover_direction(
        self, const double* shifts, const double* target, const double* dz, const double* dy,
        Direction d,
    ) noexcept nogil:
        cdef Int i
        for i in range(self.size):
            d.slacks[i], d.duals[i] = dz[i] + self.errors[i], -dy[i]

    cdef int step_length(self, Direction d, double* a, double* b) except -1 nogil:
        cdef Int k
        for k in range(self.count):
            self._shorten(k, self.slacks, d.slacks, &self.G[k, 0, 0], a)
            self._shorten(k, self.duals, d.duals, &self.R[k, 0, 0], b)
        return 0

    cdef int is_central(self, double a, double b, Direction d, double mu) except -1 nogil:
        """A step length is an estimate, and near the end rounding counts too."""
        cdef Int k
        for k in range(self.count):
            if not (
                self._is_inside(k, self.slacks, a, d.slacks)
                and self._is_inside(k, self.duals, b, d.duals)
            ):
                return False
        return True

    cdef bint _is_inside(
        self, Int k, const double* point, double length, const double* move
    ) noexcept nogil:
        memcpy(self.second, point + k * self.width, self.width * sizeof(double))
        axpy(self.width, length, move + k * self.width, self.second)
        unpack(self.order, self.second, self.first)
        return cholesky(self.order, self.first)

    cdef int _shorten(
        self, Int k, const double* point, const double* move, const double* T, double* length
    ) except -1 nogil:
        """`T` takes the point to `scaled`. Of many small cones, few limit the step, and a factor
        shows that sooner than an eigenvalue."""
        cdef Int n = self.order, i, j
        cdef double* M = self.first
        cdef double* roots = self.values
        cdef double lowest
        if n < LANCZOS_FROM and self._is_inside(k, point, length[0], move):
            return 0
        unpack(n, move + k * self.width, M)
        for i in range(n):
            roots[i] = 1.0 / sqrt(self.scaled[k, i])
        if n < LANCZOS_FROM:
            congruence(n, T, False, M, self.second)
            for i in range(n):
                for j in range(n):
                    M[i * n + j] *= roots[i] * roots[j]
            if not eigen(n, M, self.values, False, self.spare):
                _break_down()
            lowest = self.values[0]
        else:
            lowest = _lowest_by_lanczos(n, roots, T, M, self.spare)
        if -lowest * length[0] > 1.0:
            length[0] = -1.0 / lowest
        return 0


cdef int _break_down() except -1 nogil:
    with gil:
        raise np.linalg.LinAlgError("a matrix has reached the boundary of its cone")


cdef void _by_triangle(Int order, char side, char way, double* L, double* M) noexcept nogil:
    """In C order, BLAS's side "L" is the right: it gives `M L`, or `M L'` for the way "T"."""
    cdef int n = order
    cdef char triangle = b"U", diagonal = b"N"
    cdef double one = 1.0
    dtrmm(&side, &triangle, &way, &diagonal, &n, &n, &one, L, &n, M, &n)


cdef void _apply(Int order, const double* M, bint turned, double* v, double* out) noexcept nogil:
    cdef int n = order, stride = 1
    cdef char way = b"N" if turned else b"T"
    cdef double one = 1.0, zero = 0.0
    dgemv(&way, &n, &n, &one, <double*>M, &n, v, &stride, &zero, out, &stride)


cdef double _lowest_by_lanczos(
    Int n, const double* roots, const double* T, const double* M, double* work
) noexcept nogil:
    """The least eigenvalue of `roots T M T' roots`, less the error that is likely left in it."""
    cdef double[MOST_LANCZOS_STEPS] diagonal, beside, values, copy
    cdef double[MOST_LANCZOS_STEPS * MOST_LANCZOS_STEPS] vectors
    cdef double* v = work
    cdef double* previous = work + n
    cdef double* w = work + 2 * n
    cdef double* spare = work + 3 * n
    cdef double length, error = 0.0
    cdef char job = b"V"
    cdef int count, info
    cdef Int i
    for i in range(n):
        v[i], w[i] = 0.0, cos(<double>i * i)
    length = sqrt(dot(n, w, w))
    for count in range(1, MOST_LANCZOS_STEPS + 1):
        for i in range(n):
            previous[i], v[i] = v[i], w[i] / length
            spare[i] = roots[i] * v[i]
        _apply(n, T, True, spare, w)
        _apply(n, M, False, w, spare)
        _apply(n, T, False, spare, w)
        for i in range(n):
            w[i] = roots[i] * w[i] - length * previous[i]
        diagonal[count - 1] = dot(n, w, v)
        axpy(n, -diagonal[count - 1], v, w)
        beside[count - 1] = length = sqrt(dot(n, w, w))
        if count % 4 == 0 and count > 4 or not length > 1e-9:
            memcpy(values, diagonal, count * sizeof(double))
            memcpy(copy, beside, count * sizeof(double))
            dstev(&job, &count, values, copy, vectors, &count, spare, &info)
            error = length * abs(vectors[count - 1])
            if not error > LANCZOS_ERROR * max(-values[0], 1.0):
                break
    return values[0] - error
