"""Whether a point that is nearly feasible shows that some point is feasible.

It does not where it lies along an asymptote of the constraints: no `x` has `exp(x) <= 0` or
`norm([x, 1]) <= x`, but far points miss by as little as you like. A point that is strictly inside
the curved sets settles the matter, by Slater's condition.
"""

import numpy as np

from libc.math cimport isinf, sqrt

from iadmm_backends.core.function cimport Function, address, flat, larger, largest
from iadmm_backends.core.linear_map cimport LinearMap
from iadmm_backends.core.views cimport Bool, Flat, Int, Ints, Out, Out2, OutMask, View2
from iadmm_backends.functions.norm_proxes cimport length
from iadmm_backends.functions.table_rows cimport LOWER, UPPER
from iadmm_backends.functions.transcendental cimport scattered

from iadmm_backends.problem import residual_scales

cdef double FAR = residual_scales.FAR
cdef double FLOOR = residual_scales.FLOOR, ROUNDING = residual_scales.ROUNDING
# The margin of a point that is strictly inside: of its terms, and times the rows' violation.
cdef double OF_ITS_TERMS = 1e-12, CLEARANCE = 10.0
cdef Int WIDE = 30  # in fewer dimensions, one probe may well be a tangent
cdef double FLAT = 1e-4  # the elasticity under which a constraint no longer feels its variables
# A matrix may miss a conflict by the inverse cube of its size, and the barrier would follow that.
cdef double FAR_IN_A_MATRIX = 50.0
cdef double OUTWARD = 1e-7  # of a group's size: a step outside, whose projection shows the normal


