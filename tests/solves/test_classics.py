"""Classic models, against published results, scipy, scikit-learn or CVXPY with Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize
from sklearn import datasets, linear_model, svm
from sklearn.isotonic import isotonic_regression
from sklearn.preprocessing import scale

import iadmm_model as im


def minimum(cost, *constraints):
    problem = im.Problem(im.Minimize(cost), constraints)
    problem.solve()
    assert problem.status == "optimal"
    return problem.value


def assert_matches_clarabel(write):
    """`write(m)` gives the cost and the constraints in the module `m`."""
    cost, *constraints = write(cp)
    wanted = cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL)
    assert minimum(*write(im)) == pytest.approx(wanted, rel=2e-6)


def assert_no_better(cost, values):
    """Our minimum is the cost at another solver's solution, to our tolerance."""
    found = minimum(cost)
    for x, value in values.items():
        x.value = value
    assert found == pytest.approx(cost.value, rel=1e-6)


@pytest.fixture(scope="module")
def diabetes():
    X, y = datasets.load_diabetes(return_X_y=True)
    return scale(X), y


@pytest.fixture(scope="module")
def cancer():
    X, y = datasets.load_breast_cancer(return_X_y=True)
    return scale(X), 2.0 * y - 1


@pytest.mark.parametrize("number", [1, 3, 5])
def test_markowitz_follows_the_published_frontier(number, data_dir):
    numbers = np.array((data_dir / "signals" / f"port{number}.txt").read_text().split(), float)
    n = int(numbers[0])
    means, deviations = numbers[1 : 2 * n + 1].reshape(n, 2).T
    i, j, correlations = numbers[2 * n + 1 :].reshape(-1, 3).T
    i, j, covariance = i.astype(int) - 1, j.astype(int) - 1, np.zeros((n, n))
    covariance[i, j] = covariance[j, i] = correlations * deviations[i] * deviations[j]
    w, wanted = im.Variable(n, nonneg=True), im.Parameter()
    constraints = [im.sum(w) == 1, means @ w == wanted]
    problem = im.Problem(im.Minimize(im.quad_form(w, covariance)), constraints)
    frontier = np.loadtxt(data_dir / "signals" / f"portef{number}.txt")
    for wanted.value, variance in frontier[50::200]:
        assert problem.solve() == pytest.approx(variance, rel=1e-6, abs=5e-10)  # ten decimals
        assert w.value.min() == 0


def test_l1_trend_filtering(data_dir):
    y = np.loadtxt(data_dir / "signals" / "snp500.txt")

    def write(m):
        x = m.Variable(y.size)
        return [0.5 * m.sum_squares(y - x) + 50 * m.norm1(m.diff(x, 2))]

    assert_matches_clarabel(write)


def test_the_nile_changes_in_1898(data_dir):
    years, flow = np.loadtxt(data_dir / "signals" / "nile.csv", delimiter=",", skiprows=1).T[-2:]
    x = im.Variable(flow.size)
    minimum(0.5 * im.sum_squares(x - flow) + 2000 * im.tv(x))
    early = years <= 1898
    levels = flow[early].mean() - 2000 / early.sum(), flow[~early].mean() + 2000 / (~early).sum()
    np.testing.assert_allclose(x.value, np.where(early, *levels))


@pytest.mark.parametrize("tau", [0.1, 0.5])
def test_quantile_regression(tau, diabetes):
    X, y = diabetes
    fit = linear_model.QuantileRegressor(quantile=tau, alpha=0).fit(X, y)
    w, c = im.Variable(10), im.Variable()
    assert_no_better(im.quantile_loss(y - X @ w - c, tau), {w: fit.coef_, c: fit.intercept_})


def test_group_lasso(diabetes):
    (X, y), groups = diabetes, [[0, 1], [2, 3], [4, 5, 6, 7, 8, 9]]
    v, w = cp.Variable(10), im.Variable(10)
    penalty = sum(len(group) ** 0.5 * cp.norm(v[group]) for group in groups)
    wanted = cp.Problem(cp.Minimize(cp.sum_squares(X @ v - y) / 442 + 30 * penalty)).solve()
    penalty = im.group_norm(w, groups, np.sqrt([2, 2, 6]))
    assert minimum(im.sum_squares(X @ w - y) / 442 + 30 * penalty) == pytest.approx(wanted, 1e-6)
    np.testing.assert_array_equal(w.value == 0, np.abs(v.value) < 1e-3)


def test_multi_task_lasso(rng):
    X = rng.normal(size=(80, 200))
    Y = X[:, :5] @ rng.normal(size=(5, 6)) + rng.normal(size=(80, 6))
    fit = linear_model.MultiTaskLasso(0.4, fit_intercept=False, tol=1e-12).fit(X, Y)
    W = im.Variable((200, 6))
    cost = im.sum_squares(X @ W - Y) / 160 + 0.4 * im.mixed_norm(W, 2, 1)
    assert_no_better(cost, {W: fit.coef_.T})


def test_l1_logistic_regression(cancer):
    def write(m):
        (X, y), w, c = cancer, m.Variable(30), m.Variable()
        return [m.sum(m.logistic(-m.multiply(y, X @ w + c))) + 3 * m.norm1(w)]

    assert_matches_clarabel(write)


