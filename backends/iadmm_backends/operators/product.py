"""The product of two operators, formed only where that is cheap."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core import memory
from iadmm_backends.core.arrays import Index, Matrix, Vector
from iadmm_backends.core.linear_map import LinearMap
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.maps import ProductMap
from iadmm_backends.operators.operator import SPARSE_BELOW, Compiled, Operator
from iadmm_backends.operators.sparse import Sparse
from iadmm_backends.operators.weights import WORK_ENTRIES, BlockWeights, pieces

_SMALL = 250_000  # entries of a product that is always worth forming
_MERGED = 1_000_000  # the same where a sparse factor merges the rows of a dense one
_SUMMED = 20_000_000  # the same where it merges those of a structured one
_MOST_PRODUCTS = 2000  # to form a matrix by: about those of a solve without its entries
_GROWTH = 4  # besides, a formed product may have this many times the entries of its factors


def product(left: Operator, right: Operator) -> Operator:
    """`left @ right`: one matrix when it is small, else a `Product`."""
    lazy = Product(left, right)
    if not lazy.explicit:
        return _without_structure(lazy) or lazy
    if isinstance(left, Sparse) and isinstance(right, Sparse):
        columns = np.bincount(left.to_sparse().indices, minlength=left.shape[1])
        entries = columns @ np.diff(right.to_sparse().indptr).astype(float)
        return Sparse(lazy.to_sparse()) if entries <= lazy.affordable else lazy
    rows, inner, width = *left.shape, right.shape[1]
    merges = isinstance(left, Sparse) and rows * width <= min(right.cost, _MERGED)
    if merges and isinstance(right, Dense):
        return Dense(left.matmat(right.array))
    small = rows * width <= _SMALL and inner * min(rows, width) <= lazy.affordable
    return Dense(lazy.to_dense()) if small else lazy


def _without_structure(lazy: Product) -> Operator | None:
    """Its entries, where sums or picks of rows leave them dense and few, as the two spellings of
    `diag(V @ X @ V.T)` do. They then cost no more than the factors, and every method can use them.
    """
    left, size = lazy.left, lazy.shape[0] * lazy.shape[1]
    if not isinstance(left, Sparse) or not SPARSE_BELOW * size <= lazy.entries < math.inf:
        return None
    sums = left.cost >= 2 * left.shape[0]
    if sums and max(size, lazy.right.entries) <= min(lazy.affordable, _SUMMED):
        return Dense(lazy.to_sparse().toarray())
    is_chain = isinstance(lazy.right, Product) and min(lazy.shape) <= _MOST_PRODUCTS
    is_few = size <= min(lazy.cost / _GROWTH, _SUMMED)
    return Dense(lazy.to_dense()) if is_chain and is_few else None


class Product(Compiled):
    def __init__(self, left: Operator, right: Operator) -> None:
        self.left, self.right = left, right
        self.shape = (left.shape[0], right.shape[1])
        self.cost, self.latency = left.cost + right.cost, left.latency + right.latency
        self.explicit = left.explicit and right.explicit
        self.affordable = _SMALL + _GROWTH * self.cost
        """The most entries that are worth forming."""
        inner_gram_fits = memory.fits(8.0 * left.shape[1] ** 2)
        self._through_left = (
            left.has_gram and inner_gram_fits and left.shape[1] <= 2 * self.shape[1]
        )
        self.has_gram = self.explicit or self._through_left or self._picks_rows

    def compile(self) -> LinearMap:
        return ProductMap(self, self.left.compile(), self.right.compile())

    def matmat(self, V: Matrix) -> Matrix:
        return self.left.matmat(self.right.matmat(V))

    @property
    def T(self) -> Operator:
        return Product(self.right.T, self.left.T)

    def columns(self, index: Index) -> Operator:
        left, right = self.left, self.right.columns(index)
        if isinstance(right, Sparse) and left.explicit:
            used = np.flatnonzero(np.diff(right.to_sparse().indptr))
            if 0 < used.size < right.shape[0]:
                left, right = left.columns(used), right.rows(used)
        return product(left, right)

    @property
    def is_stored_sparsely(self) -> bool:
        return False

    @cached_property
    def _picks_rows(self) -> bool:
        return self.right.has_gram and _one_entry_a_row(self.left)

    def row_norms(self, v: Vector) -> Vector:
        if _one_entry_a_row(self.left):
            return self.left.row_norms(self.right.row_norms(v))
        if isinstance(self.right, Sparse) and _one_entry_a_row(self.right.T):
            return self.left.row_norms(self.right.row_norms(v))
        return Operator.row_norms(self, v)

    def column_norms(self, v: Vector) -> Vector:
        return self.T.row_norms(v)

    def gram(self, weights: Vector) -> Matrix:
        if self._picks_rows:
            return self.right.gram(self.left.column_norms(np.sqrt(weights)) ** 2)
        if self._through_left:
            return self._between(self.left.gram(weights))
        if self.explicit and self.shape[0] * self.shape[1] <= WORK_ENTRIES:
            return Dense(self.to_dense()).gram(weights)
        return super().gram(weights)

    def block_gram(self, weights: BlockWeights) -> Matrix:
        if self._picks_rows and self.left.cost:
            picks = self.left.to_sparse()
            first, last = picks.indptr[weights.rows], picks.indptr[weights.rows + 1]
            entry = np.minimum(first, picks.nnz - 1)
            picked = BlockWeights(picks.indices[entry].astype(np.intp), weights.blocks)
            return self.right.block_gram(picked.times(picks.data[entry] * (last > first)))
        if self._through_left:
            return self._between(self.left.block_gram(weights))
        return super().block_gram(weights)

    def block_gram_cost(self, width: int) -> float:
        if self._picks_rows or self._through_left:
            return (self.right if self._picks_rows else self.left).block_gram_cost(width)
        return super().block_gram_cost(width)

    def _between(self, gram: Matrix) -> Matrix:
        transpose = self.right.T
        return transpose.matmat(transpose.matmat(gram).T)

    def to_dense(self) -> Matrix:
        rows, width = self.shape
        memory.require(8.0 * rows * width, f"A dense {self.shape} matrix")
        if not self.explicit:
            return super().to_dense()
        if width > rows:
            return self.T.to_dense().T
        spans = pieces(width, self.right.shape[0])
        parts = [self.left.matmat(self.right.dense_columns(span)) for span in spans]
        return parts[0] if len(parts) == 1 else np.hstack([np.empty((rows, 0)), *parts])

    @property
    def entries(self) -> float:
        left, right = self.left.entries, self.right.entries
        if math.inf in (left, right):
            return math.inf
        return min(left * right / max(self.right.shape[0], 1), self.shape[0] * self.shape[1])

    def to_sparse(self) -> sp.csr_array:
        if self.entries == math.inf:
            return super().to_sparse()
        result = self.left.to_sparse() @ self.right.to_sparse()
        result.sort_indices()
        return result


def _one_entry_a_row(A: Operator) -> bool:
    """Whether `A` only picks and scales entries; the norms of a product with it are exact."""
    if not isinstance(A, Sparse) or A.cost > A.shape[0]:
        return False
    return bool(np.diff(A.to_sparse().indptr).max(initial=0) <= 1)
