"""Statisticians' jobs with smooth objectives. Each has data that grow with a `scale`, a model that
takes the modelling package and those data, and a specialist that returns the optimal value."""

import itertools

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy import optimize, special, stats
from sklearn.linear_model import LogisticRegression, PoissonRegressor
from sklearn.preprocessing import PolynomialFeatures

from problems import datasets

POPULATION, RIDGE, UNFAIRNESS = 2.5e8, 1e-4, 0.01


def adults(scale=1):
    X, y = datasets.classification("a9a")
    return sp.vstack([X] * scale, "csr"), np.tile(y, scale)


def with_ones(X):
    return sp.hstack([X, np.ones((X.shape[0], 1))], "csr")


def survey(scale=1):
    """A biased sample, and margins that repeat each other but for their rounding."""
    X, y = adults(scale)
    is_drawn = np.random.default_rng(0).random(y.size) < np.where(y > 0, 0.8, 0.55)
    X = X[:, np.flatnonzero(X.getnnz(0) > 200 * scale)]
    return X[np.flatnonzero(is_drawn)[: 20_000 * scale]], np.ravel(X.mean(0))


def margins(cp, w, X, means):
    return [X.T @ w == POPULATION * means, cp.sum(w) == POPULATION]


def raking(cp, X, means):
    w = cp.Variable(X.shape[0])
    cost = cp.sum(cp.kl_div(w, POPULATION / w.size))
    return cp.Problem(cp.Minimize(cost), margins(cp, w, X, means))


def calibration(cp, X, means):
    w = cp.Variable(X.shape[0], nonneg=True)
    cost = cp.sum_squares(w - POPULATION / w.size)
    return cp.Problem(cp.Minimize(cost), margins(cp, w, X, means))


def raking_by_newton(X, means):
    A, means, n = with_ones(X), np.append(means, 1.0), X.shape[0]
    prices = np.zeros(means.size)
    for _ in range(30):
        tilts = np.exp(A @ prices)
        residual = means - A.T @ tilts / n
        if np.abs(residual).max() < 1e-10:
            break
        hessian = (A.T @ sp.diags_array(tilts / n) @ A).toarray()
        prices += np.linalg.lstsq(hessian, residual, rcond=1e-11)[0]
    return POPULATION / n * special.kl_div(tilts, 1.0).sum()


def sex(X):
    column = X[:, [71]].toarray().ravel()
    return (column - column.mean()) / column.size


def logistic(cp, X, y, limits=lambda cp, w, scores, X, y: []):
    w = cp.Variable(X.shape[1])
    scores = X @ w + cp.Variable()
    cost = cp.sum(cp.logistic(-cp.multiply(y, scores))) / y.size + RIDGE * cp.sum_squares(w)
    return cp.Problem(cp.Minimize(cost), limits(cp, w, scores, X, y))


ROWS = np.random.default_rng(0).standard_normal((30, 123))
LIMITS = {
    "fairness": lambda cp, w, scores, X, y: [cp.abs(sex(X) @ scores) <= UNFAIRNESS],
    "30 inequalities": lambda cp, w, scores, X, y: [ROWS @ w <= 0.1],
    "a ball": lambda cp, w, scores, X, y: [cp.norm(w) <= 2],
    "a cone": lambda cp, w, scores, X, y: [cp.norm(ROWS @ w) <= 1 + w[3]],
    "a bound on another loss": lambda cp, w, scores, X, y: [
        cp.mean(cp.logistic(-scores[np.flatnonzero(y > 0)])) <= 0.5
    ],
}


def fair_logistic(cp, X, y):
    return logistic(cp, X, y, LIMITS["fairness"])


def fair_logistic_by_newton(X, y):
    A, ridge = with_ones(X), np.append(np.full(X.shape[1], 2 * RIDGE), 0.0)
    normal, w = A.T @ sex(X), np.zeros(ridge.size)
    for _ in range(30):
        wrong = special.expit(-y * (A @ w))
        hessian = (A.T @ A.multiply((wrong * (1 - wrong) / y.size)[:, None])).toarray()
        hessian += np.diag(ridge)
        descent = A.T @ (y * wrong) / y.size - ridge * w
        step, correction = np.linalg.solve(hessian, np.column_stack((descent, normal))).T
        level = normal @ (w + step)
        step -= correction * (level - level.clip(-UNFAIRNESS, UNFAIRNESS)) / (normal @ correction)
        w += step
        if step @ hessian @ step < 1e-12:
            break
    return np.logaddexp(0, -y * (A @ w)).mean() + 0.5 * ridge @ w**2


def text_logistic(cp, X, y):
    w = cp.Variable(X.shape[1])
    return cp.Problem(cp.Minimize(cp.sum(cp.logistic(-cp.multiply(y, X @ w))) + cp.sum_squares(w)))


def text_logistic_by_liblinear(X, y):
    fitted = LogisticRegression(C=0.5, fit_intercept=False, solver="liblinear", tol=1e-5).fit(X, y)
    w = fitted.coef_[0]
    return np.logaddexp(0, -y * (X @ w)).sum() + w @ w


