"""The bounds, kinks and equalities of a piecewise function, as pairs `slack * dual = mu`.

A bound has `slack = sign (z - bound)`. A kink has two slacks with `z - kink = plus - minus`, and
their duals are the gaps between the multiplier and the right and the left slope. An equality has a
free dual, and a slack that stays zero. They are stored as lower and upper bounds, pluses, minuses
and equalities. `1 / H` is the sum of an entry's ridge and the weights of its pairs.
"""

cimport cython
from libc.math cimport INFINITY

from iadmm_backends.cones.interface cimport (
    Direction, Margins, Totals, note_slack, towards_goal, zeros,
)
from iadmm_backends.core.views cimport Int, View2

cdef enum:
    RIDGE, KINK, LEFT, RIGHT, LOWER, UPPER
cdef double INSIDE = 0.1  # of the jump at a kink: the least gap that a first multiplier leaves
cdef double FREE = 1e100  # the scaling of an entry that nothing holds


@cython.final
cdef class Orthant(Cone):
    """`table` is that of a `Piecewise` function."""

    def __init__(self, View2 table):
        cdef Int n = table.shape[1], most = 0, i
        self.table, self.size, self.step_fraction = table, n, 0.995
        for i in range(n):
            most += (table[LOWER, i] > -INFINITY) + (table[UPPER, i] < INFINITY)
            most += 2 * (table[LEFT, i] < table[RIGHT, i])
        self.entries, self.places = <Int*>zeros(self.arrays, most), zeros(self.arrays, most)
        self.weights, self.ratios = zeros(self.arrays, most), zeros(self.arrays, most)
        self.scaling = zeros(self.arrays, n)
        for i in range(n):
            if -INFINITY < table[LOWER, i] != table[UPPER, i]:
                self._add_pair(i, table[LOWER, i])
        self.lowers = self.length
        for i in range(n):
            if INFINITY > table[UPPER, i] != table[LOWER, i]:
                self._add_pair(i, table[UPPER, i])
        self.bounds = self.length
        for _ in range(2):
            for i in range(n):
                if table[LEFT, i] < table[RIGHT, i] and table[LOWER, i] != table[UPPER, i]:
                    self._add_pair(i, table[KINK, i])
        self.degree, self.kinks = self.length, (self.length - self.bounds) // 2
        for i in range(n):
            if table[LOWER, i] == table[UPPER, i] and abs(table[LOWER, i]) < INFINITY:
                self._add_pair(i, table[LOWER, i])

    cdef void _add_pair(self, Int entry, double place) noexcept nogil:
        self.entries[self.length], self.places[self.length] = entry, place
        self.length += 1

    cdef double _dual_of_bound(self, Int k, const double* z, const double* y) noexcept nogil:
        """The part of the multiplier that the function's own slopes cannot take."""
        cdef Int i = self.entries[k]
        cdef double rest = y[i] - self.table[RIDGE, i] * (z[i] - self.table[KINK, i])
        rest = self.table[LEFT, i] - rest if k < self.lowers else rest - self.table[RIGHT, i]
        return max(rest, 0.0)

    cdef int add_start(self, const double* z, const double* y, Totals* found) except -1 nogil:
        cdef Int i, k
        for k in range(self.length):
            i = self.entries[k]
            offset = z[i] - self.places[k]
            if k < self.bounds:
                note_slack(found, _sign(self, k) * offset, self._dual_of_bound(k, z, y))
            elif k < self.bounds + self.kinks:
                jump = self.table[RIGHT, i] - self.table[LEFT, i]
                found.kinks += 1.0
                found.kink_products += INSIDE * abs(offset) * jump
            elif k >= self.degree:
                found.violation = max(found.violation, abs(offset))
        return 0

    cdef int initialize(self, const double* z, const double* y, Margins margins) except -1 nogil:
        cdef double* s = self.slacks
        cdef double* d = self.duals
        cdef double over_left, depth
        cdef Int i, k
        for k in range(self.length):
            i = self.entries[k]
            offset = z[i] - self.places[k]
            over_left = y[i] - self.table[RIDGE, i] * (z[i] - self.table[KINK, i])
            over_left -= self.table[LEFT, i]
            if k < self.bounds:
                depth = _sign(self, k) * offset
                s[k], d[k] = max(depth, 0.0) + margins.primal, self._dual_of_bound(k, z, y)
                d[k] = d[k] + margins.dual if depth < margins.far else margins.mu / s[k]
            elif k < self.bounds + self.kinks:
                jump, minus = self.table[RIGHT, i] - self.table[LEFT, i], k + self.kinks
                d[minus] = min(max(over_left, INSIDE * jump), (1.0 - INSIDE) * jump)
                d[k] = jump - d[minus]
                s[k] = max(offset, 0.0) + margins.mu / jump
                s[minus] = max(-offset, 0.0) + margins.mu / jump
            elif k >= self.degree:
                s[k], d[k] = 0.0, -over_left
        return 0

    cdef void restore_kinks(self) noexcept nogil:
        """Make the two duals of each kink add up to its jump. Steps keep that, but new data not."""
        cdef Int i, k
        for k in range(self.bounds, self.bounds + self.kinks):
            i = self.entries[k]
            factor = self.table[RIGHT, i] - self.table[LEFT, i]
            factor /= self.duals[k] + self.duals[k + self.kinks]
            self.duals[k] *= factor
            self.duals[k + self.kinks] *= factor

    cdef double residuals(self, const double* z, double* y, double* cost) noexcept nogil:
        cdef double* s = self.slacks
        cdef double* d = self.duals
        cdef double worst = 0.0, value = 0.0, error, offset
        cdef Int i, k, kinks = self.kinks
        for i in range(self.size):
            ridge, kink, left = self.table[RIDGE, i], self.table[KINK, i], self.table[LEFT, i]
            y[i] = ridge * (z[i] - kink) + left
            offset = min(max(z[i], self.table[LOWER, i]), self.table[UPPER, i]) - kink
            slope = self.table[RIGHT, i] if offset > 0 else left
            value += (0.5 * ridge * offset + slope) * offset
        for k in range(self.length):
            i = self.entries[k]
            error = z[i] - self.places[k]
            if k < self.bounds:
                y[i] -= _sign(self, k) * d[k]
                error = _sign(self, k) * error - s[k]
                error = 0.0 if abs(error) <= 4e-16 * s[k] else error
            elif k < self.bounds + kinks:
                y[i] += d[k + kinks]
                error = error - s[k] + s[k + kinks]
            elif k < self.degree:
                error = 0.0
            else:
                y[i] -= d[k]
            self.errors[k], worst = error, max(worst, abs(error))
        cost[0] += value
        return worst

    cdef int update_scaling(self, double delta) except -1 nogil:
        cdef double* totals = self.scaling
        cdef double* ratios = self.ratios
        cdef Int i, k
        for i in range(self.size):
            totals[i] = self.table[RIDGE, i]
        for k in range(self.degree):
            ratios[k] = self.slacks[k] / self.duals[k]
        for k in range(self.length):
            if k < self.bounds or k >= self.degree:
                self.weights[k] = 1.0 / (ratios[k] + delta)
            elif k < self.bounds + self.kinks:
                self.weights[k] = 1.0 / (ratios[k] + ratios[k + self.kinks] + delta)
            totals[self.entries[k]] += self.weights[k]
        for i in range(self.size):
            totals[i] = 1.0 / max(totals[i], 1.0 / FREE)
        return 0

    cdef int write_scaling(self, double shift, double* diagonal, double* extra) except -1 nogil:
        cdef Int i
        for i in range(self.size):
            diagonal[i] = self.scaling[i] + shift
        return 0

    cdef int combined_shift(self, double goal, Direction affine, double* shifts) except -1 nogil:
        cdef Int k
        for k in range(self.degree):
            shifts[k] += (goal - affine.slacks[k] * affine.duals[k]) / self.duals[k]
        return 0

    cdef void centrality_shift(
        self, double goal, double a, double b, Direction d, double* shifts
    ) noexcept nogil:
        cdef Int k
        for k in range(self.degree):
            product = (self.slacks[k] + a * d.slacks[k]) * (self.duals[k] + b * d.duals[k])
            shifts[k] += towards_goal(product, goal) / self.duals[k]

    cdef void linear_target(self, const double* shifts, double* target) noexcept nogil:
        """Each pair's multiplier changes by its weight times `dz + offset`."""
        cdef Int i, k
        for i in range(self.size):
            target[i] = 0.0
        for k in range(self.length):
            i, offset = self.entries[k], self.errors[k]
            if k < self.bounds:
                offset = _sign(self, k) * (offset - shifts[k])
            elif k < self.bounds + self.kinks:
                offset = offset - shifts[k] + shifts[k + self.kinks]
            target[i] -= self.weights[k] * offset * self.scaling[i]

    cdef double linear_residual(
        self, const double* target, const double* dz, const double* dy, double* residual
    ) noexcept nogil:
        cdef double* H = self.scaling
        cdef double worst = 0.0
        cdef Int i
        for i in range(self.size):
            residual[i] = target[i] + H[i] * dy[i] - dz[i] if H[i] < 0.1 * FREE else 0.0
            if abs(residual[i]) > worst * max(H[i], 1.0):
                worst = abs(residual[i]) / max(H[i], 1.0)
        return worst

    cdef void recover_direction(
        self, const double* shifts, const double* target, const double* dz, const double* dy,
        Direction d,
    ) noexcept nogil:
        cdef double* H = self.scaling
        cdef double seen, move
        cdef Int i, k
        for k in range(self.degree):
            i = self.entries[k]
            # Under a huge weight, `dy` from the solve is accurate and `weight * dz` is not.
            seen = target[i] + dy[i] * H[i] if H[i] < 1.0 else dz[i]
            if k < self.bounds:
                move = -self.weights[k] * (_sign(self, k) * seen + (self.errors[k] - shifts[k]))
            elif k < self.bounds + self.kinks:
                seen += self.errors[k] - shifts[k] + shifts[k + self.kinks]
                move = -self.weights[k] * seen
            else:
                move = -d.duals[k - self.kinks]
            d.slacks[k], d.duals[k] = shifts[k] - self.ratios[k] * move, move
        for k in range(self.degree, self.length):
            d.slacks[k], d.duals[k] = 0.0, -dy[self.entries[k]]

    cdef int step_length(self, Direction d, double* a, double* b) except -1 nogil:
        a[0] = _longest(self.degree, self.slacks, d.slacks, a[0])
        b[0] = _longest(self.degree, self.duals, d.duals, b[0])
        return 0


cdef inline double _sign(Orthant cone, Int k) noexcept nogil:
    return 1.0 if k < cone.lowers else -1.0


cdef double _longest(Int n, const double* v, const double* move, double length) noexcept nogil:
    cdef Int k
    for k in range(n):
        if v[k] + length * move[k] < 0.0:
            length = -v[k] / move[k]
    return length
