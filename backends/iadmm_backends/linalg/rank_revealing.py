"""The equations of a `Tangent` by singular values, where its damping would hide small ones.

Rows that are held exactly fix a part of `dx`. The rest solves a least-squares problem in a square
root of the curvature, whose condition number is thus never squared.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from iadmm_backends.core.arrays import EPSILON, Matrix, Vector, largest
from iadmm_backends.linalg.dense import eigen_root
from iadmm_backends.linalg.tangent import PENALTY, SOLVED, Change, Tangent

_MOST_WORK = 2e9  # multiplications, about a second's worth
_MOST_ENTRIES = 2e7
_HELD, _FREE = 1e-11, 1e-14  # how far rounding may take an eigenvalue of a prox from 0 and from 1
_MISALIGNED = 1e-7  # a singular value that the error in a curved function's normals may leave


class _Range(NamedTuple):
    """`U diag(values) V'`, without the values that are zero."""

    U: Matrix
    values: Vector
    V: Matrix

    @staticmethod
    def of(matrix: Matrix, least: float) -> _Range:
        U, values, Vt = np.linalg.svd(matrix, full_matrices=False)
        kept = values > max(least, max(matrix.shape) * EPSILON * values.max(initial=0.0))
        return _Range(U[:, kept], values[kept], Vt[kept].T)


class RankRevealing:
    """It answers as a `Tangent` does."""

    @staticmethod
    def is_affordable(tangent: Tangent) -> bool:
        m, n = tangent.A.shape
        work = (m + n) * n * n + (0 if tangent.W.is_diagonal else m**3)
        return work <= _MOST_WORK and m * n <= _MOST_ENTRIES

    def __init__(self, tangent: Tangent, ridge: Vector, ridges: Vector) -> None:
        """`ridge` replaces the tangent's, and so do the positive `ridges`, for its rows."""
        W, n = tangent.W, tangent.ridge.size
        A = tangent.A.matmat(np.eye(n)) if tangent.A.shape[0] else np.zeros((0, n))
        self._turn: Matrix | None = None
        if W.is_diagonal:
            shares, least = W.diagonal_entries() / PENALTY, 0.0
        else:
            shares, self._turn = np.linalg.eigh(W.to_dense() / PENALTY)
            shares, least, A = np.where(shares > _FREE, shares, 0.0), _MISALIGNED, self._turn.T @ A
        self._held = held = shares > 1.0 - _HELD
        self._roots = np.sqrt(PENALTY * shares[~held] / (1.0 - shares[~held]))
        if self._turn is None:
            self._roots = np.where(ridges[~held] > 0, np.sqrt(ridges[~held]), self._roots)
        blocks = [self._roots[:, None] * A[~held], np.diag(np.sqrt(ridge))]
        if tangent.P:
            blocks.append(eigen_root(tangent.P.matmat(np.eye(n)), n * EPSILON))
        self._R = R = np.vstack(blocks)
        self._rows = rows = _Range.of(A[held], least)
        rest = np.linalg.qr(rows.V, "complete")[0][:, rows.values.size :]
        bent = _Range.of(R @ rest, max(least, max(R.shape) * EPSILON * largest(R.ravel())))
        self._bent = bent._replace(V=rest @ bent.V)

    def solve(self, dq: Vector, db: Vector) -> Change:
        rows, bent, held, count = self._rows, self._bent, self._held, self._roots.size
        turned = db if self._turn is None else self._turn.T @ db
        dx = -rows.V @ (rows.U.T @ turned[held] / rows.values)
        residual = self._R @ dx
        residual[:count] += self._roots * turned[~held]
        step = bent.U.T @ residual + bent.V.T @ dq / bent.values
        dx, residual = dx - bent.V @ (step / bent.values), residual - bent.U @ step
        dy = np.empty(db.size)
        dy[~held] = self._roots * residual[:count]
        dy[held] = -rows.U @ (rows.V.T @ (dq + self._R.T @ residual) / rows.values)
        left = largest(np.concatenate(self.null_part(dq, db)[:2]))
        is_solved = left <= SOLVED * max(largest(dq), largest(db))
        return Change(dx, dy if self._turn is None else self._turn @ dy, is_solved)

    def null_part(self, dx: Vector, dy: Vector) -> Change:
        dx = dx - sum(V @ (V.T @ dx) for V in (self._rows.V, self._bent.V))
        U, turn = self._rows.U, self._turn
        dy = np.where(self._held, dy if turn is None else turn.T @ dy, 0.0)
        dy[self._held] -= U @ (U.T @ dy[self._held])
        return Change(dx, dy if turn is None else turn @ dy)
