"""The Newton equations at a point, with the slacks and the duals eliminated:

    (P + ridge + 1 / H_x + rho) dx + A' dv    = target_x / H_x - dual residual
    A dx - (H_rows + delta) dv                = target_rows

The proximal terms `rho` and `delta` keep the matrix quasi-definite, and shrink with `mu`. With
cones, the factor alone also gets a static regularisation, which iterative refinement takes away.
"""

import numpy as np

from iadmm_backends.core.arrays import spread
from iadmm_backends.curvature.structured import Structured

cimport cython
from libc.math cimport INFINITY, pow, sqrt
from libc.string cimport memcpy, memset

from iadmm_backends.cones.interface cimport Direction, largest, zeros
from iadmm_backends.cones.orthant cimport Orthant
from iadmm_backends.core.buffers cimport copied
from iadmm_backends.core.kkt_solver cimport KKTSolver
from iadmm_backends.core.simd cimport axpy, dot
from iadmm_backends.core.views cimport EPSILON, Int
from iadmm_backends.linalg.sparse_solver cimport SparseSolver
from iadmm_backends.methods.interior_point.primal_dual cimport PrimalDual

cdef double REG_UPPER_LIMIT = 1e-8, DELTA_LOWER_LIMIT = 1e-14, RHO_LOWER_LIMIT = 1e-11
cdef double STATIC_REG = 1e-8, PROJECTION_REG = 1e-3
cdef double STATIC_GROWTH = 30.0  # at the first inaccurate solve; `delta` is too small to help yet
cdef double RHO_POWER = 0.3  # with cones, `rho` grows as this power of the `reg_factor`
cdef double REFINEMENT_TOLERANCE = 1e-3, ROUNDING = 1e-13  # its aim, and what it cannot remove
cdef double STALLED = 0.3  # a refinement that leaves more of the error than this
cdef double TOLERABLE = 1e-2  # an error that is not worth a combination of the trials
cdef enum:
    REFINEMENT_MAX_ITER = 11
    MOST_STALLS = 5


