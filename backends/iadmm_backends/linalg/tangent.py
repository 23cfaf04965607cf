"""The linearised optimality conditions, solved by the method of multipliers with one factor.

    (P + diag(ridge)) dx + A' dy = -dq,    dy = W (A dx + db + dy / PENALTY)

`W` is `PENALTY (I - J)`, for the Jacobian `J` of a prox at the step `1 / PENALTY`. The second
equation is exact for any step, and holds a row of `A dx + db` at zero where `J` is. The system
is symmetric, and may be singular: the answer is then that of its pseudo-inverse.

A step is `z -> T z + c`. The null directions are those that `T` keeps. Weak ones it damps slowly,
and GMRES on `I - T` resolves them, while it stays clear of the null ones.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from iadmm_backends.core.arrays import Vector, largest
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.curvature.spectral import SpectralCurvature
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.linalg.choice import any_system
from iadmm_backends.linalg.dense import Cholesky
from iadmm_backends.linalg.kkt import SparseKKT
from iadmm_backends.operators.operator import Operator

# In equilibrated units. Their ratio leaves a factor three digits, which the iteration refines.
PENALTY, _REGULARISATION = 1e5, 1e-8
_MOST_STEPS = 40
_EXACT, SOLVED = 1e-12, 1e-6  # relative residuals: at which to stop, and that count as an answer
_STALLED = 0.9  # the ratio of two residuals from which only a null direction is left
_GMRES_TOLERANCE, _ROUNDING = 1e-10, 1e-13  # of the right-hand side, and of the vector behind it
_RESTART, _MOST_RESTARTS = 100, 3


class Change(NamedTuple):
    dx: Vector
    dy: Vector
    is_solved: bool = True
    """False if the equations have no solution, so that this is the nearest to one."""


class Tangent:
    uses_gmres = False
    """For a large system with some weak directions."""

    def __init__(self, P: Operator | None, ridge: Vector, A: Operator, W: Curvature) -> None:
        self.P, self.ridge, self.A, self.W = P, ridge, A, W
        self._zero = Change(np.zeros(A.shape[1]), np.zeros(A.shape[0]))
        if ridge.size:
            self._system = any_system(P, A)
            # A sparse factor inverts the blocks of `W`, and a wide, singular one has no inverse.
            parts = [W, *(part for _, part in getattr(W, "parts", ()))]
            is_wide = any(isinstance(part, SpectralCurvature) for part in parts)
            if is_wide and isinstance(self._system, SparseKKT):
                self._system = Cholesky(P, A)
            self._system.factor(Structured(ridge + _REGULARISATION), W)

    def solve(self, dq: Vector, db: Vector) -> Change:
        size = max(largest(dq), largest(db))
        if self.uses_gmres:
            idle = self.null_part(dq, db)
            found = self._by_gmres(self._step(dq - idle.dx, db - idle.dy, self._zero), 0.0)
            left = max(largest(idle.dx), largest(idle.dy)) if found.is_solved else np.inf
        else:
            found, left = self._iterate(dq, db, size)
            if left <= 100 * _EXACT * size:
                return found
            # What the equations cannot balance makes the iterates drift along a null direction.
            if left > SOLVED * size:
                idle = self.null_part(dq, db)
                found, _ = self._iterate(dq - idle.dx, db - idle.dy, size)
        drift = self.null_part(found.dx, found.dy)
        return Change(found.dx - drift.dx, found.dy - drift.dy, left <= SOLVED * size)

    def null_part(self, dx: Vector, dy: Vector) -> Change:
        """The projections on the moves that cost nothing, and on the multipliers that cancel.

        Without a right-hand side, the iteration keeps that part and damps all others.
        """
        found, size = Change(dx, dy), max(largest(dx), largest(dy))
        if self.uses_gmres:
            damped = self._by_gmres(self._lost(found), _ROUNDING * size)
            return Change(dx - damped.dx, dy - damped.dy)
        for _ in range(_MOST_STEPS):
            last, found = found, self._step(self._zero.dx, self._zero.dy, found)
            moved = max(largest(found.dx - last.dx), largest(found.dy - last.dy))
            if moved <= 100 * _EXACT * size:
                break
        return found

    def _iterate(self, dq: Vector, db: Vector, size: float) -> tuple[Change, float]:
        found, left = self._zero, np.inf
        for _ in range(_MOST_STEPS):
            last, before, found = found, left, self._step(dq, db, found)
            left = max(
                _REGULARISATION * largest(found.dx - last.dx), largest(found.dy - last.dy) / PENALTY
            )
            if left <= _EXACT * size or not left < _STALLED * before:
                break
        return found, left

    def _lost(self, z: Change) -> Change:
        """`(I - T) z`."""
        kept = self._step(self._zero.dx, self._zero.dy, z)
        return Change(z.dx - kept.dx, z.dy - kept.dy)

    def _by_gmres(self, lost: Change, noise: float) -> Change:
        """The inverse of `_lost`."""
        c, n = np.concatenate(lost[:2]), lost.dx.size

        def product(z: Vector) -> Vector:
            return np.concatenate(self._lost(Change(z[:n], z[n:]))[:2])

        M = LinearOperator((c.size, c.size), product, dtype=float)
        z, _ = gmres(
            M, c, rtol=_GMRES_TOLERANCE, atol=noise, restart=_RESTART, maxiter=_MOST_RESTARTS
        )
        return Change(z[:n], z[n:], largest(product(z) - c) <= SOLVED * largest(c))

    def _step(self, dq: Vector, db: Vector, last: Change) -> Change:
        if not last.dx.size:
            return Change(last.dx, self.W.apply(db + last.dy / PENALTY))
        dy = self.W.apply(self.A @ last.dx + db + last.dy / PENALTY)
        residual = dq + self.ridge * last.dx + self.A.rmatvec(dy)
        if self.P:
            residual += self.P @ last.dx
        move, more = self._system.solve(-residual, self._zero.dy)
        return Change(last.dx + move, dy + more)
