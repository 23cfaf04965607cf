"""The second-order cone `|x| <= t`, stored as `(t, x)`, with Nesterov and Todd's scaling.

That is `H = W^2` for the `W` with `W dual = W^-1 slack`, a point called `scaled` here. `W` is `eta`
times the hyperbolic rotation that takes `(1, 0)` to `w`.
"""

import numpy as np

from iadmm_backends.curvature.low_rank import LowRank
from iadmm_backends.curvature.structured import Structured

cimport cython
from libc.math cimport sqrt

from iadmm_backends.cones.interface cimport (
    CurvedCone, Direction, Margins, Totals, largest, note_slack, towards_goal, zeros,
)
from iadmm_backends.core.simd cimport dot
from iadmm_backends.core.views cimport EPSILON, Int, Out

cdef Int WIDEST_BLOCK = 5  # beyond this, two rank-one terms have fewer entries than a dense block


@cython.final
cdef class SecondOrder(CurvedCone):
    """The `H` of a wide cone is a multiple of the identity, plus `pp'` and less `mm'`."""

    cdef double* w
    cdef double* eta
    cdef double* scaled
    cdef double* other  # a second vector to work in
    cdef bint is_wide

    def __init__(self, widths, shapes):
        super().__init__(widths, shapes)
        self.degree, self.is_wide = self.count, self.starts[1] > WIDEST_BLOCK
        self.extra = 2 * self.size if self.is_wide else self.extra
        self.w, self.scaled = zeros(self.arrays, self.size), zeros(self.arrays, self.size)
        self.eta, self.other = zeros(self.arrays, self.count), zeros(self.arrays, self.size)

    @staticmethod
    def batch(width):
        return min(width, WIDEST_BLOCK + 1)

    def _labels(self):
        starts = self.starts.base
        return np.arange(self.count).repeat(starts[1:] - starts[: self.count])

    def places(self, Int first, Int border):
        if not self.is_wide:
            return CurvedCone.places(self, first, border)
        rows, labels = np.arange(first, first + self.size), border + self._labels()
        signs = np.array([1.0, -1.0]).repeat(self.count)
        return np.concatenate((rows, rows)), np.concatenate((labels, labels + self.count)), signs

    def curvature(self, double shift):
        if not self.is_wide:
            return CurvedCone.curvature(self, shift)
        cdef Out v = np.empty(3 * self.size)
        self.write_scaling(shift, &v[0], &v[self.size])
        diagonal, plus, minus = v.base.reshape(3, -1)
        at, count = (np.arange(self.size), self._labels()), self.count
        return Structured(diagonal, LowRank(*at, plus, count), LowRank(*at, minus, count))

    cdef int add_start(self, const double* z, const double* y, Totals* found) except -1 nogil:
        cdef Int k
        for k in range(self.count):
            at, n = self.starts[k], self.starts[k + 1] - self.starts[k]
            note_slack(found, _depth(n, z + at), largest(n, y + at))
        return 0

    cdef int initialize(self, const double* z, const double* y, Margins margins) except -1 nogil:
        cdef Int i, k
        for k in range(self.count):
            at, n = self.starts[k], self.starts[k + 1] - self.starts[k]
            depth = _depth(n, z + at)
            for i in range(at, at + n):
                self.slacks[i], self.duals[i] = z[i], -y[i] if depth < margins.far else 0.0
            self.slacks[at] += max(-depth, 0.0) + margins.primal
            lift = margins.dual if depth < margins.far else margins.mu / self.slacks[at]
            self.duals[at] += max(-_depth(n, self.duals + at), 0.0) + lift
        return 0

    cdef int update_scaling(self, double delta) except -1 nogil:
        cdef double gamma
        cdef Int i, k
        self.delta = delta
        for k in range(self.count):
            at, n = self.starts[k], self.starts[k + 1] - self.starts[k]
            s, d, w, scaled = self.slacks + at, self.duals + at, self.w + at, self.scaled + at
            rs, rd = _radius(n, s), _radius(n, d)
            s0, d0, size = s[0] / rs, d[0] / rd, sqrt(rs * rd)
            gamma = sqrt(max(0.5 + 0.5 * (s0 * d0 + _tails(n, s, d) / (rs * rd)), 1.0))
            self.eta[k], share = sqrt(rs / rd), size / (s0 + d0 + 2.0 * gamma)
            for i in range(1, n):
                si, di = s[i] / rs, d[i] / rd
                w[i] = (si - di) / (2.0 * gamma)
                scaled[i] = share * ((gamma + d0) * si + (gamma + s0) * di)
            w[0], scaled[0] = sqrt(1.0 + _tails(n, w, w)), size * gamma
        return 0

    cdef int write_scaling(self, double shift, double* diagonal, double* extra) except -1 nogil:
        cdef Int i, j, k
        shift += self.delta
        for k in range(self.count):
            at, n = self.starts[k], self.starts[k + 1] - self.starts[k]
            w, square = self.w + at, self.eta[k] * self.eta[k]
            if self.is_wide:
                plus, minus, length = extra + at, extra + self.size + at, sqrt(_tails(n, w, w))
                plus[0] = self.eta[k] * sqrt(length * (w[0] + length))
                minus[0] = plus[0] / (w[0] + length) * (1.0 - 4.0 * EPSILON)
                for i in range(1, n):
                    direction = w[i] / length if length > 0 else 0.0
                    plus[i], minus[i] = plus[0] * direction, -minus[0] * direction
                for i in range(n):
                    diagonal[at + i] = square + shift
                continue
            for i in range(n):
                diagonal[at + i] = 2.0 * square * w[i] * w[i] * (1.0 + 4.0 * EPSILON)
                diagonal[at + i] += shift + (square if i else -square)
                for j in range(i + 1, n):
                    extra[0] = 2.0 * square * w[i] * w[j]
                    extra += 1
        return 0

    cdef void apply_scaling(self, const double* v, double* out) noexcept nogil:
        cdef Int k
        for k in range(self.count):
            at, n = self.starts[k], self.starts[k + 1] - self.starts[k]
            _rotate(n, self.w + at, 1.0, self.eta[k], v + at, out + at)
            _rotate(n, self.w + at, 1.0, self.eta[k], out + at, out + at)

    cdef int combined_shift(self, double goal, Direction affine, double* shifts) except -1 nogil:
        self.centrality_shift(goal, 0.0, 0.0, affine, shifts)
        return 0

    cdef void centrality_shift(
        self, double goal, double a, double b, Direction d, double* shifts
    ) noexcept nogil:
        """Gondzio's change of the Jordan products or, without lengths, Mehrotra's."""
        cdef double* u = self.work
        cdef double* v = self.other
        cdef double first, factor
        cdef Int i, k
        for k in range(self.count):
            at, n = self.starts[k], self.starts[k + 1] - self.starts[k]
            w, eta, scaled = self.w + at, self.eta[k], self.scaled + at
            _rotate(n, w, -1.0, 1.0 / eta, d.slacks + at, u)
            _rotate(n, w, 1.0, eta, d.duals + at, v)
            for i in range(n if a > 0 else 0):
                u[i], v[i] = scaled[i] + a * u[i], scaled[i] + b * v[i]
            mean = u[0] * v[0] + _tails(n, u, v)
            for i in range(1, n):
                u[i] = u[0] * v[i] + v[0] * u[i]
            first, factor = goal - mean, -1.0
            if a > 0:
                half = sqrt(_tails(n, u, u))
                top, low = towards_goal(mean + half, goal), towards_goal(mean - half, goal)
                first, factor = 0.5 * (top + low), 0.5 * (top - low) / half if half > 0 else 0.0
            # Divide the change by the scaled point, and take it back to the slacks' side.
            radius = _radius(n, scaled)
            u[0] = (scaled[0] * first - factor * _tails(n, scaled, u)) / (radius * radius)
            for i in range(1, n):
                u[i] = (factor * u[i] - u[0] * scaled[i]) / scaled[0]
            _rotate(n, w, 1.0, eta, u, v)
            for i in range(n):
                shifts[at + i] += v[i]

    cdef int step_length(self, Direction d, double* a, double* b) except -1 nogil:
        cdef Int k
        for k in range(self.count):
            at, n = self.starts[k], self.starts[k + 1] - self.starts[k]
            a[0] = _longest(n, self.slacks + at, d.slacks + at, a[0])
            b[0] = _longest(n, self.duals + at, d.duals + at, b[0])
        return 0


