"""The iteration of a `Tangent` under GMRES, for a large system with some weak directions.

A step is `z -> T z + c`. The null directions are those that `T` keeps, and GMRES on `I - T` stays
clear of them, so that it gives the answer of least norm.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from iadmm_backends.core.arrays import Vector, largest
from iadmm_backends.linalg.tangent import Change, Tangent

_TOLERANCE, _ROUNDING = 1e-10, 1e-13  # of the right-hand side, and of the vector that it came from
_RESTART, _MOST_RESTARTS = 100, 3
_BALANCED = 1e-6  # of a right-hand side: the part that may be left unsolved


class Accelerated:
    """It answers as a `Tangent` does."""

    def __init__(self, tangent: Tangent) -> None:
        self._step, (m, n) = tangent._step, tangent.A.shape
        self._zero = Change(np.zeros(n), np.zeros(m))
        self._damped = LinearOperator((n + m,) * 2, self._lost, dtype=float)

    def _split(self, z: Vector) -> Change:
        return Change(z[: self._zero.dx.size], z[self._zero.dx.size :])

    def _lost(self, z: Vector) -> Vector:
        return z - np.concatenate(self._step(*self._zero[:2], self._split(z))[:2])

    def _inverse(self, c: Vector, noise: float) -> tuple[Vector, bool]:
        z, _ = gmres(
            self._damped, c, rtol=_TOLERANCE, atol=noise, restart=_RESTART, maxiter=_MOST_RESTARTS
        )
        return z, largest(self._lost(z) - c) <= _BALANCED * largest(c)

    def null_part(self, dx: Vector, dy: Vector) -> Change:
        z = np.concatenate((dx, dy))
        return self._split(z - self._inverse(self._lost(z), _ROUNDING * largest(z))[0])

    def flat_part(self, dx: Vector) -> Vector:
        return self.null_part(dx, self._zero.dy).dx

    def idle_part(self, dy: Vector) -> Vector:
        return self.null_part(self._zero.dx, dy).dy

    def solve(self, dq: Vector, db: Vector) -> Change:
        flat, idle, _ = self.null_part(dq, db)
        first = self._step(dq - flat, db - idle, self._zero)
        z, is_solved = self._inverse(np.concatenate(first[:2]), 0.0)
        left, size = max(largest(flat), largest(idle)), max(largest(dq), largest(db))
        dx, dy, _ = self._split(z)
        drift = self.null_part(dx, dy)
        return Change(dx - drift.dx, dy - drift.dy, is_solved and left <= _BALANCED * size)
