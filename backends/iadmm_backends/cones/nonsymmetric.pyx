"""Cones of three entries that are not their own duals, after Dahl and Andersen (2022).

A barrier `F` of degree 3 gives each slack a shadow `-F'(slack)` among the duals, and each dual one
among the slacks. The scaling takes the dual to the slack, and shadow to shadow. In the third
direction it follows `F''`. The corrector uses `F'''`.
"""

import numpy as np

from libc.math cimport sqrt

from iadmm_backends.cones.interface cimport Direction, Margins, Totals, largest, note_slack, zeros
from iadmm_backends.core.views cimport EPSILON, Flat, Int, Out

cdef double NEAR = 0.1  # along the axis: a start this close to the cone is moved in, not replaced
cdef double FARTHEST = 100.0  # the product of the shadows, over what it is on the central path
cdef double CENTRAL = 1e-8  # nearer to the central path than this, the shadows show only rounding
cdef double SHORTEST = 1e-8  # a step


cdef class Nonsymmetric(CurvedCone):
    """A subclass sets the `axis`, and gives the barrier of cone `k`."""

    def __init__(self, widths, shapes):
        super().__init__(widths, shapes)
        self.degree = n = self.size
        self.axis, self.of_duals = zeros(self.arrays, n), zeros(self.arrays, n)
        self.roots, self.factors = zeros(self.arrays, 3 * n), zeros(self.arrays, 3 * n)

    cdef bint contains(self, Int k, const double* point, bint is_dual) noexcept nogil:
        """Whether the point is strictly inside the cone, or its dual."""
        return False

    cdef void derivatives(self, Int k, const double* s, double* shadow, double* R) noexcept nogil:
        """The shadow of a slack and, unless `R` is null, the roots of the inverse of `F''`."""

    cdef void shadow_of_dual(self, Int k, const double* d, double* shadow) noexcept nogil:
        pass

    cdef void third(
        self, Int k, const double* s, const double* a, const double* b, double* out
    ) noexcept nogil:
        """`F'''[a, b]`."""

    def barrier_terms(self, Flat s, Flat a, Flat b):
        """Those of the first cone, to check them: the shadow, its own shadow, `F'''`, the roots."""
        cdef Out v = np.zeros(18)
        self.derivatives(0, &s[0], &v[0], &v[9])
        self.shadow_of_dual(0, &v[0], &v[3])
        self.third(0, &s[0], &a[0], &b[0], &v[6])
        return (*v.base[:9].reshape(3, 3), v.base[9:].reshape(3, 3))

    cdef int add_start(self, const double* z, const double* y, Totals* found) except -1 nogil:
        cdef Int k
        for k in range(self.count):
            note_slack(found, _depth(self, k, z + 3 * k), largest(3, y + 3 * k))
        return 0

    cdef int initialize(self, const double* z, const double* y, Margins margins) except -1 nogil:
        cdef double lift, kept
        cdef Int j, k
        for k in range(self.count):
            point, axis = z + 3 * k, self.axis + 3 * k
            s, d = self.slacks + 3 * k, self.duals + 3 * k
            if self.contains(k, point, False):
                kept, lift = 1.0, _depth(self, k, point)
            else:
                kept = _is_inside(self, k, point, NEAR, axis, False)
                lift = 2.0 * NEAR * kept
            for j in range(3):
                s[j] = kept * point[j] + max(margins.primal, lift) * axis[j]
            self.derivatives(k, s, d, NULL)
            for j in range(3):
                d[j] *= margins.mu
        return 0

    cdef int update_scaling(self, double delta) except -1 nogil:
        cdef double of_s[3]
        cdef double ds[3]
        cdef double dd[3]
        cdef double a[3]
        cdef double b[3]
        cdef double square
        cdef Int j, k
        self.delta = delta
        for k in range(self.count):
            s, d, of_d = self.slacks + 3 * k, self.duals + 3 * k, self.of_duals + 3 * k
            roots, R, mu = self.roots + 9 * k, self.factors + 9 * k, _dot(s, d) / 3.0
            self.shadow_of_dual(k, d, of_d)
            self.derivatives(k, s, of_s, roots)
            for j in range(3):
                ds[j], dd[j] = s[j] - mu * of_d[j], d[j] - mu * of_s[j]
            astray = _dot(ds, dd)
            if not astray > CENTRAL * mu:
                for j in range(9):
                    R[j] = roots[j] / sqrt(mu)
                continue
            _cross(s, ds, a)
            _cross(d, dd, b)
            square = 0.0
            for j in range(3):
                square += _dot(roots + 3 * j, a) * _dot(roots + 3 * j, a)
            first, second = 1.0 / sqrt(3.0 * mu), 1.0 / sqrt(astray)
            third = sqrt(square / mu) / (3.0 * mu * astray)  # the divisor is a'b
            for j in range(3):
                R[j], R[3 + j], R[6 + j] = first * s[j], second * ds[j], third * b[j]
        return 0

    cdef int write_scaling(self, double shift, double* diagonal, double* extra) except -1 nogil:
        cdef Int j, k
        for k in range(self.count):
            R, above = self.factors + 9 * k, extra + 3 * k
            for j in range(3):
                diagonal[3 * k + j] = _gram(R, j, j) * (1.0 + 4.0 * EPSILON) + (self.delta + shift)
            above[0], above[1], above[2] = _gram(R, 0, 1), _gram(R, 0, 2), _gram(R, 1, 2)
        return 0

    cdef void apply_scaling(self, const double* v, double* out) noexcept nogil:
        cdef Int k
        for k in range(self.count):
            _through(self.factors + 9 * k, v + 3 * k, out + 3 * k)

    cdef int combined_shift(self, double goal, Direction affine, double* shifts) except -1 nogil:
        cdef double u[3]
        cdef double v[3]
        cdef Int j, k
        for k in range(self.count):
            _through(self.roots + 9 * k, affine.duals + 3 * k, u)
            self.third(k, self.slacks + 3 * k, affine.slacks + 3 * k, u, v)
            _through(self.factors + 9 * k, v, u)
            for j in range(3):
                shifts[3 * k + j] += goal * self.of_duals[3 * k + j] + 0.5 * u[j]
        return 0

    cdef int step_length(self, Direction d, double* a, double* b) except -1 nogil:
        a[0] = _longest(self, self.slacks, d.slacks, False, a[0])
        b[0] = _longest(self, self.duals, d.duals, True, b[0])
        return 0

    cdef int is_central(self, double a, double b, Direction d, double mu) except -1 nogil:
        cdef double slack[3]
        cdef double dual[3]
        cdef double of_slack[3]
        cdef double of_dual[3]
        cdef Int j, k
        for k in range(self.count):
            for j in range(3):
                slack[j] = self.slacks[3 * k + j] + a * d.slacks[3 * k + j]
                dual[j] = self.duals[3 * k + j] + b * d.duals[3 * k + j]
            self.derivatives(k, slack, of_slack, NULL)
            self.shadow_of_dual(k, dual, of_dual)
            if not mu * _dot(of_slack, of_dual) <= 3.0 * FARTHEST:
                return False
        return True