def claims(scale=1):
    """A motor portfolio: six factors, and age, mileage and the car's value in their own units."""
    rng, n, sizes = np.random.default_rng(0), 50_000 * scale, (12, 20, 8, 50, 6, 100)
    codes = [rng.choice(k, n, p=rng.dirichlet(np.full(k, 2.0))) for k in sizes]
    factors = [sp.eye_array(k, format="csr")[c][:, 1:] for c, k in zip(codes, sizes, strict=True)]
    raw = np.c_[rng.uniform(18, 85, n), rng.lognormal(9.3, 0.5, n), rng.lognormal(9.9, 0.6, n)]
    X, exposure = sp.hstack([*factors, raw], "csr"), rng.uniform(0.1, 1, n)
    effects = np.append(0.2 * rng.standard_normal(X.shape[1] - 3), (-0.01, 1e-5, 4e-6))
    return X, exposure, 1.0 * rng.poisson(exposure * np.exp(X @ effects - 1.5))


def tariff(cp, X, exposure, counts):
    w = cp.Variable(X.shape[1])
    scores = X @ w + cp.Variable()
    loss = (exposure @ cp.exp(scores) - counts @ scores) / exposure.sum()
    return cp.Problem(cp.Minimize(loss + 0.5 * RIDGE * cp.sum_squares(w)))


def tariff_by_scikit_learn(X, exposure, counts):
    fitted = PoissonRegressor(alpha=RIDGE, solver="newton-cholesky", tol=1e-8)
    fitted.fit(X, counts / exposure, sample_weight=exposure)
    scores = X @ fitted.coef_ + fitted.intercept_
    loss = (exposure @ np.exp(scores) - counts @ scores) / exposure.sum()
    return loss + 0.5 * RIDGE * fitted.coef_ @ fitted.coef_


def likelihoods(scale=1):
    """Of noisy measurements, at each of 200 possible effects."""
    rng, n = np.random.default_rng(0), 10_000 * scale
    errors = rng.uniform(0.5, 1.5, n)
    z = np.where(rng.random(n) < 0.8, 0, 2 * rng.standard_t(5, n)) + errors * rng.standard_normal(n)
    return (stats.norm.pdf(z[:, None], np.linspace(z.min(), z.max(), 200), errors[:, None]),)


def mixture(cp, L):
    w = cp.Variable(L.shape[1], nonneg=True)
    return cp.Problem(cp.Minimize(-cp.mean(cp.log(L @ w))), [cp.sum(w) == 1])


def mixture_by_sqp(L):
    """Ten steps of expectation maximisation, and then those of mix-SQP."""

    def cost(w):
        return w.sum() - np.log(np.maximum(L @ w, 1e-300)).mean()

    n, w = len(L), np.full(L.shape[1], 1 / L.shape[1])
    for _ in range(10):
        w *= L.T @ (1 / (L @ w)) / n
    for k in range(100):
        shares = L / (L @ w)[:, None]
        gradient = 1 - shares.mean(0)
        if gradient.min() > -1e-6:
            break
        hessian = shares.T @ shares / n
        hessian += np.diag(1e-10 * hessian.diagonal() + 1e-14)
        R = scipy.linalg.cholesky(hessian)
        target = scipy.linalg.solve_triangular(R, hessian @ w - gradient, trans="T")
        step = (optimize.nnls(R, target, maxiter=10_000)[0] - w) * (1 if k > 3 else 0.9)
        while cost(w + step) > cost(w) + 0.01 * gradient @ step + 1e-14:
            step /= 2
        w += step
    return -np.log(L @ w / w.sum()).mean()


def candidates(scale=1):
    """A quadratic response surface in four factors, in a plant's units."""
    ranges, count = (
        ((150, 250), (1, 5), (0.1, 0.9), (10, 60)),
        2 * round(3.5 * scale**0.25 - 0.5) + 1,
    )
    grid = itertools.product(*(np.linspace(low, high, count) for low, high in ranges))
    return (PolynomialFeatures(2).fit_transform(np.array(list(grid))),)


def design(cp, V):
    w = cp.Variable(len(V), nonneg=True)
    return cp.Problem(cp.Minimize(-cp.log_det(V.T @ cp.diag(w) @ V)), [cp.sum(w) == 1])


def design_by_multiplication(V):
    """The multiplicative algorithm. It drops the candidates that can carry no weight."""
    (Q, R), p, w = np.linalg.qr(V), V.shape[1], np.full(len(V), 1 / len(V))
    for _ in range(20_000):
        information = (Q.T * w) @ Q
        variances = (Q @ np.linalg.inv(information) * Q).sum(1)
        if (excess := variances.max() - p) < 5e-5:
            break
        kept = variances >= p * (1 + excess / 2 - np.sqrt(excess * (4 + excess - 4 / p)) / 2)
        Q, w = Q[kept], (w * variances)[kept]
        w /= w.sum()
    return -np.linalg.slogdet(information)[1] - 2 * np.log(np.abs(R.diagonal())).sum()


def returns(scale=1):
    return (0.01 * np.random.default_rng(0).standard_t(5, 1000 * scale),)


def scenario_weights(cp, r):
    p = cp.Variable(r.size, nonneg=True)
    view = r @ p >= r.mean() + 0.05 * r.std()
    return cp.Problem(cp.Minimize(cp.sum(cp.kl_div(p, 1 / r.size))), [cp.sum(p) == 1, view])


def network(scale=1):
    """Flows that each cross about three of 100 links, and all one more."""
    rng, n = np.random.default_rng(0), 3000 * scale
    links = with_ones(sp.csr_array(rng.random((n, 100)) < 0.03)).T.tocsr()
    return links, links @ rng.lognormal(size=n) * rng.uniform(0.3, 1.5, 101), rng.uniform(0.1, 1, n)


def fair_flows(cp, links, capacities, worth):
    flows = cp.Variable(worth.size)
    return cp.Problem(cp.Maximize(worth @ cp.log(flows)), [links @ flows <= capacities])
