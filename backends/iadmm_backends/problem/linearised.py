"""The optimality conditions of `1/2 x'Px + q'x + h(Ax + b)`, linearised on the support.

A row that reads one variable and rests on a kink or a bound fixes that variable, and a row without
curvature drops out. What is left is one `Tangent`. Its iteration leaves null and weak directions
alike unresolved, so `reveal` tells them apart.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from iadmm_backends.core.arrays import EPSILON, Index, Vector, largest
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.curvature.joined import joined
from iadmm_backends.functions.separable import Separable
from iadmm_backends.linalg.rank_revealing import RankRevealing
from iadmm_backends.linalg.tangent import PENALTY, Change, Tangent
from iadmm_backends.operators.convert import compact
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.operator import Operator
from iadmm_backends.problem.point import Pair

_NOISE = 1e-12  # of a right-hand side: a part so small may be rounding, and so have no solution
_DAMPED_OUT = 1e-7  # of a random vector: if no more outlasts the iteration, all is resolved
# The image of a vector with entries near 1: that is rounding, and that no null vector exceeds.
_ROUNDING, _NULL = 1e-11, 1e-7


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

    is_weak = False
    """Whether some direction is too weak even for GMRES, and the system too large for more."""
    _decomposed: RankRevealing | None = None
    _sample: Change | None = None

    def __init__(
        self, P: Operator | None, A: Operator, picks: Picks, ridges: Vector, J: Jacobian
    ) -> None:
        """`ridges` are the curvatures of the quadratic rows. Small ones are rounded away in `J`."""
        self.P, self.A, self._ridges, (m, n) = P, A, ridges, A.shape
        slopes = np.where(ridges > 0, np.minimum(J.diagonal, 1.0 - EPSILON), J.diagonal)
        coupled = np.zeros(m, bool)
        for index, _ in J.parts:
            coupled[index] = True
        held = picks.take(np.flatnonzero(slopes[picks.rows] == 0))
        self._held = held = held.take(held.firsts())
        bent = (slopes[picks.rows] > 0) & ~coupled[picks.rows]
        self._bent = picks.take(np.flatnonzero(bent & (slopes[picks.rows] < 1)))
        self._hessian = PENALTY * (1.0 / slopes[self._bent.rows] - 1.0)

        kept, free = slopes < 1, np.ones(n, bool)
        kept[held.rows] = kept[self._bent.rows] = free[held.columns] = False
        self._rows, self.free = np.flatnonzero(kept | coupled), np.flatnonzero(free)
        parts = [(self._rows.searchsorted(index), part) for index, part in J.parts]
        W = joined(slopes[self._rows], parts).complement().times(PENALTY)
        self.on_free = _columns(A, self.free)
        """The columns of `A` whose variables are `free`."""
        self._tangent = Tangent(
            _rows(_columns(P, self.free), self.free) if P and self.free.size else None,
            self._ridge(),
            _rows(self.on_free, self._rows),
            W,
        )

    @property
    def is_decomposed(self) -> bool:
        return self._decomposed is not None

    @property
    def _solver(self) -> Tangent | RankRevealing:
        return self._decomposed or self._tangent

    def _ridge(self) -> Vector:
        return self._gathered(self._hessian * self._bent.stretch)[self.free]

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
        found = self._solver.solve(gradient, gaps)
        left = max(largest(gradient), largest(gaps))
        is_solved = found.is_solved or left <= _NOISE * max(largest(dq), largest(db))
        dx[self.free], dy[self._rows] = found.dx, found.dy
        dy[bent.rows] = self._hessian * (bent.stretch * dx[bent.columns] + db[bent.rows])
        if held.rows.size and of_picks:
            residual = dq + A.rmatvec(dy) + (self.P @ dx if self.P else 0.0)
            dy[held.rows] -= residual[held.columns] / held.stretch
        return Change(dx, dy, is_solved)

    def reveal(self) -> Linearised:
        """Find the null directions. If some may be weak, change to a solver that resolves them."""
        if self._sample:
            return self
        tangent, rng = self._tangent, np.random.default_rng(0)
        dx, dy = rng.normal(size=self.free.size), rng.normal(size=self._rows.size)
        left = tangent.null_part(dx, dy)
        is_left = dx.size and not largest(np.append(left.dx, left.dy)) <= _DAMPED_OUT
        if is_left and not (image := _image(tangent, left)) <= _ROUNDING:
            if RankRevealing.is_affordable(tangent):
                own = self._ridges[self._bent.rows]
                self._hessian = np.where(own > 0, own, self._hessian)
                self._decomposed = RankRevealing(tangent, self._ridge(), self._ridges[self._rows])
                left = self._decomposed.null_part(dx, dy)
            elif not image <= _NULL:
                tangent.uses_gmres = True
                left = tangent.null_part(dx, dy)
                self.is_weak = not _image(tangent, left) <= _NULL
        self._sample = left
        return self

    def flat_part(self, dx: Vector) -> Vector:
        """The projection on the moves of the `free` variables that cost nothing."""
        return self._solver.null_part(dx, np.zeros(self._rows.size)).dx

    @property
    def flat_sample(self) -> Vector:
        """A random such move, with entries near 1."""
        assert self._sample
        return self._sample.dx

    def idle_sample(self) -> Vector:
        """Likewise, multipliers of redundant rows that cancel each other."""
        assert self._sample
        return self._completed(self._sample.dy)

    def conflict(self, shift: Vector) -> Vector:
        """Such multipliers, of the rows that `shift` moves apart."""
        held, dx = self._held, np.zeros(self.A.shape[1])
        dx[held.columns] = -shift[held.rows] / held.stretch
        gaps = (shift + self.A @ dx)[self._rows]
        return self._completed(self._solver.null_part(np.zeros(self.free.size), gaps).dy)

    def _completed(self, idle: Vector) -> Vector:
        """With the multipliers of the rows that fix a variable."""
        held, dy = self._held, np.zeros(self.A.shape[0])
        dy[self._rows] = idle
        if held.rows.size and largest(idle) > 0:
            dy[held.rows] -= self.A.rmatvec(dy)[held.columns] / held.stretch
        return dy


def _image(tangent: Tangent, null: Change) -> float:
    """The size of its images, under a square root of the curvature and under the held rows."""
    flat, idle, _ = null
    weights = np.maximum(tangent.W.diagonal_entries(), EPSILON)
    rows = tangent.W.apply(tangent.A @ flat) / np.sqrt(weights * np.maximum(weights, 1.0))
    bent = abs(flat @ (tangent.P @ flat)) / max(flat.dot(flat), 1.0) if tangent.P else 0.0
    images = rows, np.sqrt(tangent.ridge) * flat, tangent.A.rmatvec(idle)
    return largest(np.concatenate(([bent**0.5], *images)))


def _columns(A: Operator, columns: Index) -> Operator:
    if not (A.shape[0] and columns.size):
        return Dense(np.zeros((A.shape[0], columns.size)))
    return A.columns(columns) if columns.size < A.shape[1] else A


def _rows(A: Operator, rows: Index) -> Operator:
    if not (rows.size and A.shape[1]):
        return Dense(np.zeros((rows.size, A.shape[1])))
    return compact(A.rows(rows) if rows.size < A.shape[0] else A)
