"""Small models

Here the fixed costs are nearly all. The applied models are 18 families with cones or nested atoms,
each at three sizes, beside Clarabel with its defaults. An idle constraint is one that is never
active, added to five LPs and QPs. Nearly all the time of a new process is imports.
"""

import os
import subprocess
import sys
from functools import partial

import numpy as np

import iadmm_model as im
from benchmarks import jobs
from benchmarks.rows import Row, Set
from problems import families, idle_constraint, synthetic
from problems.applied_models import FAMILIES

FIRST_SOLVE = """
import numpy as np
import {0} as cp
rng = np.random.default_rng(0)
A, b, x = rng.standard_normal((200, 100)), rng.standard_normal(200), cp.Variable(100)
problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + 10 * cp.norm1(x)))
problem.solve()
assert problem.status == "optimal"
"""


def applied(name, size):
    def model(cp):
        return FAMILIES[name](cp, np.random.default_rng(size), size)

    return Row(
        f"{name}, size {size}", jobs.ours(model), jobs.by_default(model), floor=1e-2, target=1.5
    )


def lasso():
    A, b = synthetic.regression(40, 20, features=5)
    return families.elastic_net(A, b, 0.1 * np.abs(A.T @ b).max())


def portfolio(cp, n=20):
    rng, w = np.random.default_rng(0), cp.Variable(n)
    factors, returns = rng.standard_normal((n, 4)), rng.random(n)
    risk = factors @ factors.T + np.diag(rng.uniform(0.5, 2, n))
    cost = cp.quad_form(w, risk) - returns @ w
    return cp.Problem(cp.Minimize(cost), [cp.sum(w) == 1, w >= 0]), w


def idle(kind):
    def job(base, kind):
        return jobs.ours(partial(idle_constraint.model, base=base, idle=idle_constraint.IDLE[kind]))

    return [
        Row(
            name,
            job(base, kind),
            {"the model without it": job(base, "none")},
            target=1.5,
            yardstick=True,
        )
        for name, base in idle_constraint.BASES.items()
    ]


def half_planes(count, cp):
    x, y = cp.Variable(2 * count), np.random.default_rng(0).normal(size=2 * count)
    rules = [x[2 * i] + x[2 * i + 1] <= 1 for i in range(count)]
    return cp.Problem(cp.Minimize(cp.sum_squares(x - y)), rules)


def new_process(module):
    env = dict(os.environ)
    env.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    subprocess.run([sys.executable, "-c", FIRST_SOLVE.format(module)], env=env, check=True)


def warm_up():
    for module in (im.__name__, "cvxpy"):
        new_process(module)


def rows(quick):
    sizes = (1,) if quick else (1, 2, 3)
    yield Set(
        "small applied models with cones",
        [applied(n, size) for n in FAMILIES for size in sizes],
        target=0.6,
    )
    solvers = "CLARABEL", "OSQP", "SCS"
    peers = jobs.by_cvxpy(jobs.of_family, *solvers)
    yield jobs.family_row("LASSO of 20 variables", lasso, peers, target=0.33)
    peers = jobs.by_cvxpy(portfolio, *solvers)
    yield jobs.at_equal_cost("portfolio of 20 variables", portfolio, peers, target=0.33)
    for kind in ("ball", "log-sum-exp"):
        yield Set(f"an idle {kind}", idle(kind))
    count = 200 if quick else 1000
    name = f"{count:,} scalar constraints in a loop"
    yield jobs.beside_cvxpy(name, partial(half_planes, count), target=0.1, cap=4)
    ours, peer = partial(new_process, im.__name__), {"CVXPY": partial(new_process, "cvxpy")}
    yield Row("a first LASSO in a new process", ours, peer, tolerance=None, target=1)
