"""Ordinary models, each written in several equivalent ways.

A model takes the modelling module, the name of a spelling and a `size`, by which the benchmark's
dimensions are multiplied. It is also solved through the CVXPY bridge, in its first spelling.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

BRIDGE = "bridge"


class Written(NamedTuple):
    """A problem, with the parts of its solution that are unique and that all spellings share."""

    problem: Any
    point: Any = None
    """An expression."""
    duals: Callable[[], Any] | None = None


class Model(NamedTuple):
    build: Callable[[Any, str, float], Written]
    spellings: tuple[str, ...]


MODELS: dict[str, Model] = {}


def model(*spellings: str):
    def register(build):
        MODELS[build.__name__] = Model(build, (*spellings, BRIDGE))
        return build

    return register


def written(name: str, spelling: str, size: float = 1.0) -> tuple[Written, Callable[..., float]]:
    """The model, and the call that solves it."""
    build, spellings = MODELS[name]
    if spelling != BRIDGE:
        import iadmm_model

        found = build(iadmm_model, spelling, size)
        return found, found.problem.solve
    import cvxpy

    import iadmm_model.cvxpy

    found = build(cvxpy, spellings[0], size)
    return found, lambda **options: found.problem.solve(method="iadmm", **options)


def _sizes(size, *full):
    return [max(round(size * n), 3) for n in full]


def _least(cp, objective, constraints=(), point=None, priced=()):
    """The duals are those of the `priced` constraints, end to end."""

    def duals():
        return np.concatenate([np.ravel(c.dual_value) for c in priced])

    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    return Written(problem, point, duals if priced else None)


def _regression(m, n):
    """Correlated features, of which a tenth matter."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((m, n)) + 0.5 * rng.standard_normal((m, 1))
    truth = rng.standard_normal(n) * (np.arange(n) % 10 == 0)
    return A, A @ truth + 0.5 * rng.standard_normal(m)


def _classification(m, n):
    A, score = _regression(m, n)
    return A, np.sign(score + np.random.default_rng(1).standard_normal(m))


def _signal(n):
    rng = np.random.default_rng(0)
    return np.cumsum(rng.standard_normal(n) * (rng.random(n) < 0.02)) + rng.standard_normal(n)


def _differences(n, order=1):
    D = sp.eye_array(n, format="csr")
    for _ in range(order):
        D = D[1:] - D[:-1]
    return D


# Regression and classification


@model("plain", "residual", "epigraph", "split", "transposed", "idle", "square of norm")
def lasso(cp, how, size):
    A, b = _regression(*(shape := _sizes(size, 300, 1500)))
    x, weight, rules = cp.Variable(shape[1]), 0.1 * abs(A.T @ b).max(), []
    penalty = cp.norm1(x)
    if how == "split":
        u, v = cp.Variable(x.size, nonneg=True), cp.Variable(x.size, nonneg=True)
        x, penalty = u - v, cp.sum(u + v)
    elif how == "epigraph":
        t = cp.Variable(x.size)
        penalty, rules = cp.sum(t), [-t <= x, x <= t]
    elif how == "idle":
        rules = [cp.sum(x) <= 1e4]
    misfit = x @ A.T - b if how == "transposed" else A @ x - b
    if how == "residual":
        r = cp.Variable(b.size)
        misfit, rules = r, [r == misfit]
    loss = cp.norm(misfit) ** 2 if how == "square of norm" else cp.sum_squares(misfit)
    return _least(cp, 0.5 * loss + weight * penalty, rules, x)


@model("plain", "stacked", "multiplied out", "residual", "epigraph")
def ridge(cp, how, size):
    A, b = _regression(*(shape := _sizes(size, 2000, 300)))
    x, r, t = cp.Variable(shape[1]), cp.Variable(b.size), cp.Variable()
    if how == "stacked":
        return _least(cp, cp.sum_squares(cp.hstack([A @ x - b, 2 * x])), point=x)
    if how == "multiplied out":
        form = cp.quad_form(x, A.T @ A + 4 * np.eye(x.size))
        return _least(cp, form - 2 * (b @ A) @ x + b @ b, point=x)
    if how == "residual":
        return _least(cp, cp.sum_squares(r) + 4 * cp.sum_squares(x), [A @ x - r == b], x)
    if how == "epigraph":
        return _least(cp, t + 4 * cp.sum_squares(x), [cp.sum_squares(A @ x - b) <= t], x)
    return _least(cp, cp.sum_squares(A @ x - b) + 4 * cp.sum_squares(x), point=x)


