"""Many solves

A row of re-solves leaves out the first solve, on both sides. The control QP has 128 variables.
"""

from functools import partial

import cvxpy
import numpy as np
import psutil

import iadmm_model as im
from benchmarks import jobs
from benchmarks.rows import Figure, Prepared, Row
from problems import repeated_models as models


def control_loop(cp, **options):
    model = models.control(cp)
    models.closed_loop(model, 1, **options)
    return partial(models.closed_loop, model, 200, **options)


def later_solves(sequence, cp, **options):
    problems = sequence(cp)
    next(problems).solve(**options)
    return lambda: [problem.solve(**options) for problem in problems]


def resolving(name, make, solvers, **fields):
    peers = {
        f"CVXPY + {jobs.TITLES.get(solver, solver)}": [
            Prepared(partial(make, cvxpy, solver=solver, **options))
            for options in jobs.LADDERS[solver]
        ]
        for solver in solvers
    }
    return Row(name, Prepared(partial(make, im)), peers, **fields)


def batch(count):
    def data():
        pairs = [models.regression(30, 50, seed) for seed in range(count)]
        return [np.array(part) for part in zip(*pairs, strict=True)]

    def build(cp):
        A, b = cp.Parameter((30, 50)), cp.Parameter(30)
        problem, weight, x = models.lasso(cp, A, b)
        weight.value = 0.15
        return problem, A, b, x

    def ours(matrices, targets):
        problem, A, b, x = build(im)
        return problem.solve_many({A: matrices, b: targets}, workers=1)[x]

    def theirs(matrices, targets):
        (problem, A, b, x), found = build(cvxpy), []
        for A.value, b.value in zip(matrices, targets, strict=True):
            problem.solve()
            found.append(x.value)
        return np.array(found)

    def costs(X, matrices, targets):
        errors = np.einsum("kij,kj->ki", matrices, X) - targets
        return (errors**2).mean(axis=1) / 2 + 0.15 * np.abs(X).sum(axis=1)

    name, peer = f"{count} LASSOs of 30 x 50, each with its own matrix", {"a CVXPY loop": theirs}
    return Row(name, ours, peer, data=data, value=costs, tolerance=1e-4, cap=4)


def gradient():
    def data():
        A, b = models.regression(500, 5000)
        problem, weight, _ = models.lasso(im, A, b)
        weight.value = models.path_weights(A, b)[50]
        return [problem]

    def solve(problem):
        problem.solve(warm_start=False, requires_grad=True)
        return problem.backward

    name, peer = "gradient in a LASSO's weight, 500 x 5,000", {"our solve": solve}
    return Row(name, Prepared(solve), peer, data=data, tolerance=None, yardstick=True)


def memory_growth(count):
    x, a, held = im.Variable(5), im.Parameter(5), []
    problem = im.Problem(im.Minimize(im.sum_squares(x - a)), [x[:3].sum() == 1, x >= 0, x <= 0.9])
    for values in np.random.default_rng(0).normal(size=(10, count // 10, 5)):
        for a.value in values:
            problem.solve()
        held.append(psutil.Process().memory_info().rss)
    return (held[-1] - held[0]) / 1e6


def rows(quick):
    yield resolving("control loop, 200 steps", control_loop, ["OSQP"], tolerance=1e-4, target=0.15)
    for name, sequence in (
        ("friction cones of 12 variables, 99 re-solves", models.friction_cones),
        ("efficient frontier of 20 assets, 99 re-solves", models.frontier),
        ("descent guidance, 19 re-solves", models.descent_guidance),
    ):
        yield resolving(name, partial(later_solves, sequence), ["CLARABEL", "SCS"], target=0.33)
    yield batch(50 if quick else 300)
    yield gradient()


def full_rows():
    yield Figure(
        "MB gained over 100,000 re-solves", partial(memory_growth, 100_000), at_most=1, limit=300
    )
