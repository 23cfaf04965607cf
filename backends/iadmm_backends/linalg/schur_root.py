"""The Schur complement as `B'B`, solved through `B` itself.

Where a semidefinite program has no interior, the complement loses all its digits well before the
gap has closed. `B` holds the constraint matrices in each cone's own scale, and loses only half.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import blas

from iadmm_backends.core import costs, memory
from iadmm_backends.core.arrays import Matrix, Vector
from iadmm_backends.curvature.congruence_products import congruent
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.linalg.orthogonal import Orthogonal
from iadmm_backends.linalg.schur import Block, Schur
from iadmm_backends.linalg.square_roots import Root, lower_factor

_LONGEST_SECONDS = 5.0  # of one orthogonal factor
_CHEAP_SECONDS = 1e-4  # one that is taken from the first step on


class GuardedSchur(Schur):
    """It turns to the orthogonal factor once Cholesky's is in doubt, if that is affordable."""

    _wanted = False
    _orthogonal: Orthogonal | None = None
    _roots: list[tuple[Block, slice, Root]]
    """The blocks that are scaled, and their rows of `B`."""

    @cached_property
    def orthogonal_seconds(self) -> float:
        width = self.staying.size if self.held else self.loose.size
        height = sum(self.A.shape) - (self.A.shape[1] - self.loose.size)
        if not (width and memory.fits(8.0 * width * height)):
            return np.inf
        return costs.orthogonal_factor(height, width)

    def pivot(self, wanted: bool) -> bool:
        wanted = self.orthogonal_seconds < (_LONGEST_SECONDS if wanted else _CHEAP_SECONDS)
        changed, self._wanted = wanted != self._wanted, wanted
        if changed:
            self.forget()
        return changed

    def was_inexact(self) -> None:
        """Under a static regularisation every solve is, whatever the factor."""
        self._wanted |= not self.needs_static_reg and self.orthogonal_seconds < _LONGEST_SECONDS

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

    @cached_property
    def _transposes(self) -> dict[int, Matrix]:
        """Of the rows of each of the `kept` and the `gone`, but for those in a sandwich."""
        blocks = enumerate(self.kept + self.gone)
        return {
            k: np.ascontiguousarray(self.dense(block.rows, self.loose).T)
            for k, block in blocks
            if block.part not in self.sandwiches
        }

    def _of_columns(self, columns: Curvature) -> Matrix:
        """`B'` for the unknowns `x`: every row goes, and the columns' own weights come last."""
        m, n = self.A.shape
        B, start, self._roots = np.zeros((n, m + n)), 0, []
        for k, block in enumerate(self.kept + self.gone):
            root = Root(self.scaling(block), inverts=True)
            span, start = slice(start, start + block.rows.size), start + block.rows.size
            self._roots.append((block, span, root))
            if k in self._transposes:
                B[:, span] = root.of_rows(self._transposes[k])
            else:
                self.sandwiches[block.part].write_scaled(root.R, B, span.start)
        own = np.diag(columns.diagonal_entries())
        B[:, m:] = lower_factor(own + self.dense_P) if self.P else np.sqrt(own)
        return B

    def _of_rows(self, columns: Curvature) -> Matrix:
        """`B'` for the multipliers that stay: the loose columns go, and then the held ones."""
        m, n, held = self.staying.size, self.loose.size, sum(b.rows.size for b in self.held)
        B, start, self._roots = np.zeros((m, n + held + m)), n, []
        M = self.column_matrix(columns)
        if n:
            self._lower = lower_factor(M)
            B[:, :n] = blas.dtrsm(1.0, self._lower, self.border.T, lower=True).T
        for block in self.held:
            root = Root(self.parts[block.part])
            self.sandwiches[block.part].write_scaled(root.R, B, start)
            self._roots.append((block, slice(start, start := start + block.rows.size), root))
        N = self.row_matrix()
        is_diagonal = all(self.parts[block.part].is_diagonal for block in self.kept)
        B[:, start:] = np.sqrt(N) if is_diagonal else lower_factor(N)
        return B

    def solve(self, rhs: Vector, target: Vector) -> tuple[Vector, Vector]:
        if not self._orthogonal:
            return super().solve(rhs, target)
        scaled, y = np.zeros(len(self._orthogonal.reflectors)), np.zeros(target.size)
        if self.held:
            return self._solve_for_rows(self._orthogonal, rhs, target, scaled, y), y
        for block, span, root in self._roots:
            scaled[span] = root.inward(target[block.rows])
        x, residual = self._orthogonal.solve(scaled, -rhs)
        for block, span, root in self._roots:
            y[block.rows] = -root.outward(residual[span])
        return x, y

    def _solve_for_rows(
        self, factor: Orthogonal, rhs: Vector, target: Vector, scaled: Vector, y: Vector
    ) -> Vector:
        """It works in `scaled`, and fills `y`."""
        n, x = self.loose.size, np.zeros(rhs.size)
        if n:
            scaled[:n] = blas.dtrsv(self._lower, self.pulled(rhs, target), lower=True)
        for block, span, root in self._roots:
            scaled[span] = root.inward(rhs[block.columns] / block.stretch)
            scaled[span] += congruent(root.inverse, target[block.rows])
        y[self.staying], residual = factor.solve(scaled, target[self.staying])
        if n:
            x[self.loose] = blas.dtrsv(self._lower, residual[:n], lower=True, trans=1)
        rest = rhs - self.A.rmatvec(y)
        for block, span, root in self._roots:
            y[block.rows] = rest[block.columns] / block.stretch
            x[block.columns] = root.outward(residual[span]) / block.stretch
        self.fill_gone(x, target, y)
        return x
