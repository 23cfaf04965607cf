"""Smooth losses on many rows, under constraints and penalties of every kind.

Each of the `MODELS` takes a modelling package, a variable and a `Sample`, and returns the cost and
the constraints.
"""

import numpy as np


class Sample:
    """Uncentred features `X`, positive ones `U`, responses of three kinds, and a few rows `G`."""

    def __init__(self, rows, columns, seed=0):
        rng = np.random.default_rng(seed)
        self.X, self.U = rng.normal(0.5, 1, (rows, columns)), rng.random((rows, columns)) ** 3
        self.truth = rng.normal(size=columns) / np.sqrt(columns)
        self.signs = np.sign(self.X @ self.truth + rng.logistic(size=rows))
        self.levels = self.X @ self.truth + rng.standard_t(3, rows)
        self.counts = 1.0 * rng.poisson(5 * self.U @ abs(self.truth))
        self.G = rng.normal(size=(columns // 2, columns))

    def logistic(self, cp, w, rows=slice(None)):
        return cp.mean(cp.logistic(-cp.multiply(self.signs[rows], self.X[rows] @ w)))


def information(cp, w, V):
    """`V' diag(w) V`, from the outer product of each row."""
    outer = (V[:, :, None] * V[:, None, :]).reshape(len(V), -1)
    return cp.reshape(outer.T @ w, (V.shape[1],) * 2, order="C")


def design(cp, criterion, V):
    w = cp.Variable(len(V), nonneg=True)
    return criterion(information(cp, w, V)), [cp.sum(w) == 1]


def multinomial(cp, s):
    W, labels = cp.Variable((s.X.shape[1], 3)), np.eye(3)[s.counts.astype(int) % 3]
    loss = cp.sum(cp.log_sum_exp(s.X @ W, axis=1)) - cp.sum(cp.multiply(labels, s.X @ W))
    return loss, [s.G @ W <= 0.01]


MODELS = {
    "an equation": lambda cp, w, s: (s.logistic(cp, w), [cp.sum(w) == 1]),
    "inequalities": lambda cp, w, s: (s.logistic(cp, w) + cp.norm1(w) / 100, [s.G @ w <= 0.1]),
    "a ball": lambda cp, w, s: (s.logistic(cp, w), [cp.norm(w) <= 0.5]),
    "a cone": lambda cp, w, s: (s.logistic(cp, w), [cp.norm(s.G @ w) <= 0.3 + w[0]]),
    "a fused penalty": lambda cp, w, s: (s.logistic(cp, w) + cp.norm1(s.G @ w) / 100, []),
    "a bound on another loss": lambda cp, w, s: (
        s.logistic(cp, w),
        [s.logistic(cp, w, s.signs > 0) <= 0.5],
    ),
    "a bound on squares": lambda cp, w, s: (
        s.logistic(cp, w),
        [cp.sum_squares(s.X @ w - s.signs) <= 0.9 * s.signs.size],
    ),
    "a loss as the only bound": lambda cp, w, s: (cp.norm1(w), [s.logistic(cp, w) <= 0.66]),
    "the worst of three losses": lambda cp, w, s: (
        cp.maximum(*(s.logistic(cp, w, slice(k, None, 3)) for k in range(3))),
        [],
    ),
    "huber": lambda cp, w, s: (cp.sum(cp.huber(s.X @ w - s.levels)), [s.G @ w <= 0.1]),
    "poisson": lambda cp, w, s: (
        cp.sum(cp.exp(s.X @ w)) - s.counts @ (s.X @ w),
        [s.G @ w <= 0.1],
    ),
    "multinomial": lambda cp, w, s: multinomial(cp, s),
    "emission counts": lambda cp, w, s: (cp.sum(cp.kl_div(s.counts + 1, s.U @ w)), [w >= 0]),
    "divergence": lambda cp, w, s: (cp.sum(cp.kl_div(s.U @ w, s.counts + 0.1)), []),
    "growth": lambda cp, w, s: (
        -cp.sum(cp.log((0.976 + 0.05 * s.X) @ w)),
        [w >= 0, cp.sum(w) == 1],
    ),
    "a far analytic centre": lambda cp, w, s: (
        -cp.sum(cp.log(s.U[:, 0] + 0.01 - (s.X - 0.5) @ (w - 5))),
        [],
    ),
    "delays": lambda cp, w, s: (cp.sum(cp.inv_pos(s.U @ w)), [w >= 0, cp.sum(w) <= 3]),
    "roots": lambda cp, w, s: (-cp.sum(cp.sqrt(s.U @ w)), [w >= 0, cp.sum(w) <= 3]),
    "D-optimal design": lambda cp, w, s: design(cp, lambda M: -cp.log_det(M), s.X[:, :4]),
    "A-optimal design": lambda cp, w, s: design(cp, cp.tr_inv, s.X[:, :4]),
}


def problem(cp, name, sample):
    cost, constraints = MODELS[name](cp, cp.Variable(sample.X.shape[1]), sample)
    return cp.Problem(cp.Minimize(cost), constraints)
