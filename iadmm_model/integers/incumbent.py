"""The best integer point so far, and how close a bound must come to it."""

from __future__ import annotations

import math
from collections import OrderedDict

import numpy as np

from iadmm_backends.core.arrays import EPSILON, Vector
from iadmm_backends.problem.results import OBJECTIVE_FLOOR, OPTIMAL, UNBOUNDED, Solution
from iadmm_model.integers.budget import Budget
from iadmm_model.integers.mixed import Mixed
from iadmm_model.integers.relaxations import Afresh, Relaxed

_REMEMBERED = 64  # assignments, since heuristics propose the same ones again and again


class Incumbent:
    """Every point comes from a solve of the problem as written, with exact integers."""

    def __init__(self, mixed: Mixed, budget: Budget) -> None:
        self._problem, self._tol = mixed.problem, budget.options.tol
        self._leaves = Afresh(mixed, budget)
        self._tried: OrderedDict[bytes, Relaxed] = OrderedDict()
        self._floor, self._rounding, self._is_about_zero = 0.0, 0.0, False
        self.solution: Solution | None = None
        self.value = self.cutoff = math.inf
        """A node whose bound reaches the `cutoff` cannot improve on the `value` by `tol`."""
        self.scale = 1.0
        """What the gap is relative to."""

    def offer(self, values: Vector) -> Relaxed:
        """Solve for the other variables, with the integers at these values."""
        values = values + 0.0
        if (key := values.tobytes()) in self._tried:
            return self._tried[key]
        found = self._tried[key] = self._leaves.solve((values, values))
        if len(self._tried) > _REMEMBERED:
            self._tried.popitem(last=False)
        solution = found.solution
        if solution and found.status in (OPTIMAL, UNBOUNDED) and solution.objective < self.value:
            self._take(solution)
        return found

    def _take(self, solution: Solution) -> None:
        value, problem = solution.objective, self._problem
        if value == -math.inf:
            self.solution, self.value, self.cutoff = solution, value, value
            return
        size = min(abs(value), abs(value - problem.constant))  # a constant must loosen nothing
        floor = min(OBJECTIVE_FLOOR * np.abs(problem.q).dot(np.abs(solution.x)), 1.0)
        self.solution, self.value, self.scale = solution, value, max(size, floor)
        self._is_about_zero = size <= max(floor, _floor(solution))
        self._rounding = 4 * EPSILON * abs(value)
        if abs(value) <= (noise := self._noise(solution.x)):
            self._rounding = 2 * noise
        self.note(solution)

    def _noise(self, x: Vector) -> float:
        """How far rounding in the rows moves the objective. A perfect fit leaves no more."""
        A, b, h = self._problem.A, self._problem.b, self._problem.h
        v, errors = A @ x + b, 16 * EPSILON * (A.row_norms(x) + np.abs(b))
        errors[::2] *= -1.0
        here, there = (h.value(h.nearest_finite(u)) for u in (v, v + errors))
        return abs(there - here) if math.isfinite(there - here) else 0.0

    def note(self, solution: Solution) -> None:
        """An optimum of zero has no digits. Its gap is relative to the floor that the convex solver
        takes from the scale of the data."""
        self._floor = max(self._floor, _floor(solution))
        if math.isfinite(self.value):
            self.scale = max(self.scale, self._floor * self._is_about_zero)
            self.cutoff = self.value - self._tol * self.scale - self._rounding

    def gap(self, bound: float) -> float:
        if not math.isfinite(self.value):
            return math.inf
        gap = (self.value - bound) / self.scale if self.scale else math.inf
        return 0.0 if bound >= self.value else min(gap, self._tol) if bound >= self.cutoff else gap


def _floor(solution: Solution) -> float:
    return min(solution.gap_scale, 1.0) if solution.gap_scale > abs(solution.objective) else 0.0
