"""Geometric and quasiconvex programs. CVXPY reduces them to convex ones, which we solve."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Inequality
from cvxpy.reductions.dgp2dcp.dgp2dcp import Dgp2Dcp
from cvxpy.reductions.solution import failure_solution

from iadmm_backends.problem.options import Options
from iadmm_model.compatibility import IADMM, options_from
from iadmm_model.expressions.data import dense

_BISECTION = ("low", "high", "eps", "max_iters", "max_iters_interval_search", "verbose")
_UNUSED = ("solver", "warm_start")
_PATIENCE = 300  # steps; a clear case of either kind takes some tens
cvxpy_solve = cp.Problem._solve

bisecting: ContextVar[Options | None] = ContextVar("bisecting", default=None)
"""The options for the solves of a bisection, to which CVXPY passes only the solver's name."""


def geometric(problem: cp.Problem, solve: Callable[[cp.Problem], Any]) -> Any:
    for parameter in problem.parameters():
        if parameter.value is None:
            raise cp.error.ParameterError(f"the parameter {parameter.name()} has no value")
    if not problem.is_dgp():
        raise cp.error.DGPError("the problem does not follow the rules of geometric programming")
    if problem.is_mixed_integer():  # the reduction would drop the attribute
        raise cp.error.SolverError("gp=True takes no integer variables; use FiniteSet for them")
    reduction = Dgp2Dcp(problem)
    convex = reduction.reduce()
    solve(convex)
    problem.unpack(reduction.retrieve(convex.solution))
    problem._solver_stats, problem._compilation_time = convex.solver_stats, convex.compilation_time
    return problem.value


def quasiconvex(problem: cp.Problem, keywords: dict[str, Any]) -> Any:
    own = {name: keywords[name] for name in _BISECTION if name in keywords}
    ours = {name: value for name, value in keywords.items() if name not in (*own, *_UNUSED)}
    token = bisecting.set(options_from(ours, False))
    try:
        return cvxpy_solve(problem, solver=IADMM, qcp=True, **own)
    finally:
        bisecting.reset(token)


def feasibility(problem: cp.Problem, solve: Callable[..., str], options: Options) -> Any:
    """A step of a bisection. `solve` returns the status, and does not warn.

    CVXPY writes the open level sets of `ceil` and the like as closed ones, and counts on a point
    well inside. So the inequalities get the widest margin, up to 1. The last steps are barely
    feasible or barely not, which is slow to prove. There the margin may be negative, and decides.
    """
    margin = cp.Variable()
    inequalities = [c for c in problem.constraints if isinstance(c, Inequality | cp.PSD)]
    rules = [_tightened(c, margin) for c in problem.constraints] + [margin <= 1]
    widest = cp.Problem(cp.Maximize(margin), [*rules, margin >= 0])
    status = solve(widest, replace(options, max_iter=min(options.max_iter, _PATIENCE)))
    if status == cp.USER_LIMIT:
        status = solve(widest := cp.Problem(widest.objective, rules), options)
        if status == cp.USER_LIMIT:  # which CVXPY would take for a proof of feasibility
            raise cp.error.SolverError("a step of the bisection reached its limit")
        if status == cp.OPTIMAL and margin.value < -options.tol * _largest_side(inequalities):
            status = cp.INFEASIBLE
    problem._status, problem._value = status, 0.0 if status == cp.OPTIMAL else math.inf
    problem._solution = widest.solution if status == cp.OPTIMAL else failure_solution(status)
    return problem.value


def _tightened(c: cp.Constraint, margin: cp.Variable) -> cp.Constraint:
    if isinstance(c, cp.PSD):
        return c.args[0] - margin * np.eye(c.args[0].shape[-1]) >> 0
    return c.args[0] <= c.args[1] - margin if isinstance(c, Inequality) else c


def _largest_side(inequalities: list[cp.Constraint]) -> float:
    sizes = (np.abs(dense(side.value)) for c in inequalities for side in c.args)
    return max((np.max(size, where=np.isfinite(size), initial=0.0) for size in sizes), default=0.0)
