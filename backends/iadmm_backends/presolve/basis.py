"""A better basis for the free variables: their columns become orthonormal, and every other column
loses its part along them. With an intercept, that is the centring of a feature."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg

from iadmm_backends.core.arrays import Matrix, Vector
from iadmm_backends.functions.piecewise import Piecewise
from iadmm_backends.functions.separable import Separable
from iadmm_backends.linalg.dense import eigen_root
from iadmm_backends.operators.dense import Dense
from iadmm_backends.presolve.change import Change
from iadmm_backends.presolve.scaling import row_balance
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point

COLLINEAR = 1e-3
"""A column that keeps less of its length, once the others are taken from it, slows the methods."""
DEPENDENT = 1e-13
"""A column that keeps less is a combination of the others, but for rounding."""
ILL_CONDITIONED = 1e-4
"""Columns that keep less may have lost to rounding what told them apart."""
_TAKES_PART = 1e-3  # of the largest coefficient of a dependence
_MOST_DEPENDENCES = 50


def is_rounded_away(R: Matrix, rank: int) -> bool:
    """Of the pivoted QR factor of unit columns: whether rounding has made some of them dependent.

    A dependence among well-conditioned columns is the model's own, as that of dummy variables on an
    intercept is. One among columns that are themselves all but dependent is rounding's.
    """
    if not 0 < rank < len(R):
        return False
    basic, others = np.triu(R[:rank, :rank]), R[:rank, rank : rank + _MOST_DEPENDENCES]
    for sizes in np.abs(scipy.linalg.solve_triangular(basic, others, check_finite=False)).T:
        columns = basic[:, sizes >= _TAKES_PART * sizes.max()]
        if sizes.any() and np.linalg.svd(columns, compute_uv=False)[-1] < ILL_CONDITIONED:
            return True
    return False


class Basis(Change):
    """`x = T z`. The quadratic terms become rows of squares, so that they share in the change."""

    def __init__(self, problem: Composite) -> None:
        self.original, n = problem, problem.columns
        root, offset = _square_root(problem)
        A = np.vstack((problem.A.to_dense(), root))
        weights = 1.0 / row_balance(Dense(A))
        K = weights[:, None] * A
        lengths = np.maximum(np.linalg.norm(K, axis=0), 1e-300)
        K /= lengths

        free = np.flatnonzero(problem.r.free)
        Q, R, order = scipy.linalg.qr(K[:, free], mode="economic", pivoting=True)
        rank = int(np.count_nonzero(np.abs(R.diagonal()) > DEPENDENT))
        self.is_complete = not is_rounded_away(R, rank)
        """Whether it spans all that the columns were meant to."""
        self.basic, Q, self.R = free[order[:rank]], Q[:, :rank], R[:rank, :rank]
        self.rest, self.lengths = np.delete(np.arange(n), self.basic), lengths
        self.along = Q.T @ K[:, self.rest]
        left = K[:, self.rest] - Q @ self.along
        again = Q.T @ left  # once more, for the digits that cancelled
        self.along, left = self.along + again, left - Q @ again

        kept = np.ones(n)
        kept[self.basic], kept[self.rest] = np.abs(self.R.diagonal()), np.linalg.norm(left, axis=0)
        self.kept = np.where(kept > DEPENDENT, kept, 1.0)
        """The share of each column's length that the others do not explain."""
        K[:, self.basic] = Q
        K[:, self.rest] = left * lengths[self.rest] * (kept[self.rest] > DEPENDENT)
        squares = Separable.of(Piecewise.of(len(root), ridge=1.0))
        self.problem = replace(
            problem,
            P=None,
            ridge=np.zeros(n),
            q=self._pulled_back(problem.q),
            A=Dense(K / weights[:, None]),
            b=np.append(problem.b, offset),
            h=problem.h.stacked(squares),
        )

    def _pulled_back(self, q: Vector) -> Vector:
        """`T'q`."""
        new, scaled = q.copy(), q[self.basic] / self.lengths[self.basic]
        new[self.basic] = scipy.linalg.solve_triangular(self.R, scaled, trans="T")
        taken = self.lengths[self.rest] * new[self.basic].dot(self.along)
        sizes = self.lengths[self.rest] * np.abs(new[self.basic]).dot(np.abs(self.along))
        left = q[self.rest] - taken
        new[self.rest] = left * (np.abs(left) > DEPENDENT * sizes)
        return new

    def reduce(self, point: Point) -> Point:
        z, x = point.x.copy(), point.x * self.lengths
        z[self.basic] = self.R @ x[self.basic] + self.along @ x[self.rest]
        squares = (self.problem.A @ z + self.problem.b)[self.original.rows :]
        return replace(point, x=z, u=np.append(point.u, squares), y=np.append(point.y, squares))

    def lift(self, point: Point) -> Point:
        m = self.original.rows
        return replace(point, x=self.lift_direction(point.x), u=point.u[:m], y=point.y[:m])

    def lift_direction(self, direction: Vector) -> Vector:
        own = direction[self.basic] - self.along @ (direction * self.lengths)[self.rest]
        x = direction.copy()
        x[self.basic] = scipy.linalg.solve_triangular(self.R, own, check_finite=False)
        x[self.basic] /= self.lengths[self.basic]
        return x


def _square_root(problem: Composite) -> tuple[Matrix, Vector]:
    """`R` and `c` for which the terms in `P` and the ridge are `|Rx + c|^2 / 2`."""
    curved = np.flatnonzero(problem.ridge)
    root = np.zeros((curved.size, problem.columns))
    root[np.arange(curved.size), curved] = np.sqrt(problem.ridge[curved])
    offset = -root @ problem.center
    if problem.P:
        P = problem.P.to_dense()
        units = np.sqrt(np.where(P.diagonal() > 0, P.diagonal(), 1.0))
        more = eigen_root(P / units / units[:, None], 0.1 * DEPENDENT) * units
        root, offset = np.vstack((root, more)), np.append(offset, np.zeros(len(more)))
    return root, offset
