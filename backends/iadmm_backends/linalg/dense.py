"""Dense factorisations of the smaller Gram matrix: Cholesky, and spectral."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import scipy.linalg
from scipy.linalg import blas, lapack

from iadmm_backends.core import costs, memory
from iadmm_backends.core.arrays import Index, Matrix, Vector, largest
from iadmm_backends.core.kkt_solver import KKTSolver
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.linalg.dense_solver import DenseSolver
from iadmm_backends.linalg.spectral_solver import SpectralSolver
from iadmm_backends.linalg.system import Reduced, System
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.operator import Operator

_WIDEST_BLOCK = 100  # a wider group's curvature has structure, and costs about two diagonals
_WOODBURY_FROM = 120  # columns; below this the plain factor is as fast, and more accurate
# Up to so many entries, a dense or a sparse matrix is copied, and its system is compiled.
_COPIED_DENSE, _COPIED_SPARSE = 3e5, 4e4


def dense_seconds(P: Operator | None, A: Operator) -> float:
    """The modelled time of one dense factorisation; infinite where there can be none."""
    m, n = A.shape
    if P is None and m < n and A.explicit and A.has_gram:
        return costs.dense_factor(m, A.T.gram_cost() if A.is_sparse else 0.5 * m * m * n)
    return hessian_seconds(P, A)


def hessian_seconds(P: Operator | None, A: Operator, width: int = 1) -> float:
    """The same for `P + A'A` itself, even where `AA'` is smaller. Weights couple `width` rows."""
    formed = A.has_gram and (P is None or P.explicit)
    if not formed:
        return np.inf
    width = 2 if width > _WIDEST_BLOCK else width
    gram = A.gram_cost() if width == 1 else min(A.block_gram_cost(width), 2 * Operator.gram_cost(A))
    return costs.dense_factor(A.shape[1], gram) + costs.passes(10 * (width - 1), A.shape[0])


class Cholesky(Reduced):
    """Factors the matrix itself or, by Woodbury's identity, one the size of its active rows."""

    name = "dense Cholesky"

    def __init__(self, P: Operator | None, A: Operator) -> None:
        super().__init__(P, A)
        self.factor_seconds = dense_seconds(P, A)
        order = min(A.shape) if P is None else A.shape[1]
        self.solve_seconds = costs.dense_solve(order) + 2 * costs.product(A)

    @cached_property
    def At(self) -> Operator:
        return self.A.T

    def compile(self) -> KKTSolver:
        return self._compiled or super().compile()

    @cached_property
    def _compiled(self) -> KKTSolver | None:
        P, A, (m, n) = self.P, self.A, self.A.shape
        most = _COPIED_SPARSE if A.is_sparse else _COPIED_DENSE
        if not A.explicit or m * n > most or (P and n * n > _COPIED_DENSE):
            return None
        may_turn = P is None and n >= _WOODBURY_FROM
        return DenseSolver(P.to_dense() if P else None, A.to_dense(), may_turn)

    def _factor(self, columns: Curvature, rows: Curvature) -> None:
        n = self.A.shape[1]
        self.active: Index | None = None
        may_turn = self.P is None and n >= _WOODBURY_FROM and self.A.explicit
        if may_turn and (own := columns.low_rank()) and (weights := rows.low_rank()):
            active = np.flatnonzero(weights[0] != 0)  # far faster on a mask
            # Vectors that share no entry are inverted with the diagonal, and need no rows.
            inverts = len(own[1]) == 1 and own[1][0][1].are_disjoint()
            left = [] if inverts else own[1]
            rank = active.size + sum(low_rank.count for _, low_rank in left + weights[1])
            if rank < 0.7 * n or (rank < n and not memory.fits(16.0 * n * n)):
                memory.require(8.0 * n * (rank - active.size and rank), "The Newton matrix")
                self.active = active
                self.own_inverse = (columns if inverts else Structured(own[0])).explicit_inverse()
                extra = [(sign, low_rank.combined_rows(self.A)) for sign, low_rank in weights[1]]
                extra += [(sign, low_rank.as_rows(n).toarray()) for sign, low_rank in left]
                self._factor_by_rows(active, weights[0][active], extra)
                return
        memory.require(8.0 * n * n, "The dense Newton matrix")
        M = rows.normal(self.A)
        if columns.is_diagonal:
            M.reshape(-1)[:: n + 1] += columns.diagonal_entries()
        else:
            M += columns.to_dense()
        if self.P:
            M += self.P.to_dense()
        self.inverse = cholesky(M)

    def _factor_by_rows(
        self, active: Index, weights: Vector, extra: list[tuple[float, Matrix]]
    ) -> None:
        """With the matrix as `D + G' W G`, factor `1/W + G D^-1 G'`. `extra` rows have signs."""
        self.Gt = self.At if active.size == self.A.shape[0] else self.At.columns(active)
        if extra:
            self.Gt = Dense(np.vstack([self.Gt.to_dense().T] + [G for _, G in extra]).T)
            weights = np.concatenate([weights] + [np.full(len(G), sign) for sign, G in extra])
        M = self.own_inverse.normal(self.Gt)
        M.reshape(-1)[:: len(M) + 1] += 1.0 / weights
        if any(sign < 0 for sign, _ in extra):
            self.inverse = partial(scipy.linalg.lu_solve, _lu(M), check_finite=False)
        else:
            self.inverse = cholesky(M)

    def solve_reduced(self, rhs: Vector) -> Vector:
        if self.active is None:
            return self.inverse(rhs)
        x = self._by_rows(rhs, 0.0)[0]
        return x + self._by_rows(rhs - self.apply(x), 0.0)[0]  # Woodbury cancels digits

    def _by_rows(self, rhs: Vector, target: Vector | float) -> tuple[Vector, Vector]:
        y = self.inverse(self.Gt.rmatvec(self.own_inverse.apply(rhs)) - target)
        return self.own_inverse.apply(rhs - self.Gt @ y), y

    def solve(self, rhs: Vector, target: Vector) -> tuple[Vector, Vector]:
        if self.active is not None and self.Gt is self.At and target.any():
            return self._by_rows(rhs, target)
        return super().solve(rhs, target)


