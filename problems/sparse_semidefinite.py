"""Semidefinite programs with a sparse pattern, written for either modelling language."""

import math

import numpy as np
import scipy.sparse as sp


def ring(n):
    """The two ends of each edge."""
    return np.arange(n), (np.arange(n) + 1) % n


def grid(n):
    """The nearest square."""
    nodes = np.arange(round(math.sqrt(n)) ** 2).reshape(round(math.sqrt(n)), -1)
    return np.append(nodes[:-1], nodes[:, :-1]), np.append(nodes[1:], nodes[:, 1:])


def band(n, width=5):
    first = np.concatenate([np.arange(n - k) for k in range(1, width + 1)])
    return first, np.concatenate([np.arange(k, n) for k in range(1, width + 1)])


def laplacian(edges, weights=1.0):
    n = np.max(edges) + 1
    W = sp.csr_array((weights * np.ones(edges[0].size), edges), shape=(n, n))
    return sp.csr_array(sp.diags_array(abs(W + W.T).sum(axis=1)) - W - W.conj().T)


def signed_laplacian(edges, seed=0):
    """With normal weights. Its diagonal has both signs, and some entries near zero."""
    n, weights = np.max(edges) + 1, np.random.default_rng(seed).standard_normal(edges[0].size)
    W = sp.csr_array((weights, edges), shape=(n, n))
    return sp.csr_array(sp.diags_array((W + W.T).sum(axis=1)) - W - W.T)


def cut_bound(cp, L):
    """The dual of the relaxation of the largest cut."""
    y = cp.Variable(L.shape[0])
    return cp.Problem(cp.Minimize(cp.sum(y)), [cp.diag(y) - L / 4 >> 0])


def cut_relaxation(cp, L):
    X = cp.Variable(L.shape, symmetric=True)
    return cp.Problem(cp.Maximize(cp.trace(L @ X) / 4), [X >> 0, cp.diag(X) == 1])


def power_flow(cp, n, seed=0):
    """The relaxation of AC optimal power flow on a tree of `n` buses with some loops."""
    rng = np.random.default_rng(seed)
    tree = [(max(0, i - rng.integers(1, 4)), i) for i in range(1, n)]
    lines = np.array(tree + [(i, i + 5) for i in range(0, n - 5, 4)])
    m = len(lines)
    ends = lines.T.ravel(), np.tile(np.arange(m), 2)
    E = sp.csr_array((np.repeat([-1.0, 1.0], m), ends), shape=(n, m))
    impedances = rng.uniform(0.005, 0.02, m) + 1j * rng.uniform(0.03, 0.1, m)
    Y = (E @ sp.diags_array(1 / impedances) @ E.T).toarray()
    load, sites = rng.uniform(0.05, 0.3, n), np.eye(n)[:, ::5]
    W, p, q = cp.Variable((n, n), hermitian=True), cp.Variable(n // 5), cp.Variable(n // 5)
    power, volts = cp.sum(cp.multiply(Y.conj(), W), axis=1), cp.real(cp.diag(W))
    rules = [W >> 0, cp.real(power) == sites @ p - load, cp.imag(power) == sites @ q - 0.3 * load]
    rules += [volts >= 0.94**2, volts <= 1.06**2, p >= 0, p <= 2, cp.abs(q) <= 1]
    return cp.Problem(cp.Minimize(rng.uniform(10, 40, n // 5) @ p + 5 * cp.sum_squares(p)), rules)
