"""Semidefinite models with a mistake in them get its status, from the way that iterates diverge."""

import numpy as np
import pytest

import iadmm_model as im

pytestmark = pytest.mark.filterwarnings("ignore::iadmm_model.StatusWarning")


def solved(objective, constraints=()):
    problem = im.Problem(objective, list(constraints))
    problem.solve(max_iter=2000)
    return problem


def covariance(n):
    return np.cov(np.random.default_rng(0).normal(size=(n, 2 * n)))


@pytest.mark.parametrize("loss", [lambda E: im.norm(E, "fro"), im.sum_squares])
def test_correlations_that_conflict_need_no_newton_step(loss):
    X = im.Variable((60, 60), PSD=True)
    stress = [X[0, 1] == 0.9, X[1, 2] == 0.9, X[0, 2] == -0.5]
    problem = solved(im.Minimize(loss(X - covariance(60))), [im.diag(X) == 1, *stress])
    assert problem.status == "infeasible" and problem.solver_stats.newton_iters == 0
    assert all(any(c is rule for c in problem.solver_stats.conflicts) for rule in stress)


def test_a_graphical_lasso_with_a_wrong_sign_needs_none_either():
    K = im.Variable((60, 60), symmetric=True)
    gain = im.log_det(K) + im.trace(covariance(60) @ K) - 0.1 * im.sum(im.abs(K))
    problem = solved(im.Maximize(gain))
    assert problem.status == "unbounded" and problem.solver_stats.newton_iters == 0


def test_a_theta_function_without_its_trace():
    X = im.Variable((35, 35), PSD=True)
    i, j = np.nonzero(np.triu(np.random.default_rng(0).random((35, 35)) < 0.3, 1))
    assert solved(im.Maximize(im.sum(X)), [X[i, j] == 0, X[0, 0] == 1]).status == "unbounded"


def test_an_unfolding_of_two_separate_chains():
    G, i = im.Variable((20, 20), PSD=True), np.r_[0:9, 10:19]
    rules = [im.sum(G) == 0, G[i, i] + G[i + 1, i + 1] - 2 * G[i, i + 1] <= 1]
    assert solved(im.Maximize(im.trace(G)), rules).status == "unbounded"


def test_an_ellipsoid_in_an_empty_polytope():
    rng, B, d = np.random.default_rng(0), im.Variable((5, 5), PSD=True), im.Variable(5)
    A, b = rng.normal(size=(1200, 5)), rng.normal(size=1200)
    problem = solved(im.Maximize(im.log_det(B)), [im.norm(A @ B, axis=1) + A @ d <= b])
    assert problem.status == "infeasible"


def test_no_ellipsoid_separates_classes_that_share_points():
    points = 50 + 3 * np.random.default_rng(0).normal(size=(100, 5))
    P, q, s = im.Variable((5, 5), symmetric=True), im.Variable(5), im.Variable()
    heights = im.sum(im.multiply(points @ P, points), axis=1) + points @ q + s
    rules = [P >> np.eye(5), heights[:12] <= -1, heights[8:] >= 1]
    assert solved(im.Minimize(im.lambda_max(P)), rules).status == "infeasible"