@model("multiply", "diag", "sparse diag", "weighted squares", "scaled data")
def weighted_least_squares(cp, how, size):
    A, b = _regression(*(shape := _sizes(size, 2000, 200)))
    x, w = cp.Variable(shape[1], nonneg=True), np.linspace(0.5, 2.0, b.size)
    if how == "weighted squares":
        return _least(cp, w**2 @ cp.square(A @ x - b), point=x)
    if how == "scaled data":
        return _least(cp, cp.sum_squares((w[:, None] * A) @ x - w * b), point=x)
    if how == "multiply":
        return _least(cp, cp.sum_squares(cp.multiply(w, A @ x - b)), point=x)
    W = cp.diag(w) if how == "diag" else sp.diags_array(w)
    return _least(cp, cp.sum_squares(W @ (A @ x - b)), point=x)


@model("constraints", "bounds", "norm", "absolute value", "matrix", "loop")
def bounded_least_squares(cp, how, size):
    A, b = _regression(*(shape := _sizes(size, 1500, 400)))
    n = shape[1]
    x = cp.Variable(n, bounds=[-0.1, 0.1]) if how == "bounds" else cp.Variable(n)
    rules = {
        "constraints": lambda: [x >= -0.1, x <= 0.1],
        "bounds": list,
        "norm": lambda: [cp.norm_inf(x) <= 0.1],
        "absolute value": lambda: [cp.abs(x) <= 0.1],
        "matrix": lambda: [np.vstack([np.eye(n), -np.eye(n)]) @ x <= 0.1],
        "loop": lambda: [x[j] <= 0.1 for j in range(n)] + [x[j] >= -0.1 for j in range(n)],
    }[how]()
    return _least(cp, cp.sum_squares(A @ x - b), rules, x)


@model("plain", "epigraph", "split", "residual", "maximum")
def least_absolute_deviations(cp, how, size):
    A, b = _regression(*(shape := _sizes(size, 2000, 50)))
    x, t = cp.Variable(shape[1]), cp.Variable(b.size)
    if how == "epigraph":
        return _least(cp, cp.sum(t), [A @ x - b <= t, b - A @ x <= t], x)
    if how == "split":
        u, v = cp.Variable(b.size), cp.Variable(b.size)
        return _least(cp, cp.sum(u) + cp.sum(v), [A @ x + u - v == b, u >= 0, v >= 0], x)
    if how == "residual":
        return _least(cp, cp.norm1(t), [t == A @ x - b], x)
    misfit = A @ x - b
    loss = cp.sum(cp.maximum(misfit, -misfit)) if how == "maximum" else cp.norm1(misfit)
    return _least(cp, loss, point=x)


@model("plain", "epigraph", "inequalities", "stacked")
def chebyshev_fit(cp, how, size):
    A, b = _regression(*(shape := _sizes(size, 2000, 50)))
    x, t = cp.Variable(shape[1]), cp.Variable()
    if how == "plain":
        return _least(cp, cp.norm_inf(A @ x - b), point=x)
    rules = {
        "epigraph": [cp.abs(A @ x - b) <= t],
        "inequalities": [A @ x - b <= t, A @ x - b >= -t],
        "stacked": [np.vstack([A, -A]) @ x - t <= np.append(b, -b)],
    }[how]
    return _least(cp, t, rules, x)


@model("plain", "epigraph", "cone", "residual")
def square_root_lasso(cp, how, size):
    A, b = _regression(*(shape := _sizes(size, 300, 1000)))
    x, r, t = cp.Variable(shape[1]), cp.Variable(b.size), cp.Variable()
    penalty = 0.3 * abs(A.T @ b).max() / np.linalg.norm(b) * cp.norm1(x)
    if how == "plain":
        return _least(cp, cp.norm(A @ x - b) + penalty, point=x)
    rules = {
        "epigraph": [cp.norm(A @ x - b) <= t],
        "cone": [cp.SOC(t, A @ x - b)],
        "residual": [cp.norm(r) <= t, r == A @ x - b],
    }[how]
    return _least(cp, t + penalty, rules, x)