cdef inline bint _is_inside(
    Nonsymmetric cone, Int k, const double* point, double t, const double* move, bint is_dual
) noexcept nogil:
    cdef double end[3]
    end[0], end[1], end[2] = point[0] + t * move[0], point[1] + t * move[1], point[2] + t * move[2]
    return cone.contains(k, end, is_dual)


cdef double _depth(Nonsymmetric cone, Int k, const double* point) noexcept nogil:
    """Roughly, along the axis."""
    size, axis = largest(3, point), cone.axis + 3 * k
    if _is_inside(cone, k, point, -0.1 * size, axis, False):
        return 0.1 * size
    if cone.contains(k, point, False):
        return 0.0
    return -min(size, NEAR) if _is_inside(cone, k, point, NEAR, axis, False) else -size


cdef double _longest(
    Nonsymmetric cone, const double* v, const double* move, bint is_dual, double t
) noexcept nogil:
    """By backtracking. The trials lie closest near 1, where the last steps gain most."""
    cdef Int k
    for k in range(cone.count):
        while t > SHORTEST and not _is_inside(cone, k, v + 3 * k, t, move + 3 * k, is_dual):
            t = 1.01 if t > 1.02 else max(t - 0.002 - 0.2 * abs(1.0 - t), 0.9 * t)
    return t if t > SHORTEST else 0.0


cdef inline double _dot(const double* u, const double* v) noexcept nogil:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


cdef inline void _cross(const double* u, const double* v, double* out) noexcept nogil:
    out[0] = u[1] * v[2] - u[2] * v[1]
    out[1] = u[2] * v[0] - u[0] * v[2]
    out[2] = u[0] * v[1] - u[1] * v[0]


cdef inline double _gram(const double* R, Int i, Int j) noexcept nogil:
    return R[i] * R[j] + R[3 + i] * R[3 + j] + R[6 + i] * R[6 + j]


cdef inline void _through(const double* R, const double* v, double* out) noexcept nogil:
    """`R'R v`, in two products so that the small eigenvalues survive."""
    cdef double a = _dot(R, v), b = _dot(R + 3, v), c = _dot(R + 6, v)
    cdef Int j
    for j in range(3):
        out[j] = a * R[j] + b * R[3 + j] + c * R[6 + j]
