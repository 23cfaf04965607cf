"""The Schur complement as `B'B`, solved through `B` itself.

Where a semidefinite program has no interior, the complement loses all its digits well before the
gap has closed. `B` holds the constraint matrices in each cone's own scale, and loses only half.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from iadmm_backends.core import costs, memory
from iadmm_backends.core.arrays import Matrix, Vector
from iadmm_backends.curvature.congruence import Congruence
from iadmm_backends.curvature.congruence_products import congruent
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.linalg.orthogonal import Orthogonal
from iadmm_backends.linalg.schur import Schur

_LONGEST_SECONDS = 5.0  # of one orthogonal factor
_CHEAP_SECONDS = 1e-4  # one that is taken from the first step on


class GuardedSchur(Schur):
    """It turns to the orthogonal factor once Cholesky's is in doubt, if that is affordable."""

    _wanted = False
    _orthogonal: Orthogonal | None = None

    @property
    def _seconds(self) -> float:
        width = self.staying.size if self.held else self.loose.size
        height = sum(self.A.shape) - (self.A.shape[1] - self.loose.size)
        if not (width and memory.fits(8.0 * width * height)):
            return np.inf
        return costs.orthogonal_factor(height, width)

    def pivot(self, wanted: bool) -> bool:
        wanted = self._seconds < (_LONGEST_SECONDS if wanted else _CHEAP_SECONDS)
        changed, self._wanted = wanted != self._wanted, wanted
        if changed:
            self.forget()
        return changed

    def was_inexact(self) -> None:
        self._wanted = self._seconds < _LONGEST_SECONDS

    def factor_scalings(self, columns: Curvature, parts: Sequence[Curvature]) -> None:
        self._orthogonal = None
        if not self._wanted:
            try:
                super().factor_scalings(columns, parts)
                if not self.is_shifted or not self.pivot(True):
                    return
            except np.linalg.LinAlgError:
                if not self.pivot(True):
                    raise
        self.forget()
        self.parts = parts
        self._orthogonal = Orthogonal((self._of_rows if self.held else self._of_columns)(columns))
        self.columns = columns

    def _of_columns(self, columns: Curvature) -> Matrix:
        """`B'` for the unknowns `x`: every row goes, and the columns' own weights come last."""
        (m, n), self._blocks = self.A.shape, self.kept + self.gone
        B = np.zeros((n, m + n))
        self._roots = [_Root(self.scaling(block).explicit_inverse()) for block in self._blocks]
        start = 0
        for block, root in zip(self._blocks, self._roots, strict=True):
            span, start = slice(start, start + block.rows.size), start + block.rows.size
            if root.stack is not None and block.part in self.sandwiches:
                self.sandwiches[block.part].write_scaled(root.stack, B, span.start)
            else:
                B[:, span] = root.of_rows(self.matrix[block.rows].T.toarray())
        own = np.diag(columns.diagonal_entries())
        B[:, m:] = np.linalg.cholesky(own + self.P.to_dense()) if self.P else np.sqrt(own)
        return B

    def _of_rows(self, columns: Curvature) -> Matrix:
        """`B'` for the multipliers that stay: the loose columns go, and then the held ones."""
        m, n, held = self.staying.size, self.loose.size, sum(b.rows.size for b in self.held)
        B, start = np.zeros((m, n + held + m)), n
        self._lower = np.linalg.cholesky(self.column_matrix(columns))
        B[:, :n] = self._divided(self.border.T).T
        self._roots = [_Root(self.parts[block.part]) for block in self.held]
        for block, root in zip(self.held, self._roots, strict=True):
            self.sandwiches[block.part].write_scaled(root.stack, B, start)  # type: ignore[arg-type]
            start += block.rows.size
        B[:, start:] = np.linalg.cholesky(self.row_matrix())
        return B

    def _divided(self, v: Matrix, way: int = 0) -> Matrix:
        if not self.loose.size:
            return v
        return scipy.linalg.solve_triangular(self._lower, v, way, lower=True, check_finite=False)

    def solve(self, rhs: Vector, target: Vector) -> tuple[Vector, Vector]:
        if not self._orthogonal:
            return super().solve(rhs, target)
        if self.held:
            return self._solve_for_rows(self._orthogonal, rhs, target)
        pairs = list(zip(self._blocks, self._roots, strict=True))
        scaled = [root.inward(target[block.rows]) for block, root in pairs]
        x, residual = self._orthogonal.solve(np.concatenate((*scaled, 0 * rhs)), -rhs)
        y, start = np.empty(target.size), 0
        for block, root in pairs:
            y[block.rows] = -root.outward(residual[start : start + block.rows.size])
            start += block.rows.size
        return x, y

    def _solve_for_rows(
        self, factor: Orthogonal, rhs: Vector, target: Vector
    ) -> tuple[Vector, Vector]:
        pairs, start = list(zip(self.held, self._roots, strict=True)), self.loose.size
        scaled = [self._divided(self.pulled(rhs, target))]
        for block, root in pairs:
            scaled.append(root.inward(rhs[block.columns] / block.stretch))
            scaled[-1] += _Root(self.parts[block.part].explicit_inverse()).inward(
                target[block.rows]
            )
        below = target[self.staying]
        u, residual = factor.solve(np.concatenate((*scaled, 0 * below)), below)
        x, y = np.zeros(rhs.size), np.zeros(target.size)
        x[self.loose], y[self.staying] = self._divided(residual[:start], 1), u
        force = rhs - self.A.rmatvec(y)
        for block, root in pairs:
            y[block.rows] = force[block.columns] / block.stretch
            x[block.columns] = root.outward(residual[start : start + block.rows.size])
            x[block.columns] /= block.stretch
            start += block.rows.size
        self.fill_gone(x, target, y)
        return x, y


class _Root:
    """An `R` for which `R R'` is the curvature."""

    def __init__(self, H: Curvature) -> None:
        self.stack = H.root if isinstance(H, Congruence) else None
        if self.stack is None:
            is_diagonal = H.is_diagonal
            self.R = (
                np.sqrt(H.diagonal_entries()) if is_diagonal else np.linalg.cholesky(H.to_dense())
            )

    def of_rows(self, V: Matrix) -> Matrix:
        """`V R`."""
        if self.stack is not None:
            return self.inward(V.ravel()).reshape(V.shape)
        return V * self.R if self.R.ndim == 1 else V @ self.R

    def inward(self, v: Vector) -> Vector:
        """`R' v`."""
        if (F := self.stack) is None:
            return self.of_rows(v)
        return congruent(F, v)

    def outward(self, v: Vector) -> Vector:
        """`R v`."""
        if (F := self.stack) is None:
            return self.R * v if self.R.ndim == 1 else self.R @ v
        return congruent(F, v, True)
