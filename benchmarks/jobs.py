"""Jobs that build a model and solve it, with us or with CVXPY."""

import sys
from functools import partial

import cvxpy
import numpy as np

import iadmm_model as im
from benchmarks.rows import Row

TITLES = {"CLARABEL": "Clarabel", "HIGHS": "HiGHS"}
ACCURACY = 1e-6
TOLERANCES = 10.0 ** -np.arange(1, 13)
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


def by_default(model, solver="CLARABEL", **options):
    """One peer, with its default tolerances."""
    job = partial(solve, cvxpy, model, solver=solver, **options)
    return {f"CVXPY + {TITLES.get(solver, solver)}": job}


def ladder(fit):
    """A specialist's job `fit(tol, *data)` at each tolerance, from loose to tight."""
    return [partial(fit, tol) for tol in TOLERANCES]


def cost(model, values, *data, slack=ACCURACY):
    """The objective at any solver's values. It is infinite where they break a constraint."""
    problem, *variables = model(im, *data)
    for variable, value in zip(variables, values, strict=True):
        variable.value = np.reshape(value, variable.shape)
    is_feasible = all(np.max(rule.violation()) <= slack for rule in problem.constraints)
    return problem.objective.value if is_feasible else np.inf


def at_equal_cost(name, model, peers, **fields):
    """A row whose answers are the values of the model's variables, and are judged by their cost."""
    defaults = {"value": partial(cost, model), "tolerance": ACCURACY, "least": True}
    return Row(name, ours(model), peers, **defaults | fields)


def of_family(cp, model, objective, *others):
    """The model of a row whose data begins with a pair from `problems.families`."""
    return model(cp)


def family_row(name, data, peers, **fields):
    def value(values, model, objective, *others):
        return objective(*values)

    return at_equal_cost(name, of_family, peers, data=data, value=value, **fields)


def end_threads():
    """A forked process has none of its parent's threads, and HiGHS would spin in wait for them."""
    if highspy := sys.modules.get("highspy"):
        highspy.Highs.resetGlobalScheduler(True)


def load_solvers():
    """Both libraries import much on first use, which no row should pay for."""

    def model(cp, is_curved):
        x = cp.Variable(3)
        rules = [cp.sum(x) == 1, x >= 0] + [cp.norm2(x) <= 0.7, cp.exp(x) <= 2] * is_curved
        return cp.Problem(cp.Minimize(cp.norm1(x - np.arange(3))), rules)

    for is_curved, solvers in ((False, ("OSQP", "HIGHS")), (True, ("CLARABEL", "SCS"))):
        solve(im, model, is_curved)
        solve(im, model, is_curved, finish="interior_point")
        for solver in set(solvers) & set(cvxpy.installed_solvers()):
            solve(cvxpy, model, is_curved, solver=solver)
    end_threads()
