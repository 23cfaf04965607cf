"""Full Newton steps on a piecewise problem, for a start that has nearly the right active set.

Each step guesses which entries of `z = (x, Ax + b)` rest on a kink or a bound, holds those there,
and solves the quadratic problem that is left. A right guess ends at the solution. Nothing makes the
guesses converge, so the steps stop when they no longer improve.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from iadmm_backends.core import costs
from iadmm_backends.core.arrays import Index
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions import pieces
from iadmm_backends.linalg.system import System
from iadmm_backends.methods.method import Progress, Start, Stepwise
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point

_FIRM_ROW, _FIRM_COLUMN = 1e8, 1e14  # the weights that hold an entry; a row's costs digits
_DAMPING = 1e-9
_SETBACKS = 3


class ActiveSet(Stepwise):
    name = "active_set"

    def __init__(self, problem: Composite, system: System) -> None:
        self.problem, self.system = problem, system

    @staticmethod
    def applies(problem: Composite) -> bool:
        return problem.is_piecewise

    def cost(self) -> float:
        return costs.calls(50) + self.system.factor_seconds + self.system.solve_seconds

    def steps(self, start: Start) -> Iterator[Progress]:
        return active_set_newton(self.problem, self.system, start.point)


def active_set_newton(problem: Composite, system: System, start: Point) -> Iterator[Progress]:
    """Yield after each step. One that keeps the guess reuses the factor, and refines the point."""
    A, r, h = problem.A, problem.r.base, problem.h.base
    x, w, y = start.x, start.w, start.y
    v, gradient = A @ x + problem.b, problem.quadratic(x)[1]
    column_pieces, row_pieces = np.full(x.size, -1), np.full(v.size, -1)
    pieces.choose(r.table, x, w, column_pieces)
    pieces.choose(h.table, start.u, y, row_pieces)
    fewest, setbacks = x.size + v.size, 0
    while setbacks < _SETBACKS:
        weights, shift, pull = pieces.model(r.table, x, w, column_pieces, _FIRM_COLUMN)
        row_weights, target, y = pieces.model(h.table, v, y, row_pieces, _FIRM_ROW)
        system.tolerance = 1e-8
        system.factor(Structured(weights + problem.ridge + _DAMPING), Structured(row_weights))
        dx, dy = system.solve(weights * shift - gradient - pull - A.rmatvec(y), target)
        x, y = x + dx, y + dy
        pieces.hold(r.table, x, column_pieces)
        v, gradient = A @ x + problem.b, problem.quadratic(x)[1]
        w = -gradient - A.rmatvec(y)

        moved, column_miss, column_error = pieces.choose(r.table, x, w, column_pieces)
        moved_rows, row_miss, row_error = pieces.choose(h.table, v, y, row_pieces)
        primal, dual = max(column_miss, row_miss), max(column_error, row_error)
        # A test is wasted on a point that one more solve will make sharp.
        error = max(1e3 * primal, 1e2 * dual)
        yield Progress(x, primal, dual, error, partial(iter, [Point(r.clip(x), w, v, y)]))
        moved += moved_rows
        if not error < np.inf:
            return
        fewest, setbacks = min(moved, fewest), setbacks + (moved >= fewest)


def pieces_at(problem: Composite, point: Point) -> Index:
    """For `x` and then for the rows of an equilibrated problem: the pieces, as in `choose`."""
    found, n = np.full(problem.columns + problem.rows, -1), problem.columns
    pieces.choose(problem.r.base.table, point.x, point.w, found[:n])
    pieces.choose(problem.h.base.table, problem.A @ point.x + problem.b, point.y, found[n:])
    return found
