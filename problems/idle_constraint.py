"""LPs and QPs, and curved constraints that are never active in them."""

import numpy as np
import scipy.sparse as sp


def dense_lp(cp, rng, n=60):
    A, x = rng.standard_normal((3 * n, n)), cp.Variable(n)
    return x, -rng.random(3 * n) @ A @ x, [A @ x <= rng.random(3 * n)]


def sparse_lp(cp, rng, n=900):
    A = sp.random_array((n // 3, n), density=5 / n, rng=rng) + sp.eye_array(n // 3, n)
    x = cp.Variable(n)
    return x, rng.random(n) @ x, [A @ x == A @ rng.random(n), x >= 0]


def transport(cp, rng, n=25):
    plan, mass = cp.Variable((n, n)), rng.uniform(1, 2, n)
    rules = [cp.sum(plan, axis=1) == mass, cp.sum(plan, axis=0) == mass[::-1], plan >= 0]
    return cp.vec(plan, order="C"), cp.sum(cp.multiply(rng.random((n, n)), plan)), rules


def portfolio(cp, rng, n=150):
    factors, w = rng.standard_normal((15, n)), cp.Variable(n)
    risk = cp.sum_squares(factors @ w) + cp.sum_squares(cp.multiply(rng.random(n), w))
    return w, risk - rng.standard_normal(n) @ w, [cp.sum(w) == 1, w >= 0, w <= 0.1]


def control(cp, rng, steps=40):
    A, B = np.eye(6) + 0.05 * rng.standard_normal((6, 6)), rng.standard_normal((6, 2))
    X, U = cp.Variable((6, steps + 1)), cp.Variable((2, steps))
    rules = [X[:, 0] == 2, X[:, 1:] == A @ X[:, :-1] + B @ U, U <= 0.4, U >= -0.4]
    return cp.vec(U, order="C"), cp.sum_squares(X) + cp.sum_squares(U), rules


BASES = {build.__name__: build for build in (dense_lp, sparse_lp, transport, portfolio, control)}
IDLE = {
    "none": lambda cp, x: [],
    "ball": lambda cp, x: [cp.norm(x) <= 1000],
    "log-sum-exp": lambda cp, x: [cp.log_sum_exp(x) <= 100],
}


def model(cp, base, idle):
    x, cost, rules = base(cp, np.random.default_rng(0))
    return cp.Problem(cp.Minimize(cost), rules + idle(cp, x))