@cython.final
cdef class NewtonEquations:
    def __init__(self, PrimalDual point, system):
        cdef Int n = point.n, size = n + point.m
        self.point, self.system, self.solver = point, system, system.compile()
        self.is_sparse = isinstance(self.solver, SparseSolver)
        if point.is_curved and not self.is_sparse:
            self.solver = KKTSolver(system)
        self.pivot(False)
        self.reg_factor = self.rho_factor = 1.0
        self.arrays = own = []
        self.weights, self.columns, self.rhs = zeros(own, n), zeros(own, n), zeros(own, n)
        self.diagonal, self.work = zeros(own, point.m), zeros(own, size)
        self.extra = zeros(own, point.cones.extra if self.is_sparse else 0)
        self.target, self.dz, self.dy = zeros(own, size), zeros(own, size), zeros(own, size)
        self.trials, self.residuals, self.basis = np.empty((3, REFINEMENT_MAX_ITER + 1, size + 1))

    cdef bint pivot(self, bint wanted) except -1:
        """As `System.pivot`, which may change what regularisation the system takes."""
        has_changed = self.system.pivot(wanted)
        self.damped = spread(self.system.damped, self.point.n)
        self.needs_static_reg = self.system.needs_static_reg
        return has_changed

    cdef int factor(self, double tau) except -1 nogil:
        """A small `tau` tells of a solution far out, which proximal terms must not hide."""
        cdef Int n = self.point.n, m = self.point.m, i
        cdef double mu = self.point.mu, shift = 0.0, primal, dual, reg, delta
        if self.is_factored:  # others may have used a shared system since
            return 0 if self.point.is_curved else self.solver.factor(self.columns, self.diagonal)
        primal = max(sqrt(dot(n + m, self.point.z, self.point.z) / (n + m)), 1.0)
        dual = max(sqrt(dot(n + m, self.point.y, self.point.y) / (n + m)), 1.0)
        reg = min(1e-3 * mu / (primal * dual), REG_UPPER_LIMIT * min(tau, 1.0))
        delta = max(reg, DELTA_LOWER_LIMIT) * primal / dual
        self.rho = self.rho_factor * max(reg, RHO_LOWER_LIMIT) * dual / primal
        if self.point.is_curved:  # a cone's scaling is only as exact as its largest eigenvalue
            shift = STATIC_REG * min(self.reg_factor, STATIC_GROWTH) * self.needs_static_reg
            shift *= primal / dual
            shift += (self.reg_factor - 1.0) * delta
            self.rho *= pow(self.reg_factor, RHO_POWER)
        else:
            delta, self.rho = self.reg_factor * delta, self.reg_factor * self.rho
        # A solve may leave no more than is there, or than `mu`.
        self.row_tolerance = max(self.point.primal_norm, mu / dual, ROUNDING * primal)
        self.column_tolerance = max(self.point.dual_norm, mu / primal, ROUNDING * dual)

        self.delta = delta
        self.point.cones.update_scaling(delta)
        for i in range(n):
            self.weights[i] = 1.0 / self.point.of_x.scaling[i]
            self.columns[i] = self.weights[i] + self.point.ridge[i] + self.rho * self.damped[i]
        if not self.point.is_curved:
            self.point.of_rows.write_scaling(0.0, self.diagonal, self.extra)
            for i in range(m):
                self.diagonal[i] = 1.0 / self.diagonal[i]
            self.solver.factor(self.columns, self.diagonal)
        elif self.is_sparse:
            self.point.of_rows.write_scaling(shift, self.diagonal, self.extra)
            (<SparseSolver>self.solver).factor_blocks(self.columns, self.diagonal, self.extra)
        else:
            with gil:
                _factor_in_python(self, shift)
        self.is_factored, self.units = True, primal / dual
        return 0

    cdef double direction(self, const double* shifts, bint refine, Direction d) except -1 nogil:
        """Write the direction that removes the residuals, with these shifts; and `dz` and `dy`.

        If refined, it returns the error of its linear solve, relative to the residuals.
        """
        cdef Int j
        self.point.cones.linear_target(shifts, self.target)
        for j in range(self.point.n):
            self.rhs[j] = self.weights[j] * self.target[j] - self.point.dual_residual[j]
        error = self._solve(refine)
        self.point.cones.recover_direction(shifts, self.target, self.dz, self.dy, d)
        return error

    cdef double _solve(self, bint refine) except -1 nogil:
        cdef Int n = self.point.n, size = n + self.point.m, best = 0, stalls = 0, k = 0
        cdef double least = INFINITY, error, before
        cdef double* trial = &self.trials[0, 0]
        self.solver.solve(self.rhs, self.target + n, trial, trial + n)
        for k in range(REFINEMENT_MAX_ITER):
            self._expand(trial)
            if not refine:
                return 0.0
            residual = &self.residuals[k, 0]
            error, before = self._residual(residual), least
            if error < least:
                best, least = k, error
            if not REFINEMENT_TOLERANCE < error < INFINITY:
                break
            if not self.is_sparse:
                with gil:
                    self.system.was_inexact()
            following = &self.trials[k + 1, 0]
            if error < STALLED * before:
                memcpy(following, trial, size * sizeof(double))
            else:
                stalls += 1
                if least < TOLERABLE or stalls > MOST_STALLS:
                    break
                residual = &self.residuals[k + 1, 0]
                self._combine(k, following, residual)
            self.solver.solve(residual, residual + n, self.work, self.work + n)
            axpy(size, 1.0, self.work, following)
            trial = following
        self.was_inexact = k > 0
        if best != k:
            self._expand(&self.trials[best, 0])
        return least

    cdef int _expand(self, const double* trial) except -1 nogil:
        """`dz` and `dy`, from `dx` and `dv`."""
        cdef Int n = self.point.n, j
        for j in range(n):
            self.dz[j], self.dy[j] = trial[j], self.weights[j] * (trial[j] - self.target[j])
        memcpy(self.dy + n, trial + n, self.point.m * sizeof(double))
        return self.point.A.multiply(trial, self.dz + n)

    cdef double _residual(self, double* out) except -1 nogil:
        """That of both equations. Returns its size in the tolerances; infinite for a NaN."""
        cdef Int n = self.point.n, j
        cdef double worst = 0.0, total = 0.0, of_rows
        self.point.A.multiply_transposed(self.dy + n, out)
        if self.point.P is not None:
            self.point.P.multiply(self.dz, self.work)
            axpy(n, 1.0, self.work, out)
        for j in range(n):
            out[j] = self.rhs[j] - self.columns[j] * self.dz[j] - out[j]
            total += out[j]
            if abs(out[j]) > worst * max(self.columns[j], 1.0):
                worst = abs(out[j]) / max(self.columns[j], 1.0)
        target, dz, dy = self.target + n, self.dz + n, self.dy + n
        of_rows = self.point.of_rows.linear_residual(target, dz, dy, out + n)
        worst = max(worst / self.column_tolerance, of_rows / self.row_tolerance)
        return worst if abs(total) < INFINITY else INFINITY

    cdef void _combine(self, Int count, double* trial, double* residual) noexcept nogil:
        """The affine combination of the trials up to `count` with the least residual, as in GMRES.

        Where plain refinement stalls, the factor is usually wrong in only a few directions.
        """
        cdef Int n = self.point.n, size = n + self.point.m, i, j, k
        cdef Int piecewise = (<Orthant>self.point.of_rows.parts[0].cone).size
        cdef double* H = (<Orthant>self.point.of_rows.parts[0].cone).scaling
        cdef double R[REFINEMENT_MAX_ITER][REFINEMENT_MAX_ITER]
        cdef double shares[REFINEMENT_MAX_ITER]
        cdef double* units = self.work
        cdef double longest = 0.0
        for i in range(n):
            units[i] = 1.0 / (max(self.columns[i], 1.0) * self.column_tolerance)
        for i in range(size - n):
            units[n + i] = 1.0 / ((max(H[i], 1.0) if i < piecewise else 1.0) * self.row_tolerance)
        # Gram and Schmidt on the differences from the last residual, and then on that itself.
        last, v = &self.residuals[count, 0], residual
        for k in range(count + 1):
            v, other = &self.basis[k, 0], &self.residuals[k, 0]
            for i in range(size):
                v[i] = units[i] * (last[i] - other[i] if k < count else last[i])
            longest = max(longest, dot(size, v, v))
            for j in range(k):
                R[j][k] = dot(size, &self.basis[j, 0], v) / R[j][j]
                axpy(size, -R[j][k], &self.basis[j, 0], v)
            R[k][k] = dot(size, v, v)
            if not R[k][k] > 1e-24 * longest:
                R[k][k] = INFINITY
        memcpy(trial, &self.trials[count, 0], size * sizeof(double))
        memcpy(residual, last, size * sizeof(double))
        for k in range(count - 1, -1, -1):
            shares[k] = R[k][count]
            for j in range(k + 1, count):
                shares[k] -= R[k][j] * shares[j]
            for i in range(size):
                trial[i] += shares[k] * (self.trials[k, i] - self.trials[count, i])
                residual[i] += shares[k] * (self.residuals[k, i] - last[i])

    cdef double remove_dual_residual(self, double* z, double* y) except -1 nogil:
        """From a point where it is mostly the proximal term's gradient. Returns what is left."""
        cdef Int n = self.point.n, size = n + self.point.m
        cdef double left = INFINITY, before, enough = 4.0 * EPSILON * self.point.y_norm
        cdef double* trial = &self.trials[0, 0]
        memset(self.target, 0, size * sizeof(double))
        for _ in range(6):
            self.point.find_dual_residual(z, y, self.rhs)
            left, before = largest(n, self.rhs), left
            if not enough < left < STALLED * before:
                break
            self.solver.solve(self.rhs, self.target + n, trial, trial + n)
            self._expand(trial)
            axpy(size, -1.0, self.dz, z)
            axpy(size, -1.0, self.dy, y)
        return left

    cdef int project_multiplier(self, const double* z, double* y) except -1 nogil:
        """The same by a move of `y` alone, where the Newton matrix is too ill-conditioned.

        The rows need not hold then. So they take a heavy regularisation, beside which a `rho` that
        is too small to matter gives a stable factor.
        """
        cdef Int n = self.point.n, size = n + self.point.m, j
        cdef double left = INFINITY, before, enough = EPSILON * self.point.y_norm
        cdef double* trial = &self.trials[0, 0]
        cdef double* best = &self.trials[1, 0]
        if not (self.point.is_curved and self.is_sparse and self.point.P is None):
            return 0
        self.is_factored = False
        for j in range(n):
            self.work[j] = self.weights[j] + 10.0 * EPSILON / (PROJECTION_REG * self.units)
        self.point.of_rows.write_scaling(PROJECTION_REG * self.units, self.diagonal, self.extra)
        (<SparseSolver>self.solver).factor_blocks(self.work, self.diagonal, self.extra)
        for _ in range(REFINEMENT_MAX_ITER):
            self.point.find_dual_residual(z, y, self.rhs)
            left, before = largest(n, self.rhs), left
            if not left < before:
                memcpy(y, best, size * sizeof(double) if before < INFINITY else 0)
            if not enough < left < 0.7 * before:
                break
            memcpy(best, y, size * sizeof(double))
            self.solver.solve(self.rhs, NULL, trial, trial + n)
            for j in range(n):
                trial[j] *= self.weights[j]
            axpy(size, -1.0, trial, y)
        return 0


cdef _factor_in_python(NewtonEquations equations, double shift):
    cdef Orthant first = equations.point.of_rows.cones[0]
    parts = [Structured(copied(first.scaling, first.size) + shift)] if first.size else []
    parts += [cone.curvature(shift) for cone in equations.point.of_rows.cones[1:]]
    columns = Structured(copied(equations.columns, equations.point.n))
    equations.system.factor_scalings(columns, parts)
