"""The data and the models of `variants`. A model takes its data and then the language."""

import numpy as np
import scipy.sparse as sp
from scipy.stats import norm
from sklearn.datasets import load_digits, load_svmlight_file
from sklearn.metrics.pairwise import rbf_kernel

from problems import datasets


def _design(n, p, k=20):
    """Columns whose neighbours correlate by a half, and `k` coefficients of size one."""
    rng = np.random.default_rng(0)
    X = np.asfortranarray(rng.standard_normal((n, p)))
    for j in range(1, p):
        X[:, j] = 0.5 * X[:, j - 1] + 0.75**0.5 * X[:, j]
    truth = np.zeros(p)
    truth[rng.choice(p, k, replace=False)] = rng.choice([-1.0, 1.0], k)
    return X, truth, rng


def regression(n, p):
    X, truth, rng = _design(n, p)
    return X, X @ truth + rng.standard_normal(n)


def tasks(n, p):
    X, truth, rng = _design(n, p)
    return X, X @ (truth[:, None] * rng.standard_normal((p, 20))) + rng.standard_normal((n, 20))


def survival(n):
    X, truth, rng = _design(n, 50, 5)
    death, censoring = rng.exponential(np.exp(-0.5 * X @ truth)), rng.exponential(2, n)
    return X, np.minimum(death, censoring), death < censoring


def classes(n):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, 10))
    return X, (0.5 * X @ rng.standard_normal((10, 5)) + rng.gumbel(size=(n, 5))).argmax(axis=1)


def digits():
    X, labels = load_digits(return_X_y=True)
    return X / 16, labels


