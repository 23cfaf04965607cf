"""Newton steps on `quadratic(x) + r(x) + smoothed h(Ax + b)`, with exact kinks and bounds in `r`.

Each entry of `x` is held to one piece of `r`, on which `r` is quadratic. The Newton equations then
have bounds, and their solution puts entries exactly on a kink or a bound. A smooth `h` is taken as
it is. Its other rows make this the method of multipliers.
"""

from operator import attrgetter

import numpy as np

cimport cython
from libc.math cimport INFINITY

from iadmm_backends.core.buffers cimport store
from iadmm_backends.core.simd cimport dot
from iadmm_backends.core.views cimport Int, Mask, Out, View2
from iadmm_backends.functions.table_rows cimport KINK, LEFT, LOWER, RIDGE, RIGHT, UPPER
from iadmm_backends.methods.newton.lagrangian cimport AugmentedLagrangian, SmoothedTerm

from iadmm_backends.functions.envelope import rough_entries
from iadmm_backends.problem.point import Point

cdef double FIRST_PENALTY = 3.0, LARGEST_PENALTY = 1e6
cdef double LARGEST_FOR_SWEEPS = 100.0  # they slow down as the penalty grows
cdef double OUTWEIGHS = 30.0  # the first penalty of single rows, over the curvature along them
cdef double GOOD_RATE = 0.03  # the penalty grows until an update leaves this share of the violation
cdef double GROWTH = 8.0, MOST_GROWTH = 100.0  # the latter where one step has sufficed
cdef double LEAST_REGULARISATION = 1e-12, TINY = 1e-300
cdef double LONGEST_STEP = 8.0  # of a doubling search
cdef double SLOW_RATE = 0.05  # a step that leaves more of the residual calls for a new matrix
cdef Int MOST_INNER_STEPS = 8


