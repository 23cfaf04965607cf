"""Classifiers and other textbook models

Each is beside its specialist, or beside our plain LASSO where it is one line away from that. The
short fits cannot hide our fixed costs, which are building the model, the working sets and the
optimality check. libsvm reads only a part of its kernel, where we check all of it for symmetry and
curvature. Isotonic regression is one prox, and most of its time finds the chain in the constraints.
"""

from functools import partial

import numpy as np
import ot
import scipy.sparse as sp
import skglm
from scipy import optimize
from sklearn import linear_model, svm
from sortedl1 import Slope

from benchmarks import jobs
from benchmarks.jobs import ladder
from benchmarks.rows import Row
from problems import datasets
from problems import variant_models as models


def swapped(model):
    return lambda cp, *data: model(*data, cp)


def row(name, model, data, peers, target, **fields):
    return jobs.at_equal_cost(name, swapped(model), peers, data=data, target=target, **fields)


def logistic(X, y, by_rows, weight, cp):
    w = cp.Variable(X.shape[1])
    loss = cp.sum(cp.logistic(-cp.multiply(y, X @ w)))
    return cp.Problem(cp.Minimize(loss + weight * cp.norm1(w))), w


def weighted(X, y, share):
    by_rows = X.tocsr() if sp.issparse(X) else np.ascontiguousarray(X)
    return X, y, by_rows, share * np.abs(X.T @ y).max() / 2


def skglm_logistic(tol, X, y, by_rows, weight):
    estimator = skglm.SparseLogisticRegression(weight / y.size, tol=tol, fit_intercept=False)
    return [estimator.fit(X, y).coef_]


def liblinear_logistic(tol, X, y, by_rows, weight):
    options = {"l1_ratio": 1, "solver": "liblinear", "fit_intercept": False, "random_state": 0}
    estimator = linear_model.LogisticRegression(C=1 / weight, tol=tol, max_iter=1000, **options)
    return [estimator.fit(by_rows, y).coef_]


def liblinear_svm(tol, X, y):
    options = {"loss": "hinge", "fit_intercept": False, "max_iter": 10**7, "random_state": 0}
    return [svm.LinearSVC(tol=tol, **options).fit(X, y).coef_]


def libsvm(tol, K, y):
    fitted, weights = svm.SVC(kernel="precomputed", tol=tol).fit(K, y), np.zeros(y.size)
    weights[fitted.support_] = np.abs(fitted.dual_coef_[0])
    return [weights]


def multinomial(solver, tol, X, labels, l1):
    fitted = linear_model.LogisticRegression(solver=solver, tol=tol, max_iter=10**4).fit(X, labels)
    return fitted.coef_.T, fitted.intercept_


def cox(tol, X, time, event):
    return [skglm.CoxEstimator(0.03, 1.0, "breslow", tol).fit(X, np.c_[time, event]).coef_]


def multitask(tol, X, Y):
    return [linear_model.MultiTaskLasso(0.5, fit_intercept=False, tol=tol).fit(X, Y).coef_.T]


def slope(tol, X, y):
    settings = {"alpha": 1.0, "fit_intercept": False, "tol": tol}
    return [Slope(lam=models.slope_weights(X.shape[1]), **settings).fit(X, y).coef_]


def sinkhorn(tol, costs, supply, demand):
    return [ot.sinkhorn(supply, demand, costs, 0.01, stopThr=tol)]


def warm_up():
    for name in ("PCMAC", "ALLAML"):
        skglm_logistic(1e-2, *weighted(*datasets.classification(name), 0.1))
    cox(1e-2, *models.survival(600))


def classifiers(quick):
    name, liblinear = "a1a" if quick else "a9a", {"liblinear": ladder(liblinear_svm)}
    data = partial(datasets.classification, name)
    yield row(f"hinge SVM, {name}", models.l2_svm, data, liblinear, 0.7)
    data = partial(models.sparse_classes, 5000, 10_000)
    yield row("hinge SVM, sparse 5,000 x 10,000", models.l2_svm, data, liblinear, 2)
    n = 500 if quick else 2500
    data = partial(models.kernel, n)
    yield row(f"kernel SVM, {n:,} points", models.kernel_svm, data, {"libsvm": ladder(libsvm)}, 2)
    peers = {"skglm": ladder(skglm_logistic), "liblinear": ladder(liblinear_logistic)}
    for name in ("PCMAC", "ALLAML"):
        for share in (0.1, 0.01):

            def data(name=name, share=share):
                return weighted(*datasets.classification(name), share)

            yield row(f"l1 logistic, {name}, {share}", logistic, data, peers, 1)
    peers = {f"scikit-learn, {s}": ladder(partial(multinomial, s)) for s in ("newton-cg", "lbfgs")}
    for name, make in (("digits", models.digits), ("20,000 x 10", partial(models.classes, 20_000))):
        yield row(f"multinomial, {name}", models.multinomial, lambda f=make: (*f(), 0.0), peers, 3)


def rows(quick):
    yield from classifiers(quick)
    wide, plain = partial(models.regression, 500, 5000), jobs.ours(swapped(models.lasso))
    for name, model in models.LASSOS.items():
        fields = {"data": wide, "target": 3, "tolerance": None, "yardstick": True}
        ours = jobs.ours(swapped(model))
        yield Row(f"LASSO {name}, 500 x 5,000", ours, {"our plain LASSO": plain}, **fields)
    yield row("SLOPE, 500 x 5,000", models.slope, wide, {"sortedl1": ladder(slope)}, 2)
    data, peer = partial(models.tasks, 200, 2000), {"scikit-learn": ladder(multitask)}
    yield row("multi-task LASSO, 200 x 2,000 x 20", models.multitask, data, peer, 2)
    for n in (600, 1500):
        data = partial(models.survival, n)
        yield row(f"Cox with l1, {n:,} x 50", models.cox, data, {"skglm": ladder(cox)}, 3)
    data, peer = lambda: [models.rising(100_000)], lambda y: [optimize.isotonic_regression(y).x]
    yield row("isotonic regression, 100,000", models.isotonic, data, {"scipy": peer}, 2)
    data, peer = partial(models.markets, 200), {"POT": ladder(sinkhorn)}
    value = partial(jobs.cost, swapped(models.transport), slack=1e-9)
    yield row("entropic transport, 200 x 200", models.transport, data, peer, 3, value=value)
    peer = jobs.by_cvxpy(swapped(models.quantiles), "CLARABEL")
    yield row("nine quantiles that do not cross", models.quantiles, models.housing, peer, 1)
