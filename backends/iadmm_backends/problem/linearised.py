"""The optimality conditions of `1/2 x'Px + q'x + h(Ax + b)`, linearised on the support.

A row that reads one variable and rests on a kink or a bound fixes that variable, and a row without
curvature drops out. What is left is one `Tangent`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from iadmm_backends.core.arrays import Index, Vector, largest
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.curvature.joined import joined
from iadmm_backends.functions.separable import Separable
from iadmm_backends.linalg.tangent import PENALTY, Change, Tangent
from iadmm_backends.operators.convert import compact
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.operator import Operator
from iadmm_backends.problem.point import Pair

_NOISE = 1e-12  # of a right-hand side: a part so small may be rounding, and so have no solution


class Picks(NamedTuple):
    """The `rows` of a matrix that have one entry: `stretch`, in these `columns`."""

    rows: Index
    columns: Index
    stretch: Vector

    def take(self, index: Index) -> Picks:
        return Picks(self.rows[index], self.columns[index], self.stretch[index])

    def firsts(self) -> Index:
        """The first pick of each column."""
        return np.unique(self.columns, return_index=True)[1]


class Jacobian(NamedTuple):
    """Of a prox: its diagonal, and the parts that are more than that."""

    diagonal: Vector
    parts: list[tuple[Index, Curvature]]

    @staticmethod
    def at(h: Separable, pair: Pair, steps: Vector) -> Jacobian:
        short = steps / PENALTY
        argument, parts = pair.witness + short * pair.slope, []
        diagonal = h.base.jacobian(argument, short, pair.witness).diagonal
        for index, oracle in h.others:
            p = oracle.prox(argument[index], short[index])
            J = oracle.jacobian(argument[index], short[index], p)
            diagonal[index] = J.diagonal_entries()
            if not J.is_diagonal:
                parts.append((index, J))
        return Jacobian(diagonal, parts)

    def sorted_with(self, other: Jacobian, h: Separable) -> tuple[Jacobian, Jacobian]:
        """Of the two sides of some kinks, those that hold more, and those that hold less."""
        holds = self.diagonal <= other.diagonal
        for index, oracle in h.others:
            if oracle.width > 1:
                holds[index] = self.diagonal[index].sum() <= other.diagonal[index].sum()

        def mixed(mine: Vector) -> Jacobian:
            parts = [part for part in self.parts if mine[part[0][0]]]
            parts += [part for part in other.parts if not mine[part[0][0]]]
            return Jacobian(np.where(mine, self.diagonal, other.diagonal), parts)

        return mixed(holds), mixed(~holds)


class Linearised:
    """For equilibrated matrices. `solve` has the equations of `Tangent`, on all the entries."""

    def __init__(self, P: Operator | None, A: Operator, picks: Picks, J: Jacobian) -> None:
        (m, n), slopes = A.shape, J.diagonal
        self.P, self.A = P, A
        coupled = np.zeros(m, bool)
        for index, _ in J.parts:
            coupled[index] = True
        held = picks.take(np.flatnonzero(slopes[picks.rows] == 0))
        self._held = held = held.take(held.firsts())
        bent = (slopes[picks.rows] > 0) & ~coupled[picks.rows]
        self._bent = picks.take(np.flatnonzero(bent & (slopes[picks.rows] < 1)))
        self._hessian = PENALTY * (1.0 / slopes[self._bent.rows] - 1.0)
        self._ridge = self._gathered(self._hessian * self._bent.stretch)

        kept, free = slopes < 1, np.ones(n, bool)
        kept[held.rows] = kept[self._bent.rows] = free[held.columns] = False
        self._rows, self.free = np.flatnonzero(kept | coupled), np.flatnonzero(free)
        parts = [(self._rows.searchsorted(index), part) for index, part in J.parts]
        W = joined(slopes[self._rows], parts).complement().times(PENALTY)
        self.on_free = _columns(A, self.free)
        """The columns of `A` whose variables are `free`."""
        self.tangent = Tangent(
            _rows(_columns(P, self.free), self.free) if P and self.free.size else None,
            self._ridge[free],
            _rows(self.on_free, self._rows),
            W,
        )

    def _gathered(self, amounts: Vector) -> Vector:
        """`A' amounts`, for amounts on the rows that are folded into the columns' curvature."""
        sums = np.bincount(self._bent.columns, amounts * self._bent.stretch, self.A.shape[1])
        return sums.astype(float, copy=False)

    def solve(self, dq: Vector, db: Vector, of_picks: bool = True) -> Change:
        """Without `of_picks`, `dy` is left at zero on the rows that fix a variable."""
        held, bent, A = self._held, self._bent, self.A
        dx, dy = np.zeros(dq.size), np.zeros(db.size)
        dx[held.columns] = -db[held.rows] / held.stretch
        gradient, gaps = dq + self._gathered(self._hessian * db[bent.rows]), db
        if dx.any():
            gradient, gaps = gradient + self.P @ dx if self.P else gradient, db + A @ dx
        gradient, gaps = gradient[self.free], gaps[self._rows]
        found = self.tangent.solve(gradient, gaps)
        left = max(largest(gradient), largest(gaps))
        is_solved = found.is_solved or left <= _NOISE * max(largest(dq), largest(db))
        dx[self.free], dy[self._rows] = found.dx, found.dy
        dy[bent.rows] = self._hessian * (bent.stretch * dx[bent.columns] + db[bent.rows])
        if held.rows.size and of_picks:
            residual = dq + A.rmatvec(dy) + (self.P @ dx if self.P else 0.0)
            dy[held.rows] -= residual[held.columns] / held.stretch
        return Change(dx, dy, is_solved)


def _columns(A: Operator, columns: Index) -> Operator:
    if not (A.shape[0] and columns.size):
        return Dense(np.zeros((A.shape[0], columns.size)))
    return A.columns(columns) if columns.size < A.shape[1] else A


def _rows(A: Operator, rows: Index) -> Operator:
    if not (rows.size and A.shape[1]):
        return Dense(np.zeros((rows.size, A.shape[1])))
    return compact(A.rows(rows) if rows.size < A.shape[0] else A)
