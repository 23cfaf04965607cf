"""The compiled forms of the Euclidean norm, its square, the balls and the simplex."""

import numpy as np

from libc.math cimport INFINITY, copysign

from iadmm_backends.core.function cimport assign, fill, larger
from iadmm_backends.core.views cimport EPSILON, Bool, Flat2, Out, View


cdef class Norm2Function(Groupwise):
    """The prox is `v max(1 - step / |v|, 0)`."""

    cdef double group_value(self, Int k, In v) noexcept nogil:
        return length(v, self.width)

    cdef int group_prox(self, Int k, In v, double step, double* out, double* drift) except -1 nogil:
        cdef double norm = length(v, self.width)
        cdef double kept = 0.0 if norm <= step else (norm - step) / norm
        for i in range(self.width):
            out[i] = kept * v[i] + 0.0  # no negative zeros
        for i in range(self.width if drift else 0):
            drift[i] = v[i] - out[i] if kept > 0 else 0.0
        return 0

    cdef int witness(self, In s, In near, double* out) except -1 nogil:
        return fill(out, self.size, 0.0)

    cdef int dual_norms(self, In s, double* out) except -1 nogil:
        return 1 + self.values(0, self.groups, s, out)

    cdef int infima(self, double* out) except -1 nogil:
        return fill(out, self.groups, 0.0)


cdef class SumSquaresFunction(Groupwise):
    """The prox is `v / (1 + 2 step)`."""

    cdef double group_value(self, Int k, In v) noexcept nogil:
        cdef double total = 0.0
        for i in range(self.width):
            total += v[i] * v[i]
        return total

    cdef int group_prox(self, Int k, In v, double step, double* out, double* drift) except -1 nogil:
        for i in range(self.width):
            out[i] = v[i] / (1.0 + 2.0 * step)
        for i in range(self.width if drift else 0):
            drift[i] = (v[i] - out[i]) / (1.0 + 2.0 * step)
        return 0

    cdef int derivatives(self, In v, double* gradient, double* second) except -1 nogil:
        for i in range(self.size):
            gradient[i] = 2.0 * v[i]
        return fill(second, self.size if second else 0, 2.0)

    cdef int witness(self, In s, In near, double* out) except -1 nogil:
        for i in range(self.size):
            out[i] = 0.5 * s[i]
        return 1

    cdef int infima(self, double* out) except -1 nogil:
        return fill(out, self.groups, 0.0)


cdef class BallFunction(Groupwise):
    cdef In radius

    def __init__(self, oracle):
        Groupwise.__init__(self, oracle)
        self.radius = self.held(oracle.radius, self.groups)

    cdef double indicator(self, Int k, double excess) noexcept nogil:
        return 0.0 if excess <= (16 + 2 * self.width) * EPSILON * self.radius[k] else INFINITY

    cdef int diameters(self, double* out) except -1 nogil:
        for k in range(self.groups):
            out[k] = 2.0 * self.radius[k]
        return 1


cdef class Ball2Function(BallFunction):
    cdef double group_value(self, Int k, In v) noexcept nogil:
        return self.indicator(k, length(v, self.width) - self.radius[k])

    cdef int group_prox(self, Int k, In v, double step, double* out, double* drift) except -1 nogil:
        cdef double norm = length(v, self.width)
        for i in range(self.width):
            out[i] = (v[i] / norm * self.radius[k] if norm > self.radius[k] else v[i]) + 0.0
        return fill(drift, self.width if drift else 0, 0.0)

    cdef int witness(self, In s, In near, double* out) except -1 nogil:
        cdef double norm
        for k in range(self.groups):
            norm = length(s + k * self.width, self.width)
            for i in range(k * self.width, (k + 1) * self.width):
                out[i] = s[i] * (self.radius[k] / norm) if norm > 0 else near[i]
        return 1

    cdef int diameters(self, double* out) except -1 nogil:
        for k in range(self.groups):
            out[k] = 2.0 * sqrt(self.width) * self.radius[k]
        return 1


cdef class Ball1Function(BallFunction):
    cdef double group_value(self, Int k, In v) noexcept nogil:
        return self.indicator(k, mass(v, self.width, True) - self.radius[k])

    cdef int group_prox(self, Int k, In v, double step, double* out, double* drift) except -1 nogil:
        if mass(v, self.width, True) <= self.radius[k]:
            assign(out, v, self.width)
        else:
            lower(v, self.width, self.radius[k], True, out)
        for i in range(self.width):
            out[i] = copysign(out[i], v[i]) + 0.0
        return fill(drift, self.width if drift else 0, 0.0)


cdef class SimplexFunction(BallFunction):
    cdef double group_value(self, Int k, In v) noexcept nogil:
        cdef double excess = abs(mass(v, self.width, False) - self.radius[k])
        for i in range(self.width):
            excess = larger(excess, -v[i])
        return self.indicator(k, excess)

    cdef int group_prox(self, Int k, In v, double step, double* out, double* drift) except -1 nogil:
        lower(v, self.width, self.radius[k], False, out)
        return fill(drift, self.width if drift else 0, 0.0)


cdef inline double mass(In v, Int size, Bool absolute) noexcept nogil:
    cdef double total = 0.0
    for i in range(size):
        total += abs(v[i]) if absolute else v[i]
    return total


cdef inline void lower(In v, Int size, double total, Bool absolute, double* out) noexcept nogil:
    """`max(v - level, 0)` with the given sum, by Newton's method on the level."""
    # Measured from the top entry, a small total survives beside huge entries.
    cdef double top = -INFINITY, level = -total, above
    cdef Int count, before = size + 1
    for i in range(size):
        top = max(top, abs(v[i]) if absolute else v[i])
    while True:
        above, count = 0.0, 0
        for i in range(size):
            out[i] = max((abs(v[i]) if absolute else v[i]) - top - level, 0.0)
            above += out[i]
            count += out[i] > 0.0
        if count == 0 or count >= before:
            break
        level, before = level + (above - total) / count, count
    for i in range(size if above > 0.0 else 0):
        out[i] = out[i] / above * total


def lengths(rows):
    """The Euclidean norm of each row."""
    cdef Flat2 given = np.ascontiguousarray(rows, float)
    cdef Out result = np.zeros(given.shape[0])
    for k in range(given.shape[0] if given.shape[1] else 0):
        result[k] = length(&given[k, 0], given.shape[1])
    return result.base


def cone_factors(View norms, View t, View slopes):
    cdef Out result = np.empty(t.shape[0])
    for k in range(t.shape[0]):
        result[k] = cone_factor(norms[k], t[k], slopes[k])
    return result.base
