"""A re-solve in compiled code: take the new data, pivot from the last active set, and check.

A batch is a loop over those.
"""

from dataclasses import replace

import numpy as np

cimport cython
from cpython.time cimport perf_counter
from libc.math cimport INFINITY

from iadmm_backends.core.function cimport largest
from iadmm_backends.core.views cimport (
    Flat, Int, Ints2, Out, Out2, OutInts, OutMask, View, View2, View3, check_signals,
)
from iadmm_backends.functions.table_rows cimport KINK, LEFT, LOWER, RIDGE, RIGHT, UPPER
from iadmm_backends.functions.tables cimport is_loose
from iadmm_backends.methods.newton.active_set cimport ActiveSetSteps
from iadmm_backends.methods.newton.updated_inverse cimport UpdatedSteps
from iadmm_backends.operators.by_columns cimport Columns
from iadmm_backends.problem.checked cimport Claim
from iadmm_backends.problem.optimality cimport OptimalityCheck, Residuals, is_certain

from iadmm_backends.functions.piecewise import Piecewise
from iadmm_backends.functions.separable import Separable
from iadmm_backends.operators.convert import compact
from iadmm_backends.operators.dense import Dense
from iadmm_backends.problem.results import OPTIMAL, Solution
from iadmm_backends.presolve import collinearity

cdef double WEAK = collinearity.HIDES_A_SLOPE
cdef double NO_FLOOR = 1e-100  # for the check's `small`: the units may be those of other data
cdef double DRIFT = 100.0  # of the length of a column or a constraint, before it needs new units
cdef double EXACTLY = 1e-11  # a relative violation that is only rounding
cdef double ROUNDED = 1e-12  # an error in the pieces that may be only rounding
cdef double INDEPENDENT = 1e6  # a smaller inverse shows that the free columns are not collinear
cdef double SIGNAL_PERIOD = 0.05  # seconds between two polls for Ctrl-C
cdef double REFINED = 1e-9  # the last refinement of a linear solve, over its first step
cdef Int LINEAR_STEPS = 4


