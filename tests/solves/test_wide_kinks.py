"""Simplices, maxima and norms: few Newton steps, and zeros that are exact."""

import cvxpy
import numpy as np
import pytest
import scipy.sparse as sp

import iadmm_model as im
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.kronecker import Kronecker
from problems import kinked_models as models


def agrees_with_clarabel(model, *data):
    (ours, *found), (theirs, *wanted) = model(im, *data), model(cvxpy, *data)
    assert ours.solve() == pytest.approx(theirs.solve(solver="CLARABEL"), rel=1e-6)
    return ours.solver_stats, found[0].value, wanted[0].value


@pytest.mark.parametrize("unit", range(4))
def test_a_synthetic_control_takes_few_newton_steps(unit):
    stats, weights, wanted = agrees_with_clarabel(
        models.synthetic_control, models.economies() / 1e4, unit
    )
    assert stats.newton_iters <= 15
    assert weights == pytest.approx(wanted, abs=1e-3)


def test_overlapping_groups_take_few_newton_steps(rng):
    X = rng.standard_normal((30, 200))
    stats, *_ = agrees_with_clarabel(models.overlapping_groups, X, np.sign(X[:, :5].sum(axis=1)))
    assert stats.newton_iters <= 30


def test_crammer_singer(rng):
    X = rng.standard_normal((150, 8))
    labels = (X[:, :4] + rng.gumbel(size=(150, 4))).argmax(axis=1)
    _, W, wanted = agrees_with_clarabel(models.crammer_singer, X, labels)
    assert pytest.approx(wanted, abs=1e-2) == W


def test_the_barrier_leaves_idle_groups_exactly_zero(rng):
    """With orthonormal columns, the solution is the prox of the penalty."""
    Q, d = np.linalg.qr(rng.standard_normal((40, 20)))[0], rng.standard_normal(40)
    x = im.Variable(20)
    penalty = im.sum(im.norm(im.reshape(x, (5, 4), order="C"), axis=1))
    problem = im.Problem(im.Minimize(0.5 * im.sum_squares(Q @ x - d) + 1.2 * penalty))
    problem.solve(finish="interior_point")
    groups = (Q.T @ d).reshape(5, 4)
    wanted = groups * np.maximum(1 - 1.2 / np.linalg.norm(groups, axis=1, keepdims=True), 0)
    assert 0 < np.count_nonzero(wanted) < 20
    assert ((x.value == 0) == (wanted.ravel() == 0)).all()


@pytest.mark.parametrize("by_rows", [False, True])
def test_a_kronecker_product_combines_its_rows(rng, by_rows):
    A = Kronecker(Dense(rng.standard_normal((6, 4))), 3, by_rows)
    U = sp.random_array((5, 18), density=0.3, format="csr", rng=rng)
    for M in (A, A.scaled(rng.random(18), rng.random(12)), A.columns(np.array([0, 4, 5, 10]))):
        assert M.premultiplied(U) == pytest.approx(U @ M.matmat(np.eye(M.shape[1])))


def test_a_path_starts_at_exactly_zero():
    """At the largest weight, one coefficient is a tie between zero and rounding."""
    for seed in range(20):
        rng = np.random.default_rng(seed)
        A, d = rng.standard_normal((40, 8)), 100 * rng.standard_normal(40)
        x, weight = im.Variable(8), im.Parameter(nonneg=True)
        problem = im.Problem(im.Minimize(0.5 * im.sum_squares(A @ x - d) + weight * im.norm1(x)))
        for weight.value in np.abs(A.T @ d).max() * np.array([0.5, 0.9, 1.0]):
            problem.solve()
        assert not x.value.any()


def test_a_sparse_group_lasso(rng):
    def model(cp, A, b):
        x = cp.Variable(A.shape[1])
        groups = cp.sum(cp.norm(cp.reshape(x, (-1, 5), order="C"), axis=1))
        return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + 8 * (groups + cp.norm1(x)))), x

    A = rng.standard_normal((50, 400))
    _, x, wanted = agrees_with_clarabel(model, A, A[:, :8] @ rng.standard_normal(8))
    assert x == pytest.approx(wanted, abs=1e-3)


def test_a_sparse_multinomial_fit(rng):
    def model(cp, X, Y):
        W = cp.Variable((X.shape[1], Y.shape[1]))
        loss = cp.sum(cp.log_sum_exp(X @ W, axis=1)) - cp.sum(cp.multiply(Y, X @ W))
        return cp.Problem(cp.Minimize(loss + 8 * cp.sum(cp.abs(W)))), W

    X = rng.standard_normal((150, 120))
    Y = np.eye(4)[(2 * X[:, :4] + rng.gumbel(size=(150, 4))).argmax(axis=1)]
    _, W, wanted = agrees_with_clarabel(model, X, Y)
    assert pytest.approx(wanted, abs=1e-3) == W
