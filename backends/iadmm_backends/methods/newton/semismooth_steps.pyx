"""Semismooth Newton steps on the proximal augmented Lagrangian

    quadratic(x) + smoothed r(x) + smoothed h(Ax + b) + rho/2 |x - last x|^2.

They need only the Jacobians of the proxes, so every oracle brings all that this finish needs.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, sqrt

from iadmm_backends.core.buffers cimport store
from iadmm_backends.core.kkt_solver cimport KKTSolver
from iadmm_backends.core.simd cimport axpy, dot
from iadmm_backends.core.views cimport Int, Out
from iadmm_backends.methods.newton.lagrangian cimport AugmentedLagrangian, SmoothedTerm

from iadmm_backends.problem.point import Point

cdef Int MOST_INNER_STEPS = 30, FEW_INNER_STEPS = 8
# Times IADMM's penalty.
cdef double FIRST_PENALTY = 6.0, FIRST_PROXIMAL_WEIGHT = 1e-4, LARGEST_PENALTY = 1e8
cdef double GROWTH = 3.0, LEAP = 25.0  # of the penalty; the latter where one step has sufficed
cdef double FLOOR = 1e-3  # of the sizes that the residuals are relative to


def _has_bounded_curvature(f):
    return f.has_derivatives and f.smoothness < INFINITY


@cython.final
cdef class SemismoothSteps(AugmentedLagrangian):
    cdef SmoothedTerm r
    cdef object system
    cdef KKTSolver solver
    cdef bint is_compiled
    cdef Out last_x, descent, weights
    cdef double rho, largest_penalty, primal_floor, dual_floor, primal_size, dual_size, inner

    def __init__(self, problem, system, start, double penalty):
        """`penalty` is the one that IADMM had reached on the primal."""
        sigma = FIRST_PENALTY * penalty
        self.r = SmoothedTerm(problem.r, start.w, sigma, _has_bounded_curvature)
        h = SmoothedTerm(problem.h, start.y, sigma, _has_bounded_curvature)
        AugmentedLagrangian.__init__(self, problem, start.x, h)
        self.system = system
        self.is_compiled = self.r.is_diagonal and self.h.is_diagonal and not system.iterative
        if self.is_compiled:
            self.solver = system.compile()
        self.last_x, self.descent, self.weights = np.zeros((3, self.columns))
        self.rho = FIRST_PROXIMAL_WEIGHT * penalty
        self.largest_penalty = LARGEST_PENALTY * max(penalty, 1.0)
        self.primal_floor = max(sqrt(problem.b.dot(problem.b)), FLOOR)
        self.dual_floor = max(sqrt(problem.q.dot(problem.q)), FLOOR)

    def point(self):
        return Point(*self.r.pair(), *self.h.pair())

    cdef int begin_subproblem(self) except -1 nogil:
        for j in range(self.columns):
            self.last_x[j] = self.r.z[j] = self.x[j]
        self.r.evaluate()
        self.refresh_gradient()
        return self.refresh_rows()

    cdef int measure(self) except -1 nogil:
        cdef Int n = self.columns, m = self.rows
        cdef double dual = 0.0, residual
        self.A.multiply_transposed(&self.h.gradient[0], &self.Aty[0])
        for j in range(n):
            residual = self.gradient[j] + self.r.gradient[j] + self.Aty[j]
            self.descent[j] = -residual - self.rho * (self.x[j] - self.last_x[j])
            dual += residual * residual
        self.primal_size = max(_norm(n, &self.x[0]), _norm(m, &self.h.z[0]), self.primal_floor)
        self.dual_size = max(
            _norm(n, &self.gradient[0]), _norm(m, &self.h.gradient[0]), self.dual_floor
        )
        self.primal = sqrt(_squared_violation(self.r) + _squared_violation(self.h))
        self.primal /= self.primal_size
        self.dual = sqrt(dual) / self.dual_size
        self.inner = _norm(n, &self.descent[0]) / self.dual_size
        self.error = max(self.primal, self.dual)
        if self.inner_steps == MOST_INNER_STEPS:
            return 1
        return self.inner <= max(self.primal, 0.1 * self.dual, self._rounding())

    cdef double _rounding(self) noexcept nogil:
        """A large penalty amplifies rounding in the multiplier."""
        return 1e-15 * self.h.penalty * self.primal_size / self.dual_size

    cdef int newton_step(self) except -1 nogil:
        cdef Int n = self.columns
        cdef double step
        # Levenberg and Marquardt's term keeps a step along a flat face about as long as `x`.
        self._solve(self.rho + 8.0 * self.inner * self.dual_size / self.primal_size)
        self.slope = -dot(n, &self.descent[0], &self.dx[0])
        if not self.slope < 0:
            return self.slope == 0
        self.begin_line()
        self.r.begin_line()
        for j in range(n):
            self.r.direction[j] = self.dx[j]
        self.curvature += self.rho * dot(n, &self.dx[0], &self.dx[0])
        step = self.search(self.slope, self.slope_at(1.0))
        axpy(n, step, &self.dx[0], &self.x[0])
        axpy(n, step, &self.Pdx[0], &self.gradient[0])
        return 1

    cdef int _solve(self, double regularisation) except -1 nogil:
        if self.is_compiled:
            self.r.find_curvature()
            self.h.find_curvature()
            for j in range(self.columns):
                self.weights[j] = self.r.curvature[j] + (self.ridge[j] + regularisation)
            self.solver.factor(&self.weights[0], &self.h.curvature[0])
            return self.solver.solve(&self.descent[0], NULL, &self.dx[0], NULL)
        with gil:
            self.system.tolerance = min(0.1, max(sqrt(self.inner), 1e-3))
            columns = self.r.hessian().shifted(self.ridge.base + regularisation)
            self.system.factor(columns, self.h.hessian())
            dx = self.system.solve_reduced(np.array(self.descent))
            return store(dx, &self.dx[0], self.columns)

    cdef double slope_at(self, double step) except? -1 nogil:
        return AugmentedLagrangian.slope_at(self, step) + self.r.change_of_slope(step)

    cdef int update_multipliers(self) except -1 nogil:
        """The easier the last subproblem was, the more the penalty grows."""
        cdef double growth = 2.0 if self.inner_steps < MOST_INNER_STEPS else 0.5
        if self.primal < 0.1 * self._rounding():
            growth = 0.2
        elif self.inner_steps < FEW_INNER_STEPS:
            growth = LEAP if self.inner_steps == 1 else GROWTH
        self.r.update_multiplier()
        self.h.update_multiplier()
        self.r.penalty = self.h.penalty = min(self.h.penalty * growth, self.largest_penalty)
        self.rho = max(self.rho / max(growth, GROWTH), 1e-14)
        return 0


cdef inline double _norm(Int size, const double* v) noexcept nogil:
    return sqrt(dot(size, v, v))


cdef double _squared_violation(SmoothedTerm term) noexcept nogil:
    for i in range(term.size):
        term.change[i] = term.z[i] - term.prox[i]
    return dot(term.size, &term.change[0], &term.change[0])
