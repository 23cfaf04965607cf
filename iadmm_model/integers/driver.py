"""Solves one component with integers: seeds the search, chooses its relaxation, and reports."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_backends.driver.solver import Solver
from iadmm_backends.problem.history import History, Step
from iadmm_backends.problem.options import Options
from iadmm_backends.problem.results import INFEASIBLE, OPTIMAL, UNBOUNDED, USER_LIMIT, Solution
from iadmm_model.integers import perspective, rays
from iadmm_model.integers.budget import ALL_STEPS, Budget
from iadmm_model.integers.incumbent import Incumbent
from iadmm_model.integers.linear import LinearProgram, linear_program
from iadmm_model.integers.milp import Milp
from iadmm_model.integers.mixed import Bounds, Mixed, bounded
from iadmm_model.integers.perspective import Switches
from iadmm_model.integers.projection import Projected, Subset
from iadmm_model.integers.relaxations import Afresh, HotStarted, Relaxation, Relaxed
from iadmm_model.integers.search import Search
from iadmm_model.lowering.component import Component

_SEED_NODES = 200  # for completing a partial seed
_WORTH_A_CONE = 0.3  # of the root's gap, which the perspective must close to pay for its solves


@dataclass
class IntegerSolution(Solution):
    """Its multipliers are zeros. Without an incumbent, its objective is infinite."""

    bound: float = -math.inf
    nodes: int = 0


@dataclass
class NodeStep(Step):
    """What a callback sees after a node. The `objective` and `x` are the incumbent's."""

    bound: float = -math.inf
    open_nodes: int = 0


def solve(component: Component, options: Options, seed: Vector | None) -> IntegerSolution:
    """`seed` has NaN where no value is known. After Ctrl-C, the reason is "interrupt"."""
    mixed, budget = Mixed.of(component), Budget(options)
    driver = Driver(mixed, budget)
    try:
        with np.errstate(all="ignore"):
            if seed is not None:
                driver.seed(seed / mixed.units)
            driver.run()
    except KeyboardInterrupt:
        budget.halted = "interrupt"
    return driver.result(component.composite.rows)


