"""One solve of a model with integers. Its independent parts are searched one after another."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_backends.driver.solver import Solver
from iadmm_backends.problem.options import Options
from iadmm_backends.problem.results import INFEASIBLE, OPTIMAL, UNBOUNDED, USER_LIMIT, Solution
from iadmm_model.expressions.constraints import Constraint
from iadmm_model.expressions.leaves import Stored, Variable
from iadmm_model.integers import account, driver, milp
from iadmm_model.integers.budget import NODE_STEPS
from iadmm_model.integers.driver import IntegerSolution, NodeStep
from iadmm_model.integers.mixed import discrete_of, has_integers
from iadmm_model.integers.relaxations import Relaxed
from iadmm_model.lowering.component import Component
from iadmm_model.lowering.model import Model
from iadmm_model.lowering.multipliers import Shares
from iadmm_model.messages import outcomes
from iadmm_model.solving import Run
from iadmm_model.stats import SolverStats, Step

_NO_TIME = 1e-9


class IntegerRun(Run):
    def __init__(
        self, model: Model, options: Options, warm_start: bool, restore: Callable[[float], float]
    ) -> None:
        """`restore` turns the objective that is minimised into the user's."""
        self._restore, self._nodes, self._halted = restore, 0, ""
        self._searched = [k for k, part in enumerate(model.components) if has_integers(part)]
        super().__init__(model, options, warm_start)
        for side in self.sides:
            if isinstance(side.solution, IntegerSolution):
                side.batches = []  # without multipliers, `support` reads the values
        if self.status == USER_LIMIT and any(s.objective == math.inf for s in self.solutions):
            self.has_point = False

    @property
    def is_interrupted(self) -> bool:
        return self._halted == "interrupt"

    def _solve_all(self, warm_start: bool) -> None:
        """The convex parts go first. The others share the time, so that each gets an incumbent, and
        then take in turn what is left of it."""
        parts, found, tol = self.model.components, {}, self.options.tol
        convex = [k for k in range(len(parts)) if k not in self._searched]
        for k in convex + self._searched:
            seed = _seed(parts[k]) if warm_start and k in self._searched else None
            found[k] = self._part(k, tol, warm_start, seed, sum(j >= k for j in self._searched))
            if found[k].status == INFEASIBLE:
                self.solutions = [found[j] if j in found else _unsolved(parts[j]) for j in range(k)]
                self.solutions.append(found[k])
                return
        self.solutions = [found[k] for k in range(len(parts))]
        for k in self._searched[:-1]:
            old = self.solutions[k]
            if old.reason == "time_limit" and time.perf_counter() < self._deadline:
                new = self._solve(k, tol, True, None)
                if isinstance(old, IntegerSolution) and isinstance(new, IntegerSolution):
                    new = new if new.bound >= old.bound or new.objective < old.objective else old
                self.solutions[k] = new

    def _solve(self, number: int, tol: float, warm_start: bool, x0: Vector | None) -> Solution:
        """Once more, from the last point."""
        last = self.solutions[number]
        return self._part(number, tol, warm_start, last.x if last.objective < math.inf else None, 1)

    def _part(
        self, number: int, tol: float, warm_start: bool, seed: Vector | None, sharers: int
    ) -> Solution:
        component, left = self.model.components[number], self._deadline - time.perf_counter()
        left = _NO_TIME if self._halted else max(left, _NO_TIME)
        options = replace(self.options, tol=tol, callback=None)
        if number not in self._searched:
            limit = left if left < math.inf else None
            options = replace(options, time_limit=limit, max_iter=Options.max_iter)
            return component.solver.solve(options, warm_start)
        if callback := self.options.callback:
            before = self._nodes

            def watch(step: NodeStep) -> object:
                seen = Step(step, component.columns.spans, number, before)
                seen.objective, seen.bound = map(self._restore, (step.objective, step.bound))
                seen.open_nodes = step.open_nodes
                return callback(seen)

            options = replace(options, callback=watch)  # type: ignore[arg-type]
        options = replace(options, time_limit=left / sharers if left < math.inf else None)
        solution = driver.solve(component, options, seed)
        self._nodes += solution.nodes
        if solution.reason in ("callback", "interrupt"):
            self._halted = solution.reason
        elif self._halted and solution.reason:
            solution.reason = self._halted
        return solution

    def save(self, constraints: list[Constraint]) -> None:
        self._save_values()
        for component in self.model.components if self.has_point else ():
            for leaf in component.columns.spans:
                if isinstance(leaf, Stored) and (discrete := discrete_of(leaf)):
                    leaf.whole.save(discrete.rounded(leaf.whole.compute()))
        for constraint in constraints:
            constraint.save(None)

    def value(self) -> float:
        return math.inf if self.status == USER_LIMIT and not self.has_point else super().value()

    def stats(self, constraints: list[Constraint], setup_time: float) -> SolverStats:
        stats = super().stats(constraints, setup_time)
        stats.solver_name = "+".join(sorted(set(stats.solver_name.split("+")) - {""}))
        stats.newton_iters -= sum(p.iterations for p in stats.phases if p.method == milp.METHOD)
        bounds = [
            s.bound if isinstance(s, IntegerSolution) else Relaxed.of(s).bound
            for s in self.solutions
        ]
        bound = {INFEASIBLE: math.inf, UNBOUNDED: -math.inf}.get(self.status, sum(bounds))
        stats.bound, stats.nodes = self._restore(float(bound)), self._nodes
        return stats

    def _describe(self, stats: SolverStats, constraints: list[Constraint]) -> None:
        solution, component = self.solutions[self._deciding], self.model.components[self._deciding]
        is_search = isinstance(solution, IntegerSolution)
        if is_search and self.status == INFEASIBLE:
            self._describe_conflict(stats, component, constraints)
        elif isinstance(solution, IntegerSolution) and solution.reason and not solution.cause:
            stats.message = account.user_limit(solution, self.options) * (self.status != OPTIMAL)
        else:
            super()._describe(stats, constraints)

    def _describe_conflict(
        self, stats: SolverStats, component: Component, constraints: list[Constraint]
    ) -> None:
        """A conflict that remains without integrality has a certificate, which names its parts."""
        left = self._deadline - time.perf_counter()
        limit = max(left, _NO_TIME) if left < math.inf else None
        found = Solver(component.composite).solve(Options(max_iter=NODE_STEPS, time_limit=limit))
        if found.status == INFEASIBLE:
            stats.conflicts = outcomes.conflicts(component, Shares(component, found))
            stats.message = outcomes.infeasible(stats.conflicts, constraints)
        else:
            leaves = [x for x in component.columns.spans if discrete_of(x)]
            declared = filter(self.model.is_declared, leaves)
            stats.conflicts = [x.whole if isinstance(x, Stored) else x for x in declared]
            stats.message = account.infeasible(stats.conflicts)


def _unsolved(component: Component) -> Solution:
    zeros = np.zeros(component.columns.width)
    return Solution(USER_LIMIT, zeros, np.zeros(component.composite.rows), zeros, math.inf)


def _seed(component: Component) -> Vector | None:
    """The values that the user has assigned, or else those of the last solve; NaN for none."""
    spans = {x: span for x, span in component.columns.spans.items() if isinstance(x, Variable)}
    known = [x for x in spans if x.is_assigned] or list(spans)
    seed = np.full(component.columns.width, np.nan)
    for x in known:
        if (value := x.compute()) is not None:
            seed[spans[x]] = np.ravel(value)
    return None if np.isnan(seed).all() else seed
