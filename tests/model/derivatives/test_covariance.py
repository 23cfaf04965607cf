"""`problem.covariance`, beside statsmodels and closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.special import expit

import iadmm_model as im

rng = np.random.default_rng(0)
X = np.column_stack((np.ones(300), rng.standard_normal((300, 4))))
TRUTH = np.array([0.3, 0.8, -0.5, 0.0, 0.2])
Y = X @ TRUTH + rng.standard_normal(300)
EVENTS, COUNTS = (rng.random(300) < expit(X @ TRUTH)) * 1.0, rng.poisson(np.exp(X @ TRUTH))
H = X.T @ X


def solved(objective, constraints=()):
    problem = im.Problem(objective, constraints)
    problem.solve()
    return problem


def squares(b):
    return 0.5 * im.sum_squares(Y - X @ b)


def restricted(hessian, R):
    Z = null_space(np.atleast_2d(R))
    return Z @ np.linalg.solve(Z.T @ hessian @ Z, Z.T)


@pytest.mark.parametrize("units", [np.ones(5), np.array([1, 1e4, 1e-3, 1, 50])])
@pytest.mark.parametrize("model", ["OLS", "Logit", "Probit", "Poisson"])
def test_errors_are_those_of_statsmodels(model, units):
    sm = pytest.importorskip("statsmodels.api")
    frame = pd.DataFrame((X + np.array([0, 0, 0, 100, 0])) * units, columns=list("cuvwz"))
    y = {"OLS": Y, "Poisson": COUNTS}.get(model, EVENTS)
    fit = getattr(sm, model)(y, frame).fit(**({} if model == "OLS" else {"disp": 0}))
    b = im.Variable(coords=[frame.columns[::-1]])
    eta = frame @ b
    likelihood = {
        "OLS": lambda: -im.sum_squares(y - eta) / (2 * fit.scale),
        "Logit": lambda: y @ eta - im.sum(im.logistic(eta)),
        "Probit": lambda: im.sum(im.log_normcdf(im.multiply(2 * y - 1, eta))),
        "Poisson": lambda: y @ eta - im.sum(im.exp(eta)),
    }[model]()
    found = solved(im.Maximize(likelihood)).covariance(b).loc[frame.columns, frame.columns]
    assert_allclose(np.sqrt(np.diag(found)), fit.bse, rtol=1e-5)
    assert_allclose((found - fit.cov_params()) / np.outer(fit.bse, fit.bse), 0, atol=1e-5)


@pytest.mark.parametrize(
    "cost",
    [
        squares,
        lambda b: 0.5 * im.quad_form(b, H) - (X.T @ Y) @ b,
        lambda b: 0.5 * im.sum_squares(Y - sp.csr_array(X) @ b),
        lambda b: 0.5 * im.sum_squares(Y - im.Parameter(X.shape, value=X) @ b),
        lambda b: 0.5 * im.square(im.norm2(Y - X @ b)),
    ],
)
def test_restrictions_and_active_bounds_have_their_closed_form(cost):
    b, R = im.Variable(5), np.array([[0.0, 1, 1, 0, 0], [1, 0, 0, 0, -2]])
    problem = solved(im.Minimize(cost(b)), [R @ b == [0.5, 0], b[3] >= 0.5, b <= 9, b[3] >= 0])
    assert_allclose(problem.covariance(b), restricted(H, [*R, np.eye(5)[3]]), atol=1e-8)
    assert_allclose(problem.covariance(R @ b), 0, atol=1e-12)


def test_a_penalty_adds_its_curvature_and_its_kinks_are_held():
    b = im.Variable(5)
    problem = solved(im.Minimize(squares(b) + 90 * im.norm1(b) + 5 * im.sum_squares(b)))
    zeros = b.value == 0
    assert 0 < zeros.sum() < 5
    want = restricted(H + 10 * np.eye(5), np.eye(5)[zeros])
    assert_allclose(problem.covariance(b), want, atol=1e-10)
    assert not solved(im.Minimize(squares(b) + 1e4 * im.norm1(b))).covariance(b).any()


def test_a_curved_constraint_adds_its_curvature():
    b = im.Variable(5)
    problem = solved(im.Minimize(squares(b)), [ball := im.sum_squares(b) <= 0.5])
    want = restricted(H + 2 * ball.dual_value * np.eye(5), b.value)
    assert_allclose(problem.covariance(b), want, atol=1e-6)


def test_shares_have_the_covariance_of_a_multinomial():
    p, counts = im.Variable(3), np.array([20.0, 30, 50])
    problem = solved(im.Maximize(counts @ im.log(p)), [im.sum(p) == 1])
    shares = counts / 100
    assert_allclose(problem.covariance(p), (np.diag(shares) - np.outer(shares, shares)) / 100, 1e-6)


def test_it_is_mapped_to_any_expression():
    b, other = im.Variable(5), im.Variable()
    problem, K = solved(im.Minimize(squares(b) + 2 * im.square(other - 1))), np.linalg.inv(H)
    assert_allclose(problem.covariance(X[:9] @ b + 1), X[:9] @ K @ X[:9].T, atol=1e-10)
    assert problem.covariance(b[1] - other) == pytest.approx(K[1, 1] + 0.25)
    u, v = np.linalg.solve(H, X.T @ Y)[1:3]
    slope = np.array([1 / v, -u / v**2])
    assert problem.covariance(b[1] / b[2]) == pytest.approx(slope @ K[1:3, 1:3] @ slope)
    assert problem.covariance(im.exp(b))[1, 1] == pytest.approx(np.exp(2 * u) * K[1, 1])
    assert problem.covariance(im.Constant(1.0)) == 0


def test_matrices_go_row_by_row():
    B = im.Variable(coords={"term": list("cuvwz"), "target": ["y", "n"]})
    errors = (np.column_stack((Y, COUNTS)) - X @ B) @ np.diag([1.0, 2.0])
    found = solved(im.Minimize(0.5 * im.sum_squares(errors))).covariance(B)
    assert_allclose(found, np.kron(np.linalg.inv(H), np.diag([1, 0.25])), atol=1e-10)
    assert found.index[1] == ("c", "n") and found.columns.names == ["term", "target"]
    # The precision of n Gaussian samples has cov(P_ij, P_kl) = (P_ik P_jl + P_il P_jk) / n.
    P, S = im.Variable((2, 2), symmetric=True), np.array([[2.0, 0.5], [0.5, 1.0]])
    problem, T = solved(im.Maximize(25 * (im.log_det(P) - im.trace(S @ P)))), np.linalg.inv(S)
    want = np.einsum("ik,jl->ijkl", T, T) + np.einsum("il,jk->ijkl", T, T)
    assert_allclose(problem.covariance(P), want.reshape(4, 4) / 50, rtol=1e-5)


def test_it_is_that_of_the_last_solve():
    b, weight = im.Variable(5), im.Parameter(nonneg=True, value=1.0)
    problem = im.Problem(im.Minimize(weight * squares(b)))
    for weight.value in (1.0, 2.0, 3.0, 4.0):
        problem.solve()
    weight.value, b.value = 8.0, np.zeros(5)
    assert_allclose(problem.covariance(b), np.linalg.inv(4 * H), atol=1e-10)
    problem.explain()
    for stale in (problem, pickle.loads(pickle.dumps(problem))):
        with pytest.raises(ValueError, match="solve it again"):
            stale.covariance(b)


def test_a_constraint_on_the_edge_is_held_with_a_warning():
    x = im.Variable(2)
    problem = solved(im.Minimize(0.5 * im.sum_squares(x - np.array([0, 1]))), [x >= 0])
    with pytest.warns(im.DerivativeWarning, match="just about"):
        assert_allclose(problem.covariance(x), np.diag([0, 1]), atol=1e-9)


@pytest.mark.filterwarnings("ignore::iadmm_model.StatusWarning")
@pytest.mark.parametrize(
    ("model", "kind", "words"),
    [
        (lambda b: (im.sum(b), [b >= 1]), im.UnsupportedError, "no curvature"),
        (lambda b: (im.norm1(Y - X @ b), []), im.UnsupportedError, "no curvature"),
        (lambda b: (im.norm_inf(Y - X @ b) + im.tv(b), []), im.UnsupportedError, "no curvature"),
        (lambda b: (im.sum_squares(Y - X[:, [0, 1, 1, 2, 3]] @ b), []), ValueError, "not unique"),
        (lambda b: (im.sum_squares(Y[:3] - X[:3] @ b), []), ValueError, "not unique"),
        (lambda b: (squares(b), [b >= 1, im.sum(b) <= 1]), im.SolverError, "infeasible"),
        (
            lambda b: (im.sum(im.logistic(im.multiply(np.sign(X[:, 1]), X @ b))), []),
            (im.UnsupportedError, im.SolverError),
            "not to be attained|user_limit",
        ),
        (lambda b: (squares(im.Variable(5)), []), ValueError, "not a variable of this problem"),
    ],
)
def test_it_refuses_with_the_reason(model, kind, words):
    cost, constraints = model(b := im.Variable(5))
    problem = im.Problem(im.Minimize(cost), constraints)
    with pytest.raises(ValueError, match="not been solved"):
        problem.covariance(b)
    problem.solve()
    with pytest.raises(kind, match=words):
        problem.covariance(b)
