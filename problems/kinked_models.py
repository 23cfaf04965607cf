"""Fits with kinks in wide groups: simplices, maxima and norms that overlap."""

import numpy as np
from sklearn.metrics.pairwise import rbf_kernel


def economies(count=50, years=25):
    """Incomes that grow together, so that the columns are nearly collinear."""
    rng = np.random.default_rng(0)
    levels = rng.lognormal(10, 0.3, count)
    shared = rng.standard_normal((years, 3)) @ rng.standard_normal((3, count))
    growth = 0.02 + 0.01 * (shared + rng.standard_normal((years, count)))
    return levels * np.exp(np.cumsum(growth, axis=0))


def synthetic_control(cp, incomes, unit):
    """The mixture of the other economies that tracks this one best."""
    weights = cp.Variable(incomes.shape[1] - 1, nonneg=True)
    error = np.delete(incomes, unit, axis=1) @ weights - incomes[:, unit]
    return cp.Problem(cp.Minimize(cp.sum_squares(error)), [cp.sum(weights) == 1]), weights


def one_class_svm(cp, X, share=0.1):
    K = rbf_kernel(X, gamma=0.1)
    a = cp.Variable(len(K))
    rules = [a >= 0, a <= 1, cp.sum(a) == share * len(K)]
    return cp.Problem(cp.Minimize(0.5 * cp.quad_form(a, cp.psd_wrap(K))), rules), a


def crammer_singer(cp, X, labels):
    Y = np.eye(labels.max() + 1)[labels]
    W = cp.Variable((X.shape[1], Y.shape[1]))
    scores = X @ W
    loss = cp.sum(cp.max(scores + 1 - Y, axis=1)) - cp.sum(cp.multiply(Y, scores))
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(W) + loss)), W


def overlapping_groups(cp, X, y):
    """Logistic regression with a norm on each pathway, of which each gene is in two or three."""
    rng, n = np.random.default_rng(0), X.shape[1]
    pathways = [np.arange(s, min(s + rng.integers(12, 40), n)) for s in range(0, n, 10)]
    w, c = cp.Variable(n), cp.Variable()
    loss = cp.sum(cp.logistic(-cp.multiply(y, X @ w + c))) / y.size
    penalty = sum(np.sqrt(genes.size) * cp.norm(w[genes]) for genes in pathways)
    return cp.Problem(cp.Minimize(loss + 0.01 * penalty)), w, c
