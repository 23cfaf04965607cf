"""Some long columns of a dense matrix, read in place."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from iadmm_backends.core.arrays import Index, Matrix, Vector, as_index, spread
from iadmm_backends.operators import dense_products
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.operator import Operator, Scaled

_PICKED_FROM = 1e6  # entries; a smaller copy stays in the cache
_CACHED, _FEWEST_ROWS = 2**16, 256  # entries of a temporary; and its rows, for the sake of BLAS


class Picked(Operator):
    """For a few products and a Gram matrix, which together cost less than fresh memory for a copy.
    Any other use makes that copy."""

    explicit = has_gram = True

    def __init__(self, whole: Dense, index: Index) -> None:
        self.whole, self.index, self._lines = whole, as_index(index), whole.array.T
        self.shape, self.cost = (whole.shape[0], index.size), whole.shape[0] * index.size

    @staticmethod
    def of(A: Operator, index: Index) -> Operator | None:
        """`A.columns(index)`, if `A` is stored by columns and those are many entries."""
        A = A if isinstance(A, Scaled) else Scaled(A, None, None)
        is_large = A.shape[0] * index.size >= _PICKED_FROM
        if not (is_large and isinstance(A.inner, Dense) and A.inner.array.flags.f_contiguous):
            return None
        return Scaled(Picked(A.inner, index), A.left, None if A.right is None else A.right[index])

    def matvec(self, v: Vector) -> Vector:
        return dense_products.combinations(self._lines, self.index, spread(v, self.shape[1]))[0]

    def rmatvec(self, v: Vector) -> Vector:
        return dense_products.row_products(self._lines, self.index, spread(v, self.shape[0]), False)

    def gram(self, weights: Vector) -> Matrix:
        (m, n), roots = self.shape, np.sqrt(weights)
        result, step = np.zeros((n, n)), max(_CACHED // n, _FEWEST_ROWS)
        for first in range(0, m, step):
            run = roots[first : first + step]
            part = dense_products.scaled_rows(self._lines, self.index, None, run, first)
            result += part @ part.T
        return result

    @cached_property
    def _copy(self) -> Dense:
        return self.whole.columns(self.index)

    @property
    def T(self) -> Operator:
        return self._copy.T

    def columns(self, index: Index) -> Operator:
        return self.whole.columns(self.index[index])

    def row_norms(self, v: Vector) -> Vector:
        return self._copy.row_norms(v)

    def column_norms(self, v: Vector) -> Vector:
        return np.sqrt(dense_products.row_products(self._lines, self.index, v * v, True))

    def to_dense(self) -> Matrix:
        return self._copy.array
