"""The system as one sparse quasi-definite matrix, `[[P + columns, G'], [G, -E]]`, by LDL'."""

from __future__ import annotations

import numpy as np

from iadmm_backends.core import costs
from iadmm_backends.core.arrays import Index, Vector
from iadmm_backends.core.kkt_solver import KKTSolver
from iadmm_backends.curvature.curvature import NO_BORDER, Curvature, Entries
from iadmm_backends.curvature.low_rank import LowRank
from iadmm_backends.linalg.sparse_solver import SparseSolver
from iadmm_backends.linalg.system import System
from iadmm_backends.operators.operator import Operator

Blocks = tuple[list[tuple[Index, Index]], Vector]
"""The places of some entries off the diagonal, and the signs of the unknowns of the border."""


class SparseKKT(System):
    """With the rows' weights as `root E^-1 root`, `G` is `root A`.

    Low-rank weights border the matrix. A vector `v` that is added to the rows' is one more row,
    `v'A`. With the `blocks` of some cones' scalings, it serves the interior-point method alone.
    """

    name = "sparse LDL'"

    def __init__(self, P: Operator | None, A: Operator, blocks: Blocks | None = None) -> None:
        super().__init__(P, A)
        self._bordered: tuple[bytes, SparseSolver] | None = None
        self.refines = False
        self.added: LowRank | None = None
        self.first = SparseSolver(A.shape, *self._entries(), *blocks or ())
        self.solver, pattern = self.first, self.first.pattern
        self.nonzeros = pattern.nonzeros
        self.factor_seconds = costs.passes(3, A.cost) + pattern.factor_seconds
        self.solve_seconds = pattern.solve_seconds

    def take_matrices(self, P: Operator | None, A: Operator) -> bool:
        """Keep the analysis for new values. Returns False, and is spent, if they lie elsewhere."""
        self.P, self.A, self._bordered = P, A, None
        return self.first.take_entries(*self._entries())

    def _entries(self) -> tuple[Entries | None, Entries]:
        return self.P.nonzeros() if self.P else None, self.A.nonzeros()

    def compile(self) -> KKTSolver:
        return self.first

    def pivot(self, wanted: bool) -> bool:
        return self.first.pivot(wanted)

    def factor(self, columns: Curvature, rows: Curvature) -> None:
        """Compiled loops share the factor of diagonal weights, so it alone knows what it holds."""
        self.forget()
        if columns.is_diagonal and rows.is_diagonal:
            self.solver, self.refines, self.added = self.first, False, None
            self.first.factor_weights(columns.diagonal_entries(), rows.diagonal_entries())
        else:
            pieces, diagonal = self._blocks(columns, rows)
            self.solver = self._solver_for(pieces, diagonal)
            values = np.concatenate([NO_BORDER] + [values for *_, values in pieces])
            self.solver.factor_entries(self.root, diagonal, values)
        self.columns, self.rows = columns, rows

    def _solver_for(self, pieces: list[Entries], diagonal: Vector) -> SparseSolver:
        """The last one, if these entries have its pattern."""
        places, signs = [piece[:2] for piece in pieces], np.sign(diagonal[sum(self.A.shape) :])
        key = b"".join([signs.tobytes(), *(index.tobytes() for pair in places for index in pair)])
        if not self._bordered or self._bordered[0] != key:
            self._bordered = key, SparseSolver(self.A.shape, *self._entries(), places, signs)
        return self._bordered[1]

    def _blocks(self, columns: Curvature, rows: Curvature) -> tuple[list[Entries], Vector]:
        """What the weights put above the diagonal, and on it, for `x`, `y` and the borders."""
        m, n = self.A.shape
        own, (self.root, inverse, self.added, self.refines) = columns.bordered(), rows.as_rows()
        pieces = [(i + n, j + n, -values) for i, j, values in inverse.above]
        diagonal = [own.diagonal, -inverse.diagonal, -inverse.border, own.border]
        skipped = m + inverse.border.size
        for i, j, values in own.above:
            pieces.append((i + skipped * (i >= n), j + skipped * (j >= n), values))
        if added := self.added:
            product = (added.as_rows(m) @ self.A.to_sparse()).tocoo()
            pieces.append((product.col, product.row + sum(map(len, diagonal)), product.data))
            diagonal.append(-np.ones(added.count))
        return pieces, np.concatenate(diagonal)

    def solve(self, rhs: Vector, target: Vector) -> tuple[Vector, Vector]:
        x, y = self._substitute(rhs, target)
        if self.refines:  # a projection's border has a pivot near zero, which costs digits
            y = self.rows.apply(self.A @ x - target)
            x += self._substitute(rhs - self.apply_columns(x) - self.A.rmatvec(y), 0 * target)[0]
            y = self.rows.apply(self.A @ x - target)
        return x, y

    def _substitute(self, rhs: Vector, target: Vector) -> tuple[Vector, Vector]:
        border = np.zeros(self.solver.pattern.signs.size - rhs.size - target.size)
        if added := self.added:
            border[-added.count :] = added.totals(added.values * target[added.entries])
        return self.solver.substitute(rhs, target, border)