@model("matrix", "loop", "epigraph", "transposed")
def group_lasso(cp, how, size):
    m, groups = _sizes(size, 300, 100)
    A, b = _regression(m, 10 * groups)
    x, weight, rules = cp.Variable(10 * groups), 0.2 * abs(A.T @ b).max(), []
    if how == "loop":
        penalty = sum(cp.norm(x[10 * k : 10 * k + 10]) for k in range(groups))
    elif how == "transposed":
        penalty = cp.sum(cp.norm(cp.reshape(x, (10, groups), order="F"), axis=0))
    elif how == "epigraph":
        t = cp.Variable(groups)
        penalty, rules = cp.sum(t), [cp.norm(cp.reshape(x, (groups, 10), order="C"), axis=1) <= t]
    else:
        penalty = cp.sum(cp.norm(cp.reshape(x, (groups, 10), order="C"), axis=1))
    return _least(cp, 0.5 * cp.sum_squares(A @ x - b) + weight * penalty, rules, x)


@model("plain", "scores", "likelihood", "diag", "ones", "idle")
def logistic_regression(cp, how, size):
    A, y = _classification(*(shape := _sizes(size, 5000, 100)))
    w, c, rules = cp.Variable(shape[1]), cp.Variable(), []
    score = A @ w + c
    if how == "ones":
        both = cp.Variable(w.size + 1)
        w, score = both[:-1], np.column_stack([A, np.ones(y.size)]) @ both
    elif how == "scores":
        z = cp.Variable(y.size)
        score, rules = z, [z == score]
    elif how == "idle":
        rules = [cp.norm(w) <= 1e3]
    if how == "likelihood":
        loss = cp.sum(cp.logistic(score)) - (1.0 * (y > 0)) @ score
    else:
        loss = cp.sum(
            cp.logistic(-(cp.diag(y) @ score if how == "diag" else cp.multiply(y, score)))
        )
    return _least(cp, loss + cp.sum_squares(w), rules, w)


@model("hinge", "slacks", "bounded slacks", "maximum", "signed data")
def support_vector_machine(cp, how, size):
    A, y = _classification(*(shape := _sizes(size, 3000, 50)))
    w, c = cp.Variable(shape[1]), cp.Variable()
    margin = (y[:, None] * A) @ w + y * c if how == "signed data" else cp.multiply(y, A @ w + c)
    slack, rules = cp.maximum(0, 1 - margin) if how == "maximum" else cp.pos(1 - margin), []
    if "slacks" in how:
        slack = cp.Variable(y.size, nonneg=how == "bounded slacks")
        rules = [margin >= 1 - slack] + [slack >= 0] * (how == "slacks")
    return _least(cp, 0.5 * cp.sum_squares(w) + 0.1 * cp.sum(slack), rules, w)


@model("factored", "residual", "two products", "inequalities", "multiplied out")
def dantzig_selector(cp, how, size):
    A, b = _regression(*(shape := _sizes(size, 50, 700)))
    x, level, rules = cp.Variable(shape[1]), 0.1 * abs(A.T @ b).max(), []
    if how == "residual":
        r = cp.Variable(b.size)
        slope, rules = A.T @ r, [r == b - A @ x]
    elif how == "multiplied out":
        slope = A.T @ b - (A.T @ A) @ x
    else:
        slope = A.T @ b - A.T @ (A @ x) if how == "two products" else A.T @ (b - A @ x)
    if how == "inequalities":
        return _least(cp, cp.norm1(x), [slope <= level, slope >= -level], x)
    return _least(cp, cp.norm1(x), [cp.norm_inf(slope) <= level, *rules], x)


@model("plain", "epigraph", "split", "two inequalities")
def basis_pursuit(cp, how, size):
    A, b = _regression(*(shape := _sizes(size, 100, 600)))
    x, t = cp.Variable(shape[1]), cp.Variable(shape[1])
    if how == "split":
        u, v = cp.Variable(x.size), cp.Variable(x.size)
        fit = A @ (u - v) == b
        return _least(cp, cp.sum(u + v), [fit, u >= 0, v >= 0], u - v, [fit])
    if how == "two inequalities":
        return _least(cp, cp.norm1(x), [A @ x <= b, A @ x >= b], x)
    fit = A @ x == b
    if how == "epigraph":
        return _least(cp, cp.sum(t), [fit, cp.abs(x) <= t], x, [fit])
    return _least(cp, cp.norm1(x), [fit], x, [fit])


# Many independent columns


