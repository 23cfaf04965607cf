"""Models that are a line away from a textbook one, beside the specialist or the plain model."""

from functools import partial

import numpy as np
from scipy import optimize
from sklearn import linear_model, svm

import iadmm_model as im
from benchmarks import race, report
from problems import variant_models as models

_GROWTH, _MOST_TIME, _MOST_MEMORY = 10, 15, 12


def objective(model, slack, *values):
    """At any solver's values; infinite where they break a constraint."""
    problem, *variables = model(im)
    for variable, value in zip(variables, values, strict=True):
        variable.value = np.reshape(value, variable.shape)
    feasible = all(np.max(c.violation()) <= slack for c in problem.constraints)
    return problem.objective.value if feasible else np.inf


def contest(model, slack=race.ACCURACY):
    return race.Race(model, partial(objective, model, slack))


def constrained_lassos():
    X, y = models.regression(500, 5000)
    plain = race.Peer("our plain LASSO", 0, lambda: models.lasso(X, y, im)[0].solve())
    for name, model in models.LASSOS.items():
        race.within(f"LASSO {name}, 500 x 5,000", *contest(partial(model, X, y)).against(plain), 3)


def kernel_svm(n):
    K, y = models.kernel(n)

    def libsvm(tol):
        fitted, weights = svm.SVC(kernel="precomputed", tol=tol).fit(K, y), np.zeros(n)
        weights[fitted.support_] = np.abs(fitted.dual_coef_[0])
        return [weights]

    times = contest(partial(models.kernel_svm, K, y)).fastest({"libsvm": libsvm})
    race.within(f"kernel SVM dual, {n:,} points", *times, 4)


def multinomial(name, X, labels, l1):
    def fit(solver, tol):
        settings = {"C": 1 / l1, "l1_ratio": 1.0} if l1 else {}
        fitted = linear_model.LogisticRegression(solver=solver, tol=tol, max_iter=10**4, **settings)
        return fitted.fit(X, labels).coef_.T, fitted.intercept_

    peers = {f"scikit-learn, {s}": partial(fit, s) for s in ("lbfgs", "newton-cg")}
    peers = {"L-BFGS-B on split signs": partial(_split_signs, X, labels, l1)} if l1 else peers
    times = contest(partial(models.multinomial, X, labels, l1)).fastest(peers)
    race.within(f"multinomial, {name}", *times, 3)


def _split_signs(X, labels, l1, tol):
    Y = np.eye(labels.max() + 1)[labels]
    shape, size = (X.shape[1], Y.shape[1]), X.shape[1] * Y.shape[1]

    def parts(z):
        return (z[:size] - z[size : 2 * size]).reshape(shape), z[2 * size :]

    def cost(z):
        W, c = parts(z)
        scores = X @ W + c
        powers = np.exp(scores := scores - scores.max(axis=1, keepdims=True))
        totals = powers.sum(axis=1, keepdims=True)
        value = np.log(totals).sum() - (Y * scores).sum() + l1 * z[: 2 * size].sum()
        slopes = (X.T @ (errors := powers / totals - Y)).ravel()
        return value, np.r_[l1 + slopes, l1 - slopes, errors.sum(axis=0)]

    bounds = [(0, None)] * (2 * size) + [(None, None)] * shape[1]
    settings = {"jac": True, "method": "L-BFGS-B", "bounds": bounds, "tol": tol}
    return parts(optimize.minimize(cost, np.zeros(len(bounds)), **settings).x)


def cox(n):
    from skglm import CoxEstimator

    X, time, event = models.survival(n)

    def fit(tol):
        return [CoxEstimator(0.03, 1.0, "breslow", tol).fit(X, np.c_[time, event]).coef_]

    times = contest(partial(models.cox, X, time, event)).fastest({"skglm": fit})
    race.within(f"Cox with l1, {n:,} x 50", *times, 3)


def multitask():
    X, Y = models.tasks(200, 2000)

    def fit(tol):
        return [linear_model.MultiTaskLasso(0.5, fit_intercept=False, tol=tol).fit(X, Y).coef_.T]

    times = contest(partial(models.multitask, X, Y)).fastest({"scikit-learn": fit})
    race.within("multi-task LASSO, 200 x 2,000 x 20", *times, 2)


def slope():
    from sortedl1 import Slope

    X, y = models.regression(500, 5000)

    def fit(tol):
        settings = {"alpha": 1.0, "fit_intercept": False, "tol": tol}
        return [Slope(lam=models.slope_weights(5000), **settings).fit(X, y).coef_]

    times = contest(partial(models.slope, X, y)).fastest({"sortedl1": fit})
    race.within("SLOPE, 500 x 5,000", *times, 2)


def sparse_l2_svm():
    X, y = models.sparse_classes(5000, 10_000)

    def fit(tol):
        settings = {"fit_intercept": False, "tol": tol, "max_iter": 10**5}
        return [svm.LinearSVC(loss="hinge", **settings).fit(X, y).coef_]

    times = contest(partial(models.l2_svm, X, y)).fastest({"liblinear": fit})
    race.within("l2 SVM, sparse 5,000 x 10,000", *times, 2)


def isotonic():
    y = models.rising(100_000)
    peers = {"scipy": lambda tol: [optimize.isotonic_regression(y).x]}
    race.within("isotonic, 100,000", *contest(partial(models.isotonic, y)).fastest(peers), 5)


def transport():
    import ot

    costs, supply, demand = data = models.markets(200)
    peers = {"POT": lambda tol: [ot.sinkhorn(supply, demand, costs, 0.01, stopThr=tol)]}
    times = contest(partial(models.transport, *data), 1e-9).fastest(peers)
    race.within("entropic transport, 200 x 200", *times, 10)


def beside_clarabel(quick):
    n = 1000 if quick else 2000
    sparse = models.sparse_classes(n, 5000)
    for work, model, least in (
        (f"l1 SVM, sparse {n:,} x 5,000", partial(models.l1_svm, *sparse), 1),
        ("nine quantiles that do not cross", partial(models.quantiles, *models.housing()), 1),
        (f"trend filtering, {50 * n:,}", partial(models.trend, models.wave(50 * n)), 3),
    ):
        race.faster(work, *contest(model).cvxpy(("CLARABEL",)), least)


def growth():
    report.header("Ten times the data", "work", "time", "memory", "target", "")
    for work, (model, data, size) in models.GROWING.items():
        figures = []
        for arrays in (data(size), data(_GROWTH * size)):

            def solve(model=model, arrays=arrays):
                return model(*arrays, im)[0].solve()

            figures.append((report.median_seconds(solve, 0.5)[0], report.peak_bytes(solve)))
        time, memory = np.divide(figures[1], figures[0])
        verdict = report.verdict(time <= _MOST_TIME and memory <= _MOST_MEMORY)
        report.row(work, f"{time:.1f}", f"{memory:.1f}", f"{_MOST_TIME}; {_MOST_MEMORY}", verdict)


def specialists(quick):
    constrained_lassos()
    for n in (2000,) if quick else (2000, 10_000):
        kernel_svm(n)
    multinomial("ridge, digits", *models.digits(), 0.0)
    multinomial("l1, digits", *models.digits(), 3.6)
    multinomial("ridge, 20,000 x 10 x 5", *models.classes(20_000), 0.0)
    cox(600)
    cox(1500)
    for row in (multitask, slope, sparse_l2_svm, isotonic, transport):
        row()


def main(quick=False):
    race.header("Variants")
    specialists(quick)
    beside_clarabel(quick)
    growth()
