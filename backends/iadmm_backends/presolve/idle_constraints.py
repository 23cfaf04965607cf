"""Leaves out the curved constraints that hold far around the origin, such as a generous ball.

Such a constraint is seldom active, and its cones may cost more than all the rest of the problem.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iadmm_backends.core.arrays import Vector, scattered
from iadmm_backends.functions.separable import Part as Piece
from iadmm_backends.functions.separable import Separable
from iadmm_backends.presolve.reduction import Lifted, Part, Reduction
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point

_REACH = 3.0  # in the units of an equilibrated problem, where a solution has entries near 1


def _candidates(f: Separable) -> list[Piece]:
    return [(i, g) for i, g in f.others if g.is_indicator and not g.decomposition_seconds]


def _idle(f: Separable, center: Vector, move: Vector) -> list[Piece]:
    """The constraints that hold at both ends of the move, and so between them."""
    ends = center + move, center - move
    return [(i, g) for i, g in _candidates(f) if not any(g.value(v[i]) for v in ends)]


def _idle_parts(problem: Composite) -> tuple[list[Piece], list[Piece]]:
    """Those of `r` and of `h`."""
    if not (problem.A.explicit and (_candidates(problem.r) or _candidates(problem.h))):
        return [], []
    move = _REACH * scattered(problem.columns)
    return _idle(problem.r, 0.0 * move, move), _idle(problem.h, problem.b, problem.A @ move)


class IdleConstraints(Reduction):
    _matrix: tuple[bytes, Composite] | None = None

    @staticmethod
    def applies(problem: Composite) -> bool:
        return any(_idle_parts(problem))

    def reduce(self, point: Point) -> Part | None:
        if self.rounds:
            return None
        self.rounds, whole = 1, self.problem
        of_r, of_h = _idle_parts(whole)
        stays = np.ones(whole.rows, bool)
        for index, _ in of_h:
            stays[index] = False
        self._rows = rows = stays.nonzero()[0]
        self._start = point
        others = [(i, g) for i, g in whole.r.others if not any(i is index for index, _ in of_r)]
        known = self._matrix and self._matrix[0] == rows.tobytes() and self._matrix[1].A
        A = known or (whole.A.rows(rows) if of_h else whole.A)
        r, h = Separable(whole.columns, others, whole.r.base), whole.h.take(rows)
        part = replace(whole, r=r, A=A, b=whole.b[rows], h=h)
        self._matrix = rows.tobytes(), part
        start = Point(point.x, point.w, point.u[rows], point.y[rows])
        scales = replace(self.scales, row_units=self.scales.row_units[rows])
        return Part(part, scales, start)

    def lift(self, found: Point, solved: bool) -> Lifted:
        if not solved:
            return Lifted(self._start, is_candidate=False)
        u, y = self.problem.A @ found.x + self.problem.b, np.zeros(self.problem.rows)
        u[self._rows], y[self._rows] = found.u, found.y
        return Lifted(replace(found, u=u, y=y))