def test_multinomial_logistic_regression():
    X, y = datasets.load_wine(return_X_y=True)
    X = scale(X)
    fit = linear_model.LogisticRegression(tol=1e-10, max_iter=10_000).fit(X, y)
    W, c = im.Variable((13, 3)), im.Variable(3)
    scores = X @ W + c
    loss = im.sum(im.log_sum_exp(scores, axis=1)) - im.sum(scores[np.arange(y.size), y])
    assert_no_better(loss + 0.5 * im.sum_squares(W), {W: fit.coef_.T, c: fit.intercept_})


def test_svm_with_an_intercept(cancer):
    X, y = cancer
    fit = svm.SVC(kernel="linear", tol=1e-9).fit(X, y)
    w, c = im.Variable(30), im.Variable()
    found = minimum(im.hinge(im.multiply(y, X @ w + c)) + 0.5 * im.sum_squares(w))
    dual_optimum = np.abs(fit.dual_coef_).sum() - 0.5 * np.sum(fit.coef_**2)
    assert found == pytest.approx(dual_optimum, rel=1e-6)


def test_basis_pursuit_recovers_a_sparse_signal(rng):
    A, signal = rng.normal(size=(100, 400)), np.r_[rng.normal(size=12), np.zeros(388)]
    x = im.Variable(400)
    assert minimum(im.norm1(x), A @ x == A @ signal) == pytest.approx(np.abs(signal).sum(), 1e-6)
    np.testing.assert_allclose(x.value, signal, atol=1e-5)


def test_model_predictive_control_written_in_a_loop(rng):
    A, B = np.eye(6) + 0.1 * rng.normal(size=(6, 6)), rng.normal(size=(6, 2))

    def controller(m, steps=20):
        x, u, start = m.Variable((6, steps + 1)), m.Variable((2, steps)), m.Parameter(6)
        cost, constraints = 0, [x[:, 0] == start]
        for t in range(steps):
            cost += m.sum_squares(x[:, t + 1]) + m.quad_form(u[:, t], np.array([[2, 1], [1, 2]]))
            constraints += [x[:, t + 1] == A @ x[:, t] + B @ u[:, t], m.norm(u[:, t], "inf") <= 1]
        return m.Problem(m.Minimize(cost), constraints), start, u

    (ours, start, u), (theirs, their_start, their_u) = controller(im), controller(cp)
    state = 3 * rng.normal(size=6)
    for _ in range(5):
        start.value = their_start.value = state
        assert ours.solve() == pytest.approx(theirs.solve(cp.CLARABEL), rel=2e-6)
        np.testing.assert_allclose(u.value[:, 0], their_u.value[:, 0], atol=1e-3)
        state = A @ state + B @ u.value[:, 0]


def test_tv_inpainting(rng):
    i, j = np.mgrid[:128, :128]
    image = ((i - 50) ** 2 + (j - 70) ** 2 < 900) + 0.5 * (i > 90) + j / 256
    known = rng.random(image.shape) < 0.5

    def write(m):
        U = m.Variable(image.shape)
        return [m.tv(U), m.multiply(known, U) == known * image]

    assert_matches_clarabel(write)


def test_nonnegative_least_squares(diabetes):
    X, y = diabetes
    w = im.Variable(10, nonneg=True)
    assert_no_better(im.sum_squares(X @ w - y), {w: optimize.nnls(X, y)[0]})


def test_isotonic_regression(rng):
    y, x = np.log1p(np.arange(200)) + rng.normal(size=200), im.Variable(200)
    wanted = np.sum((isotonic_regression(y) - y) ** 2)
    assert minimum(im.sum_squares(x - y), im.diff(x) >= 0) == pytest.approx(wanted, rel=1e-6)


def test_huber_regression(diabetes):
    (X, y), w = diabetes, im.Variable(10)
    y = y - y.mean()
    fit = optimize.least_squares(
        lambda v: X @ v - y, np.zeros(10), loss="huber", f_scale=20, ftol=1e-14, xtol=1e-14
    )
    assert_no_better(im.sum(im.huber(X @ w - y, 20)), {w: fit.x})


def test_the_loaded_die_of_maximum_entropy():
    faces, p = np.arange(1, 7), im.Variable(6)
    minimum(-im.sum(im.entr(p)), im.sum(p) == 1, faces @ p == 4.5)
    tilt = optimize.brentq(lambda t: (faces - 4.5) @ np.exp(t * faces), 0, 1)
    np.testing.assert_allclose(p.value, np.exp(tilt * faces) / np.exp(tilt * faces).sum(), 1e-3)


def test_water_filling():
    noise, power = np.array([0.8, 1.0, 1.2, 3.0]), im.Variable(4, nonneg=True)
    budget = im.sum(power) <= 1
    im.Problem(im.Maximize(im.sum(im.log(noise + power))), [budget]).solve()
    np.testing.assert_allclose(power.value, np.maximum(4 / 3 - noise, 0), atol=1e-4)
    assert budget.dual_value == pytest.approx(3 / 4, rel=1e-4)


def test_optimal_transport_is_an_assignment(rng):
    costs, plan = rng.random((30, 30)), im.Variable((30, 30), nonneg=True)
    found = minimum(im.sum(im.multiply(costs, plan)), plan.sum(0) == 1, plan.sum(1) == 1)
    assert found == pytest.approx(costs[optimize.linear_sum_assignment(costs)].sum(), rel=1e-6)
