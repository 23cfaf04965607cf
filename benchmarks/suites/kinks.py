"""Fits with kinks in wide groups

Most of a synthetic control's time goes to building, planning and checking a tiny model. The
one-class SVM pays for a Cholesky factor of its kernel, to prove it semidefinite, which libsvm takes
on trust.
"""

from functools import partial

import cvxpy
import numpy as np
from sklearn import svm
from sklearn.datasets import load_digits
from sklearn.metrics.pairwise import rbf_kernel

import iadmm_model as im
from benchmarks import jobs
from benchmarks.rows import Row
from problems import datasets
from problems import kinked_models as models


def placebos(cp, incomes, **options):
    units = range(incomes.shape[1])
    return sum(models.synthetic_control(cp, incomes, k)[0].solve(**options) for k in units)


def digits(count=None):
    X, labels = load_digits(return_X_y=True)
    return X[:count] / 16, labels[:count]


def genes(count):
    X, y = datasets.classification("ALLAML")
    return ((X - X.mean(axis=0)) / X.std(axis=0))[:, :count], y


def libsvm(tol, X):
    K = rbf_kernel(X, gamma=0.1)
    fit, a = svm.OneClassSVM(kernel="precomputed", nu=0.1, tol=tol).fit(K), np.zeros(len(K))
    a[fit.support_] = fit.dual_coef_[0]
    return [a]


def liblinear(tol, X, labels):
    options = {"fit_intercept": False, "max_iter": 10**6, "random_state": 0}
    return [svm.LinearSVC(multi_class="crammer_singer", tol=tol, **options).fit(X, labels).coef_.T]


def growth(name, model, data, size):
    ours = jobs.ours(model)
    tenth = {"a tenth of it": lambda whole, part: ours(*part)}
    fields = {"tolerance": None, "yardstick": True, "memory": True}
    return Row(
        name,
        lambda whole, part: ours(*whole),
        tenth,
        data=lambda: (data(size), data(size // 10)),
        **fields,
    )


def rows(quick):
    samples, features = (300, 200) if quick else (1797, 2000)
    yield Row(
        "50 synthetic controls, 25 x 49",
        partial(placebos, im),
        {"CVXPY + Clarabel": partial(placebos, cvxpy, solver="CLARABEL")},
        data=lambda: [models.economies()],
        target=0.3,
    )
    yield jobs.at_equal_cost(
        f"one-class SVM, {samples:,} digits, with the time to form its kernel",
        models.one_class_svm,
        {"libsvm": jobs.ladder(libsvm)},
        data=lambda: digits(samples)[:1],
        target=1.2,
    )
    name, model = f"Crammer-Singer SVM, {samples:,} digits", models.crammer_singer
    peer = {"liblinear": jobs.ladder(liblinear)}
    yield jobs.at_equal_cost(name, model, peer, data=partial(digits, samples), target=2)
    yield growth("the same, beside a tenth of the digits", model, digits, samples)
    name, model = f"overlapping groups, 72 x {features:,}", models.overlapping_groups
    peer = jobs.by_cvxpy(model, "CLARABEL")
    yield jobs.at_equal_cost(name, model, peer, data=partial(genes, features), target=1.2)
    yield growth("the same, beside a tenth of the genes", model, genes, features)