@cython.final
cdef class Instance:
    """An equilibrated piecewise `problem`, whose arrays are overwritten for each solve."""

    cdef readonly object problem, scaling
    cdef Int rows, columns
    cdef Flat units, row_units
    cdef double cost, constant, signals_at
    cdef Out ridge, center, q, b, anchor
    cdef Out2 r, h
    cdef Columns A
    # The data in the user's units, as in a `BatchData`.
    cdef View2 ridges, centers, qs, bs
    cdef View3 rs, hs, matrices
    cdef View constants
    # Where the matrix varies: its transpose, and the lengths of its columns and rows.
    cdef bint matrix_varies
    cdef Out2 transposed
    cdef Out ones, lengths, first_lengths

    def __init__(self, problem, scaling, bint matrix_varies=False):
        self.rows, self.columns = m, n = problem.A.shape
        self.scaling, self.matrix_varies = scaling, matrix_varies
        self.units, self.row_units, self.cost = scaling.columns, scaling.rows, scaling.cost
        self.ridge, self.center, self.q, self.anchor = vectors = np.zeros((4, n))
        self.b, self.r, self.h = np.zeros(m), np.zeros((6, n)), np.zeros((6, m))
        scaled = scaling.apply(problem)
        A = scaled.A
        if matrix_varies:
            self.transposed = np.array(A.to_dense().T, order="C")
            self.ones, self.lengths = np.ones(max(m, n)), np.empty(n + m)
            self.first_lengths = np.append(A.column_norms(np.ones(m)), A.row_norms(np.ones(n)))
            A = Dense(self.transposed.base.T)
        elif A.is_sparse:
            A = compact(A)
        r, h = _function(self.r.base), _function(self.h.base)
        self.problem = replace(
            scaled, ridge=vectors[0], center=vectors[1], q=vectors[2], anchor=vectors[3],
            r=r, A=A, b=self.b.base, h=h,
        )
        self.take(problem)

    def updated_steps(self, Int capacity):
        if self.A is None:
            self.A = Columns(self.problem.A, self.columns)
        return UpdatedSteps(self.problem, Columns(self.problem.P, self.columns), self.A, capacity)

    def take(self, problem):
        """One with the same matrices. Returns whether any ridge has changed."""
        self.ridges, self.centers = problem.ridge[None], problem.center[None]
        self.qs, self.rs = problem.q[None], problem.r.base.table[None]
        self.bs, self.hs = problem.b[None], problem.h.base.table[None]
        self.constant = self.cost * problem.constant
        self.anchor[:] = 0.0
        if problem.anchor is not None:
            np.divide(problem.anchor, self.scaling.columns, out=self.anchor.base)
        return self._take_vectors(0)

    def take_batch(self, batch):
        self.ridges, self.centers, self.qs = batch.ridge, batch.center, batch.q
        self.rs, self.bs, self.hs, self.constants = batch.r, batch.b, batch.h, batch.constant
        if self.matrix_varies:
            self.matrices = batch.A

    cdef int select(self, Int k, bint is_first) except -1 nogil:
        """Become an instance of the batch. Returns whether the Newton matrices have changed."""
        if perf_counter() > self.signals_at:
            self.signals_at = perf_counter() + SIGNAL_PERIOD
            check_signals()
        self.constant = self.cost * self.constants[k % len(self.constants)]
        for j in range(self.columns if self.matrix_varies else 0):
            for i in range(self.rows):
                self.transposed[j, i] = self.matrices[k, j, i] * (self.units[j] / self.row_units[i])
        return self._take_vectors(k, is_first) or self.matrix_varies

    cdef bint _take_vectors(self, Int k, bint is_first=True) noexcept nogil:
        """As `Scaling.apply`. What the instances share is taken only for the first."""
        cdef bint has_changed = False
        cdef double ridge, cost = self.cost
        for j in range(self.columns if is_first or len(self.ridges) > 1 else 0):
            ridge = self.ridges[k % len(self.ridges), j] * (cost * self.units[j] * self.units[j])
            has_changed, self.ridge[j] = has_changed or ridge != self.ridge[j], ridge
        if is_first or len(self.centers) > 1:
            _divide(self.centers[k % len(self.centers)], self.units, self.center)
        if is_first or len(self.bs) > 1:
            _divide(self.bs[k % len(self.bs)], self.row_units, self.b)
        for j in range(self.columns if is_first or len(self.qs) > 1 else 0):
            self.q[j] = self.qs[k % len(self.qs), j] * (cost * self.units[j])
        if is_first or len(self.rs) > 1:
            has_changed |= _take_table(self.rs[k % len(self.rs)], cost, self.units, self.r)
        if is_first or len(self.hs) > 1:
            has_changed |= _take_table(self.hs[k % len(self.hs)], cost, self.row_units, self.h)
        return has_changed

    cdef int is_equilibrated(self) except -1 nogil:
        """Whether the units suit an instance's own matrix. The rows of a loss share one unit."""
        cdef Int n = self.columns
        if not self.matrix_varies:
            return True
        self.A.column_norms(&self.ones[0], &self.lengths[0])
        self.A.row_norms(&self.ones[0], &self.lengths[n])
        for k in range(n + self.rows):
            if k < n or not self.h[RIDGE, k - n]:
                first = self.first_lengths[k]
                if not first / DRIFT <= self.lengths[k] <= DRIFT * first:
                    return False
        return True


def _function(table):
    return Separable.of(Piecewise(table))


cdef void _divide(View given, Flat units, Out scaled) noexcept nogil:
    for i in range(len(scaled)):
        scaled[i] = given[i] / units[i]


