"""Jobs that build a model and solve it, with us or with CVXPY."""

from functools import partial

import cvxpy

import iadmm_model as im
from benchmarks.rows import Row

TITLES = {"CLARABEL": "Clarabel", "HIGHS": "HiGHS"}
LADDERS = {
    "CLARABEL": [
        {"tol_gap_abs": tol, "tol_gap_rel": tol, "tol_feas": tol} for tol in (1e-6, 1e-8, 1e-10)
    ],
    "OSQP": [{"eps_abs": tol, "eps_rel": tol, "max_iter": 10**6} for tol in (1e-4, 1e-6, 1e-8)],
    "SCS": [{"eps_abs": tol, "eps_rel": tol} for tol in (1e-4, 1e-5, 1e-6, 1e-8)],
}


def solve(cp, model, *data, **options):
    """`model(cp, *data)` returns a problem, whose optimal value is the answer. If it returns a
    problem and variables, their values are the answer."""
    built = model(cp, *data)
    problem, *variables = built if isinstance(built, tuple) else (built,)
    problem.solve(**options)
    if problem.status != "optimal":
        raise RuntimeError(problem.status)
    return [variable.value for variable in variables] or problem.value


def ours(model, **options):
    return partial(solve, im, model, **options)


def by_cvxpy(model, *solvers):
    """The peers, each with its tolerances from loose to tight."""
    return {
        f"CVXPY + {TITLES.get(solver, solver)}": [
            partial(solve, cvxpy, model, solver=solver, **options)
            for options in LADDERS.get(solver, [{}])
        ]
        for solver in solvers
    }


def beside_cvxpy(name, model, solvers=("CLARABEL",), **fields):
    """The row of a model that is written once for both languages."""
    return Row(name, ours(model), by_cvxpy(model, *solvers), **fields)
