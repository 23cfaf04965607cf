"""The hinge SVM and l1 logistic regression, beside liblinear, skglm and CVXPY."""

import numpy as np
import scipy.sparse as sp
import skglm
from sklearn.linear_model import LogisticRegression
from sklearn.svm import LinearSVC

from benchmarks import race
from problems import datasets


def svm(X, y, intercept=False):
    def model(cp):
        w, c = cp.Variable(X.shape[1]), cp.Variable()
        margins = cp.multiply(y, X @ w + c if intercept else X @ w)
        problem = cp.Problem(cp.Minimize(cp.sum(cp.pos(1 - margins)) + 0.5 * cp.sum_squares(w)))
        return (problem, w, c) if intercept else (problem, w)

    def objective(w, c=0.0):
        return np.maximum(1 - y * (X @ w + c), 0).sum() + 0.5 * w @ w

    return race.Race(model, objective)


def logistic(X, y, weight):
    def model(cp):
        w = cp.Variable(X.shape[1])
        loss = cp.sum(cp.logistic(-cp.multiply(y, X @ w)))
        return cp.Problem(cp.Minimize(loss + weight * cp.norm1(w))), w

    def objective(w):
        return np.logaddexp(0, -y * (X @ w)).sum() + weight * np.abs(w).sum()

    return race.Race(model, objective)


def _logistic_peers(X, y, weight):
    by_rows = X.tocsr() if sp.issparse(X) else np.ascontiguousarray(X)

    def liblinear(tol):
        options = {"l1_ratio": 1, "solver": "liblinear", "fit_intercept": False, "random_state": 0}
        fitted = LogisticRegression(C=1 / weight, tol=tol, max_iter=1000, **options).fit(by_rows, y)
        return [fitted.coef_.ravel()]

    def newton(tol):
        estimator = skglm.SparseLogisticRegression(weight / y.size, tol=tol, fit_intercept=False)
        return [estimator.fit(X, y).coef_.ravel()]

    return {"skglm": newton, "liblinear": liblinear}


def main(quick=False):
    race.header("Classifiers")
    name = "a1a" if quick else "a9a"
    X, y = datasets.classification(name)

    def liblinear(tol):
        options = {"loss": "hinge", "fit_intercept": False, "max_iter": 10**7, "random_state": 0}
        return [LinearSVC(tol=tol, **options).fit(X, y).coef_.ravel()]

    contest = svm(X, y)
    times = contest.fastest({"liblinear": liblinear})
    race.within(f"hinge SVM, {name}", *times, 1.5)
    contest = svm(X, y, intercept=True)
    times = contest.cvxpy()
    race.faster(f"hinge SVM with an intercept, {name}", *times, 10)

    for name in ("PCMAC", "ALLAML"):
        X, y = datasets.classification(name)
        for fraction in (0.1, 0.01):
            weight = fraction * np.abs(X.T @ y).max() / 2
            contest = logistic(X, y, weight)
            times = contest.fastest(_logistic_peers(X, y, weight))
            race.within(f"l1 logistic, {name}, {fraction}", *times, 2)
