"""Small models, where the overhead is all: one built and solved, an MPC, and a new process."""

import os
import subprocess
import sys

import cvxpy
import numpy as np

import iadmm_model as im
from benchmarks import race, report
from problems import families, synthetic
from problems.control_loop import closed_loop, controller

FIRST_SOLVE = """
import numpy as np
import {0} as cp
rng = np.random.default_rng(0)
A, b, x = rng.standard_normal(({1}, {2})), rng.standard_normal({1}), cp.Variable({2})
problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + 10 * cp.norm1(x)))
problem.solve()
assert problem.status == "optimal"
"""


def portfolio(n=20):
    rng = np.random.default_rng(0)
    factors, returns = rng.standard_normal((n, 4)), rng.random(n)
    risk = factors @ factors.T + np.diag(rng.uniform(0.5, 2, n))

    def model(cp):
        w = cp.Variable(n)
        cost = cp.quad_form(w, risk) - returns @ w
        return cp.Problem(cp.Minimize(cost), [cp.sum(w) == 1, w >= 0]), w

    def objective(w):
        return w @ risk @ w - returns @ w if max(abs(w.sum() - 1), -w.min()) <= 1e-6 else np.inf

    return race.Race(model, objective)


def _mpc():
    states, costs = closed_loop()

    def loop(module, **options):
        control = controller(module)
        return lambda: [control(state, **options)[0] for state in states]

    theirs = [
        loop(cvxpy, solver="OSQP", eps_abs=tol, eps_rel=tol, polishing=polishing)
        for tol in (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
        for polishing in (False, True)
    ]
    ours, *others = (
        seconds / len(states) if np.abs(found / costs - 1).max() <= race.ACCURACY else np.inf
        for seconds, found in report.side_by_side(loop(im), *theirs, budget=20.0)
    )
    race.within("MPC of 118 variables, one re-solve", ours, ("CVXPY + OSQP", min(others)), 0.15)


def _new_process(m, n):
    def process(module):
        command = [sys.executable, "-c", FIRST_SOLVE.format(module, m, n)]
        env = dict(os.environ)
        env.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        return lambda: subprocess.run(command, env=env, check=True)

    runs = process("iadmm_model"), process("cvxpy")
    (ours, _), (theirs, _) = report.side_by_side(*runs, budget=12.0)
    race.within(f"a new process, LASSO {m} x {n:,}", ours, ("CVXPY", theirs), 1)


def main(quick=False):
    race.header("Small models")
    A, b = synthetic.regression(40, 20, features=5)
    for name, contest in (
        ("LASSO", race.Race(*families.elastic_net(A, b, 0.1 * np.abs(A.T @ b).max()))),
        ("portfolio", portfolio()),
    ):
        times = contest.cvxpy()
        race.within(f"{name} of 20 variables, built and solved", *times, 0.33)
    _mpc()
    for shape in ((40, 20), (200, 100), (200, 1000), (500, 2000)):
        _new_process(*shape)
