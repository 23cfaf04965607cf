"""Seeded problem data. Where the paper only cites a recipe, ours is stated here."""

import numpy as np
import scipy.sparse as sp

NOISES = {
    "N(0, 0.25)": lambda rng, m: rng.normal(0, 0.25, m),
    "N(0, 1)": lambda rng, m: rng.normal(0, 1, m),
    "N(0, 2)": lambda rng, m: rng.normal(0, 2, m),
    "mixture": lambda rng, m: rng.normal(0, np.where(rng.random(m) < 0.05, 100, 1)),
    "sqrt(2) t4": lambda rng, m: 2**0.5 * rng.standard_t(4, m),
    "Cauchy": lambda rng, m: rng.standard_cauchy(m),
}


def _response(rng, A, features):
    """A sparse truth, and noise of a third of the signal."""
    truth = np.zeros(A.shape[1])
    truth[rng.choice(truth.size, features, replace=False)] = rng.standard_normal(features)
    signal = A @ truth
    return signal + signal.std() / 3 * rng.standard_normal(signal.size)


def regression(m, n, features=None):
    """Gaussian columns, each with a correlation of 0.6 to the one before, stored by columns."""
    rng = np.random.default_rng(0)
    columns = rng.standard_normal((n, m))
    for j in range(1, n):
        columns[j] = 0.6 * columns[j - 1] + 0.8 * columns[j]
    return columns.T, _response(rng, columns.T, features or min(m, n) // 10)


def sparse_regression(m, n, density, features=None):
    rng = np.random.default_rng(0)
    count = int(m * n * density)
    places = (
        rng.integers(m, size=count, dtype=np.int32),
        rng.integers(n, size=count, dtype=np.int32),
    )
    A = sp.csc_matrix((rng.standard_normal(count), places), shape=(m, n))
    return A, _response(rng, A, features or min(m, n) // 20)


def rank_regression(m, n, noise="N(0, 0.25)"):
    """The paper's design, with all correlations 0.5, and its tuning-free weight."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((m, n))
    A += rng.standard_normal((m, 1))
    A *= 0.5**0.5
    b = 3**0.5 * A[:, :3].sum(axis=1) + NOISES[noise](rng, m)
    ranks = rng.permuted(np.tile(np.arange(1.0 - m, m, 2), (1000, 1)), axis=1)
    scores = [np.abs(part @ A).max(axis=1) for part in np.split(ranks, 10)]
    return A, b, 1.1 * np.quantile(scores, 0.9) * 2 / (m * (m - 1))


def steps(n, jumps, rng):
    changes = np.zeros(n)
    changes[rng.choice(n, jumps, replace=False)] = rng.standard_normal(jumps)
    return changes.cumsum()


def noisy_steps(n):
    rng = np.random.default_rng(0)
    return steps(n, n // 1000, rng) + 0.5 * rng.standard_normal(n)


def tv_least_squares(m, n):
    rng = np.random.default_rng(0)
    H = rng.standard_normal((m, n)) / n**0.5
    return H, H @ steps(n, 10, rng) + rng.standard_normal(m) / np.linalg.norm(H)


def two_classes(m, n, features=20):
    """Each row times its label. The class means are -1 and 1 on a few correlated features."""
    rng = np.random.default_rng(0)
    B = rng.standard_normal((m, n))
    B[:, :features] = 1 + 0.5**0.5 * (B[:, :features] + rng.standard_normal((m, 1)))
    return B


def overlapping_classes(m, n):
    """Each row times its label, with about one label in seven wrong."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((m, n))
    return X * np.sign(X.sum(axis=1) / n**0.5 + 0.5 * rng.standard_normal(m))[:, None]


def square_root_regression(m, n):
    rng = np.random.default_rng(0)
    B = rng.standard_normal((m, n)) / m**0.5
    truth = rng.standard_normal(n) * (rng.random(n) < 0.1)
    return B, B @ truth + 1e-3 * rng.standard_normal(m)


def dense_qp(n, modulus=1.0):
    """`H`, `h`, `B` and the two bounds on `By`. The least eigenvalue of `H` is `modulus`."""
    rng = np.random.default_rng(0)
    R, B = rng.standard_normal((n, n // 2 + 1)) / n**0.5, rng.standard_normal((n, n)) / n**0.5
    inside = B @ rng.standard_normal(n)
    H = R @ R.T + modulus * np.eye(n)
    return H, rng.standard_normal(n), B, inside - rng.random(n), inside + rng.random(n)
