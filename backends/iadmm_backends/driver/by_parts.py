"""Solves a problem whose independent parts share their matrix as a batch, one part after another.

Each part takes only the steps that it needs, and starts from the factor of the one before. The
optimality check then sees the whole problem, so parts whose objectives cancel get no credit.
"""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from iadmm_backends import settings
from iadmm_backends.certify.status import status_of
from iadmm_backends.core.arrays import Matrix
from iadmm_backends.driver.monitor import Monitor
from iadmm_backends.driver.solver import Solver
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.operator import Operator
from iadmm_backends.presolve.independent import Parts, like_parts
from iadmm_backends.presolve.scaling import equilibrate
from iadmm_backends.problem.batch import BatchData, Optima
from iadmm_backends.problem.checker import Checker
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.options import Options
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.results import OPTIMAL, USER_LIMIT, Solution

_GROUP = 256  # parts between two looks at the clock


def are_many(parts: int, columns: int) -> bool:
    """Whether so many parts, with so many columns in all, may be worth a batch."""
    return parts >= settings.FEWEST_PARTS and columns >= settings.PARTED_FROM


class ByParts:
    """It follows one problem through new values, and stops trying once the parts have failed."""

    def __init__(self) -> None:
        self._matrix: Operator | None = None
        self._parts: Parts | None = None

    def parts(self, problem: Composite, options: Options) -> Parts | None:
        """Whoever sets the method, or watches its steps, wants to see it run on the whole."""
        if problem.columns < settings.PARTED_FROM or problem.P:
            return None
        plain = Options(tol=options.tol, time_limit=options.time_limit, max_iter=options.max_iter)
        if options != plain or options.max_iter < settings.PARTED_MAX_ITER:
            return None
        if problem.is_piecewise and problem.square_rows.all() and problem.r.base.smooth.all():
            return None  # one factor solves it
        if problem.r.others or not all(f.has_derivatives for _, f in problem.h.others):
            return None  # first-order steps do better on the whole
        if problem.A is not self._matrix:
            found = like_parts(problem, settings.FEWEST_PARTS, settings.LARGEST_PART)
            self._matrix, self._parts = problem.A, found
        if self._parts and not (problem.is_piecewise or _is_worth_a_solve(self._parts)):
            return None
        return self._parts

    def solve(self, problem: Composite, options: Options, whole: Solver) -> Solution | None:
        """An optimum, or None. The solver of the `whole` can go on from the point that it found."""
        if not (parts := self.parts(problem, options)):
            return None
        monitor = Monitor(options, problem.rows + problem.columns)
        with np.errstate(all="ignore"):
            batch = _Batch(problem, parts)
            solution = _checked(problem, batch.point(), options) if batch.run(monitor) else None
        if solution:
            whole.resume_from(solution)
        if not (solution and solution.status == OPTIMAL):
            self._parts = parts if monitor.halted else None
            return None
        monitor.note_whole(batch.method, int(batch.found.steps.max()), solution)
        solution.method, solution.history = batch.split, monitor.history()
        return solution


def _is_worth_a_solve(parts: Parts) -> bool:
    return parts.A.cost >= settings.PART_WORTH_A_SOLVE