cdef bint _take_table(View2 given, double cost, Flat units, Out2 table) noexcept nogil:
    """Returns whether a ridge has changed."""
    cdef bint has_changed = False
    cdef double slope, inverse, ridge
    for i in range(len(units)):
        slope, inverse = cost * units[i], 1.0 / units[i]
        ridge = given[RIDGE, i] * (slope * units[i])
        has_changed |= ridge != table[RIDGE, i]
        table[RIDGE, i], table[KINK, i] = ridge, given[KINK, i] * inverse
        table[LEFT, i], table[RIGHT, i] = given[LEFT, i] * slope, given[RIGHT, i] * slope
        table[LOWER, i], table[UPPER, i] = given[LOWER, i] * inverse, given[UPPER, i] * inverse
    return has_changed


@cython.final
cdef class Resolver:
    """It gives only an optimum that leaves no doubt. Any other outcome needs the ordinary solve."""

    cdef readonly ActiveSetSteps steps
    cdef UpdatedSteps updated  # the same, or None
    cdef Instance instance
    cdef OptimalityCheck check
    cdef Residuals found
    cdef Int most_steps
    cdef Out v, w, y
    cdef OutMask is_flat, is_loose
    cdef bint is_cleared

    def __init__(self, Instance instance, ActiveSetSteps steps, Int most_steps):
        problem, n = instance.problem, instance.columns
        self.instance, self.steps, self.most_steps = instance, steps, most_steps
        self.check = OptimalityCheck(problem, instance.scaling.scales(problem.ridge), 0.0)
        self.check.small = NO_FLOOR
        if isinstance(steps, UpdatedSteps):
            self.updated, self.check.A = steps, instance.A
        self.w, (self.v, self.y) = np.empty(n), np.empty((2, instance.rows + 1))
        self.is_flat = problem.P.diagonal_entries() == 0 if problem.P else np.ones(n, bool)
        self.is_loose = np.zeros(n, bool)

    def solve(self, double tol, double deadline):
        """The solution and the count of its steps, or None."""
        cdef Int n = self.instance.columns, m = self.instance.rows, count
        cdef Out x = np.empty(n), w = np.empty(n), y = np.empty(m)
        with nogil:
            count = self._solve(tol, deadline)
        if not count:
            return None
        objective = self._lift(x, y, w)
        figures = self.found.gap, self.found.primal_residual, self.found.dual_residual
        solution = Solution(OPTIMAL, x.base, y.base, w.base, objective, *figures)
        solution.gap_is_bound = self.found.gap_is_bound
        return solution, count

    def solve_batch(self, double tol, found, Int most_rebuilt):
        """Returns how many instances it solved, up to the first that it could not. An inverse is
        made anew for one only up to the order `most_rebuilt`."""
        cdef Out2 x = found.x, y = found.y, w = found.w
        cdef Out objective = found.objective
        cdef OutInts counts = found.steps
        cdef Int k = 0
        with nogil:
            while k < len(counts):
                if self.instance.select(k, k == 0):
                    if self.updated is not None and self.updated.count > most_rebuilt:
                        break
                    if not (self.instance.is_equilibrated() and self.steps.forget_matrix()):
                        break
                counts[k] = self._solve(tol, INFINITY)
                if not counts[k]:
                    break
                objective[k] = self._lift(x[k], y[k], w[k])
                k += 1
        return k

    cdef Int _solve(self, double tol, double deadline) except -1 nogil:
        """The steps to an optimum, or zero."""
        self.check.tol, self.check.constant = tol, self.instance.constant
        for count in range(1, self.most_steps + 1 if self.steps.begin() else 0):
            if (deadline < INFINITY and perf_counter() > deadline) or not self.steps.step():
                break
            if self._has_settled():
                self.steps.price(True)
                if self._has_settled() and self._passes_check(tol):
                    return count if self._is_well_posed() else 0
                self.steps.fewest_moves = len(self.steps.pieces) + 1
        return 0

    cdef bint _has_settled(self) noexcept nogil:
        cdef double error = max(self.steps.primal, self.steps.dual)
        return self.steps.solves > 1 and (not self.steps.moves or error < ROUNDED)

    cdef int _passes_check(self, double tol) except -1 nogil:
        for j in range(self.instance.columns if self.steps.moves else 0):
            if self.steps.wanted[j] == KINK:  # it is off by rounding alone
                self.steps.x[j] = self.instance.r[KINK, j]
        cdef Claim claim = Claim(
            &self.steps.x[0], NULL, NULL, &self.steps.y[0], False, NULL, NULL, NULL,
            &self.steps.Aty[0],
        )
        self.check.run(&claim, &self.v[0], &self.w[0], &self.y[0], &self.found)
        # On the right pieces the rows hold exactly, and a violation tells of a singular system.
        if self.found.primal_residual > EXACTLY:
            return False
        return is_certain(&self.found, tol) and self.found.tight_error <= tol

    cdef int _is_well_posed(self) except -1 nogil:
        """Whether no nearly dependent columns may hide a slope, as `driver/objections.py` asks.
        Only the variables that nothing restrains count, and the answer for them is kept."""
        cdef Int n = self.instance.columns, count = 0
        cdef double multiplier = largest(&self.y[0], self.instance.rows)
        cdef double weak = WEAK * max(multiplier, largest(&self.instance.q[0], n))
        cdef bint loose, is_independent = self.updated is not None
        self.is_cleared &= not self.instance.matrix_varies
        for j in range(n):
            loose = abs(self.w[j]) <= weak and self.is_flat[j]
            loose = loose and is_loose(self.instance.r, j, self.instance.ridge[j], weak, 1 / WEAK)
            self.is_cleared &= loose == self.is_loose[j]
            self.is_loose[j], count = loose, count + loose
            if loose and is_independent:
                is_independent = self.updated.largest_in_inverse(j) < INDEPENDENT
        if count < 2 or is_independent or self.is_cleared:
            return True
        with gil:
            kind = collinearity.collinearity(self.instance.problem.A, np.flatnonzero(self.is_loose))
            self.is_cleared = kind is collinearity.Collinearity.HARMLESS
        return self.is_cleared

    cdef double _lift(self, Out x, Out y, Out w) noexcept nogil:
        """Write the solution in the user's units, and return its objective."""
        cdef double cost = self.instance.cost
        for j in range(len(x)):
            x[j] = self.steps.x[j] * self.instance.units[j]
            w[j] = self.w[j] / (cost * self.instance.units[j])
        for i in range(len(y)):
            y[i] = self.y[i] / (cost * self.instance.row_units[i])
        return self.found.objective / cost


