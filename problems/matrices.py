"""Four matrix models whose prox is one decomposition."""

import numpy as np


def _low_rank(rng, n):
    rank = max(n // 30, 2)
    return rng.standard_normal((n, rank)) @ rng.standard_normal((rank, n)) / rank**0.5


def robust_pca(cp, n, rng):
    M = _low_rank(rng, n) + 5 * rng.standard_normal((n, n)) * (rng.random((n, n)) < 0.05)
    L, S = cp.Variable((n, n)), cp.Variable((n, n))
    return cp.Problem(cp.Minimize(cp.normNuc(L) + cp.sum(cp.abs(S)) / n**0.5), [L + S == M])


def matrix_completion(cp, n, rng):
    M, seen, X = _low_rank(rng, n), rng.random((n, n)) < 0.4, cp.Variable((n, n))
    return cp.Problem(cp.Minimize(cp.normNuc(X)), [X[seen] == M[seen]])


def graphical_lasso(cp, n, rng):
    links = np.triu(rng.uniform(-1, 1, (n, n)) * (rng.random((n, n)) < 3 / n), 1)
    precision = links + links.T
    precision += (0.3 - np.linalg.eigvalsh(precision)[0]) * np.eye(n)
    samples = np.linalg.solve(np.linalg.cholesky(precision).T, rng.standard_normal((n, 2 * n)))
    X = cp.Variable((n, n), PSD=True)
    fit = cp.sum(cp.multiply(np.corrcoef(samples), X)) - cp.log_det(X)
    return cp.Problem(cp.Minimize(fit + 0.1 * cp.sum(cp.abs(X))))


def nearest_correlation(cp, n, rng):
    G, X = np.triu(rng.uniform(-1, 1, (n, n)), 1), cp.Variable((n, n), symmetric=True)
    return cp.Problem(
        cp.Minimize(cp.sum_squares(X - G - G.T - np.eye(n))), [X >> 0, cp.diag(X) == 1]
    )


MODELS = (robust_pca, matrix_completion, graphical_lasso, nearest_correlation)