class _Batch:
    def __init__(self, problem: Composite, parts: Parts) -> None:
        A, rows, columns, d = parts
        if d is not None:
            h, evened = problem.h.transformed(1.0, d), problem.A.scaled(1.0 / d, None)
            problem = replace(problem, A=evened, b=problem.b / d, h=h)
        self._problem, self._parts = problem, parts
        self._P: Operator | None = None
        self._A, self._rows = A, rows
        self._q, self._constant = problem.q[columns], np.zeros(len(rows))
        if problem.is_piecewise:
            self._fold()
        self.found = Optima.empty(len(rows), *self._A.shape)
        self.method, self.split = "active_set", "IADMM"

    def _fold(self) -> None:
        """More squares than columns become one Gram matrix, which all the pivots then read."""
        problem, (A, rows, *_) = self._problem, self._parts
        h, is_square = problem.h.base, problem.square_rows[rows].all(axis=0)
        weights = h.ridge[rows] * is_square
        if is_square.sum() <= A.shape[1] or A.is_sparse or (weights != weights[0]).any():
            return
        v = (problem.b - h.kink)[rows] * is_square
        linear = h.left[rows] * is_square
        self._P, kept = Dense(A.gram(weights[0])), np.flatnonzero(~is_square)
        self._A, self._rows = A.rows(kept), rows[:, kept]
        self._q = self._q + A.T.matmat((weights * v + linear).T).T
        self._constant = ((0.5 * weights * v + linear) * v).sum(axis=1)

    def _part(self, k: int) -> Composite:
        whole, rows, columns = self._problem, self._rows[k], self._parts.columns[k]
        ridge, center, q = whole.ridge[columns], whole.center[columns], self._q[k].copy()
        r, h = whole.r.take(columns), whole.h.take(rows)
        return Composite(self._P, ridge, center, q, r, self._A, whole.b[rows], h, self._constant[k])

    def _data(self, span: slice) -> BatchData:
        whole, rows, columns = self._problem, self._rows[span], self._parts.columns[span]
        r, h = (
            f.base.table[:, at].swapaxes(0, 1) for f, at in ((whole.r, columns), (whole.h, rows))
        )
        own = whole.ridge[columns], whole.center[columns], self._q[span], r, whole.b[rows], h
        ridge, center, q, r, b, h = map(_shared, own)
        return BatchData(ridge, center, q, r, b, h, self._constant[span])

    def run(self, monitor: Monitor) -> bool:
        """Whether all parts are optimal. Small ones may not often need a solve of their own."""
        solver, found, k, alone = Solver(self._part(0)), self.found, 0, 0
        count, options = len(found.x), monitor.options
        while k < count and not monitor.is_out_of_time():
            if solver.is_hot:
                size = min(_GROUP, count - k)
                done = solver.solve_batch(self._data(slice(k, k + size)), size, options)
                for array, solved in zip(found, done, strict=True):
                    array[k : k + len(solved)] = solved
                k += len(done.x)
                if len(done.x) == size:
                    continue
            solver.update(self._part(k))
            solver.expect_many()
            left = options.time_limit and max(monitor.deadline - time.perf_counter(), 1e-9)
            own = solver.solve(replace(options, time_limit=left))
            alone += not solver.is_hot
            is_slow = alone > settings.PARTS_ALONE + settings.SHARE_OF_PARTS_ALONE * k
            if own.status != OPTIMAL or (is_slow and not _is_worth_a_solve(self._parts)):
                return False
            found.x[k], found.y[k], found.w[k] = own.x, own.y, own.w
            found.steps[k] = len(own.history)
            if 2 * alone > count:
                self.method = own.history.phases[-1].method
            self.split, k = own.method or self.split, k + 1
        return k == count

    def point(self) -> Point:
        whole, (x, w) = self._problem, np.empty((2, self._problem.columns))
        x[self._parts.columns], w[self._parts.columns] = self.found.x, self.found.w
        u = whole.A @ x + whole.b
        y = whole.square_slopes(u) if self._P else np.empty(u.size)
        y[self._rows] = self.found.y
        d = self._parts.factors
        return Point(x, w, u, y) if d is None else Point(x, w, u * d, y / d)


def _shared(array: Matrix) -> Matrix:
    """Just the first along the leading axis, if all are equal."""
    return np.ascontiguousarray(array[:1] if (array == array[0]).all() else array)


def _checked(problem: Composite, point: Point, options: Options) -> Solution:
    scaling = equilibrate(problem)
    scaled = scaling.apply(problem)
    checker = Checker(scaled, scaling.scales(scaled.ridge), options.tol)
    status = status_of(checker, checker(scaling.reduce(point)), lambda: False)
    found = status.residuals
    x, y, w = (point := scaling.lift(found.point)).x, point.y, point.w
    figures = found.gap, found.primal_residual, found.dual_residual, found.gap_is_bound
    name = OPTIMAL if status.is_optimal and status.is_sure else USER_LIMIT
    objective, scale = found.objective / scaling.cost, found.gap_scale / scaling.cost
    return Solution(name, x, y, w, objective, *figures, gap_scale=scale)