@model("matrix", "transposed", "flat", "columns", "variables")
def unmixing(cp, how, size):
    m, n, k = _sizes(size, 60, 30, 300)
    rng = np.random.default_rng(0)
    A = rng.random((m, n))
    B = A @ rng.dirichlet(np.full(n, 0.2), k).T + 0.01 * rng.standard_normal((m, k))
    if how == "variables":
        xs = [cp.Variable(n, nonneg=True) for _ in range(k)]
        loss = sum(cp.sum_squares(A @ x - b) for x, b in zip(xs, B.T, strict=True))
        return _least(cp, loss, point=cp.vstack(xs).T)
    if how == "flat":
        x = cp.Variable(n * k, nonneg=True)
        loss = cp.sum_squares(sp.kron(sp.eye_array(k), A, format="csr") @ x - B.T.ravel())
        return _least(cp, loss, point=cp.reshape(x, (n, k), order="F"))
    if how == "transposed":
        X = cp.Variable((k, n), nonneg=True)
        return _least(cp, cp.sum_squares(X @ A.T - B.T), point=X.T)
    X = cp.Variable((n, k), nonneg=True)
    if how == "columns":
        return _least(cp, sum(cp.sum_squares(A @ X[:, j] - B[:, j]) for j in range(k)), point=X)
    return _least(cp, cp.sum_squares(A @ X - B), point=X)


@model("matrix", "transposed", "variables", "residual")
def sparse_coding(cp, how, size):
    m, n, k = _sizes(size, 64, 128, 100)
    rng = np.random.default_rng(0)
    D, Y = rng.standard_normal((m, n)) / np.sqrt(m), rng.standard_normal((m, k))
    if how == "variables":
        xs = [cp.Variable(n) for _ in range(k)]
        costs = (cp.sum_squares(D @ x - y) + 2 * cp.norm1(x) for x, y in zip(xs, Y.T, strict=True))
        return _least(cp, sum(costs), point=cp.vstack(xs).T)
    X, R = (
        cp.Variable((k, n)).T if how == "transposed" else cp.Variable((n, k)),
        cp.Variable(Y.shape),
    )
    if how == "residual":
        return _least(cp, cp.sum_squares(R) + 2 * cp.sum(cp.abs(X)), [D @ X + R == Y], X)
    return _least(cp, cp.sum_squares(D @ X - Y) + 2 * cp.sum(cp.abs(X)), point=X)


# Signals


@model("atom", "slices", "matrix", "epigraph", "jumps")
def total_variation(cp, how, size):
    y = _signal(*_sizes(size, 20_000))
    x, t = cp.Variable(y.size), cp.Variable(y.size - 1)
    penalty, rules = {
        "atom": lambda: (cp.tv(x), []),
        "slices": lambda: (cp.sum(cp.abs(x[1:] - x[:-1])), []),
        "matrix": lambda: (cp.norm1(_differences(y.size) @ x), []),
        "epigraph": lambda: (cp.sum(t), [cp.diff(x) <= t, -t <= cp.diff(x)]),
        "jumps": lambda: (cp.norm1(t), [t == cp.diff(x)]),
    }[how]()
    return _least(cp, 0.5 * cp.sum_squares(x - y) + 5 * penalty, rules, x)


@model("diff", "matrix", "slices", "factored", "bends")
def trend_filter(cp, how, size):
    y = _signal(*_sizes(size, 3000))
    x, z, n = cp.Variable(y.size), cp.Variable(y.size - 2), y.size
    bends = {
        "matrix": lambda: _differences(n, 2) @ x,
        "slices": lambda: x[2:] - 2 * x[1:-1] + x[:-2],
        "factored": lambda: _differences(n - 1) @ (_differences(n) @ x),
    }.get(how, lambda: cp.diff(x, 2))()
    bends, rules = (z, [z == bends]) if how == "bends" else (bends, [])
    return _least(cp, 0.5 * cp.sum_squares(x - y) + 50 * cp.norm1(bends), rules, x)


@model("diff", "slices", "matrix", "steps")
def isotonic_regression(cp, how, size):
    (n,) = _sizes(size, 20_000)
    y = np.log1p(np.arange(n) / 100) + np.random.default_rng(0).standard_normal(n)
    x = cp.Variable(n)
    if how == "steps":
        rule = cp.Variable(n - 1, nonneg=True) == cp.diff(x)
    elif how == "slices":
        rule = x[:-1] <= x[1:]
    else:
        rule = (cp.diff(x) if how == "diff" else _differences(n) @ x) >= 0
    return _least(cp, cp.sum_squares(x - y), [rule], x, [rule])


# Portfolios and designs


def _market(n, factors):
    rng = np.random.default_rng(0)
    F = 0.1 * rng.standard_normal((n, factors))
    return 0.1 * rng.random(n), F, rng.uniform(0.01, 0.05, n)


