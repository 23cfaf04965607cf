"""The paths that only larger models take, against scikit-learn and Clarabel."""

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.svm import LinearSVC

import iadmm_model as im
from problems import control_loop, synthetic

DATA = {
    "wide": lambda: synthetic.regression(100, 2000),
    "tall": lambda: synthetic.regression(20_000, 40),
    "tall, on a working set": lambda: synthetic.regression(20_000, 240),
    "dense, by sweeps": lambda: synthetic.regression(900, 2000, features=500),
    "sparse": lambda: synthetic.sparse_regression(3000, 12_000, 2e-3),
}


@pytest.mark.parametrize("name", DATA)
def test_a_lasso_path_down_and_up(name):
    A, b = DATA[name]()
    x, weight = im.Variable(A.shape[1]), im.Parameter(nonneg=True)
    problem = im.Problem(im.Minimize(0.5 * im.sum_squares(A @ x - b) + weight * im.norm1(x)))
    for weight.value in np.abs(A.T @ b).max() * np.array([0.5, 0.1, 0.03, 1.1, 0.2]):
        peer = Lasso(weight.value / b.size, fit_intercept=False, tol=1e-12, max_iter=100_000)
        best = peer.fit(A, b).coef_
        expected = 0.5 * np.sum((A @ best - b) ** 2) + weight.value * np.abs(best).sum()
        assert problem.solve() == pytest.approx(expected, rel=1e-6)
        assert problem.solver_stats.phases[0].method in ("iadmm", "active_set")


@pytest.mark.parametrize("loss", ["hinge", "logistic"])
def test_sparse_classifiers_too_large_to_factor(loss):
    X, scores = synthetic.sparse_regression(5000, 8000, 2e-3)
    y, w = np.where(scores > 0, 1.0, -1.0), im.Variable(8000)
    margins, options = im.multiply(y, X @ w), {"fit_intercept": False, "tol": 1e-9}
    cost = im.hinge(margins) if loss == "hinge" else im.sum(im.logistic(-margins))
    problem = im.Problem(im.Minimize(cost + 0.5 * im.sum_squares(w)))
    value = problem.solve()
    peer = LinearSVC(loss="hinge") if loss == "hinge" else LogisticRegression()
    w.value = peer.set_params(max_iter=100_000, **options).fit(X, y).coef_.ravel()
    assert value == pytest.approx(problem.objective.value, rel=1e-6)


def test_an_svm_written_with_slack_variables():
    B = synthetic.overlapping_classes(6000, 40)
    w, slack = im.Variable(40), im.Variable(6000, nonneg=True)
    cost = 0.5 * im.sum_squares(w) + im.sum(slack)
    value = im.Problem(im.Minimize(cost), [B @ w >= 1 - slack]).solve()
    signs = np.resize([1, -1], 6000)
    peer = LinearSVC(loss="hinge", fit_intercept=False, tol=1e-8, max_iter=10**7)
    best = peer.fit(signs[:, None] * B, signs).coef_.ravel()
    assert value == pytest.approx(0.5 * best @ best + np.maximum(1 - B @ best, 0).sum(), rel=1e-6)


def test_a_closed_loop_of_warm_solves():
    states, costs = control_loop.closed_loop(15)
    control = control_loop.controller(im)
    assert [control(state)[0] for state in states] == pytest.approx(costs, rel=1e-6)


@pytest.mark.parametrize("tau", [0.5, 0.97])
def test_quantiles_of_tall_data_through_a_working_set_of_rows(tau):
    """With one group a column, each coefficient is its group's quantile."""
    rng = np.random.default_rng(0)
    groups = rng.permutation(np.arange(20).repeat(5501))
    A, b = np.eye(20)[groups], groups + rng.standard_t(3, groups.size)
    mixing, x, shift = rng.normal(size=(20, 20)), im.Variable(20), im.Parameter(value=0.0)
    problem = im.Problem(im.Minimize(im.quantile_loss(b + shift - (A @ mixing) @ x, tau)))
    best = [np.quantile(b[groups == k], tau, method="inverted_cdf") for k in range(20)]
    e = b - A @ best
    assert "rows" in str(problem.explain())
    for shift.value in (0.0, 0.3):
        assert problem.solve() == pytest.approx(np.maximum(tau * e, (tau - 1) * e).sum(), rel=1e-6)
        assert problem.status == "optimal"


def test_a_bounded_model_on_which_sweeps_are_too_slow():
    """The steps give way evenly to the last entry's target, and the bound never binds."""
    n = 6000
    D = sp.diags_array([np.ones(n), -np.ones(n - 1)], offsets=[0, -1], format="csc")
    b, x = 1 + np.random.default_rng(0).random(n), im.Variable(n, nonneg=True)
    rows = sp.vstack([D, sp.eye_array(n, format="csr")[-1:]])
    problem = im.Problem(im.Minimize(im.sum_squares(rows @ x - np.append(b, n))))
    assert problem.solve() == pytest.approx((b.sum() - n) ** 2 / (n + 1), rel=1e-6)
    assert problem.status == "optimal"