@cython.final
cdef class ProjectedSteps(AugmentedLagrangian):
    cdef object system, all_ridge
    cdef View2 r
    cdef Mask is_rough
    cdef Out slopes, low, high, target, proximal
    cdef bint is_quadratic, is_dual
    cdef double wanted, aim, sharper, strictness, regularisation, floor
    cdef double residual, stationarity, violation, last_violation, last_error

    def __init__(self, problem, system, start, double wanted, double sharper):
        """`wanted` is the relative residual to aim at. A violation counts `sharper` times."""
        r, h = problem.r.base, problem.h
        self.is_rough = rough = rough_entries(h)
        penalty, self.is_quadratic = 1.0, not h.others
        if not h.has_derivatives:
            penalty = _first_penalty(problem, system, rough)
            self.is_quadratic &= bool((h.base.lower == h.base.upper)[rough].all())
            self.floor = max(np.abs(problem.b[rough]).max(), 1e-3)
        smoothed = SmoothedTerm(h, start.y, penalty, attrgetter("has_derivatives"))
        AugmentedLagrangian.__init__(self, problem, r.clip(start.x), smoothed)
        self.system, self.r, self.all_ridge = system, r.table, problem.ridge + r.ridge
        self.slopes, self.low, self.high, self.target = np.empty((4, self.columns))
        self.wanted, self.sharper, self.strictness = wanted, sharper, 1.0
        self.last_violation = INFINITY

    def report_as_dual(self, double strictness):
        """Record the multipliers as the state, with the two residuals swapped."""
        self.is_dual, self.strictness, self.state = True, strictness, self.h.gradient

    def point(self):
        return Point(np.array(self.x), -(self.gradient.base + self.Aty.base), *self.h.pair())

    cdef int begin_subproblem(self) except -1 nogil:
        self.regularisation, self.aim = LEAST_REGULARISATION, self.wanted
        if self.h.has_prox:  # digits far beyond the multiplier's error are wasted
            self.aim = max(self.wanted, 1e-3 * min(self.last_violation, 1.0))
        return self.refresh_rows()

    cdef int measure(self) except -1 nogil:
        cdef double dual_size = 1e-9, primal_size = self.floor, gradient
        self.refresh_gradient()
        self.A.multiply_transposed(&self.h.gradient[0], &self.Aty[0])
        self.residual = self.violation = 0.0
        for j in range(self.columns):
            gradient = self.gradient[j] + self.Aty[j]
            dual_size = max(abs(gradient), max(dual_size, 1e-3 * abs(self.q[j])))
            primal_size = max(primal_size, abs(self.x[j]))
            self._choose_piece(j, gradient)
        for i in range(self.rows):
            dual_size = max(dual_size, 1e-3 * abs(self.h.gradient[i]))
            if self.is_rough[i]:
                primal_size = max(primal_size, abs(self.h.z[i]))
                self.violation = max(self.violation, abs(self.h.z[i] - self.h.prox[i]))
        self.violation = self.violation / primal_size if self.violation else 0.0
        self.stationarity = self.residual / dual_size
        self.error = self.strictness * max(self.stationarity, self.sharper * self.violation)
        self.primal, self.dual = self.violation, self.stationarity
        if self.is_dual:
            self.primal, self.dual = self.dual, self.primal
        cdef bint is_minimised = self.stationarity <= max(self.aim, self.violation)
        return self.h.has_prox and (is_minimised or self.inner_steps >= MOST_INNER_STEPS)

    cdef inline void _choose_piece(self, Int j, double gradient) noexcept nogil:
        """An entry on its kink takes the side towards which the objective rises less."""
        cdef double x = self.x[j], kink = self.r[KINK, j]
        cdef double low = self.r[LOWER, j], high = self.r[UPPER, j]
        cdef double smooth = gradient + self.r[RIDGE, j] * (x - kink)
        cdef double slope = smooth + self.r[LEFT, j], right = smooth + self.r[RIGHT, j]
        if self.r[LEFT, j] < self.r[RIGHT, j]:
            if x > kink or (x == kink < high and (right < -slope or kink <= low)):
                slope, low = right, max(kink, low)
            else:
                high = min(kink, high)
        self.slopes[j], self.low[j], self.high[j] = slope, low, high
        if x > low if slope > 0 else x < high:
            self.residual = max(self.residual, abs(slope))

    cdef int newton_step(self) except -1 nogil:
        cdef Int n = self.columns
        cdef double step = 1.0, error = self.stationarity
        cdef bint is_slow = self.inner_steps > 0 and error > SLOW_RATE * self.last_error
        self.last_error = error
        # A quadratic model is exact, and so worth solving to the end.
        cdef double accuracy = self.aim / error if error else 1.0
        accuracy = min(max(accuracy, 0.0 if self.is_quadratic else 0.1 * error), 0.1)
        with gil:
            if self.system.exhausted:
                return 0
            self.proximal = self.system.weigh(
                self.h.hessian(), self.all_ridge, self.regularisation, is_slow
            )
            model = self.slopes.base, self.x.base, self.low.base, self.high.base
            store(self.system.solve(*model, accuracy * self.residual), &self.target[0], n)
        for j in range(n):
            self.dx[j] = self.target[j] - self.x[j]
        self.slope = dot(n, &self.slopes[0], &self.dx[0])
        if not self.slope <= 0:
            return 0
        if self.slope:
            self.begin_line()
            # Without the proximal term, rounding along a flat direction would lengthen the step.
            for j in range(n):
                self.curvature += (self.r[RIDGE, j] + self.proximal[j]) * self.dx[j] * self.dx[j]
            if self._may_lengthen():
                step = self.doubling_search(self.slope)
            else:
                step = self.search(self.slope, self.slope_at(1.0))
        for j in range(n):
            moved = min(max(self.x[j] + step * self.dx[j], self.r[LOWER, j]), self.r[UPPER, j])
            self.x[j] = self.target[j] if step == 1.0 else moved
        if step < 0.1:  # where the loss is flat, only this keeps a step in proportion
            self.regularisation = max(100 * self.regularisation, 1e-6)
        else:
            self.regularisation = max(self.regularisation / 10, LEAST_REGULARISATION)
        return 1

    cdef bint _may_lengthen(self) noexcept nogil:
        """Whether each entry stays on its piece for the longest step of a doubling search."""
        for j in range(self.columns):
            if not self.low[j] <= self.x[j] + LONGEST_STEP * self.dx[j] <= self.high[j]:
                return False
        return True

    cdef int update_multipliers(self) except -1 nogil:
        cdef double now = self.violation, before = self.last_violation, growth
        if now > GOOD_RATE * before and self.inner_steps < MOST_INNER_STEPS:
            # The share that is left is about 1 / (1 + sigma s), for the dual's curvature s.
            growth = 2 * now / (GOOD_RATE * max(before - now, TINY))
            growth = min(growth, MOST_GROWTH if self.inner_steps == 1 else GROWTH)
            with gil:
                most = LARGEST_FOR_SWEEPS if self.system.iterative else LARGEST_PENALTY
                self.h.penalty = min(growth * self.h.penalty, most)
        self.last_violation = now
        self.h.update_multiplier()
        return 0


def _first_penalty(problem, system, rough):
    if system.iterative or not problem.h.in_base[rough].all():
        return FIRST_PENALTY
    length = problem.A.row_norms(np.ones(problem.columns))[rough].max()
    curvature = problem.P.diagonal_entries().mean() if problem.P else 1.0
    return min(max(OUTWEIGHS * curvature / max(length**2, TINY), FIRST_PENALTY), LARGEST_PENALTY)
