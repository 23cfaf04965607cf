"""A QP or an LP of `datasets` as a model, and the score of an answer to it."""

import warnings

import numpy as np

import iadmm_model as im

LIMIT = 60.0


def model(program):
    x = im.Variable(program.q.size)
    cost = program.q @ x + program.r
    if program.P.nnz:
        cost += 0.5 * im.quad_form(x, im.psd_wrap(program.P))
    rows = program.A @ x
    return im.Problem(im.Minimize(cost), [program.lower <= rows, rows <= program.upper]), x


def ours(program):
    problem, x = model(program)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(time_limit=LIMIT)
    return problem.status, x.value


def score(program, expected, status, x):
    """One of "right", "false" and "failed"."""
    if status not in ("optimal", "infeasible", "unbounded"):
        return "failed"
    if status != "optimal" or expected["status"] != "optimal":
        return "right" if status == expected["status"] else "false"
    optimum, rows = float(expected["optimum"]), program.A @ x
    excess = (program.objective(x) - optimum) / max(1.0, abs(optimum))
    inside = (rows >= program.lower - 1e-4 * (1 + np.abs(program.lower))) & (
        rows <= program.upper + 1e-4 * (1 + np.abs(program.upper))
    )
    if not (inside.all() and excess <= 1e-4):
        return "false"
    return "right" if excess >= -1e-4 else "failed"
