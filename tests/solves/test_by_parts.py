"""Independent parts that share a matrix are solved as a batch, and judged as a whole."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import nnls

import iadmm_model as im

M, N, K = 30, 12, 50
_rng = np.random.default_rng(0)
A, B = _rng.standard_normal((M, N)), _rng.standard_normal((M, K))


def _columns(matrices, targets):
    return np.column_stack([nnls(*pair)[0] for pair in zip(matrices, targets.T, strict=True)])


def _is_batched(problem):
    is_named = "independent parts of" in problem.explain().summary()
    return is_named and [phase.method for phase in problem.solver_stats.phases] == ["active_set"]


def _fit(misfit, X, extra=0.0):
    return im.Problem(im.Minimize(im.sum_squares(misfit) + extra), [X >= 0])


@pytest.mark.parametrize("spelling", ["matrix", "transposed", "flat", "columns", "variables"])
def test_each_column_has_its_own_optimum_and_duals(spelling):
    X = im.Variable((K, N)).T if spelling == "transposed" else im.Variable((N, K))
    if spelling == "variables":
        xs = [im.Variable(N) for _ in range(K)]
        cost = sum(im.sum_squares(A @ x - b) for x, b in zip(xs, B.T, strict=True))
        problem, X = im.Problem(im.Minimize(cost), [x >= 0 for x in xs]), im.vstack(xs).T
    elif spelling == "columns":
        problem = _fit(im.hstack([A @ X[:, k] - B[:, k] for k in range(K)]), X)
    elif spelling == "flat":
        problem = _fit(sp.kron(A, sp.eye_array(K)) @ X.flatten("C") - B.ravel(), X)
    else:
        problem = _fit(A @ X - B, X)
    problem.solve()
    expected = _columns([A] * K, B)
    duals = np.column_stack([rule.dual_value for rule in problem.constraints])
    assert _is_batched(problem)
    np.testing.assert_allclose(X.value, expected, atol=1e-9)
    np.testing.assert_allclose(duals, 2 * A.T @ (A @ expected - B), atol=1e-8)


def test_rows_may_have_factors_of_their_own():
    X, weights = im.Variable((N, K)), np.random.default_rng(1).uniform(-2, 2, (M, K))
    problem = _fit(im.multiply(weights, A @ X) - B, X)
    problem.solve()
    assert _is_batched(problem)
    np.testing.assert_allclose(X.value, _columns(weights.T[:, :, None] * A, B), atol=1e-8)


def test_a_part_with_another_matrix_is_noticed():
    X, matrices = im.Variable((K, N)), np.repeat(A[None], K, axis=0)
    matrices[7, :2, 3] = matrices[7, 1::-1, 3]
    problem = _fit(sp.block_diag(list(matrices)) @ X.flatten("C") - B.T.ravel(), X)
    problem.solve(tol=1e-9)
    assert not _is_batched(problem)
    np.testing.assert_allclose(X.value.T, _columns(matrices, B), atol=1e-6)


def test_a_re_solve_and_its_derivative_follow_the_parameters():
    X, targets = im.Variable((N, K)), im.Parameter((M, K), value=B)
    problem = _fit(A @ X - targets, X)
    problem.solve()
    targets.value, targets.delta = -B, np.ones((M, K))
    problem.solve(requires_grad=True)
    problem.derivative()
    expected = _columns([A] * K, -B)
    assert _is_batched(problem)
    np.testing.assert_allclose(X.value, expected, atol=1e-9)
    np.testing.assert_allclose(X.delta, (_columns([A] * K, 1e-7 - B) - expected) / 1e-7, atol=1e-6)


def test_the_gap_is_that_of_the_whole_objective():
    X = im.Variable((N, K))
    least = ((A @ _columns([A] * K, B) - B) ** 2).sum()
    assert _fit(A @ X - B, X, 0.01 - least).solve() == pytest.approx(0.01, rel=1e-6)


def test_one_infeasible_part_makes_the_whole_infeasible():
    X, totals = im.Variable((N, K), nonneg=True), np.where(np.arange(K) == 20, -1.0, 1.0)
    problem = im.Problem(
        im.Minimize(im.sum_squares(A @ X - B)), [np.arange(1, N + 1) @ X == totals]
    )
    with pytest.warns(im.StatusWarning):
        problem.solve()
    assert problem.status == "infeasible"


def test_a_time_limit_leaves_a_point():
    X = im.Variable((N, K))
    problem = _fit(A @ X - B, X)
    with pytest.warns(im.LimitWarning, match="time_limit"):
        problem.solve(time_limit=1e-6)
    assert (X.value >= 0).all()