@model("factored", "exposures", "product", "diag", "multiplied out", "bounds")
def factor_portfolio(cp, how, size):
    mean, F, own = _market(*_sizes(size, 1000, 20))
    w = cp.Variable(mean.size, nonneg=how == "bounds")
    rules = [budget := cp.sum(w) == 1] + [w >= 0] * (how != "bounds")
    exposures, specific = F.T @ w, own @ cp.square(w)
    if how == "exposures":
        f = cp.Variable(F.shape[1])
        exposures, rules = f, [*rules, f == exposures]
    elif how == "diag":
        specific = cp.quad_form(w, sp.diags_array(own))
    if how == "multiplied out":
        risk = cp.quad_form(w, F @ F.T + np.diag(own))
    else:
        common = exposures @ exposures if how == "product" else cp.sum_squares(exposures)
        risk = common + specific
    return _least(cp, 5 * risk - mean @ w, rules, w, [budget])


@model("norm", "trades", "buys and sells", "epigraph")
def rebalancing(cp, how, size):
    mean, F, own = _market(*_sizes(size, 1000, 20))
    w, held = cp.Variable(mean.size, nonneg=True), np.full(mean.size, 1 / mean.size)
    t, buys, sells = cp.Variable(w.size), *(cp.Variable(w.size, nonneg=True) for _ in "bs")
    turnover, rules = {
        "norm": (cp.norm1(w - held), []),
        "trades": (cp.norm1(t), [w == held + t]),
        "buys and sells": (cp.sum(buys + sells), [w == held + buys - sells]),
        "epigraph": (cp.sum(t), [w - held <= t, held - w <= t]),
    }[how]
    risk, budget = cp.sum_squares(F.T @ w) + own @ cp.square(w), cp.sum(w) == 1
    return _least(cp, 5 * risk - mean @ w + 0.02 * turnover, [budget, *rules], w, [budget])


@model("pos", "slacks", "losses")
def value_at_risk(cp, how, size):
    m, n = _sizes(size, 2000, 50)
    returns = 0.01 + 0.05 * np.random.default_rng(0).standard_t(5, (m, n))
    w, level, u = cp.Variable(n, nonneg=True), cp.Variable(), cp.Variable(m)
    excess, rules = {
        "pos": (cp.pos(-returns @ w - level), []),
        "slacks": (u, [u >= 0, returns @ w + level + u >= 0]),
        "losses": (cp.pos(u - level), [u == -returns @ w]),
    }[how]
    budget = cp.sum(w) == 1
    return _least(cp, level + cp.sum(excess) / (0.1 * m), [budget, *rules], w, [budget])


@model("diag", "right to left", "multiply", "flat", "information")
def optimal_design(cp, how, size):
    (m,), n = _sizes(size, 400), 8 if size >= 1 else 3
    V = np.random.default_rng(0).standard_normal((m, n))
    w, rules = cp.Variable(m, nonneg=True), []
    if how == "multiply":
        M = V.T @ cp.multiply(cp.reshape(w, (m, 1), order="C"), V)
    elif how == "flat":
        M = cp.reshape(np.einsum("ki,kj->ijk", V, V).reshape(n * n, m) @ w, (n, n), order="C")
    else:
        M = V.T @ (cp.diag(w) @ V) if how == "right to left" else V.T @ cp.diag(w) @ V
    if how == "information":
        S = cp.Variable((n, n), symmetric=True)
        M, rules = S, [S == M]
    budget = cp.sum(w) == 1
    return _least(cp, -cp.log_det(M), [budget, *rules], M, [budget])


# Programs


@model("matrix", "ones", "flat", "loop", "trace")
def transport(cp, how, size):
    m, n = _sizes(size, 60, 80)
    rng = np.random.default_rng(0)
    C, supply, demand = rng.random((m, n)), rng.uniform(1, 2, m), rng.uniform(0.5, 1, n) * m / n
    X = cp.Variable((m, n), nonneg=True)
    cost = cp.trace(C.T @ X) if how == "trace" else cp.sum(cp.multiply(C, X))
    if how == "flat":
        x = cp.Variable(m * n, nonneg=True)
        out, into = sp.kron(sp.eye_array(m), [[1.0] * n]), sp.kron([[1.0] * m], sp.eye_array(n))
        X, cost = cp.reshape(x, (m, n), order="C"), C.ravel() @ x
        rules = [out @ x <= supply, into @ x >= demand]
    elif how == "loop":
        rules = [cp.sum(X[i]) <= supply[i] for i in range(m)]
        rules += [cp.sum(X[:, j]) >= demand[j] for j in range(n)]
    elif how == "ones":
        rules = [X @ np.ones(n) <= supply, X.T @ np.ones(m) >= demand]
    else:
        rules = [cp.sum(X, axis=1) <= supply, cp.sum(X, axis=0) >= demand]
    return _least(cp, cost, rules, X, rules)


