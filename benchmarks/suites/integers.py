"""Integers

Both sides prove a gap of 1e-6. CVXPY passes no exponential cone to SCIP, so it fails on the
logistic loss. We and CVXPY both hand a linear model to HiGHS.
"""

from functools import partial

import cvxpy

import iadmm_model as im
from benchmarks import jobs
from benchmarks.rows import Row, Set
from problems import integer_models as models

SCIP = {"solver": "SCIP", "scip_params": {"limits/gap": 1e-6}}
HIGHS = {"solver": "HIGHS", "mip_rel_gap": 1e-6}


def ours(model):
    problem = model(im)
    problem.solve()
    if problem.status != "optimal":
        raise RuntimeError(problem.status)
    return problem.value, problem.solver_stats.nodes


def theirs(model, options):
    """SCIP calls a stop at its gap inaccurate, so only the value is judged."""
    return model(cvxpy).solve(**options), None


def row(name, model, options, **fields):
    peer = {f"CVXPY + {'SCIP' if options is SCIP else 'HiGHS'}": partial(theirs, model, options)}
    if options is SCIP:
        fields["remark"] = lambda answer: f"Nodes: {answer[1]:,}"
    return Row(name, partial(ours, model), peer, value=lambda a: a[0], tolerance=1e-4, **fields)


def warm_up():
    for options in (SCIP, HIGHS):
        theirs(partial(models.knapsack, items=5), options)
    ours(models.logistic_subset)


def rows(quick):
    curved = list(models.CURVED.items())[:: 5 if quick else 1]
    members = [row(name, model, SCIP, target=3) for name, model in curved]
    yield Set("integer models that are not linear", members, target=0.3, listed=True)
    units, items = (4, 15) if quick else (10, 40)
    model = partial(models.unit_commitment, units=units, hours=24, is_linear=True)
    yield row(f"linear unit commitment, {units} x 24", model, HIGHS, target=1.3, cap=5)
    yield row(f"knapsack, 5 x {items}", partial(models.knapsack, items=items), HIGHS, target=1.3)
    wide = partial(models.wide_subset, columns=(columns := 200 if quick else 1000))
    peer = {"our solve of its relaxation": jobs.ours(partial(wide, bounds=(0, 1)))}
    name, job = f"best 10 of {columns:,} regressors", jobs.ours(partial(wide, boolean=True))
    yield Row(name, job, peer, tolerance=None, yardstick=True, target=5000)


def full_rows():
    model = partial(models.unit_commitment, units=20, hours=24, is_linear=True)
    yield row("linear unit commitment, 20 x 24", model, HIGHS, target=1.3, cap=30)
    yield row("knapsack, 5 x 60", models.knapsack, HIGHS, target=1.3, cap=30)
