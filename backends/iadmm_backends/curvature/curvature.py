"""What the methods and the linear systems need to know of a Jacobian, a Hessian or a weight."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core.arrays import Index, Matrix, PerEntry, Vector
from iadmm_backends.curvature.low_rank import LowRank
from iadmm_backends.operators.operator import Operator
from iadmm_backends.operators.product import Product
from iadmm_backends.operators.sparse import Sparse

Entries = tuple[Index, Index, Vector]
"""The rows, the columns and the values of some entries of a sparse matrix."""


class Bordered(NamedTuple):
    """A sparse symmetric matrix. Eliminating the unknowns of its border leaves the curvature."""

    diagonal: Vector
    border: Vector
    """The diagonal, continued over the border."""
    above: list[Entries]


class RowWeights(NamedTuple):
    """The curvature as `diag(root) inverse^-1 diag(root) + added`, for the rows of a KKT matrix."""

    root: Vector
    inverse: Bordered
    added: LowRank | None = None
    needs_refinement: bool = False


NO_BORDER = np.empty(0)


class Curvature(ABC):
    """An immutable, symmetric, positive semidefinite matrix. Callers never see which kind."""

    size: int
    is_diagonal: bool = False

    @abstractmethod
    def apply(self, v: Vector) -> Vector:
        """The product with `v`, as a new array."""

    @abstractmethod
    def diagonal_entries(self) -> Vector:
        """The caller must not write to them."""

    @abstractmethod
    def times(self, factor: PerEntry) -> Curvature:
        """This matrix times a nonnegative factor, which is equal on entries that it couples."""

    def masked(self, factor: Vector) -> Curvature:
        """`times` a factor with many zeros, without the structure that those make idle."""
        return self.times(factor)

    @abstractmethod
    def shifted(self, amount: PerEntry) -> Curvature:
        """This matrix plus a diagonal."""

    @abstractmethod
    def complement(self) -> Curvature:
        """The identity minus this matrix, which has no eigenvalue above 1."""

    @abstractmethod
    def normal(self, A: Operator) -> Matrix:
        """`A' H A`, as a new array stored by rows."""

    def normal_on(self, A: Operator, rows: Index) -> Matrix:
        """The same for these rows of `A`, in this order."""
        if (rows[1:] > rows[:-1]).all():
            return self.normal(A.rows(rows))
        entries = sp.csr_array(
            (np.ones(rows.size), (np.arange(rows.size), rows)), (rows.size, A.shape[0])
        )
        return self.normal(Product(Sparse(entries), A))

    @abstractmethod
    def bordered(self) -> Bordered:
        """The blocks for the columns of a KKT matrix."""

    @abstractmethod
    def as_rows(self) -> RowWeights:
        """The blocks for the rows of a KKT matrix."""

    @abstractmethod
    def explicit_inverse(self) -> Curvature:
        """The inverse of a positive definite matrix, worked out."""

    def low_rank(self) -> tuple[Vector, list[tuple[float, LowRank]]] | None:
        """A diagonal, and low-rank terms with their signs, that add up to this; None if there are
        none."""
        return None

    def to_dense(self) -> Matrix:
        return np.array([self.apply(unit) for unit in np.eye(self.size)])