def sparse_classes(n, p):
    rng, count = np.random.default_rng(0), 25 * n
    entries, rows = rng.standard_normal(count), np.arange(n).repeat(25)
    X = sp.csr_matrix((entries, (rows, rng.integers(p, size=count))), (n, p))
    truth = np.r_[rng.standard_normal(p // 20), np.zeros(p - p // 20)]
    return X, np.sign(X @ truth + 0.3 * rng.standard_t(2, n))


def kernel(n):
    X, y = datasets.classification("a9a")
    return rbf_kernel(X[:n], gamma=0.05), y[:n]


def housing():
    X, y = load_svmlight_file(str(datasets.folder("regression") / "housing_scale"))
    return np.c_[np.ones(len(y)), X.toarray()], y


def rising(n):
    return np.log1p(np.arange(n) / 100) + np.random.default_rng(0).standard_normal(n)


def wave(n):
    t = np.linspace(0, 1, n)
    noise = 0.3 * np.random.default_rng(0).standard_normal(n)
    return np.sin(4 * np.pi * t) + 3 * np.abs(t - 0.4) + noise


def markets(n, m=200):
    rng = np.random.default_rng(0)
    here, there = rng.standard_normal((m, 2)), rng.standard_normal((n, 2)) + 1
    costs = ((here[:, None] - there) ** 2).sum(axis=2)
    return costs / costs.max(), rng.dirichlet(np.full(m, 5.0)), rng.dirichlet(np.full(n, 5.0))


def _least(cp, cost, constraints, *variables):
    return cp.Problem(cp.Minimize(cost), constraints), *variables


def _fit(X, y, cp):
    w = cp.Variable(X.shape[1:] + y.shape[1:])
    return cp.sum_squares(X @ w - y) / (2 * len(y)), w


def lasso(X, y, cp):
    fit, w = _fit(X, y, cp)
    return _least(cp, fit + 0.1 * cp.norm1(w), [], w)


def zero_sum_lasso(X, y, cp):
    fit, w = _fit(X, y, cp)
    return _least(cp, fit + 0.1 * cp.norm1(w), [cp.sum(w) == 0], w)


def ball_lasso(X, y, cp):
    fit, w = _fit(X, y, cp)
    return _least(cp, fit, [cp.norm1(w) <= 18], w)


def residual_lasso(X, y, cp):
    w = cp.Variable(X.shape[1])
    return _least(cp, cp.norm1(w), [cp.norm2(X @ w - y) <= 1.05 * len(y) ** 0.5], w)


def slope_weights(p):
    return 0.02 * norm.ppf(1 - 0.05 * np.arange(1, p + 1) / p)


def slope(X, y, cp):
    fit, w = _fit(X, y, cp)
    return _least(cp, fit + cp.sorted_l1(w, slope_weights(w.size)), [], w)


def multitask(X, Y, cp):
    fit, W = _fit(X, Y, cp)
    return _least(cp, fit + 0.5 * cp.mixed_norm(W, 2, 1), [], W)


def kernel_svm(K, y, cp):
    a = cp.Variable(y.size)
    cost = 0.5 * cp.quad_form(cp.multiply(y, a), cp.psd_wrap(K)) - cp.sum(a)
    return _least(cp, cost, [a >= 0, a <= 1, y @ a == 0], a)


def multinomial(X, labels, l1, cp):
    Y = np.eye(labels.max() + 1)[labels]
    W, c = cp.Variable((X.shape[1], Y.shape[1])), cp.Variable((1, Y.shape[1]))
    scores = X @ W + c
    loss = cp.sum(cp.log_sum_exp(scores, axis=1)) - cp.sum(cp.multiply(Y, scores))
    return _least(cp, loss + (l1 * cp.sum(cp.abs(W)) if l1 else 0.5 * cp.sum_squares(W)), [], W, c)


def cox(X, time, event, cp):
    w = cp.Variable(X.shape[1])
    return _least(cp, cp.cox_loss(X @ w, time, event) / time.size + 0.03 * cp.norm1(w), [], w)


def l1_svm(X, y, cp):
    w, c = cp.Variable(X.shape[1]), cp.Variable()
    return _least(cp, cp.sum(cp.pos(1 - cp.multiply(y, X @ w + c))) + cp.norm1(w), [], w, c)


def l2_svm(X, y, cp):
    w = cp.Variable(X.shape[1])
    return _least(cp, cp.sum(cp.pos(1 - cp.multiply(y, X @ w))) + 0.5 * cp.sum_squares(w), [], w)


def quantiles(X, y, cp):
    levels, W = np.linspace(0.1, 0.9, 9)[None], cp.Variable((X.shape[1], 9))
    errors = y[:, None] - X @ W
    loss = cp.sum(cp.maximum(cp.multiply(levels, errors), cp.multiply(levels - 1, errors)))
    return _least(cp, loss, [cp.diff(X @ W, axis=1) >= 0], W)


def trend(y, cp):
    x = cp.Variable(y.size)
    return _least(cp, 0.5 * cp.sum_squares(x - y) + y.size / 10 * cp.norm1(cp.diff(x, 2)), [], x)


def isotonic(y, cp):
    x = cp.Variable(y.size)
    return _least(cp, cp.sum_squares(x - y), [cp.diff(x) >= 0], x)


def transport(costs, supply, demand, cp):
    plan = cp.Variable(costs.shape, nonneg=True)
    cost = cp.sum(cp.multiply(costs, plan)) - 0.01 * cp.sum(cp.entr(plan))
    return _least(cp, cost, [cp.sum(plan, axis=1) == supply, cp.sum(plan, axis=0) == demand], plan)


LASSOS = {
    "with a zero sum": zero_sum_lasso,
    "in an l1 ball": ball_lasso,
    "with a bound on the residual": residual_lasso,
}

# The model, its data for a size, and the smaller size.
GROWING = {
    **{f"LASSO {name}": (m, lambda p: regression(500, p), 2000) for name, m in LASSOS.items()},
    "SLOPE": (slope, lambda p: regression(500, p), 2000),
    "multi-task LASSO": (multitask, lambda p: tasks(200, p), 1000),
    "kernel SVM, by the entries of its kernel": (kernel_svm, lambda s: kernel(int(s**0.5)), 2e6),
    "multinomial": (multinomial, lambda n: (*classes(n), 0.0), 4000),
    "Cox": (cox, survival, 3000),
    "l2 SVM": (l2_svm, lambda n: sparse_classes(n, 2 * n), 3000),
    "quantiles": (quantiles, lambda n: (_design(n, 8, 4)[0] + 3, _design(n, 1, 1)[0][:, 0]), 300),
    "trend filtering": (trend, lambda n: [wave(n)], 5000),
    "isotonic": (isotonic, lambda n: [rising(n)], 100_000),
    "entropic transport": (transport, lambda n: markets(n, 1000), 20),
}
