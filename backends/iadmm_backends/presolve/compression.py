"""Many rows of least squares become few: `|Ax + b|^2 = |Rx + c|^2 + constant`, with `R'R = A'A`.

One Gram pass then replaces a pass over the data at every iteration. The Gram matrix squares the
condition number, so the answer may fail on the original rows, and is then continued there.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import blas, lapack

from iadmm_backends.core.arrays import Vector
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions.piecewise import Piecewise
from iadmm_backends.functions.separable import Separable
from iadmm_backends.linalg.dense import upper_factor
from iadmm_backends.operators.blocks import Blocks
from iadmm_backends.operators.dense import Dense
from iadmm_backends.presolve.reduction import Lifted, Part, Reduction
from iadmm_backends.problem.checker import Products
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.residual_scales import ResidualScales

_TALL = 3  # rows of squares for each column
_CANCELLED = 1e-10  # of its diagonal entry: a smaller pivot calls for a factor that shows the rank


class Compression(Reduction):
    def __init__(self, problem: Composite, scales: ResidualScales) -> None:
        super().__init__(problem, scales)
        self._weights = self._offset = np.empty(0)

    @staticmethod
    def applies(problem: Composite) -> bool:
        return problem.A.has_gram and problem.square_rows.sum() >= _TALL * problem.columns

    def reduce(self, point: Point) -> Part | None:
        if self.rounds:
            return None
        self.rounds += 1
        problem, h = self.problem, self.problem.h.base
        weights = h.ridge * problem.square_rows
        top = float(weights.max())
        if not np.array_equal(weights / top, self._weights):
            self._factor(weights / top)
        rank, others = len(self._triangle), self._others
        sloped = np.divide(h.left, h.ridge, out=np.zeros(problem.rows), where=problem.square_rows)
        offset = problem.b - h.kink + sloped
        c = self._compressed(offset)
        rest = max(self._weights.dot(offset**2) - c.dot(c), 0.0) - self._weights.dot(sloped**2)
        loss = Separable.of(Piecewise.of(rank, ridge=top)).stacked(problem.h.take(others))
        b, constant = np.append(c, problem.b[others]), problem.constant + 0.5 * top * rest
        small = replace(problem, A=self._A, b=b, h=loss, constant=constant)
        units = np.append(np.ones(rank), self.scales.row_units[others])
        u = small.A @ point.x + small.b
        start = Point(point.x, point.w, u, np.append(top * u[:rank], point.y[others]))
        return Part(small, replace(self.scales, row_units=units), start)

    def lift(self, found: Point, solved: bool) -> Lifted:
        problem, rank = self.problem, len(self._triangle)
        Ax = problem.A @ found.x
        u = Ax + problem.b
        y = problem.square_slopes(u)
        u[self._others], y[self._others] = found.u[rank:], found.y[rank:]
        return Lifted(Point(found.x, found.w, u, y, found.interior), True, Products(Ax))

    def _factor(self, weights: Vector) -> None:
        A, n = self.problem.A, self.problem.columns
        gram = Structured(weights).normal(A)
        U, self._pivots = upper_factor(gram), np.arange(n)
        if U is None or not (U.diagonal() ** 2 > _CANCELLED * gram.diagonal()).all():
            U, pivots, rank, _ = lapack.dpstrf(gram)
            U, self._pivots = U[: max(rank, 1)] * (rank > 0), pivots - 1
        self._triangle, self._others = np.triu(U), np.flatnonzero(~self.problem.square_rows)
        R = np.empty(U.shape)
        R[:, self._pivots] = self._triangle
        below = [(len(R), 0, A.rows(self._others))] if self._others.size else []
        self._A = Blocks.of((len(R) + self._others.size, n), [(0, 0, Dense(R)), *below])
        self._weights, self._offset = weights, np.empty(0)

    def _compressed(self, offset: Vector) -> Vector:
        """`c`, which is kept while the offset stays."""
        if not np.array_equal(offset, self._offset):
            rank = len(self._triangle)
            self._c = np.zeros(rank)
            if self._triangle[0, 0]:
                gradient = self.problem.A.rmatvec(self._weights * offset)[self._pivots[:rank]]
                self._c = blas.dtrsv(self._triangle[:, :rank], gradient, trans=1)
            self._offset = offset
        return self._c