def solve_on_pieces(
    Instance instance, UpdatedSteps steps, Ints2 pieces, View2 units, found, OutMask is_sure
):
    """For each instance that `is_sure`, the stationary point on its `pieces`.

    One whose matrix is singular, or nearly so, is no longer sure. `units` are the unknowns'.
    """
    cdef Out2 x = found.x, y = found.y, w = found.w
    cdef double longest, length
    cdef bint is_first = True, is_stale = True, is_regular
    with nogil:
        for k in range(len(is_sure)):
            if not is_sure[k]:
                continue
            is_stale |= instance.select(k, is_first)
            for number in range(pieces.shape[1]):
                steps.pieces[number] = pieces[k, number]
            steps.x[:] = 0.0
            steps.y[:] = 0.0
            is_regular = steps.forget_matrix() if is_stale else steps.reach_pieces()
            is_first, is_sure[k], longest = False, False, 0.0
            for steps.solves in range(LINEAR_STEPS if is_regular else 0):
                steps.newton_step()
                length = 0.0
                for place in range(steps.count):
                    length += abs(steps.move[place]) / units[k % len(units), steps.order[place]]
                longest = max(longest, length)
                if length <= REFINED * longest < INFINITY:
                    is_sure[k] = True
                    break
            is_stale = not is_sure[k]
            steps.find_descent(True)
            for j in range(x.shape[1]):
                x[k, j], w[k, j] = steps.x[j], steps.descent[j]
            for i in range(y.shape[1]):
                y[k, i] = steps.y[i]
