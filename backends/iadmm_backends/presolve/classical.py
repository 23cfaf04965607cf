"""The problem without the rows and columns that `eliminations.pyx` shows to be needless."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_backends.functions.piecewise import LOWER, UPPER, Piecewise
from iadmm_backends.functions.separable import Separable
from iadmm_backends.operators import sparse_products
from iadmm_backends.operators.operator import Operator
from iadmm_backends.operators.sparse import Sparse
from iadmm_backends.presolve.eliminations import Eliminations
from iadmm_backends.presolve.reduction import Lifted, Part, Reduction
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point

_MOST_ENTRIES = 2**31 - 1


def only_bounds(f: Separable) -> Vector:
    """Which entries have no function but their bounds, if those."""
    return f.in_base & (f.base.ridge == 0) & (f.base.left == 0) & (f.base.right == 0)


class Presolved:
    """What the eliminations leave of one problem, and the way back from it."""

    def __init__(self, problem: Composite) -> None:
        self.whole, r, h = problem, problem.r.base, problem.h.base
        self.lower, self.upper = np.append(r.lower, h.lower), np.append(r.upper, h.upper)
        self.b, self.q, n = problem.b.copy(), problem.q.copy(), problem.columns
        i, j, values = problem.A.nonzeros()
        starts = np.append(0, np.bincount(i, minlength=problem.rows).cumsum())
        self.by_rows = starts.astype(np.int32), j.astype(np.int32), np.ascontiguousarray(values)
        plain = np.append(only_bounds(problem.r), only_bounds(problem.h))
        linear = plain[:n] & (problem.ridge == 0)
        if problem.P:
            linear &= problem.P.diagonal_entries() == 0
        self.steps = Eliminations(
            self.by_rows,
            sparse_products.transposed(*self.by_rows, n),
            *(self.lower, self.upper, self.b, self.q),
            *(plain.view(np.uint8), linear.view(np.uint8)),
        )
        self.stays = np.asarray(self.steps.stays).view(bool)
        self.columns, self.rows = self.stays[:n].nonzero()[0], self.stays[n:].nonzero()[0]
        self.fixed = np.asarray(self.steps.z)[:n]

    @property
    def removed_share(self) -> float:
        """Of the rows and columns. None go from an infeasible problem, whose proof may need all."""
        return (
            0.0
            if self.steps.has_conflict
            else 1 - (self.columns.size + self.rows.size) / self.stays.size
        )

    def matrices(self) -> tuple[Operator | None, Operator]:
        P, A = self.whole.P, Sparse.of_rows(self.whole.columns, self.by_rows)
        return P and P.principal(self.columns), A.rows(self.rows).columns(self.columns)

    def problem(self, P: Operator | None, A: Operator) -> Composite:
        whole, columns, x, n = self.whole, self.columns, self.fixed, self.whole.columns
        gone = (~self.stays[:n]).nonzero()[0]
        Px = whole.P @ x if whole.P else np.zeros(n)
        own, at = whole.r.base.take(gone), x[gone]
        constant = whole.constant + self.steps.constant + (self.q + 0.5 * Px) @ x
        constant += 0.5 * whole.ridge[gone] @ (at - whole.center[gone]) ** 2
        constant += own.value(own.clip(at))  # a singleton's value is not known yet, and costs none
        return Composite(
            P,
            whole.ridge[columns],
            whole.center[columns],
            (self.q + Px)[columns],
            self._with_bounds(whole.r.take(columns), columns),
            A,
            self.b[self.rows],
            self._with_bounds(whole.h.take(self.rows), n + self.rows),
            float(constant),
        )

    def _with_bounds(self, f: Separable, entries: Vector) -> Separable:
        table = f.base.table.copy()
        table[LOWER], table[UPPER] = self.lower[entries], self.upper[entries]
        return Separable(f.size, f.others, Piecewise(table))

    def reduce(self, point: Point) -> Point:
        columns, rows = self.columns, self.rows
        u = point.u[rows]
        return Point(point.x[columns], point.w[columns], u, point.y[rows], point.interior)

    def lift(self, found: Point) -> Point:
        whole, n = self.whole, self.whole.columns
        x, multiplier = self.fixed.copy(), np.zeros(self.stays.size)
        x[self.columns], multiplier[self.stays] = found.x, np.append(found.w, found.y)
        self.steps.restore(x, multiplier, whole.quadratic(x)[1], whole.b)
        u = whole.A @ x + whole.b
        u[self.rows] = found.u
        return Point(x, multiplier[:n], u, multiplier[n:], found.interior)

    def lift_x(self, x: Vector) -> Vector:
        none = np.zeros(self.rows.size)
        return self.lift(Point(x, np.zeros(x.size), none, none)).x


class ClassicalPresolve(Reduction):
    _matrices: tuple[bytes, tuple[Operator | None, Operator]] | None = None

    @staticmethod
    def applies(problem: Composite) -> bool:
        P, A = problem.P, problem.A
        return A.is_stored_sparsely and A.cost < _MOST_ENTRIES and (P is None or P.explicit)

    def reduce(self, point: Point) -> Part | None:
        if self.rounds:
            return None
        self.rounds = 1
        self._presolved = presolved = Presolved(self.problem)
        self.replaces_whole = presolved.removed_share > 0
        if not self.replaces_whole:
            return None
        key = presolved.stays.tobytes()
        if not self._matrices or self._matrices[0] != key:
            self._matrices = key, presolved.matrices()
        scales = self.scales.restricted(presolved.columns)
        scales = replace(scales, row_units=scales.row_units[presolved.rows])
        problem = presolved.problem(*self._matrices[1])
        return Part(problem, scales, presolved.reduce(point), presolved.lift_x)

    def lift(self, found: Point, solved: bool) -> Lifted:
        return Lifted(self._presolved.lift(found), is_candidate=solved)
