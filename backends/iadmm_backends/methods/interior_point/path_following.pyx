"""The loop: Mehrotra's predictor and corrector, with Gondzio's further correctors.

In the homogeneous self-dual embedding, all the data are multiplied by `tau`, which pairs with the
excess `kappa` of the dual objective over the primal one. A solution of any size is then as near as
another, and `tau` vanishes when there is none. After each step the point is divided by `tau`, so
that it stays one of the problem itself.

A piecewise problem starts without the embedding: each step aims at no residual at all, and slacks
and duals go as far as each can. It turns to the embedding once that fails.
"""

import numpy as np

from iadmm_backends.cones.interface import LONGEST_STEP
from iadmm_backends.core import arrays, costs

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memset

from iadmm_backends.cones.interface cimport Direction, largest, zeros
from iadmm_backends.core.buffers cimport copied
from iadmm_backends.core.simd cimport axpy, dot
from iadmm_backends.core.step_log cimport StepLog
from iadmm_backends.core.views cimport Int, Out
from iadmm_backends.methods.interior_point.newton_equations cimport NewtonEquations
from iadmm_backends.methods.interior_point.primal_dual cimport PrimalDual

cdef double LONGEST = LONGEST_STEP, TINY = arrays.TINY
# Gondzio's correctors: how many, and the length of a step that needs none. More of them save an
# eighth of the steps, which pays where a factor takes as long as `EXPENSIVE` directions.
cdef Int MOST_CORRECTORS = 2, MOST_CORRECTORS_IF_EXPENSIVE = 5
cdef double LONG_ENOUGH = 0.6, LONG_ENOUGH_IF_EXPENSIVE = 0.9, EXPENSIVE = 8.0
cdef double STRETCH = 0.3, WORTHWHILE = 0.05  # what one aims to add to a length; to both together
cdef double EXACT = 1e-6  # an error of a solve, after which the correctors' are not measured
# Mehrotra's rule for the length: a pair that blocks the step keeps this share of the new `mu`, as
# far as these fractions of the way to the boundary allow.
cdef double KEPT_SHARE = 0.05, LEAST_FRACTION = 0.9, MOST_FRACTION = 0.9995
cdef double BLOCKING = 1e-2  # of a slack or a dual: what the longest step leaves of one that blocks
cdef Int MOST_NEW_STARTS = 2
cdef double BACKTRACK = 0.8  # of a step that ends too far from the central path
cdef Int MOST_BACKTRACKS = 12
cdef double SHORT = 1e-3, CRAWL = 0.1, NEARLY_FULL = 0.9  # lengths of a step
cdef Int MOST_SHORT_STEPS = 8  # in a row
cdef double FAR_OUT = 1e3  # a `mu` that grows so much tells of a solution far out, or of none
cdef double IMPLAUSIBLE = 1e8, VANISHING = 1e-9, HELD_BACK = 1e-4, OVERFLOWING = 1e60
cdef double GAP_MARGIN = 3.0  # the check finds about the same gap, so a test above `tol` is wasted
# Inside a curved set it wants a far smaller gap. Long steps go on to that untested, down to a gap
# below which any step may be the last good one.
cdef double CURVED_GAP_MARGIN = 150.0, SAFE_GAP = 1e-9
cdef double INACCURATE = 1e-2, USELESS = 1e3  # relative errors of a solve
# A warm start (Skajaa, Andersen and Ye, 2013) keeps a share of the cold one, as large as the
# relative residuals of the old solution in the new problem.
cdef double LEAST_COLD_SHARE = 1e-4, WARM_UP_TO = 0.1
cdef double NEAR_THE_END = 1e-2  # a gap from which the error in `growth` would undo a step
cdef double ROUNDING = 1e-14  # of the multipliers: a dual residual that needs no projection
cdef double REG_FACTOR_LIMIT = 1e12
# From this share of the dual residual the proximal term holds a point back, and is weakened.
cdef double HOLDS = 0.3, RHO_FACTOR_LIMIT = 1e-6
PASSES_A_DIRECTION = 40
SMALL_FACTOR_SECONDS, TINY_FACTOR_SECONDS = costs.calls(200), costs.calls(40)


cdef struct Move:
    double* x
    Direction pairs
    double tau, kappa
    double a, b  # how far the slacks and the duals can go
    double error  # of its linear solve