@model("inequalities", "slacks", "loop", "sparse", "idle")
def production_plan(cp, how, size):
    m, n = _sizes(size, 200, 400)
    rng = np.random.default_rng(0)
    A = (
        rng.random((m, n)) * (rng.random((m, n)) < 0.3)
        + 0.1 * np.eye(m, n)
        + 0.1 * np.eye(m, n, n - m)
    )
    A[0] += 0.1
    stock, profit, x = rng.uniform(1, 2, m), rng.uniform(1, 2, n), cp.Variable(n, nonneg=True)
    if how == "slacks":
        rules = [A @ x + cp.Variable(m, nonneg=True) == stock]
    elif how == "loop":
        rules = [A[i] @ x <= stock[i] for i in range(m)]
    else:
        rules = [(sp.csr_array(A) if how == "sparse" else A) @ x <= stock]
    return _least(cp, -profit @ x, rules + [x <= 1e4] * (how == "idle"), x, rules)


@model("matrix", "transposed", "loop", "variables")
def predictive_control(cp, how, size):
    (steps,), n, m = _sizes(size, 60), 12, 4
    rng = np.random.default_rng(0)
    A, B = 0.98 * np.linalg.qr(rng.standard_normal((n, n)))[0], rng.standard_normal((n, m))
    start = 5 * rng.standard_normal(n)
    if how == "variables":
        xs, us = [cp.Variable(n) for _ in range(steps + 1)], [cp.Variable(m) for _ in range(steps)]
        X, U = cp.vstack(xs), cp.vstack(us)
    elif how == "transposed":
        X, U = cp.Variable((n, steps + 1)).T, cp.Variable((m, steps)).T
    else:
        X, U = cp.Variable((steps + 1, n)), cp.Variable((steps, m))
    first = X[0] == start
    if how in ("matrix", "transposed"):
        rules = [first, X[1:] == X[:-1] @ A.T + U @ B.T, cp.abs(U) <= 0.2]
        return _least(cp, cp.sum_squares(X) + cp.sum_squares(U), rules, U, [first])
    if how == "loop":
        xs, us = [X[t] for t in range(steps + 1)], [U[t] for t in range(steps)]
    rules = [first, *(xs[t + 1] == A @ xs[t] + B @ us[t] for t in range(steps))]
    rules += [cp.abs(u) <= 0.2 for u in us]
    return _least(cp, sum(map(cp.sum_squares, xs + us)), rules, U, [first])


@model("entr", "rel_entr", "epigraph", "stacked")
def maximum_entropy(cp, how, size):
    m, n = _sizes(size, 20, 2000)
    rng = np.random.default_rng(0)
    A = rng.standard_normal((m, n))
    b, p, t = A @ rng.dirichlet(np.ones(n)), cp.Variable(n), cp.Variable(n)
    if how == "stacked":
        rules = [np.vstack([A, np.ones(n)]) @ p == np.append(b, 1)]
    else:
        rules = [A @ p == b, cp.sum(p) == 1]
    if how == "epigraph":
        return _least(cp, -cp.sum(t), [*rules, t <= cp.entr(p)], p, rules)
    loss = cp.sum(cp.rel_entr(p, 1)) if how == "rel_entr" else -cp.sum(cp.entr(p))
    return _least(cp, loss, rules, p, rules)


@model("attribute", "constraint", "trace", "loop")
def max_cut(cp, how, size):
    (n,) = _sizes(size, 50)
    W = np.triu(np.random.default_rng(0).random((n, n)), 1)
    X = cp.Variable((n, n), **{"symmetric" if how == "constraint" else "PSD": True})
    rules = [X[i, i] == 1 for i in range(n)] if how == "loop" else [cp.diag(X) == 1]
    cost = cp.trace((W + W.T) @ X) if how == "trace" else cp.sum(cp.multiply(W + W.T, X))
    return _least(cp, cost, rules + [X >> 0] * (how == "constraint"), None, rules)