class Spectral(System):
    """For diagonal weights, of which those of the rows are equal. A new one costs no factor."""

    name = "spectral"

    def __init__(self, P: Operator | None, A: Operator) -> None:
        super().__init__(P, A)
        self.solver, self.factor_seconds = SpectralSolver(P, A), 0.0
        self.solve_seconds = costs.dense_solve(self.solver.order) + 2 * costs.product(A)

    def compile(self) -> KKTSolver:
        return self.solver

    def _factor(self, columns: Curvature, rows: Curvature) -> None:
        self.solver.factor_weights(columns.diagonal_entries(), rows.diagonal_entries())

    def solve(self, rhs: Vector, target: Vector) -> tuple[Vector, Vector]:
        return self.solver.solution(rhs, target)


def cholesky(M: Matrix) -> Callable[[Vector], Vector]:
    """The inverse of a positive definite matrix. One that rounding made indefinite is shifted."""
    if not len(M):
        return np.copy
    for shift in (0.0, 1e-14, 1e-12, 1e-10, 1e-8):
        if shift:
            M.reshape(-1)[:: len(M) + 1] += shift * np.abs(M.diagonal())
        U = upper_factor(M)
        if U is not None and np.isfinite(U[-1, -1]):
            return partial(substitute, U)
    raise np.linalg.LinAlgError("the Newton matrix is not positive definite")


def upper_factor(M: Matrix) -> Matrix | None:
    if len(M) < 64:
        U, failed = lapack.dpotrf(M.T, clean=False)
        return None if failed else U
    # numpy and scipy each bring a BLAS with its own threads, which slow each other down badly when
    # they take turns. Products go through numpy's, so threaded factorisations do too.
    try:
        return np.linalg.cholesky(M.T).T
    except np.linalg.LinAlgError:
        return None


def substitute(U: Matrix, rhs: Matrix) -> Matrix:
    """The solution of `U'U x = rhs`, for a vector or for each column of a matrix."""
    if rhs.ndim == 2:
        return blas.dtrsm(1.0, U, blas.dtrsm(1.0, U, rhs, trans_a=1), overwrite_b=True)
    return blas.dtrsv(U, blas.dtrsv(U, rhs, trans=1), overwrite_x=True)


def eigen_root(M: Matrix, least: float) -> Matrix:
    """`R` with `R'R = M`, but for the eigenvalues up to the `least` share of the largest."""
    values, vectors = np.linalg.eigh(M)
    kept = values > least * largest(values)
    return (vectors[:, kept] * np.sqrt(values[kept])).T


def _lu(M: Matrix) -> tuple[Matrix, Index]:
    factors, pivots, singular = lapack.dgetrf(M.T, overwrite_a=True)
    if singular:
        raise np.linalg.LinAlgError("the Newton matrix is singular")
    return factors, pivots