cdef class Boundary:
    """A curved set. It `touches` the groups in which the point is not strictly inside."""

    cdef Function indicator
    cdef Ints index  # its entries of `(x, Ax + b)`
    cdef Flat z, travel  # those entries, with and without `b`
    cdef OutMask touches

    cdef Bool find(self, Flat terms, Flat slip) except -1:
        cdef Function f = self.indicator
        cdef Flat sizes = picked(terms, self.index)
        cdef Out margin = np.empty(f.size), probe = np.empty(f.size), nudge = np.empty(f.size)
        cdef Out values = np.empty(f.groups)
        cdef Bool found = False
        self.touches = np.zeros(f.groups, np.bool_)
        for k in range(f.groups):
            top = largest(&sizes[k * f.width], f.width)
            for i in range(k * f.width, (k + 1) * f.width):
                # A decomposition spreads the rounding of any entry over all.
                margin[i] = OF_ITS_TERMS * (top if f.is_spectral else sizes[i])
                margin[i] += CLEARANCE * slip[self.index[i]] + 1e-290
        for turn in range(2 if f.width > WIDE else 6):
            for i in range(f.size):
                nudge[i] = -nudge[i] if turn % 2 else margin[i] * scattered(i, turn // 2)
                probe[i] = self.z[i] + nudge[i]
            f.values(0, f.groups, &probe[0], &values[0])
            for k in range(f.groups):
                if isinf(values[k]):
                    self.touches[k] = found = True
        return found

    cdef double distance(self, Int k):
        cdef Int width = self.indicator.width
        return min(largest(&self.z[k * width], width), largest(&self.travel[k * width], width))

    cdef Out normals(self, Flat multiplier):
        """The multiplier where that is not zero, scaled in each group to a largest entry of 1."""
        cdef Function f = self.indicator
        cdef Out normal = picked(multiplier, self.index)
        cdef Out outside = np.empty(f.size), nearest = np.empty(f.size)
        cdef double sign, top
        for sign in (1.0, -1.0):
            unknown = False
            for k in range(f.groups):
                unknown |= self.touches[k] and not largest(&normal[k * f.width], f.width) > 0
            if not unknown:
                break
            for k in range(f.groups):
                top = largest(&self.z[k * f.width], f.width)
                for i in range(k * f.width, (k + 1) * f.width):
                    outside[i] = self.z[i] + sign * OUTWARD * top * scattered(i, 0)
            f.project(0, f.groups, &outside[0], &nearest[0])
            for k in range(f.groups):
                if not largest(&normal[k * f.width], f.width) > 0:
                    for i in range(k * f.width, (k + 1) * f.width):
                        normal[i] = outside[i] - nearest[i]
        for k in range(f.groups):
            top = larger(largest(&normal[k * f.width], f.width), 1e-300)
            for i in range(k * f.width, (k + 1) * f.width):
                normal[i] /= top
        return normal

    cdef Bool is_flat(self, Flat multiplier, Out2 moves, double least, double floor) except -1:
        """Whether some group, away from the origin, hardly feels any of the variables' moves."""
        cdef Int width = self.indicator.width
        cdef Out normal = self.normals(multiplier)
        cdef double felt, along, usual
        for k in range(self.indicator.groups):
            if self.touches[k] and self.distance(k) > floor:
                felt = 0.0
                for move in range(moves.shape[0]):
                    along = 0.0
                    for i in range(k * width, (k + 1) * width):
                        along += normal[i] * moves[move, self.index[i]]
                    felt = larger(felt, abs(along))
                usual = length(&normal[k * width], width) * length(&self.travel[k * width], width)
                if felt < least * usual / sqrt(width):
                    return True
        return False


cdef class Interior:
    """Where `x` stands in the curved sets of a problem."""

    cdef LinearMap A
    cdef Flat x
    cdef list boundaries

    def __init__(self, problem, x):
        cdef Int n = len(x), m = len(problem.b)
        cdef Boundary boundary
        self.boundaries = []
        parts = [
            (first + index, f)
            for first, whole in ((0, problem.r), (n, problem.h))
            for (index, _), f in zip(whole.others, whole.compile().others)
            if f.is_indicator
        ]
        if not parts:
            return
        self.A, self.x = problem.A.compile(), flat(x, n)
        cdef Flat b = flat(problem.b, m)
        cdef Out travel = np.empty(n + m), z = np.empty(n + m), terms = np.empty(n + m)
        self.A.multiply(address(self.x), address(travel) + n)
        self.A.row_norms(address(self.x), address(terms) + n)
        for j in range(n):
            z[j], travel[j], terms[j] = self.x[j], self.x[j], abs(self.x[j])
        for i in range(m):
            z[n + i], terms[n + i] = travel[n + i] + b[i], terms[n + i] + abs(b[i])
        slip = self.slip(problem.h.base.table, z[n:], terms[n:])
        for index, f in parts:
            boundary = Boundary()
            boundary.indicator, boundary.index = f, np.asarray(index, np.intp)
            boundary.z, boundary.travel = picked(z, boundary.index), picked(travel, boundary.index)
            if boundary.find(terms, slip):
                self.boundaries.append(boundary)

    cdef Flat slip(self, View2 h, Flat v, Flat terms):
        """How far each entry of `(x, Ax + b)` may have to move for the linear rows to hold."""
        cdef Int n = self.A.columns, m = self.A.rows
        cdef Out moves = np.zeros(n + m), violated = np.empty(m)
        cdef double worst = 0.0, violation
        for i in range(m):
            violation = larger(h[LOWER, i] - v[i], v[i] - h[UPPER, i]) + ROUNDING * terms[i]
            worst, violated[i] = larger(worst, violation), violation > 0
        if worst != 0:
            self.A.column_norms(address(violated), address(moves))
            for j in range(n):
                moves[j] = worst / (min(moves[j], 1.0) if moves[j] > 0 else 1.0)
            self.A.row_norms(address(moves), address(moves) + n)
        return moves

    @property
    def is_strict(self):
        return not self.boundaries

    def reach(self):
        """How far out the point lies on the boundaries that it touches."""
        cdef Boundary boundary
        cdef double reach = 0.0
        for boundary in self.boundaries:
            for k in range(boundary.indicator.groups):
                reach = max(reach, boundary.distance(k)) if boundary.touches[k] else reach
        return reach

    def may_be_on_asymptote(self, point, double small, double tol):
        """Whether it touches a boundary far out, or where that has all but stopped turning."""
        cdef Boundary boundary
        cdef double far = FAR * small
        for boundary in self.boundaries if point.interior else ():
            far = min(far, FAR_IN_A_MATRIX) if boundary.indicator.congruent_order else far
        if not self.boundaries or self.reach() > far:
            return bool(self.boundaries)
        cdef Int n = self.A.columns
        cdef Flat multiplier = np.concatenate((point.w, point.y))
        cdef Out2 moves = np.empty((3, n + self.A.rows))
        for k in range(3):
            for j in range(n):
                moves[k, j] = self.x[j] * scattered(j, k)
            self.A.multiply(&moves[k, 0], &moves[k, 0] + n)
        for boundary in self.boundaries:
            if boundary.is_flat(multiplier, moves, max(FLAT, tol), FLOOR * small):
                return True
        return False


cdef Out picked(Flat v, Ints index):
    cdef Out part = np.empty(index.shape[0])
    for i in range(index.shape[0]):
        part[i] = v[index[i]]
    return part
