"""IADMM for `min f(y) + g(z)` subject to `By + Cz = b`, with PPPM's outer steps inside it.

Three kinds of jump start a new run: a restart with another penalty, one with other weights on the
rows, and an extrapolation. Their number is bounded, so the last run carries the paper's guarantee.
"""

import numpy as np

from iadmm_backends.paper import penalty as rules, pppm, residuals
from iadmm_backends.paper.iadmm import GAMMA
from iadmm_backends.paper.split import Iterate

cimport cython
from libc.math cimport INFINITY, NAN, exp, fabs, log as logarithm, round, sqrt
from libc.string cimport memcpy, memset

from iadmm_backends.core.simd cimport dot
from iadmm_backends.core.step_log cimport EXTRAPOLATION, NO_EVENT, OUTER, RESTART, START, StepLog
from iadmm_backends.core.views cimport Int, Ints, Out
from iadmm_backends.linalg.anderson cimport Anderson
from iadmm_backends.methods.iadmm.steps cimport Penalty, Step

cdef enum Rule:
    ADAPTIVE, FIXED, ACCELERATED, HEURISTIC

RULES = {"adaptive": ADAPTIVE, "fixed": FIXED, "accelerated": ACCELERATED, "heuristic": HEURISTIC}
MOST_RESTARTS, MOST_WEIGHINGS = 40, 200

cdef double EPSILON = rules.EPSILON, FLOOR = rules.FLOOR, TAU = rules.TAU
cdef double ETA = pppm.ETA, AHEAD = pppm.AHEAD, SIGMA_FLOOR = pppm.SIGMA_FLOOR
cdef double CANCELLED = residuals.CANCELLED
cdef double TINY = 1e-300

cdef Int WINDOW = 5  # steps whose residuals are averaged before a restart
cdef double LARGEST_JUMP = 1e3, LEAST_BETA = 1e-8, MOST_BETA = 1e8

# From benchmarks/iadmm_alone.py. A wider range leaves more rounding in the multipliers.
cdef double WEIGHT_JUMP = 10.0, WEIGHT_RANGE = 1e3
cdef double ENOUGH_PROGRESS = 0.1  # of the error in one period, with which the weights stay
cdef double PERIOD_GROWTH = 1.03
cdef double AT_ROUNDING = 1e-13

cdef Int QUIET = 3  # strides of a run before its moves are remembered
cdef Int MOST_EXTRAPOLATIONS = 2000, COST_OF_A_MISS = 10
cdef double DAMPING = 1e-8


cdef inline double norm(Int size, const double* v) noexcept nogil:
    return sqrt(dot(size, v, v))


cdef inline void copy(double* to, const double* source, Int size) noexcept nogil:
    memcpy(to, source, size * sizeof(double))


