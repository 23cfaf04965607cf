"""Seeded models, written in either language. `x` may be a variable in other units or order."""

from types import SimpleNamespace

import cvxpy
import numpy as np

from problems.random_expressions import spelled_out

M, N = 14, 8


def data(seed):
    rng = np.random.default_rng(seed)
    A, G, inside = rng.normal(size=(M, N)), rng.normal(size=(M, N)), rng.uniform(0.5, 1.5, N)
    R, E = rng.normal(size=(N, 3)), rng.normal(size=(2, N))
    b, h = A @ inside + rng.normal(size=M), G @ inside + rng.uniform(0.1, 1, M)
    c = -G.T @ (rng.random(M) * (rng.random(M) < 0.8))
    return SimpleNamespace(A=A, b=b, G=G, h=h, c=c, P=R @ R.T, E=E, e=E @ inside, inside=inside)


def _rank(cp, e):
    return getattr(cp, "rank_loss", spelled_out(cp)["rank_loss"])(e)


# Each gives the cost, the `(left, right)` of each inequality, and those of each equality.
MODELS = {
    "lp": lambda cp, x, d: (d.c @ x, [(d.G @ x, d.h)], [(d.E @ x, d.e)]),
    "singular qp": lambda cp, x, d: (
        cp.quad_form(x, cp.psd_wrap(d.P)) + d.c @ x,
        [(d.G @ x, d.h), (-x, 0.0)],
        [(d.E @ x, d.e)],
    ),
    "least squares": lambda cp, x, d: (cp.sum_squares(d.A @ x - d.b), [(x, 1.0)], []),
    "lasso": lambda cp, x, d: (cp.sum_squares(d.A @ x - d.b) + 8 * cp.norm1(x), [], []),
    "svm": lambda cp, x, d: (cp.sum(cp.pos(1 - d.A @ x)) + cp.sum_squares(x), [], []),
    "rank": lambda cp, x, d: (_rank(cp, d.A @ x - d.b) + 0.1 * cp.norm1(x), [], []),
    "tv": lambda cp, x, d: (cp.norm2(d.A @ x - d.b) + cp.tv(x), [], [(cp.sum(x), 5.0)]),
    "logistic": lambda cp, x, d: (cp.sum(cp.logistic(d.A @ x)) + 0.3 * cp.norm1(x), [], []),
    "basis pursuit": lambda cp, x, d: (cp.norm1(x), [], [(d.A[:4] @ x, d.b[:4])]),
    "minimax": lambda cp, x, d: (cp.norm_inf(d.A @ x - d.b), [(d.G @ x, d.h)], []),
    "ball": lambda cp, x, d: (d.c @ x, [(cp.norm2(d.A @ x - d.b), 6.0)], []),
    "cone": lambda cp, x, d: (d.c @ x, [(cp.norm2(d.A @ x - d.b) - d.E[0] @ x / 4, 7.0)], []),
    "entropy": lambda cp, x, d: (-cp.sum(cp.entr(x)), [(d.G @ x, d.h)], [(d.E @ x, d.e)]),
    "barrier": lambda cp, x, d: (d.c @ x - cp.sum(cp.log(d.h - d.G @ x)), [(cp.abs(x), 3.0)], []),
    "nested": lambda cp, x, d: (
        cp.log_sum_exp(cp.square(d.A @ x - d.b) / 4),
        [(cp.sum(cp.exp(x)), 20.0)],
        [],
    ),
}


def problem(cp, name, x, d, cost_unit=1.0, row_unit=1.0):
    cost, below, equal = MODELS[name](cp, x, d)
    constraints = [row_unit * left <= row_unit * right for left, right in below]
    constraints += [row_unit * left == row_unit * right for left, right in equal]
    return cp.Problem(cp.Minimize(cost_unit * cost), constraints)


def reference(name, d):
    """The optimum by Clarabel, with the problem and its variable for judging other points."""
    x = cvxpy.Variable(N)
    theirs = problem(cvxpy, name, x, d)
    theirs.solve(solver="CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    assert theirs.status == "optimal"
    return theirs.value, theirs, x
