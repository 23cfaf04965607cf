"""Ten times the data

Each model is beside itself on a tenth of the data. The memory is what a solve adds to the process.
A model that is a single prox spends its time on passes over long arrays. At a million entries those
leave the cache, and the system spends much of the time on handing out fresh pages.
"""

from functools import partial

import numpy as np

import iadmm_model as im
from benchmarks import jobs
from benchmarks.rows import Row
from problems import families, synthetic, variant_models


def _lasso(A, b):
    return families.elastic_net(A, b, 0.1 * np.abs(A.T @ b).max())[0]


def _svm(A, b):
    labels = np.sign(b)

    def model(cp):
        w = cp.Variable(A.shape[1])
        cost = cp.hinge(cp.multiply(labels, A @ w)) + 0.5 * cp.sum_squares(w)
        return cp.Problem(cp.Minimize(cost)), w

    return model


def _rank(A, b):
    ranks = 2 * (b.argsort().argsort() + 0.5) / b.size - 1
    return families.rank_lasso(A, b, 0.5 * np.abs(A.T @ ranks).max() / b.size)[0]


def _dense(m, n):
    return synthetic.regression(m, n, features=20)


def _sparse(m, n, density):
    return synthetic.sparse_regression(m, n, density, features=20)


def _variant(name, k):
    model, data, size = variant_models.GROWING[name]
    return partial(model, *data(k * size))


MODELS = {
    "LASSO, rows from 500 x 5,000": lambda k: _lasso(*_dense(500 * k, 5000)),
    "LASSO, columns from 500 x 5,000": lambda k: _lasso(*_dense(500, 5000 * k)),
    "LASSO, non-zeros from 400,000": lambda k: _lasso(*_sparse(10_000, 20_000, 0.002 * k)),
    "SVM, rows from 10,000 x 100": lambda k: _svm(*_dense(10_000 * k, 100)),
    "SVM, columns from 500 x 1,000": lambda k: _svm(*_dense(500, 1000 * k)),
    "SVM, non-zeros from 60,000": lambda k: _svm(*_sparse(20_000, 300, 0.01 * k)),
    "rank LASSO, rows from 400 x 2,000": lambda k: _rank(*_dense(400 * k, 2000)),
    "rank LASSO, columns from 400 x 2,000": lambda k: _rank(*_dense(400, 2000 * k)),
    "TV denoising, from 100,000 points": lambda k: families.tv_denoising(
        synthetic.noisy_steps(100_000 * k)
    )[0],
}


def row(name, make):
    def side(index):
        return lambda *models: jobs.solve(im, models[index])

    fields = {"tolerance": None, "yardstick": True, "target": 15, "memory": 12, "cap": 10}
    return Row(name, side(0), {"a tenth": side(1)}, data=lambda: (make(10), make(1)), **fields)


def rows(quick):
    for name in list(MODELS)[:: 5 if quick else 1]:
        yield row(name, MODELS[name])


def full_rows():
    for name in variant_models.GROWING:
        yield row(name, partial(_variant, name))
