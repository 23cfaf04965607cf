"""The name "IADMM" among CVXPY's solvers.

CVXPY hands a solver its cone form, in which a norm's prox and a data matrix are lost. So the name
is caught where a solve begins, and the problem takes the route through expressions.
"""

from __future__ import annotations

import functools
import inspect
from typing import Any

import cvxpy as cp
from cvxpy.reductions.solvers import defines
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from iadmm_model.compatibility import IADMM
from iadmm_model.cvxpy.solving import solve


class Listing(ConicSolver):
    """The entry that `installed_solvers` finds. It takes no cones, so CVXPY never chooses it."""

    def name(self) -> str:
        return IADMM

    def import_solver(self) -> None:
        return

    def can_solve(self, problem_form: Any) -> bool:
        return False

    def cite(self, data: Any) -> str:
        return ""

    def apply(self, *args: Any, **options: Any) -> Any:
        raise cp.error.SolverError(f"{IADMM} reads expressions, and has no problem data")

    invert = solve_via_data = apply


def register() -> None:
    if IADMM in defines.SOLVER_MAP_CONIC:
        return
    original = cp.Problem._solve
    after_solver = list(inspect.signature(original).parameters)[2:]  # they differ by version

    @functools.wraps(original)
    def dispatch(problem: cp.Problem, solver: Any = None, *args: Any, **options: Any) -> Any:
        if not (isinstance(solver, str) and solver.upper() == IADMM):
            return original(problem, solver, *args, **options)
        options.update(zip(after_solver, args, strict=False))
        value = solve(problem, **options)
        if problem.solver_stats:
            problem.solver_stats.solver_name = IADMM
        return value

    cp.Problem._solve, cp.IADMM = dispatch, IADMM
    cp.Problem.register_solve("iadmm", solve)
    defines.SOLVER_MAP_CONIC[IADMM] = Listing()
    defines.INSTALLED_SOLVERS.append(IADMM)
