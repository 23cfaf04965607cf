"""Seeded semidefinite programs without an interior, whose answers are planted.

Each starts as `min <C, X>` subject to `<A_i, X> = b_i`, in a basis where its face is plain to see.
A change of basis and a mixing of the equations then hide that to some degree.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

KINDS = ("face", "conflict", "gap")
_ACCURACY = 1e-4  # of the optimum, or of 1


class Planted(NamedTuple):
    problem: Any
    value: float
    """Infinite if no point is feasible."""
    description: str

    def is_false(self) -> bool:
        """After a solve: whether it claims something that is not so."""
        status = self.problem.status
        if status.startswith("optimal"):
            return (
                not abs(self.problem.value - self.value)
                <= _ACCURACY * max(abs(self.value), 1)
                < math.inf
            )
        return status.startswith("unbounded") or (
            status.startswith("infeasible") and self.value < math.inf
        )


class _Program(NamedTuple):
    C: np.ndarray
    A: np.ndarray
    b: np.ndarray
    value: float


def _symmetric(M: np.ndarray) -> np.ndarray:
    return (M + M.swapaxes(-1, -2)) / 2


def _definite(rng: np.random.Generator, n: int) -> np.ndarray:
    root = rng.standard_normal((n, n))
    return root @ root.T / n + 0.3 * np.eye(n)


def _padded(M: np.ndarray, n: int, start: int) -> np.ndarray:
    """Each matrix as a diagonal block of one of order `n`."""
    return np.pad(M, [(0, 0)] * (M.ndim - 2) + [(start, n - start - M.shape[-1])] * 2)


def _reading(rng: np.random.Generator, n: int, rows: int) -> np.ndarray:
    """A matrix whose product with `X` reads only its first rows."""
    return _symmetric(rng.standard_normal((n, n)) * (np.arange(n) < rows)[:, None])


def _regular(rng: np.random.Generator, n: int) -> _Program:
    """With an interior on both sides, and a strictly complementary solution."""
    Q, rank = np.linalg.qr(rng.standard_normal((n, n)))[0], rng.integers(1, n)
    X = (Q[:, :rank] * rng.uniform(1, 2, rank)) @ Q[:, :rank].T
    Z = (Q[:, rank:] * rng.uniform(1, 2, n - rank)) @ Q[:, rank:].T
    away = np.trace(X) / n * np.eye(n) - X
    A = _symmetric(rng.standard_normal((rng.integers(0, n), n, n)))
    A -= np.tensordot(A, away)[:, None, None] * away / np.sum(away**2)
    A = np.concatenate((A, np.eye(n)[None]))
    C = Z + np.tensordot(rng.standard_normal(len(A)), A, 1)
    return _Program(C, A, np.tensordot(A, X), float(np.sum(C * X)))


def _face(rng: np.random.Generator, degree: int) -> _Program:
    """Each of `degree` equations makes some more rows vanish, once those before it have."""
    inner, ranks = _regular(rng, rng.integers(3, 9)), rng.integers(1, 4, degree)
    lost, n = ranks.sum(), ranks.sum() + len(inner.C)
    forcing = [
        _padded(_definite(rng, rank), n, start) + _reading(rng, n, start)
        for rank, start in zip(ranks, np.cumsum(ranks) - ranks, strict=True)
    ]
    forcing += [_reading(rng, n, lost) for _ in range(rng.integers(0, 3))]  # idle on the face
    A = _padded(inner.A, n, lost)
    A[:-1] += np.array([_reading(rng, n, lost) for _ in A])[:-1]
    A[-1] = np.eye(n)
    C = _padded(inner.C, n, lost) + _reading(rng, n, lost)
    b = np.append(np.zeros(len(forcing)), inner.b)
    return _Program(C, np.concatenate((forcing, A)), b, inner.value)


def _beside_a_regular_part(rng: np.random.Generator, core: _Program) -> _Program:
    inner, k = _regular(rng, rng.integers(2, 7)), len(core.C)
    n = k + len(inner.C)
    A = np.concatenate((_padded(core.A, n, 0), _padded(inner.A, n, k)))
    C = scipy.linalg.block_diag(core.C, inner.C)
    return _Program(C, A, np.append(core.b, inner.b), core.value + inner.value)


def _conflict(rng: np.random.Generator, degree: int) -> _Program:
    """`X[0, 0] = 0`, and `X[k, k] = X[k - 1, -1]` after it, empty the rows in turn. Yet the last of
    them must have `X[k, -1] = 1`, which ever larger matrices miss by ever less."""
    e = np.eye(degree + 1)
    A = [np.outer(e[k], e[k]) - (k > 0) * np.outer(e[k - 1], e[-1]) for k in range(degree)]
    A = _symmetric(np.array([*A, np.outer(e[-2], e[-1])]))
    b = np.append(np.zeros(degree), rng.uniform(0.5, 2))
    return _beside_a_regular_part(rng, _Program(0 * e, A, b, math.inf))


def _gap(rng: np.random.Generator, degree: int) -> _Program:
    """With `X[0, 0] = 0` and `X[1, 1] + X[0, 2] = g`, the least `X[1, 1]` is `g`, while no
    multipliers prove more than 0."""
    e, gap = np.eye(3), rng.uniform(0.5, 2)
    A = _symmetric(np.array([np.outer(e[0], e[0]), np.outer(e[1], e[1]) + np.outer(e[0], e[2])]))
    return _beside_a_regular_part(rng, _Program(np.outer(e[1], e[1]), A, np.array([0, gap]), gap))


def _mixing(rng: np.random.Generator, n: int, kind: str) -> np.ndarray:
    if kind == "rotated":
        return np.linalg.qr(rng.standard_normal((n, n)))[0]
    M = np.eye(n)[rng.permutation(n)]
    for _ in range(n if kind == "sheared" else 0):
        i, j = rng.choice(n, 2, replace=False)
        M[i] += rng.choice([-1, 1]) * M[j]
    return M


def planted(cp: Any, kind: str, seed: int) -> Planted:
    """A model in the module `cp`: on a matrix variable, as a matrix inequality, or the dual."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    form = rng.choice(["variable", "inequality", "dual"][: 3 if kind == "face" else 2])
    degree = 1 if form == "dual" or kind == "gap" else rng.choice([1, 1, 2])
    C, A, b, value = {"face": _face, "conflict": _conflict, "gap": _gap}[kind](rng, degree)
    basis, rows = rng.choice(["permuted", "sheared", "rotated"], 2)
    n, Q, M = len(C), _mixing(rng, len(C), basis), _mixing(rng, len(b), rows)
    C, A, b = _symmetric(Q @ C @ Q.T), _symmetric(np.tensordot(M, Q @ A @ Q.T, 1)), M @ b
    flat = A.reshape(len(b), -1)
    if form == "variable":
        X = cp.Variable((n, n), PSD=True)
        cost, constraints = cp.sum(cp.multiply(C, X)), [flat @ cp.vec(X, order="C") == b]
    elif form == "inequality":
        skew = np.eye(n * n) - np.eye(n * n).reshape(n, n, -1).swapaxes(0, 1).reshape(n * n, -1)
        moves = scipy.linalg.null_space(np.vstack((flat, skew)))
        start = np.linalg.lstsq(flat, b)[0]
        for numbers in (moves, start):  # alone in its row, a rounding error would be data
            numbers[np.abs(numbers) < 1e-12] = 0.0
        entries = start + moves @ cp.Variable(moves.shape[1])
        cost, constraints = C.ravel() @ entries, [cp.reshape(entries, (n, n), order="C") >> 0]
    else:
        y, value = cp.Variable(len(b)), -value
        cost, constraints = -b @ y, [C - cp.reshape(flat.T @ y, (n, n), order="C") >> 0]
    description = f"{kind} of degree {degree}, {form}, {basis} basis, {rows} equations"
    return Planted(cp.Problem(cp.Minimize(cost), constraints), value, description)
