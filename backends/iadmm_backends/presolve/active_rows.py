"""A working set of rows, for a piecewise linear loss on tall data.

A rough solve on a sample shows which rows are far from their kink, where the loss is linear. Those
become one linear term. A row that then crosses its kink joins the set.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iadmm_backends.core.arrays import Index, Vector
from iadmm_backends.presolve.reduction import Lifted, Part, Reduction, WarmStart
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point, exact_pair

_TALL = 200  # rows for each column
_ROUGH = 1e-2  # the tolerance on the sample
_SHARE = 0.25  # of the rows: in the sample, and in the first set
_MOST = 0.6  # a larger set saves too little
_MOST_ROUNDS = 9
_SMOOTHING = 0.05  # the step of the prox that guesses each row's multiplier


class ActiveRows(Reduction):
    @staticmethod
    def applies(problem: Composite) -> bool:
        h, tall = problem.h, problem.rows >= _TALL * problem.columns
        return tall and problem.A.explicit and h.is_finite and not (h.others or h.base.curved.size)

    def begin(self, tol: float, warm_start: WarmStart) -> None:
        super().begin(tol, warm_start)
        self._samples, self._finished = not warm_start.solved, False
        self._chosen, self._count = (
            np.zeros(self.problem.rows, bool),
            int(_SHARE * self.problem.rows),
        )

    def reduce(self, point: Point) -> Part | None:
        problem, h = self.problem, self.problem.h.base
        if self._finished or self.rounds >= _MOST_ROUNDS or self._count > _MOST * problem.rows:
            return None
        self.rounds, self._point = self.rounds + 1, point
        if self._samples:
            rows = np.flatnonzero(np.random.default_rng(0).random(problem.rows) < _SHARE)
            return replace(self._part(rows, 1 / _SHARE, np.zeros(problem.rows)), rough=_ROUGH)
        if not self._chosen.any():
            self._offset = problem.A @ point.x + problem.b - h.kink
        self._chosen[np.argpartition(np.abs(self._offset), self._count)[: self._count]] = True
        self._slopes = np.where(self._offset > 0, h.right, h.left) * ~self._chosen
        return self._part(np.flatnonzero(self._chosen), 1.0, self._slopes)

    def lift(self, found: Point, solved: bool) -> Lifted:
        problem, kink = self.problem, self.problem.h.base.kink
        v = problem.A @ found.x + problem.b
        if self._samples:
            self._samples = False
            guess = Point(found.x, found.w, *exact_pair(problem.h, v, 0 * v, _SMOOTHING))
            return Lifted(guess if solved else self._point, False)
        crossed = ~self._chosen & ((v - kink) * self._offset < 0)
        if not solved or np.count_nonzero(crossed) >= self._count // 4:
            self._count += self._count // 2  # too few rows held the solution in place
            return Lifted(self._point, False)
        rows, y = np.flatnonzero(self._chosen), self._slopes
        self._offset, self._finished = v - kink, not crossed.any()
        self._chosen |= crossed
        v[rows], y[rows] = found.u, found.y
        return Lifted(Point(found.x, found.w, v, y, found.interior), self._finished)

    def _part(self, rows: Index, weight: float, slopes: Vector) -> Part:
        """These rows with a `weight`, while the others' loss goes on with their `slopes`."""
        problem, point = self.problem, self._point
        part = replace(
            problem,
            q=problem.q + problem.A.rmatvec(slopes),
            A=problem.A.rows(rows),
            b=problem.b[rows],
            h=problem.h.take(rows).transformed(weight),
            constant=problem.constant + slopes.dot(problem.b - problem.h.base.kink),
        )
        scales = replace(self.scales, row_units=self.scales.row_units[rows])
        return Part(part, scales, Point(point.x, point.w, point.u[rows], weight * point.y[rows]))
