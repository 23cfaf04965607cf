"""How time and memory grow with ten times the rows, the columns or the non-zeros."""

from functools import partial

import numpy as np
import scipy.sparse as sp

import iadmm_model as im
from benchmarks import report
from problems import families, synthetic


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


def _denoising(n):
    signal = synthetic.noisy_steps(n)
    return families.tv_denoising(signal)[0], signal.nbytes


def _tuning_free(m, n):
    A, b, weight = synthetic.rank_regression(m, n)
    return families.rank_lasso(A, b, weight)[0], A.nbytes


def _on(family, data, *sizes):
    A, b = data(*sizes)
    return family(A, b), A.data.nbytes + A.indices.nbytes if sp.issparse(A) else A.nbytes


ROWS = {
    "LASSO, rows from 500 x 5,000": lambda k: _on(_lasso, _dense, 500 * k, 5000),
    "LASSO, columns from 500 x 5,000": lambda k: _on(_lasso, _dense, 500, 5000 * k),
    "LASSO, non-zeros from 400,000": lambda k: _on(_lasso, _sparse, 10_000, 20_000, 0.002 * k),
    "SVM, rows from 10,000 x 100": lambda k: _on(_svm, _dense, 10_000 * k, 100),
    "SVM, columns from 500 x 1,000": lambda k: _on(_svm, _dense, 500, 1000 * k),
    "SVM, non-zeros from 60,000": lambda k: _on(_svm, _sparse, 20_000, 300, 0.01 * k),
    "TV denoising, points from 100,000": lambda k: _denoising(100_000 * k),
    "rank LASSO, rows from 400 x 2,000": lambda k: _on(_rank, _dense, 400 * k, 2000),
    "rank LASSO, columns from 400 x 2,000": lambda k: _on(_rank, _dense, 400, 2000 * k),
    "rank LASSO, the paper's design, rows from 400 x 2,000": lambda k: _tuning_free(400 * k, 2000),
    "the same, columns": lambda k: _tuning_free(400, 2000 * k),
    "rank LASSO, non-zeros from 100,000": lambda k: _on(_rank, _sparse, 2000, 5000, 0.01 * k),
}


def _solve(model):
    problem = model(im)[0]
    problem.solve()
    assert problem.status == "optimal"


def measure(make):
    """The time and the memory, before and after."""
    models, data_bytes = zip(make(1), make(10), strict=True)
    runs = [partial(_solve, model) for model in models]
    times = [seconds for seconds, _ in report.side_by_side(*runs)]
    return times, np.add(data_bytes, [report.peak_bytes(run) for run in runs])


def main(quick=False):
    title = "Ten times the data: at most 15 times the time and 12 times the memory"
    report.header(title, "work", "before", "after", "time", "memory", "")
    for name in list(ROWS)[:: 3 if quick else 1]:
        (before, after), (held, holds) = measure(ROWS[name])
        ratios = (f"{after / before:.1f}", f"{holds / held:.1f}")
        met = after <= 15 * before and holds <= 12 * held
        report.row(name, *map(report.duration, (before, after)), *ratios, report.verdict(met))
