"""Representative models, each written once for our syntax and for CVXPY's."""

import numpy as np
import scipy.sparse as sp

from problems import families, synthetic

MODELS = {}


def model(function):
    """`function(cp, rng)` gives a cost to minimise, and constraints."""

    def build(cp):
        cost, *constraints = function(cp, np.random.default_rng(0))
        return cp.Problem(cp.Minimize(cost), constraints)

    MODELS[function.__name__] = build


def family(name, pair):
    MODELS[name] = lambda cp: pair[0](cp)[0]


def _net(A, b, share, l2=0.0):
    return families.elastic_net(A, b, share * np.abs(A.T @ b).max(), l2)


family("small_lasso", _net(*synthetic.regression(40, 20, 5), 0.1))
family("wide_lasso", _net(*synthetic.regression(50, 600), 0.05))
family("sparse_lasso", _net(*synthetic.sparse_regression(300, 1000, 0.01), 0.05))
family("elastic_net", _net(*synthetic.regression(200, 60), 0.02, 1.0))
family("tv_denoising", families.tv_denoising(synthetic.noisy_steps(2000)))
family("tv_least_squares", families.tv_least_squares(60, 120, 0.1))
family("elastic_net_svm", families.elastic_net_svm(100, 60))
family("square_root_elastic_net", families.square_root_elastic_net(60, 120))
family("dense_qp", families.dense_qp(60))
family("rank_lasso", families.rank_lasso(*synthetic.rank_regression(40, 80)))


def _fit(cp, rng, m=150, n=20):
    """A variable, and its residuals with heavy tails."""
    A, x = rng.standard_normal((m, n)), cp.Variable(n)
    return x, A @ x - (A @ rng.standard_normal(n) + rng.standard_t(3, m))


@model
def nonnegative_least_squares(cp, rng):
    x, e = _fit(cp, rng)
    return cp.sum_squares(e), x >= 0


@model
def least_absolute_deviations(cp, rng):
    return (cp.norm1(_fit(cp, rng)[1]),)


@model
def minimax_fit(cp, rng):
    return (cp.norm_inf(_fit(cp, rng)[1]),)


@model
def huber_fit(cp, rng):
    x, e = _fit(cp, rng)
    return (cp.sum(cp.huber(e)) + cp.norm1(x),)


@model
def fit_in_a_ball(cp, rng):
    x, e = _fit(cp, rng)
    return cp.sum_squares(e), cp.norm2(x) <= 2


@model
def group_lasso(cp, rng):
    x, e = _fit(cp, rng, 60, 100)
    return (cp.sum_squares(e) + 60 * sum(cp.norm2(x[k : k + 5]) for k in range(0, 100, 5)),)


@model
def sparse_logistic(cp, rng):
    B, w = synthetic.overlapping_classes(200, 30), cp.Variable(30)
    return (cp.sum(cp.logistic(-B @ w)) + 3 * cp.norm1(w),)


@model
def multinomial(cp, rng):
    X, W = rng.standard_normal((90, 6)), cp.Variable((6, 3))
    labels, scores = np.eye(3)[(X[:, :3] + rng.standard_normal((90, 3))).argmax(1)], X @ W
    loss = cp.sum(cp.log_sum_exp(scores, axis=1)) - cp.sum(cp.multiply(labels, scores))
    return (loss + 0.1 * cp.sum_squares(W),)


@model
def poisson(cp, rng):
    X, w = 0.3 * rng.standard_normal((80, 10)), cp.Variable(10)
    return (cp.sum(cp.exp(X @ w)) - rng.poisson(np.exp(X.sum(axis=1))) @ X @ w,)


@model
def basis_pursuit(cp, rng):
    A, x = rng.standard_normal((30, 90)), cp.Variable(90)
    return cp.norm1(x), A @ x == A[:, :5].sum(axis=1)


@model
def dense_lp(cp, rng):
    A, x = rng.random((30, 70)), cp.Variable(70)
    return rng.random(70) @ x, A @ x == A @ rng.random(70), x >= 0


@model
def transport(cp, rng):
    X = cp.Variable((12, 15), nonneg=True)
    cost = cp.sum(cp.multiply(rng.random((12, 15)), X))
    return cost, cp.sum(X, axis=1) == 1.25, cp.sum(X, axis=0) == 1


@model
def sparse_qp(cp, rng):
    A, x = (
        sp.csr_array(rng.normal(size=(150, 200)) * (rng.random((150, 200)) < 0.02)),
        cp.Variable(200),
    )
    return cp.sum_squares(cp.diff(x)) + rng.normal(size=200) @ x, A @ x <= 1, cp.abs(x) <= 3


@model
def markowitz(cp, rng):
    F, w = rng.standard_normal((40, 5)), cp.Variable(40)
    return cp.quad_form(w, F @ F.T + np.eye(40)) - rng.random(40) @ w, cp.sum(w) == 1, w >= 0


@model
def value_at_risk(cp, rng):
    returns, w = 0.05 + rng.standard_normal((200, 15)), cp.Variable(15)
    return cp.sum_largest(-returns @ w, 20), cp.sum(w) == 1, w >= 0


@model
def kelly_bet(cp, rng):
    returns, w = np.exp(0.3 * rng.standard_normal((60, 10))), cp.Variable(10)
    return -cp.sum(cp.log(returns @ w)), cp.sum(w) == 1, w >= 0


@model
def maximum_entropy(cp, rng):
    A, p = rng.standard_normal((5, 40)), cp.Variable(40)
    return -cp.sum(cp.entr(p)), cp.sum(p) == 1, A @ p == A @ rng.dirichlet(np.ones(40))


@model
def control(cp, rng):
    A, B = np.eye(6) + 0.1 * rng.standard_normal((6, 6)), rng.standard_normal((6, 2))
    X, U = cp.Variable((6, 16)), cp.Variable((2, 15))
    moves = X[:, 1:] == A @ X[:, :-1] + B @ U
    return cp.sum_squares(X) + 0.1 * cp.sum_squares(U), X[:, 0] == 3, moves, cp.abs(U) <= 0.5


@model
def trend_filter(cp, rng):
    x, signal = cp.Variable(400), rng.standard_normal(400).cumsum()
    return (cp.sum_squares(x - signal) + 20 * cp.norm1(cp.diff(x, 2)),)


@model
def image_denoising(cp, rng):
    X, image = cp.Variable((14, 14)), np.kron(np.eye(2), np.ones((7, 7)))
    return (cp.sum_squares(X - image - 0.2 * rng.standard_normal((14, 14))) + 0.3 * cp.tv(X),)


@model
def second_order_cones(cp, rng):
    x = cp.Variable(15)
    cones = [
        cp.norm2(rng.normal(size=(6, 15)) @ x) <= rng.normal(size=15) @ x + 2 for _ in range(8)
    ]
    return rng.normal(size=15) @ x, *cones


@model
def geometric_program(cp, rng):
    x = cp.Variable(8)
    cost, *limits = (cp.log_sum_exp(rng.normal(size=(20, 8)) @ x) for _ in range(4))
    return cost, *(limit <= 3.1 for limit in limits)