@cython.final
cdef class Loop:
    """The steps must be bound to `f` and `g`. With a positive `sigma` it runs PPPM."""

    cdef Step y_step, z_step
    cdef Int m, n  # the rows, which is also the size of `y`; and the size of `z`
    cdef Out memory
    # `Cz`, the multiplier, `z` and `y` follow each other. The first three are the state.
    cdef double *Cz
    cdef double *multiplier
    cdef double *z
    cdef double *y
    cdef double *By
    cdef double *b
    cdef double *y_multiplier
    cdef double *target
    cdef double *last_z
    cdef double *center
    cdef Penalty penalty
    cdef Rule rule
    cdef int event
    cdef bint has_stepped, is_held
    cdef double gamma, sigma_g, bound, floor, least_beta, most_beta
    cdef double primal, inner_dual, dual

    # PPPM
    cdef double sigma
    cdef Int outer, rises

    # Restarts
    cdef Int restarts_left, wait, since
    cdef double imbalance

    # Weights
    cdef Ints groups
    cdef Out _weights, marks
    cdef Int weighings_left, since_weighing
    cdef double period, marked_error

    # Extrapolation
    cdef Anderson anderson
    cdef Out before, move
    cdef Int extrapolations_left, stride, phase
    cdef double length
    cdef bint has_jumped

    def __init__(self, Step y_step, Step z_step, b, start, rule, double sigma_g, double sigma=0.0):
        cdef Int m = z_step.rows, n = z_step.columns
        self.y_step, self.z_step, self.m, self.n = y_step, z_step, m, n
        memory = np.zeros(9 * m + 3 * n + 1)
        np.concatenate((start.multiplier, start.z, start.y, b), out=memory[m : 4 * m + n])
        self.memory = memory
        self.Cz = &self.memory[0]
        self.multiplier, self.z = self.Cz + m, self.Cz + 2 * m
        self.y = self.z + n
        self.b, self.By, self.y_multiplier = self.y + m, self.y + 2 * m, self.y + 3 * m
        self.target, self.penalty.rows = self.y + 4 * m, self.y + 5 * m
        self.penalty.inverses, self.last_z = self.y + 6 * m, self.y + 7 * m
        self.center = self.last_z + n
        self.rule, self.gamma, self.sigma_g, self.sigma = RULES[rule], GAMMA, sigma_g, sigma
        self.outer = 1
        y_step.multiply(self.y, self.By)
        z_step.multiply(self.z, self.Cz)
        self._begin_run(start.beta, START)
        if sigma:
            self._recentre()

    def allow_restarts(self):
        """The interval lets the penalty grow only slowly under a small `sigma_g`, and a factorised
        z-step holds it still."""
        self.restarts_left, self.wait = MOST_RESTARTS, WINDOW
        if self.z_step.holds_penalty:
            self.rule, self.is_held = FIXED, True

    def allow_weights(self, groups, weights, double period):
        """Row `i` shares its weight with the row `groups[i]`, which is not after it. The weights
        change at most once in a `period` of steps."""
        self.groups, self.period, self.weighings_left = groups, period, MOST_WEIGHINGS
        self._weights, self.marks = np.ones(self.m), np.zeros(4 * self.m)
        self.since_weighing = -1
        if weights is not None:
            self._weights.base[:], self.penalty.is_weighted = weights, True
            self._set_penalty(self.penalty.beta)

    def allow_extrapolation(self, Int stride):
        self.extrapolations_left, self.stride = MOST_EXTRAPOLATIONS, stride
        self.phase = -QUIET * stride

    @property
    def weights(self):
        return self._weights.base if self.penalty.is_weighted else None

    @property
    def iterate(self):
        """A copy of the last one."""
        m, n = self.m, self.n
        v = self.memory.base[m : 6 * m + n].copy()
        y, z, y_multiplier = v[m + n : 2 * m + n], v[m : m + n], v[4 * m + n :]
        return Iterate(y, z, v[:m], self.penalty.beta, y_multiplier, self.primal, self.dual)

    def run(self, StepLog log, Int first=0):
        """The log's state is the multiplier, `z` and `y`, from their `first` entry."""
        if not self.is_held:
            self.bound = self.z_step.bound
        with nogil:
            if self.has_stepped:
                self._prepare()
            self.penalty.is_new = True  # another method may have used the factorisation
            while True:
                self._step()
                if not self.primal + self.dual < INFINITY:
                    with gil:
                        raise np.linalg.LinAlgError("IADMM has overflowed")
                log.beta = self.penalty.beta
                log.least_beta, log.most_beta = self.least_beta, self.most_beta
                log.sigma, log.event = self.sigma, self.event
                if log.record(
                    self.primal, self.dual, max(self.primal, self.dual), self.multiplier + first
                ):
                    break
                self._prepare()

    cdef int _step(self) except -1 nogil:
        """Steps 1 to 3. Completing the square turns `<lambda, By> + beta/2 |By + Cz - b|^2` into
        `beta/2 |By - target|^2`."""
        cdef Int m = self.m, i
        cdef const double* b = self.b
        cdef const double* betas = self.penalty.rows
        cdef const double* inverses = self.penalty.inverses
        cdef double* target = self.target
        cdef double* By = self.By
        cdef double* Cz = self.Cz
        cdef double* multiplier = self.multiplier
        cdef double* y_multiplier = self.y_multiplier
        cdef double gamma = self.gamma

        for i in range(m):
            target[i] = b[i] - multiplier[i] * inverses[i] - Cz[i]
        self.y_step.solve(target, &self.penalty, self.y, By)
        for i in range(m):
            y_multiplier[i] = betas[i] * (By[i] - target[i])

        for i in range(m):
            target[i] = b[i] - multiplier[i] * inverses[i] - By[i]
        if self.z_step.q_bound:
            copy(self.last_z, self.z, self.n)
        self.z_step.solve(target, &self.penalty, self.z, Cz)

        for i in range(m):
            target[i] = By[i] + Cz[i] - b[i]
        self._measure(target)
        for i in range(m):
            multiplier[i] += gamma * betas[i] * target[i]
        if self.sigma:
            self._add_proximal_gradient()
        self.has_stepped, self.penalty.is_new = True, False
        return 0

    cdef void _measure(self, const double* violation) noexcept nogil:
        """The relative residuals. Each step is exact for a multiplier of its own, up to its
        proximal term, and the dual residual is the disagreement between the two."""
        cdef Int m = self.m, i
        cdef double beta = self.penalty.beta, error = 0.0, dual_size = 0.0, own
        for i in range(m):
            own = self.multiplier[i] + self.penalty.rows[i] * violation[i]
            dual_size += own * own
            error += (own - self.y_multiplier[i]) ** 2
        error, dual_size = sqrt(error), sqrt(dual_size)
        if self.z_step.q_bound:
            moved = _distance(self.n, self.z, self.last_z)
            error += beta * self.z_step.q_bound * moved / sqrt(self.bound)
        cdef double size = sqrt(
            max(dot(m, self.By, self.By), dot(m, self.Cz, self.Cz), dot(m, self.b, self.b))
        )
        size = max(size, CANCELLED * norm(self.n, self.z))
        # When the solution or the multiplier is zero, the other side sets the scale.
        self.primal = norm(m, violation) / max(size, 1e-6 * dual_size / beta, TINY)
        self.dual = self.inner_dual = error / max(dual_size, 1e-6 * beta * size, TINY)

    cdef void _add_proximal_gradient(self) noexcept nogil:
        """The gradient of PPPM's term is what the original problem lacks in dual feasibility."""
        cdef double term = self.sigma * _distance(self.n, self.z, self.center)
        self.dual = max(self.inner_dual, min(term / max(norm(self.m, self.multiplier), TINY), 1.0))

    cdef int _prepare(self) except -1 nogil:
        """Whatever comes between two steps."""
        cdef double beta = self.penalty.beta
        if self.sigma and self._subproblem_is_solved():
            # A penalty that was still rising is too small, and between outer steps it may jump.
            self._begin_run(ETA * beta if self.rises >= 3 else beta, OUTER)
            self.sigma, self.outer = max(
                self.sigma / 2, min(self.sigma, SIGMA_FLOOR)
            ), self.outer + 1
            self.since, self.imbalance, self.rises = 0, 0.0, 0
            return self._recentre()
        self.event = NO_EVENT
        if not (self.weighings_left and self._reweigh() or self.restarts_left and self._restart()):
            self._choose_penalty()
        self.rises = self.rises + 1 if self.penalty.beta > beta else 0
        if self.extrapolations_left > 0 and not self.penalty.is_new:
            self._extrapolate()
        return 0

    cdef void _choose_penalty(self) noexcept nogil:
        """Step 4."""
        cdef double beta = self.penalty.beta, primal = self.primal, dual = self.inner_dual
        cdef double modulus = self.sigma_g + self.sigma, new = beta
        cdef double growth = (1 - EPSILON) * modulus * beta / self.bound if self.bound > 0 else 0.0
        self.least_beta = max(self.floor, TAU * beta)
        self.most_beta = sqrt(beta * beta + growth) if growth else beta
        if self.rule == ACCELERATED or (self.rule == ADAPTIVE and primal > dual):
            new = self.most_beta
        elif self.rule == ADAPTIVE and primal < dual / 10:
            new = self.least_beta
        elif self.rule == HEURISTIC and primal > 10 * dual:
            new = min(1.5 * beta, 1e100)
        elif self.rule == HEURISTIC and primal < dual / 10:
            new = max(beta / 1.5, 1e-100)
        if new != beta:
            self._set_penalty(new)
            self._forget_moves(min(self.phase + 1, 0))

    cdef void _set_penalty(self, double beta) noexcept nogil:
        cdef Penalty* penalty = &self.penalty
        cdef double inverse = 1.0 / beta
        penalty.beta, penalty.is_new = beta, True
        for i in range(self.m):
            penalty.rows[i], penalty.inverses[i] = beta, inverse
        for i in range(self.m if penalty.is_weighted else 0):
            penalty.rows[i] *= self._weights[i]
            penalty.inverses[i] = 1.0 / penalty.rows[i]

    cdef void _begin_run(self, double beta, int event) noexcept nogil:
        if event != OUTER or beta != self.penalty.beta:
            self._set_penalty(beta)
        self.event, self.floor, self.least_beta, self.most_beta = event, min(FLOOR, beta), NAN, NAN
        self._forget_moves(-QUIET * self.stride)

    cdef bint _subproblem_is_solved(self) noexcept nogil:
        cdef double k = self.outer
        if self.is_held and self.sigma <= SIGMA_FLOOR:
            # A new center ends an extrapolation, so it waits until the old one is the worst error.
            return self.dual > max(self.primal, self.inner_dual)
        cdef double inner = max(self.primal, self.inner_dual)
        return self.primal < self.dual / AHEAD and inner < 0.1 / (k * k * k)

    cdef int _recentre(self) except -1 nogil:
        copy(self.center, self.z, self.n)
        return self.z_step.set_proximal_term(self.sigma, self.center)

    cdef bint _restart(self) noexcept nogil:
        """With the penalty that would about undo a lasting imbalance of the two residuals."""
        cdef double beta = self.penalty.beta, imbalance, new
        if self.penalty.is_weighted:
            return False
        self.since += 1
        if self.since > self.wait - WINDOW:
            self.imbalance += logarithm((self.primal + 1e-16) / (self.inner_dual + 1e-16)) / WINDOW
        if self.since < self.wait:
            return False
        imbalance, self.imbalance, self.since = self.imbalance, 0.0, 0
        new = beta * _clip(exp(imbalance / 2), 1 / LARGEST_JUMP, LARGEST_JUMP)
        new = _clip(new, min(LEAST_BETA, beta), max(MOST_BETA, beta))
        if fabs(imbalance) < logarithm(self.z_step.tolerated_imbalance) or new == beta:
            return False
        self.restarts_left, self.wait = self.restarts_left - 1, <Int>round(1.3 * self.wait)
        self._begin_run(new, RESTART)
        return True

    cdef bint _reweigh(self) noexcept nogil:
        """Once in a period, unless the error falls fast. Returns whether it has begun a run."""
        cdef double error = max(self.primal, self.dual), beta = self.penalty.beta
        self.since_weighing += 1
        if 0 < self.since_weighing < self.period:
            return False
        cdef bint is_due = self.since_weighing > 0 and error > ENOUGH_PROGRESS * self.marked_error
        if is_due and self.primal < AT_ROUNDING:  # high penalties then only magnify that rounding
            beta = max(beta / WEIGHT_JUMP, min(LEAST_BETA, beta))
        is_due = is_due and (self._move_weights() or beta != self.penalty.beta)
        copy(&self.marks[0], self.y, self.m)
        copy(&self.marks[self.m], self.y_multiplier, self.m)
        self.since_weighing, self.marked_error = 0, error
        if is_due:
            self.weighings_left, self.period = self.weighings_left - 1, PERIOD_GROWTH * self.period
            self._begin_run(beta, RESTART)
        return is_due

    cdef bint _move_weights(self) noexcept nogil:
        """Towards the curvature that `f` has shown in each group of rows: the distance that its
        multiplier has travelled since the marks, over that of its `y`. So a weight rises on an
        active constraint, and falls on an idle one. Returns whether that is worth a factor."""
        cdef Int m = self.m, i, g
        cdef double* marks = &self.marks[0]
        cdef double* moved = marks + 2 * m
        cdef double* turned = marks + 3 * m
        cdef double* weights = &self._weights[0]
        cdef double* new = self.target
        cdef bint has_changed = False
        memset(moved, 0, 2 * m * sizeof(double))
        for i in range(m):
            g = self.groups[i]
            moved[g] += (self.penalty.rows[i] * (self.y[i] - marks[i])) ** 2
            turned[g] += (self.y_multiplier[i] - marks[m + i]) ** 2
        for i in range(m):
            g, new[i] = self.groups[i], weights[i]
            if 0 < moved[g] + turned[g] < INFINITY:
                new[i] *= _clip(sqrt(turned[g] / moved[g]), 1 / WEIGHT_JUMP, WEIGHT_JUMP)
                new[i] = _clip(new[i], 1 / WEIGHT_RANGE, WEIGHT_RANGE)
            has_changed = has_changed or not 0.5 < new[i] / weights[i] < 2
        if has_changed:
            copy(weights, new, m)
            self.penalty.is_weighted = True
        return has_changed

    cdef void _forget_moves(self, Int phase) noexcept nogil:
        self.phase, self.has_jumped = phase, False
        if self.anderson is not None:
            self.anderson.clear()

    cdef int _extrapolate(self) except -1 nogil:
        """Anderson's method on strides of a few steps. A jump that lengthens the next stride is
        taken back. Lengths are in the metric in which IADMM contracts."""
        cdef Int m = self.m, size = 2 * m + self.n, i
        cdef Int moving = size if self.z_step.q_bound else 2 * m
        self.phase += 1
        if self.phase < 1 or (self.phase - 1) % self.stride:
            return 0
        if self.anderson is None:
            with gil:
                self.anderson = Anderson(moving, size, DAMPING)
                self.before, self.move = np.empty(2 * size), np.empty(moving + 1)
        cdef double* state = self.Cz
        cdef double* start = &self.before[0]
        cdef double* before_jump = start + size
        cdef double* move = &self.move[0]
        cdef double root, length
        if self.phase > 1:
            for i in range(m):
                root = sqrt(self.penalty.rows[i])
                move[i] = root * (state[i] - start[i])
                move[m + i] = (state[m + i] - start[m + i]) / root
            root = sqrt(self.penalty.beta * self.z_step.q_bound)
            for i in range(2 * m, moving):
                move[i] = root * (state[i] - start[i])
            length = norm(moving, move)
            if self.has_jumped and not length <= self.length:
                copy(state, before_jump, size)
                self._forget_moves(1)
                self.extrapolations_left -= COST_OF_A_MISS
                self.event = EXTRAPOLATION
            else:
                copy(before_jump, state, size)
                self.has_jumped, self.length = self.anderson.mix(state, move), length
                if self.has_jumped:
                    self.extrapolations_left -= 1
                    self.event = EXTRAPOLATION
                    self.z_step.multiply(self.z, self.Cz)  # a mix magnifies the rounding
        copy(start, state, size)
        return 0


cdef inline double _clip(double value, double low, double high) noexcept nogil:
    return min(max(value, low), high)


cdef double _distance(Int size, const double* a, const double* b) noexcept nogil:
    cdef double total = 0.0
    for i in range(size):
        total += (a[i] - b[i]) ** 2
    return sqrt(total)