class Driver:
    def __init__(self, mixed: Mixed, budget: Budget, is_watched: bool = True) -> None:
        self.mixed, self.budget, self.incumbent = mixed, budget, Incumbent(mixed, budget)
        self._callback = budget.options.callback if is_watched else None
        self._search: Search | None = None
        self._reported = math.inf
        self._ray: Vector | None = None
        """Set once the relaxation is unbounded along a ray that integers can follow."""
        problem = mixed.problem
        self._bound = -math.inf
        if not problem.q.any() and (mixed.bounds[0] <= mixed.bounds[1]).all():
            self._bound = problem.constant + problem.r.infima() + problem.h.infima()

    @property
    def bound(self) -> float:
        return min(max(self._bound, self._search.bound if self._search else -math.inf), self._value)

    @property
    def _value(self) -> float:
        return self.incumbent.value

    def seed(self, x: Vector) -> None:
        """A seed that gives only some of the integers is completed by a short search."""
        mixed, base = self.mixed, self.mixed.problem.r.base
        x = np.where(mixed.is_integer, np.round(x), x)
        is_known = np.isfinite(x) & mixed.problem.r.in_base & (base.lower <= x) & (x <= base.upper)
        if is_known[mixed.integers].all():
            self.incumbent.offer(x[mixed.integers])
            return
        for held in dict.fromkeys((is_known.tobytes(), (is_known & mixed.is_integer).tobytes())):
            columns = np.flatnonzero(np.frombuffer(held, bool))
            if self.incumbent.solution or not columns.size or self.budget.is_spent():
                return
            left = min(self.budget.seconds_left / 2, 1e300)
            short = replace(self.budget.options, max_iter=_SEED_NODES, time_limit=left)
            problem = bounded(mixed.problem, columns, (x[columns], x[columns]))
            completion = Driver(mixed.changed(problem), Budget(short), False)
            completion.run()
            if found := completion.incumbent.solution:
                self.incumbent.offer(found.x[mixed.integers])

    def run(self) -> None:
        if not self.mixed.implied:
            self._bound = math.inf
            return
        program = linear_program(self.mixed)
        if program and self._by_milp(program.tightened()):
            return
        mixed = self.mixed.tightened()
        subset = None if self.budget.names_a_method else Subset.of(mixed)
        search = self._new_search(
            mixed,
            Projected(mixed, subset, self.budget, self.incumbent)
            if subset
            else HotStarted(mixed, self.budget),
        )
        bounds = mixed.propagated(mixed.bounds)
        if not bounds or (bounds[0] == bounds[1]).all() or self._bound >= self.incumbent.cutoff:
            search.run()
            return
        root = search.relaxation.solve(bounds)
        if root.status == UNBOUNDED and root.ray is not None and self._follows(root.ray):
            return
        if root.status == OPTIMAL:
            self._bound = max(self._bound, root.bound)
            root = self._open(search, bounds, root)
        if program and self._value < math.inf and self._bound < self.incumbent.cutoff:
            # An incumbent bounds the variables, which may cut a big-M down to size.
            tight = program.tightened(self._value + self.budget.options.tol * abs(self._value))
            if tight.rows is not program.rows and self._by_milp(tight):
                return
            self._search = search
        search.run(root)

    def _new_search(self, mixed: Mixed, relaxation: Relaxation) -> Search:
        watcher = self._watch if self._callback else None
        self._search = Search(mixed, relaxation, self.incumbent, self.budget, watcher, self._bound)
        return self._search

    def _by_milp(self, program: LinearProgram) -> bool:
        """Whether that settled it, or used up the budget."""
        search = self._new_search(
            self.mixed, Milp(program, self.mixed.problem.columns, self.budget)
        )
        search.run()
        if search.is_doubtful:
            self._search = None
        return not search.is_doubtful

    def _open(self, search: Search, bounds: Bounds, root: Relaxed) -> Relaxed:
        """Looks for an incumbent, and for a better relaxation. Returns that one's root."""
        mixed, switches = search.mixed, perspective.switches_of(search.mixed)
        is_subset = isinstance(search.relaxation, Projected)
        search.prefer_on(np.isin(mixed.integers, switches.booleans[switches.off == 0]), is_subset)
        if is_subset:
            search.round(bounds, root)
            if self._bound >= self.incumbent.cutoff:
                return root
            return search.relaxation.solve(bounds)  # more closely, now that there is a cutoff
        if self._bound < self.incumbent.cutoff:
            search.dive(bounds, root)
        is_open = self._bound < self.incumbent.cutoff and not self.budget.is_spent()
        if is_open and switches.columns.size and not self.budget.names_a_method:
            return self._with_perspectives(search, bounds, root, switches)
        return root

    def _with_perspectives(
        self, search: Search, bounds: Bounds, root: Relaxed, switches: Switches
    ) -> Relaxed:
        problem, switches = perspective.with_squares(search.mixed.problem, switches)
        if not switches.columns.size:
            return root
        cone = bounded(perspective.exact(problem, switches), self.mixed.integers, bounds)
        solution = self.budget.solve(Solver(cone), ALL_STEPS)
        if (strong := Relaxed.of(solution)).status != OPTIMAL or strong.bound <= root.bound:
            return root
        self._bound = max(self._bound, strong.bound)
        search.round(bounds, strong)
        base = problem.r.base
        is_signed = (base.lower[switches.columns] >= 0) | (base.upper[switches.columns] <= 0)
        if problem.is_piecewise and is_signed.all():
            # Here one tangent serves the whole tree, and the nodes keep their hot start.
            t = perspective.ratios(problem, switches, solution.y)
            touching = perspective.tangent(problem, switches, t)
            search.relaxation = HotStarted(search.mixed, self.budget, touching)
        elif strong.bound - root.bound >= _WORTH_A_CONE * (self._value - root.bound):
            search.relaxation = Afresh(search.mixed.changed(problem), self.budget, switches)
        else:
            return root
        return strong

    def _follows(self, ray: Vector) -> bool:
        """Whether the ray leaves only the question if there is an integer point, and settles it."""
        if (whole := rays.integer_ray(self.mixed, ray, self.budget)) is None:
            return False
        self._ray, self._search = whole, None
        if not self.incumbent.solution:
            feasibility = Driver(rays.feasibility_problem(self.mixed), self.budget, False)
            feasibility.run()
            if found := feasibility.incumbent.solution:
                self.incumbent.offer(found.x[self.mixed.integers])
            elif feasibility.bound == math.inf:
                self._bound = math.inf
        return True

    def _watch(self, search: Search) -> object:
        assert self._callback
        best, bound, budget = self.incumbent.solution, self.bound, self.budget
        step = NodeStep("node", budget.nodes, math.nan, math.nan, method="branch_and_bound")
        step.objective, step.bound, step.open_nodes = self._value, bound, len(search.open)
        step.gap = step.error = self.incumbent.gap(bound)
        step.x = None if best is None else best.x * self.mixed.units
        step.event = "incumbent" if self._value < self._reported else ""
        step.seconds, self._reported = time.perf_counter() - budget.started, self._value
        return self._callback(step)

    def result(self, rows: int) -> IntegerSolution:
        best, bound, units = self.incumbent.solution, self.bound, self.mixed.units
        found = IntegerSolution(USER_LIMIT, 0 * units, np.zeros(rows), 0 * units, math.inf)
        found.bound, found.nodes, found.gap = bound, self.budget.nodes, self.incumbent.gap(bound)
        found.method, found.history = "+".join(sorted(self.budget.methods)) or "IADMM", History()
        found.history.phases = self.budget.phases
        if best:
            found.x, found.objective = best.x * units, float(best.objective)
            found.primal_residual, found.dual_residual = best.primal_residual, best.dual_residual
            ray = best.ray if self._ray is None else self._ray
            found.ray, found.gap_scale = None if ray is None else ray * units, self.incumbent.scale
        if best and (best.status == UNBOUNDED or self._ray is not None):
            found.status, found.objective, found.bound = UNBOUNDED, -math.inf, -math.inf
        elif bound >= self.incumbent.cutoff:
            found.status, found.gap_is_bound = OPTIMAL if best else INFEASIBLE, True
        if found.status == USER_LIMIT or self.budget.halted == "interrupt":
            self.budget.is_spent()
            found.reason = self.budget.halted or "stalled"
        return found
