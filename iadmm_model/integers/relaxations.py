"""The ways to bound a node. Each takes the bounds of the integers, and solves a convex problem."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_backends.driver.solver import Solver
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.results import INFEASIBLE, OPTIMAL, UNBOUNDED, USER_LIMIT, Solution
from iadmm_model.integers import perspective
from iadmm_model.integers.budget import ALL_STEPS, NODE_STEPS, Budget
from iadmm_model.integers.fixing import reduced
from iadmm_model.integers.mixed import Bounds, Mixed, bounded
from iadmm_model.integers.perspective import Switches


@dataclass(slots=True)
class Relaxed:
    status: str
    bound: float = -math.inf
    """A proved lower bound on the node's objective."""
    x: Vector | None = None
    w: Vector | None = None
    """With `optimal`, a subgradient of `r`: minus the reduced costs."""
    solution: Solution | None = None
    ray: Vector | None = None
    is_partial: bool = False
    """Whether another call would get further."""
    is_doubtful: bool = False
    """Whether this way of bounding cannot be trusted on this problem."""

    @staticmethod
    def of(solution: Solution) -> Relaxed:
        if solution.status == INFEASIBLE:
            return Relaxed(INFEASIBLE, math.inf)
        found = Relaxed(solution.status, x=solution.x, solution=solution, ray=solution.ray)
        if solution.status == OPTIMAL:
            scale = solution.gap_scale if solution.gap_scale > 0 else abs(solution.objective)
            found.bound, found.w = solution.objective - solution.gap * scale, solution.w
        return found


class Relaxation(Protocol):
    def solve(self, bounds: Bounds) -> Relaxed: ...


class Afresh:
    """Solves each node's own problem, without the variables that the node has fixed, and with the
    perspectives of the `switches` that it has not."""

    def __init__(self, mixed: Mixed, budget: Budget, switches: Switches | None = None) -> None:
        self._mixed, self._budget, self._switches = mixed, budget, switches

    def solve(self, bounds: Bounds) -> Relaxed:
        if not (node := reduced(self._mixed, bounds)):
            return Relaxed(INFEASIBLE, math.inf)
        if not (problem := node.problem):
            none = np.empty(0)
            exact = Solution(OPTIMAL, node.x, none, 0 * node.x, node.constant, 0.0, 0.0, 0.0, True)
            return Relaxed.of(exact)
        if self._switches:
            problem = perspective.exact(problem, self._switches.within(node.kept, node.x.size))
        is_leaf = bool((bounds[0] == bounds[1]).all())
        steps = ALL_STEPS if is_leaf else NODE_STEPS
        solution = self._budget.solve(Solver(problem), steps, True, is_leaf)
        solution.x, solution.w = node.lifted(solution.x, node.x), node.lifted(solution.w)
        solution.ray = None if solution.ray is None else node.lifted(solution.ray)
        return Relaxed.of(solution)


class WarmSolver:
    """One solver for problems of one shape. It keeps its factors and its last optimum."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._solver: Solver | None = None
        self._last: Solution | None = None

    def solve(self, problem: Composite) -> Solution:
        steps = NODE_STEPS if self._solver else ALL_STEPS
        solver = self._solver = self._solver or Solver(problem)
        solver.update(problem)
        if self._last:
            solver.expect_many()
        if (solution := self._budget.solve(solver, steps)).status == OPTIMAL:
            self._last = solution
        elif self._last:
            solver.resume_from(self._last)
        return solution


class HotStarted:
    """A node only changes the bounds of one `problem`, by default that as it was written."""

    def __init__(self, mixed: Mixed, budget: Budget, problem: Composite | None = None) -> None:
        self._problem, self._integers = problem or mixed.problem, mixed.integers
        self._budget, self._solver, self._fallback = (
            budget,
            WarmSolver(budget),
            Afresh(mixed, budget),
        )

    def solve(self, bounds: Bounds) -> Relaxed:
        solution = self._solver.solve(bounded(self._problem, self._integers, bounds))
        if solution.status in (USER_LIMIT, UNBOUNDED) and not self._budget.is_spent():
            return self._fallback.solve(bounds)
        return Relaxed.of(solution)