@cython.final
cdef class PathFollowing:
    cdef PrimalDual point
    cdef NewtonEquations equations
    cdef list arrays
    cdef Move move, trial
    cdef Move growth  # what a unit move of `tau` brings with it
    cdef double* shifts
    cdef double* dual_residual  # at the start of the step, as are the errors
    cdef double* errors
    cdef bint is_embedded, has_small_factor, pivots_early, wants_digits, has_ended
    cdef double tau, kappa, first_mu, peak
    cdef double rate, share, change  # of the equation for `tau`; see `_direction`
    cdef double long_enough
    cdef Int short_steps, crawls, most_correctors, new_starts

    def __init__(self, lifted, system, wants_digits):
        self.wants_digits = wants_digits
        self.point, self.arrays = PrimalDual(lifted), []
        self.equations = NewtonEquations(self.point, system)
        self.has_small_factor = system.factor_seconds < SMALL_FACTOR_SECONDS
        is_tiny = system.factor_seconds < TINY_FACTOR_SECONDS
        self.pivots_early = is_tiny or not self.equations.is_sparse
        direction = system.solve_seconds + costs.passes(PASSES_A_DIRECTION, sum(system.A.shape))
        self.most_correctors, self.long_enough = MOST_CORRECTORS, LONG_ENOUGH
        if system.factor_seconds > EXPENSIVE * direction and not self.point.is_curved:
            self.most_correctors = MOST_CORRECTORS_IF_EXPENSIVE
            self.long_enough = LONG_ENOUGH_IF_EXPENSIVE
        self.new_starts = 0 if self.point.is_curved else MOST_NEW_STARTS
        self.move, self.trial, self.growth = self._new_move(), self._new_move(), self._new_move()
        self.shifts = zeros(self.arrays, self.point.length)
        self.errors = zeros(self.arrays, self.point.length)
        self.dual_residual = zeros(self.arrays, self.point.n)

    cdef Move _new_move(self):
        own, length = self.arrays, self.point.length
        pairs = Direction(zeros(own, length), zeros(own, length))
        return Move(zeros(own, self.point.n), pairs, 0.0, 0.0, 0.0, 0.0, 0.0)

    def start(self, x, y, PrimalDual earlier):
        """Near `x` and `y` or, better, between that start and the solution for `earlier` data."""
        cdef double miss = INFINITY
        self.point.initialize(x, y)
        self.tau, self.first_mu, self.is_embedded = 1.0, self.point.mu, self.point.is_curved
        if earlier is not None and self._can_start_from(earlier):
            self.point.blend(earlier, 1.0)
            miss = max(self.point.primal_error, self.point.dual_error)
            self.point.initialize(x, y)
        if miss < WARM_UP_TO:
            self.point.blend(earlier, 1.0 - max(miss, LEAST_COLD_SHARE))
            self.new_starts = 0
        self.kappa = self.point.mu

    cdef bint _can_start_from(self, PrimalDual other):
        point, error = self.point, max(other.primal_error, other.dual_error, other.gap_error)
        return error < LEAST_COLD_SHARE and point.layout() == other.layout()

    def release(self):
        """Leave the system as others expect it. Returns the point, as a start for other data."""
        self.equations.system.pivot(False)
        return self.point

    def run(self, StepLog log):
        """Returns False once the steps stall or the iterates diverge."""
        while True:
            try:
                with nogil:
                    goes_on = self._run(log)
                return bool(goes_on)
            except np.linalg.LinAlgError:
                self.equations.reg_factor *= 100.0
                self.equations.is_factored = False
                self.point.measure()

    cdef int _run(self, StepLog log) except -1 nogil:
        while not self.has_ended and self.equations.reg_factor < REG_FACTOR_LIMIT:
            length = self._step()
            self.short_steps = self.short_steps + 1 if length < SHORT else 0
            self.equations.is_factored = False
            self.point.measure()
            if self._diverges():
                self.has_ended = True
                break
            is_exact = <bint>(self.point.degree and self.point.mu < 1e-30)
            self.has_ended = is_exact or self.short_steps >= MOST_SHORT_STEPS
            primal, dual = self.point.primal_error, self.point.dual_error
            gap, margin = self.point.gap_error, GAP_MARGIN
            if self.wants_digits and length > LONG_ENOUGH and gap > SAFE_GAP:
                margin = CURVED_GAP_MARGIN if self.equations.reg_factor == 1.0 else margin
            error = max(primal, dual, margin * gap)
            if log.record(primal, dual, error, self.point.z):
                return True
        return False

    cdef bint _diverges(self) noexcept nogil:
        """Whether `kappa` is far more than a solution of the point's size could have, or `tau`
        vanishes and only the proximal terms keep the point from growing with that."""
        primal, dual = self.point.z_norm, self.point.y_norm
        if not (primal + dual < OVERFLOWING and self.point.gap_error < INFINITY):
            return True
        if not self.is_embedded:
            is_far = <bint>(self.point.degree and not self.point.mu < FAR_OUT * self.first_mu)
            self.is_embedded, self.kappa = is_far or self.crawls >= MOST_SHORT_STEPS, self.point.mu
            return False
        self.peak = max(self.peak, primal * self.tau)
        if self.tau < VANISHING and dual < primal and primal * self.tau < HELD_BACK * self.peak:
            return True
        plausible = max(min(primal * max(self.point.gradient_norm, 1.0), dual), 1.0)
        return not self.kappa < IMPLAUSIBLE * plausible

    cdef double _step(self) except -1 nogil:
        """Take one step from a point that has been measured, and return its length."""
        cdef Move* move = &self.move
        cdef double a, b, mu, ratio
        self.equations.factor(self.tau)
        self._affine_direction()
        if self.new_starts and min(move.a, move.b) < CRAWL:
            self._start_anew()
            return self._step()
        self.new_starts = 0
        if self.point.degree:
            mu = self._mu_after(0.0, 0.0)
            ratio = min(self._mu_after(min(move.a, 1.0), min(move.b, 1.0)) / mu, 1.0)
            self._combined_direction(mu, mu * ratio * ratio * ratio)
        if self._adapt_regularization(move.error):
            self.equations.is_factored = False
            self.point.measure()
            return self._step()
        if not move.error < USELESS:
            return 0.0
        a = min(self.point.cones.step_fraction * move.a, 1.0)
        b = min(self.point.cones.step_fraction * move.b, 1.0)
        if self.point.degree and not self.is_embedded:
            a, b = self._lengths_by_mehrotra()
        for _ in range(MOST_BACKTRACKS if self.point.is_curved else 0):
            if self.point.cones.is_central(a, b, move.pairs, self._mu_after(a, b)):
                break
            a, b = BACKTRACK * a, BACKTRACK * b
        crawls = <bint>(min(a, b) < CRAWL and 0 < self.point.mu < self.first_mu)  # and not outwards
        self.crawls = self.crawls + 1 if crawls else 0
        self._advance(a, b)
        return min(a, b)

    cdef int _start_anew(self) except -1 nogil:
        """A start from which the affine step is short is far from the solution, and many short
        steps would follow. The full step's end is nearer, and shows what margins it needs."""
        cdef Int n = self.point.n, size = n + self.point.m
        axpy(n, 1.0, self.move.x, self.point.z)
        axpy(size, 1.0, self.equations.dy, self.point.y)
        self.new_starts -= 1
        self.equations.is_factored = False
        with gil:
            self.start(copied(self.point.z, n), copied(self.point.y, size), None)
        return 0

    cdef (double, double) _lengths_by_mehrotra(self) noexcept nogil:
        """A fixed fraction would leave a product so far below `mu` that it blocks the next step."""
        cdef double* s = self.point.slacks
        cdef double* d = self.point.duals
        cdef Direction move = self.move.pairs
        cdef double a = self.move.a, b = self.move.b, full_a = min(a, 1.0), full_b = min(b, 1.0)
        cdef double least = KEPT_SHARE * self._mu_after(full_a, full_b)
        cdef double primal = MOST_FRACTION * a, dual = MOST_FRACTION * b, partner
        cdef Int i
        for i in range(self.point.length):
            if s[i] + a * move.slacks[i] < BLOCKING * s[i]:
                partner = max(d[i] + full_b * move.duals[i], TINY)
                primal = min(primal, (least / partner - s[i]) / move.slacks[i])
            if d[i] + b * move.duals[i] < BLOCKING * d[i] and s[i] > 0:
                partner = max(s[i] + full_a * move.slacks[i], TINY)
                dual = min(dual, (least / partner - d[i]) / move.duals[i])
        return min(max(primal, LEAST_FRACTION * a), 1.0), min(max(dual, LEAST_FRACTION * b), 1.0)

    cdef int _affine_direction(self) except -1 nogil:
        cdef Int n = self.point.n, length = self.point.length, i
        cdef double* slacks = self.point.slacks
        cdef Move* growth = &self.growth
        if self.is_embedded:
            for i in range(n):
                self.dual_residual[i] = self.point.dual_residual[i]
            for i in range(length):
                self.errors[i], self.shifts[i] = self.point.errors[i], -2.0 * slacks[i]
            self._solve(growth, self.equations.was_inexact and self.point.gap_error < NEAR_THE_END)
            self.rate = self.kappa + self.point.gap - self._on_residuals(growth)
            axpy(n, 1.0, self.point.z, growth.x)
            axpy(length, 1.0, slacks, growth.pairs.slacks)
            axpy(length, 1.0, self.point.duals, growth.pairs.duals)
            self.share, self.change = 1.0, -self.kappa
        for i in range(length):
            self.shifts[i] = -slacks[i]
        return self._direction(&self.move, not self.point.degree)

    cdef int _combined_direction(self, double mu, double goal) except -1 nogil:
        """Outlying products are pulled in while that lengthens the step."""
        cdef Move* move = &self.move
        cdef double* dual_residual = self.point.dual_residual
        cdef double* errors = self.point.errors
        cdef double a, b, gain
        cdef Int i
        if self.is_embedded:  # the residuals fall in step with `mu`
            self.share, self.change = 1.0 - goal / mu, goal - self.kappa - move.tau * move.kappa
            for i in range(self.point.n):
                dual_residual[i] *= self.share
            for i in range(self.point.length):
                errors[i] *= self.share
        self.point.cones.combined_shift(goal, move.pairs, self.shifts)
        self._direction(move, True)
        cdef bint is_exact = move.error < EXACT and not self.equations.was_inexact
        for _ in range(self.most_correctors):
            if min(move.a, move.b) > self.long_enough:
                break
            a, b = min(move.a + STRETCH, 1.0), min(move.b + STRETCH, 1.0)
            self.point.cones.centrality_shift(goal, a, b, move.pairs, self.shifts)
            self._direction(&self.trial, not is_exact)
            a, b = min(self.trial.a, 1.0), min(self.trial.b, 1.0)
            gain = a + b - min(move.a, 1.0) - min(move.b, 1.0)
            if not (gain > 0 and min(a, b) > LEAST_FRACTION * min(move.a, move.b)):
                break
            self.move, self.trial = self.trial, self.move
            if gain < WORTHWHILE:
                break
        return 0

    cdef int _solve(self, Move* move, bint refine) except -1 nogil:
        cdef Int j
        move.error = self.equations.direction(self.shifts, refine, move.pairs)
        for j in range(self.point.n):
            move.x[j] = self.equations.dz[j]
        move.a = move.b = LONGEST
        return 0

    cdef int _direction(self, Move* move, bint refine) except -1 nogil:
        """The move for the shifts, and its lengths. In the embedding it leaves `1 - share` of the
        residuals, has `dkappa + kappa dtau = change`, and keeps the two objectives' equation:

            rate dtau = change + duals'shifts + (residuals' move) + share (kappa + gap).
        """
        cdef Int length = self.point.length
        self._solve(move, refine)
        if not self.is_embedded:
            return self.point.cones.step_length(move.pairs, &move.a, &move.b)
        move.tau = self.change + dot(length, self.point.duals, self.shifts)
        move.tau += self._on_residuals(move) + self.share * (self.kappa + self.point.gap)
        move.tau /= self.rate
        move.kappa = self.change - self.kappa * move.tau
        axpy(self.point.n, move.tau, self.growth.x, move.x)
        axpy(length, move.tau, self.growth.pairs.slacks, move.pairs.slacks)
        axpy(length, move.tau, self.growth.pairs.duals, move.pairs.duals)
        move.a = 1.0 / max(1.0 / LONGEST, -move.tau, -move.kappa / self.kappa)
        self.point.cones.step_length(move.pairs, &move.a, &move.a)
        move.b = move.a
        return 0

    cdef double _on_residuals(self, Move* move) noexcept nogil:
        on_columns = dot(self.point.n, move.x, self.dual_residual)
        return on_columns + dot(self.point.length, move.pairs.duals, self.errors)

    cdef double _mu_after(self, double a, double b) noexcept nogil:
        """The mean product of a slack and its dual, after steps of these lengths."""
        cdef double* s = self.point.slacks
        cdef double* d = self.point.duals
        cdef Direction move = self.move.pairs
        cdef double gap = 0.0 if a or b else self.point.gap
        cdef Int i
        for i in range(self.point.length if a or b else 0):
            gap += (s[i] + a * move.slacks[i]) * (d[i] + b * move.duals[i])
        if not self.is_embedded:
            return gap / self.point.degree
        gap += (1.0 + a * self.move.tau) * (self.kappa + b * self.move.kappa)
        return gap / (self.point.degree + 1)

    cdef int _adapt_regularization(self, double error) except -1 nogil:
        """Returns whether the system has turned to pivoting, and the step must be taken again.

        Regularisation would hide a solution far out, and a sparse factor that pivots is expensive.
        """
        cdef double factor = self.equations.reg_factor
        cdef bint may_be_far = self.is_embedded or self.equations.rho_factor < 1.0
        cdef bint is_careful = may_be_far or self.has_small_factor
        if error < INACCURATE:
            self.equations.reg_factor = max(factor / 3.0, 1.0)
            return False
        # Iterates that diverge need only show their direction, which is worth no costly factor.
        cdef bint is_worthwhile = self.has_small_factor or self.point.gap_error < FAR_OUT
        if factor > (10.0 if is_careful and self.pivots_early and is_worthwhile else 1e7):
            with gil:
                if self.equations.pivot(True):
                    self.equations.reg_factor = 1.0
                    return True
        self.equations.reg_factor *= 30.0 if is_careful else 300.0
        return False

    cdef void _advance(self, double a, double b) noexcept nogil:
        cdef Move* move = &self.move
        cdef double tau = 1.0 + a * move.tau if self.is_embedded else 1.0
        cdef double term = self.equations.rho * largest(self.point.n, move.x)
        cdef Int i
        if term > HOLDS * self.point.dual_norm > self.point.mu / max(self.point.z_norm, 1.0):
            self.equations.rho_factor = max(0.1 * self.equations.rho_factor, RHO_FACTOR_LIMIT)
        elif self._is_held_by_delta():
            self.equations.rho_factor = min(10.0 * self.equations.rho_factor, 1.0)
        for i in range(self.point.n):
            self.point.z[i] = (self.point.z[i] + a * move.x[i]) / tau
        for i in range(self.point.length):
            self.point.slacks[i] = (self.point.slacks[i] + a * move.pairs.slacks[i]) / tau
            self.point.duals[i] = (self.point.duals[i] + b * move.pairs.duals[i]) / tau
        self.kappa, self.tau = (self.kappa + a * move.kappa) / tau, self.tau * tau

    cdef bint _is_held_by_delta(self) noexcept nogil:
        """A stable factor needs a large enough product `rho delta`. After `rho` was weakened,
        `delta` may have grown until the rows cannot be met."""
        if self.point.is_curved or self.equations.reg_factor <= 10.0:
            return False
        term = self.equations.delta * largest(self.point.m, self.equations.dy + self.point.n)
        return term > HOLDS * self.point.primal_norm > self.point.mu / max(self.point.y_norm, 1.0)

    def balanced(self):
        """`z` and its multiplier after a step that removes the residuals and keeps the products.

        The method's own steps only shrink the residuals in step with `mu`.
        """
        cdef Int size = self.point.n + self.point.m
        cdef Out z = copied(self.point.z, size), y = copied(self.point.y, size)
        try:
            with nogil:
                self._balance(&z[0], &y[0])
        except np.linalg.LinAlgError:
            pass
        return z.base, y.base

    cdef int _balance(self, double* z, double* y) except -1 nogil:
        cdef Int size = self.point.n + self.point.m
        cdef Move* move = &self.trial
        cdef double left = INFINITY
        self.equations.factor(self.tau)
        memset(self.shifts, 0, self.point.length * sizeof(double))
        self._solve(move, True)
        self.point.cones.step_length(move.pairs, &move.a, &move.b)
        # Where a set has no interior, a full step ends on its boundary, give or take rounding.
        axpy(size, 1.0 if move.a > NEARLY_FULL else move.a, self.equations.dz, z)
        axpy(size, 1.0 if move.b > NEARLY_FULL else move.b, self.equations.dy, y)
        if min(move.a, move.b) > NEARLY_FULL:
            left = self.equations.remove_dual_residual(z, y)
        if move.b > NEARLY_FULL and left > ROUNDING * self.point.y_norm:
            self.equations.project_multiplier(z, y)
        return 0
