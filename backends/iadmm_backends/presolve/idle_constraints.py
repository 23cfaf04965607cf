"""Leaves out the curved constraints that hold far around the origin, such as a generous ball.

Such a constraint is seldom active, and its cones may cost more than all the rest of the problem.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iadmm_backends.core.arrays import Index, scattered
from iadmm_backends.functions.epigraph import Epigraph
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.separable import Part as Piece
from iadmm_backends.functions.separable import Separable
from iadmm_backends.functions.summed import Summed
from iadmm_backends.presolve.reduction import Lifted, Part, Reduction
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point

# In the units of an equilibrated problem, where a solution has entries near 1. A ball may be all
# that keeps the solution from going far, and the problem without it is then slow to fail.
_REACH, _REACH_OF_A_BALL = 3.0, 10.0


def _idle_parts(problem: Composite) -> tuple[list[Piece], list[Piece]]:
    """Those of `r` and of `h` that hold at both ends of a long move, and so between them."""

    def is_idle(index: Index, g: Oracle, is_on_rows: bool) -> bool:
        if not g.is_indicator or g.decomposition_seconds or (is_nested and isinstance(g, Epigraph)):
            return False
        reach = _REACH if isinstance(g, Epigraph) else _REACH_OF_A_BALL
        move = reach * scattered(problem.columns)
        for x in map(problem.r.base.clip, (move, -move)):
            v = (problem.A @ x + problem.b if is_on_rows else x)[index]
            if g.value(g.piece.clip(v) if isinstance(g, Summed) else v):
                return False
        return True

    if problem.is_piecewise or not problem.A.explicit:
        return [], []
    is_nested = _has_moving_levels(problem)
    of_r = [part for part in problem.r.others if is_idle(*part, False)]
    return of_r, [part for part in problem.h.others if is_idle(*part, True)]


def _has_moving_levels(problem: Composite) -> bool:
    """Such a level stands for a nested atom, whose size the units do not tell."""
    if any(isinstance(g, Epigraph) for _, g in problem.r.others):
        return True
    levels = [g.rows(i)[:, -1] for i, g in problem.h.others if isinstance(g, Epigraph)]
    move = problem.A @ scattered(problem.columns) if levels else problem.b
    return any(np.count_nonzero(move[rows]) for rows in levels)


def _without(f: Separable, gone: list[Piece]) -> Separable:
    """Bounds that have joined one of these parts stay."""
    kept = [(i, g) for i, g in f.others if not any(i is index for index, _ in gone)]
    return Separable(
        f.size, kept + [(i, g.piece) for i, g in gone if isinstance(g, Summed)], f.base
    )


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
        known = self._matrix and self._matrix[0] == rows.tobytes() and self._matrix[1].A
        A = known or (whole.A.rows(rows) if of_h else whole.A)
        r, h = _without(whole.r, of_r), whole.h.take(rows)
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
