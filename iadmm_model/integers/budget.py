"""The limits of one search, and the work that it has done."""

from __future__ import annotations

import math
import time
from dataclasses import replace

from iadmm_backends.driver.solver import Solver
from iadmm_backends.problem.history import Phase
from iadmm_backends.problem.options import Options
from iadmm_backends.problem.results import Solution

NODE_STEPS = 5000  # after which it is cheaper to branch; the root and the leaves get more
ALL_STEPS = Options.max_iter
_OF_THE_TOLERANCE = 0.25  # for each solve: a bound and an incumbent must both fit within it
_GRACE = 0.5  # seconds beyond the limit, for the solve that turns integers into an incumbent
_NO_TIME = 1e-9


class Budget:
    """`max_iter` counts nodes here."""

    def __init__(self, options: Options) -> None:
        self.options, self.started, self.nodes = options, time.perf_counter(), 0
        self._deadline = self.started + (options.time_limit or math.inf)
        tol = _OF_THE_TOLERANCE * options.tol
        self._own = replace(options, tol=tol, max_iter=NODE_STEPS, time_limit=None, callback=None)
        self._work: dict[str, Phase] = {}
        self.methods: set[str] = set()
        """The `solver_name` of each solve."""
        self.halted = ""
        """The `reason` of a `Solution`, once the search must stop."""

    @property
    def names_a_method(self) -> bool:
        """Such a choice was made for the problem as written, and may not suit a reformulation."""
        return isinstance(self.options.finish, str) or self.options.route != "auto"

    @property
    def seconds_left(self) -> float:
        return max(self._deadline - time.perf_counter(), _NO_TIME)

    @property
    def nodes_left(self) -> int:
        return int(self.options.max_iter) - self.nodes

    def is_spent(self) -> bool:
        if not self.halted and time.perf_counter() >= self._deadline:
            self.halted = "time_limit"
        elif not self.halted and self.nodes_left <= 0:
            self.halted = "max_iter"
        return bool(self.halted)

    def solve(
        self, solver: Solver, steps: int, is_derived: bool = False, is_leaf: bool = False
    ) -> Solution:
        left = self.seconds_left + _GRACE * is_leaf
        options = self._own
        if left < math.inf or steps != options.max_iter:
            options = replace(options, max_iter=steps, time_limit=left if left < math.inf else None)
        if is_derived and self.names_a_method:
            options = replace(options, finish=bool(options.finish), route="auto")
        solution = solver.solve(options)
        self.methods.add(solution.method or "IADMM")
        for phase in solution.history.phases:
            self.record(phase)
        return solution

    def record(self, phase: Phase) -> None:
        method, steps, seconds = self._work.get(phase.method, (phase.method, 0, 0.0))
        self._work[method] = Phase(method, steps + phase.iterations, seconds + phase.seconds)

    @property
    def phases(self) -> list[Phase]:
        """The totals of each method, in the order of their first use."""
        return list(self._work.values())