cdef inline double _tails(Int n, const double* u, const double* v) noexcept nogil:
    return dot(n - 1, u + 1, v + 1)


cdef inline double _depth(Int n, const double* v) noexcept nogil:
    return v[0] - sqrt(_tails(n, v, v))


cdef inline double _radius(Int n, const double* v) noexcept nogil:
    """`sqrt(t^2 - |x|^2)`, which rounding must not make zero."""
    cdef double length = sqrt(_tails(n, v, v))
    return sqrt(max(v[0] - length, EPSILON * length) * (v[0] + length))


cdef inline void _rotate(
    Int n, const double* w, double sign, double factor, const double* v, double* out
) noexcept nogil:
    """`factor` times the rotation of `v`, or with `sign = -1` its inverse."""
    cdef double along = sign * _tails(n, w, v), first = v[0]
    cdef double share = sign * (first + along / (1.0 + w[0]))
    cdef Int i
    out[0] = factor * (w[0] * first + along)
    for i in range(1, n):
        out[i] = factor * (v[i] + share * w[i])


cdef inline double _longest(Int n, const double* v, const double* move, double most) noexcept nogil:
    """By the rotation that takes `v` to the cone's axis."""
    cdef double radius = _radius(n, v), square = 0.0
    cdef double rise = (v[0] * move[0] - _tails(n, v, move)) / radius
    cdef double share = (rise + move[0]) / (v[0] + radius)
    cdef Int i
    for i in range(1, n):
        square += (move[i] - share * v[i]) * (move[i] - share * v[i])
    speed = sqrt(square) - rise
    return radius / speed if speed * most > radius else most
