"""Problem families, each as a model in either language and an objective of its own."""

import numpy as np

import iadmm_model as im
from problems import synthetic


def elastic_net(A, b, l1, l2=0.0):
    def model(cp):
        x = cp.Variable(A.shape[1])
        cost = 0.5 * cp.sum_squares(A @ x - b) + l1 * cp.norm1(x)
        return cp.Problem(cp.Minimize(cost + 0.5 * l2 * cp.sum_squares(x) if l2 else cost)), x

    def objective(x):
        return 0.5 * np.sum((A @ x - b) ** 2) + l1 * np.abs(x).sum() + 0.5 * l2 * x @ x

    return model, objective


def tv_denoising(signal, weight=5.0):
    def model(cp):
        x = cp.Variable(signal.size)
        return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(x - signal) + weight * cp.tv(x))), x

    return model, lambda x: 0.5 * np.sum((x - signal) ** 2) + weight * np.abs(np.diff(x)).sum()


def tv_least_squares(m, n, weight=1.0):
    H, b = synthetic.tv_least_squares(m, n)

    def model(cp):
        x = cp.Variable(n)
        return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(H @ x - b) + weight * cp.tv(x))), x

    return model, lambda x: 0.5 * np.sum((H @ x - b) ** 2) + weight * np.abs(np.diff(x)).sum()


def elastic_net_svm(m, n, l1=0.01, l2=0.01):
    B = synthetic.two_classes(m, n)

    def model(cp):
        x = cp.Variable(n)
        penalty = l1 * cp.norm1(x) + l2 / 2 * cp.sum_squares(x)
        return cp.Problem(cp.Minimize(cp.sum(cp.pos(1 - B @ x)) / m + penalty)), x

    return model, lambda x: np.maximum(1 - B @ x, 0).mean() + l1 * np.abs(x).sum() + l2 / 2 * x @ x


def square_root_elastic_net(m, n, l1=0.01, l2=0.1):
    B, c = synthetic.square_root_regression(m, n)

    def model(cp):
        x = cp.Variable(n)
        penalty = l1 * cp.norm1(x) + l2 / 2 * cp.sum_squares(x)
        return cp.Problem(cp.Minimize(cp.norm2(B @ x - c) + penalty)), x

    return model, lambda x: np.linalg.norm(B @ x - c) + l1 * np.abs(x).sum() + l2 / 2 * x @ x


def dense_qp(n, modulus=1.0):
    H, h, B, lower, upper = synthetic.dense_qp(n, modulus)

    def model(cp):
        x = cp.Variable(n)
        cost, rows = 0.5 * cp.quad_form(x, cp.psd_wrap(H)) + h @ x, B @ x
        return cp.Problem(cp.Minimize(cost), [lower <= rows, rows <= upper]), x

    def objective(x):
        feasible = np.maximum(lower - B @ x, B @ x - upper).max() <= 1e-6 * np.abs(upper).max()
        return 0.5 * x @ H @ x + h @ x if feasible else np.inf

    return model, objective


def rank_lasso(A, b, weight):
    m, n = A.shape
    ranks = np.arange(1.0 - m, m, 2) * 2 / (m * (m - 1))

    def model(cp):
        x = cp.Variable(n)
        if cp is im:
            return cp.Problem(cp.Minimize(cp.rank_loss(b - A @ x) + weight * cp.norm1(x))), x
        # With the residual as a variable, each pair is a row of two entries and not a dense one.
        e, (i, j) = cp.Variable(m), np.triu_indices(m, 1)
        cost = cp.norm1(e[i] - e[j]) / i.size + weight * cp.norm1(x)
        return cp.Problem(cp.Minimize(cost), [e == b - A @ x]), x

    return model, lambda x: ranks @ np.sort(b - A @ x) + weight * np.abs(x).sum()
