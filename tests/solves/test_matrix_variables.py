"""A constant times a large matrix variable solves as its flat twin does."""

import cvxpy
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import solve_discrete_are
from scipy.optimize import linprog

import iadmm_model as im


@pytest.mark.parametrize("transposed", [False, True])
def test_a_two_stage_program_keeps_the_sparse_factor(transposed):
    rng, scenarios = np.random.default_rng(0), 300
    uses = (
        rng.integers(1, 4, (30, 20)) * (rng.random((30, 20)) < 0.2) + np.eye(20)[np.arange(30) % 20]
    )
    cost, demand = rng.uniform(1, 5, 20), rng.lognormal(3, 0.6, (scenarios, 30))
    margin = uses @ cost * rng.uniform(1.2, 2, 30) / scenarios
    stock = im.Variable((1, 20), nonneg=True)
    if transposed:
        made = im.Variable((30, scenarios), nonneg=True)
        rules, income = [uses.T @ made <= stock.T, made <= demand.T], im.sum(margin @ made)
    else:
        made = im.Variable((scenarios, 30), nonneg=True)
        rules, income = [made @ uses <= stock, made <= demand], im.sum(made @ margin)
    problem = im.Problem(im.Minimize(im.sum(stock @ cost) - income), rules)
    problem.solve()

    A = sp.hstack([-sp.vstack([sp.eye(20)] * scenarios), sp.kron(sp.eye(scenarios), uses.T)])
    bounds = [(0, None)] * 20 + [(0, most) for most in demand.ravel()]
    c = np.append(cost, -np.tile(margin, scenarios))
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(
        linprog(c, A, np.zeros(A.shape[0]), bounds=bounds).fun, 1e-5
    )
    assert problem.solver_stats.newton_iters < 80


def assert_by_barrier(problem, value):
    assert problem.solve() == pytest.approx(value, rel=1e-5)
    assert problem.status == "optimal"
    assert problem.solver_stats.phases[-1].method == "interior_point"
    assert problem.solver_stats.phases[-1].iterations < 55


@pytest.mark.parametrize(("points", "order"), [(3000, 3), (1000, 10)])
def test_the_least_ellipsoid_around_many_points(points, order):
    """It is the unit ball for points inside that and the ends of its axes, here mapped by `T`."""
    rng = np.random.default_rng(0)
    X, T = rng.uniform(-1, 1, (points, order)) / order**0.5, rng.normal(size=(order, order))
    X[: 2 * order] = np.vstack((np.eye(order), -np.eye(order)))
    A, b = im.Variable((order, order), PSD=True), im.Variable((1, order))
    inside = im.norm((X @ T + 5) @ A + np.ones((points, 1)) @ b, 2, axis=1) <= 1
    assert_by_barrier(im.Problem(im.Maximize(im.log_det(A)), [inside]), -np.linalg.slogdet(T)[1])


@pytest.mark.parametrize("by_diagonal", [False, True])
def test_quadratic_features_have_entries_for_the_barrier(by_diagonal):
    def model(cp):
        rng = np.random.default_rng(0)
        V, X = rng.normal(size=(400, 12)), cp.Variable((12, 12), PSD=True)
        fit = cp.diag(V @ X @ V.T) if by_diagonal else cp.sum(cp.multiply(V @ X, V), axis=1)
        return cp.Problem(cp.Maximize(cp.trace(X)), [fit <= 1 + rng.random(400)])

    assert_by_barrier(model(im), model(cvxpy).solve(solver="CLARABEL"))


@pytest.mark.parametrize("n", [20, 36])
def test_a_riccati_inequality_has_entries_for_the_barrier(n):
    rng, P = np.random.default_rng(0), im.Variable((n, n), symmetric=True)
    A, B, R = 1.3 * rng.normal(size=(n, n)) / n**0.5, rng.normal(size=(n, 6)), np.eye(6)
    gain = im.bmat([[R + B.T @ P @ B, B.T @ P @ A], [A.T @ P @ B, A.T @ P @ A - P + np.eye(n)]])
    problem = im.Problem(im.Maximize(im.trace(P)), [P >> 0, gain >> 0])
    assert_by_barrier(problem, np.trace(solve_discrete_are(A, B, np.eye(n), R)))
