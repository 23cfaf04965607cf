"""One matrix applied to each column, or each row, of a matrix that is stored row by row."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import combinations_with_replacement

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core import packing
from iadmm_backends.core.arrays import Index, Matrix, Vector, as_slice
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.operator import Operator
from iadmm_backends.operators.product import Product
from iadmm_backends.operators.sparse import Sparse
from iadmm_backends.operators.weights import BlockWeights

Tiles = Iterable[tuple[int, int, Matrix]]
"""Parts of a Gram matrix: two copies, and the symmetric matrix that couples them."""
_NARROW = 2  # columns for each pair of copies
_CACHED, _FEWEST_ROWS = 2**16, 128  # entries of a temporary; and its rows, for the sake of BLAS
_WIDENED_UP_TO, _FEW_COLUMNS = (
    4e6,
    4,
)  # entries of a copied matrix, and the columns it gains


class Kronecker(Operator):
    """`X -> A X` for `X` of `copies` columns or, with `by_rows`, `X -> X A'` for `copies` rows."""

    def __init__(self, inner: Operator, copies: int, by_rows: bool = False) -> None:
        self.inner, self.copies, self.by_rows = inner, copies, by_rows
        self._transpose = inner.T
        self.shape = (inner.shape[0] * copies, inner.shape[1] * copies)
        self.cost = inner.cost * copies
        self.has_gram, self.latency = inner.has_gram, inner.latency

    def _columns(self, v: Vector) -> Matrix:
        """The vectors that `inner` acts on, side by side."""
        return v.reshape(self.copies, -1).T if self.by_rows else v.reshape(-1, self.copies)

    def places(self, axis: int) -> Index:
        """A line for each copy, with the numbers of its rows or of its columns."""
        return np.ascontiguousarray(self._columns(np.arange(self.shape[axis])).T)

    def _flat(self, columns: Matrix) -> Vector:
        return (columns.T if self.by_rows else columns).ravel()

    def _split(self, index: Index, axis: int) -> tuple[Index, Index]:
        """For each of these rows or columns, that of `inner`, and its copy."""
        if self.by_rows:
            return index % self.inner.shape[axis], index // self.inner.shape[axis]
        return np.divmod(index, self.copies)

    def matvec(self, v: Vector) -> Vector:
        return self._flat(self.inner.matmat(self._columns(v)))

    def rmatvec(self, v: Vector) -> Vector:
        return self._flat(self._transpose.matmat(self._columns(v)))

    def matmat(self, V: Matrix) -> Matrix:
        (m, n), copies, count = self.inner.shape, self.copies, V.shape[1]
        if self.by_rows:
            V = V.reshape(copies, n, count).swapaxes(0, 1)
        result = self.inner.matmat(V.reshape(n, copies * count)).reshape(m, copies, count)
        return (result.swapaxes(0, 1) if self.by_rows else result).reshape(m * copies, count)

    def premultiplied(self, U: sp.csr_array) -> Matrix:
        """Each row of `U` is one row for each copy."""
        (m, n), count, entries = self.inner.shape, U.shape[0], U.tocoo()
        lines, copy = self._split(entries.col, 0)
        places = entries.row * self.copies + copy, lines
        rows = sp.csr_array((entries.data, places), (count * self.copies, m))
        result = self.inner.premultiplied(rows).reshape(count, self.copies, n)
        return (result if self.by_rows else result.swapaxes(1, 2)).reshape(count, -1)

    @property
    def T(self) -> Operator:
        return Kronecker(self._transpose, self.copies, self.by_rows)

    def columns(self, index: Index) -> Operator:
        lines, copy = self._split(index, 1)
        used, place = np.unique(lines, return_inverse=True)
        inner = self.inner if used.size == self.inner.shape[1] else self.inner.columns(used)
        narrow = Kronecker(inner, self.copies, self.by_rows)
        kept = copy * used.size + place if self.by_rows else place * self.copies + copy
        return narrow if kept.size == narrow.shape[1] else _SomeColumns(narrow, kept)

    @property
    def entries(self) -> float:
        return self.copies * self.inner.entries

    def to_sparse(self) -> sp.csr_array:
        factors = sp.eye_array(self.copies), self.inner.to_sparse()
        return sp.csr_array(sp.kron(*(factors if self.by_rows else factors[::-1]), format="csr"))

    def _each(self, function: Callable[[Vector], Matrix], v: Vector) -> Iterator[Matrix]:
        """`function` of each copy's part of `v`, computed once when all parts are equal."""
        parts = np.ascontiguousarray(self._columns(v).T)
        if (parts == parts[0]).all():
            return iter([function(parts[0])] * self.copies)
        return map(function, parts)

    def row_norms(self, v: Vector) -> Vector:
        if isinstance(self.inner, Dense) and self.inner.cost <= _CACHED:  # one call for all copies
            return self._flat(np.sqrt(self.inner.array**2 @ self._columns(v) ** 2))
        return self._flat(np.column_stack([*self._each(self.inner.row_norms, v)]))

    def column_norms(self, v: Vector) -> Vector:
        if isinstance(self.inner, Dense) and self.inner.cost <= _CACHED:
            return self.T.row_norms(v)
        return self._flat(np.column_stack([*self._each(self.inner.column_norms, v)]))

    def gram(self, weights: Vector, index: Index | None = None) -> Matrix:
        """With an `index`, that of only those columns."""
        tiles = enumerate(self._each(self.inner.gram, weights))
        return self._assembled(((k, k, tile) for k, tile in tiles), index)

    def block_gram(self, weights: BlockWeights, index: Index | None = None) -> Matrix:
        """Where each block couples the copies of one row, a Gram matrix for each pair of copies."""
        m, copies = self.inner.shape[0], self.copies
        in_order = not self.by_rows and weights.rows.shape == (m, copies)
        if in_order and self._is_narrow and isinstance(as_slice(weights.rows.ravel()), slice):
            return self._assembled(_all_tiles(self.inner.to_dense(), weights.blocks), index)
        lines, copy = self._split(weights.rows, 0)
        if (lines != lines[:, :1]).any():
            whole = self if index is None else _SomeColumns(self, index)
            return Operator.block_gram(whole, weights)
        places = (copy[:, :, None] * copies + copy[:, None, :]) * m + lines[:, :1, None]
        table = np.bincount(places.ravel(), weights.blocks.ravel(), copies**2 * m)
        pairs = combinations_with_replacement(range(copies), 2)
        parts = ((k, j, table.reshape(copies, copies, m)[k, j]) for k, j in pairs)
        return self._assembled(((k, j, self._signed(w)) for k, j, w in parts if w.any()), index)

    @property
    def _is_narrow(self) -> bool:
        """Whether the products of all pairs of columns cost less than a pass for each tile."""
        return isinstance(self.inner, Dense) and self.inner.shape[1] <= _NARROW * self.copies**2

    def _signed(self, weights: Vector) -> Matrix:
        """The Gram matrix of `inner` for weights of either sign, of which some are not zero."""
        if not weights.min() < 0:
            return self.inner.gram(weights)
        below = self.inner.gram(np.maximum(-weights, 0.0))
        return self.inner.gram(np.maximum(weights, 0.0)) - below if weights.max() > 0 else -below

    def _assembled(self, tiles: Tiles, index: Index | None) -> Matrix:
        if index is None:
            result, n = np.zeros((self.shape[1], self.shape[1])), self.inner.shape[1]
            runs = [slice(k * n, (k + 1) * n) for k in range(self.copies)]
            own = runs if self.by_rows else [slice(k, None, self.copies) for k in range(len(runs))]
            for k, j, tile in tiles:
                result[own[k], own[j]] = result[own[j], own[k]] = tile
            return result
        result, (lines, copy) = np.zeros((index.size, index.size)), self._split(index, 1)
        places = [np.flatnonzero(copy == k) for k in range(self.copies)]
        for k, j, tile in tiles:
            part = tile[np.ix_(lines[places[k]], lines[places[j]])]
            result[np.ix_(places[k], places[j])] = part
            result[np.ix_(places[j], places[k])] = part.T
        return result

    def gram_cost(self) -> float:
        return self.copies * self.inner.gram_cost()

    def block_gram_cost(self, width: int) -> float:
        return 0.5 * (width + 1) * self.gram_cost()

    def beside(self, other: Operator, is_after: bool) -> Kronecker | None:
        """`[self, other]` or `[other, self]`, if `other` too treats the copies alike and apart, as
        the intercepts of `X @ W + c` do."""
        (m, _), copies, width = self.inner.shape, self.copies, other.shape[1] // self.copies
        is_small = isinstance(self.inner, Dense) and self.inner.cost <= _WIDENED_UP_TO
        fits = other.shape == (self.shape[0], width * copies) and 0 < width <= _FEW_COLUMNS
        is_thin = other.explicit and other.cost <= width * self.shape[0]
        if self.by_rows or not (is_small and fits and is_thin):
            return None
        rows, columns, values = other.nonzeros()
        (rows, copy), (columns, same) = np.divmod(rows, copies), np.divmod(columns, copies)
        tables = np.zeros((copies, m, width))
        tables[copy, rows, columns] = values
        if (copy != same).any() or (tables != tables[0]).any():
            return None
        parts = (self.inner.to_dense(), tables[0])
        return Kronecker(Dense(np.hstack(parts if is_after else parts[::-1])), copies)


def _all_tiles(A: Matrix, blocks: Matrix) -> Tiles:
    """For a block on each row of `A`, by one matrix product for each run of rows."""
    (m, n), pairs = A.shape, np.triu_indices(blocks.shape[1])
    i, j = np.triu_indices(n)
    sums, step = np.zeros((pairs[0].size, i.size)), max(_CACHED // i.size, _FEWEST_ROWS)
    for first in range(0, m, step):
        span = slice(first, first + step)
        sums += packing.upper_triangles(blocks[span]).T @ packing.pair_products(
            np.ascontiguousarray(A[span])
        )
    places = np.empty((n, n), np.intp)
    places[i, j] = places[j, i] = np.arange(i.size)
    return zip(*pairs, sums[:, places], strict=True)


class _SomeColumns(Product):
    """Of a Kronecker product, with at least one copy of each column of its `inner`."""

    left: Kronecker

    def __init__(self, whole: Kronecker, index: Index) -> None:
        entries = np.ones(index.size), index, np.arange(index.size + 1)
        super().__init__(whole, Sparse(sp.csc_array(entries, shape=(whole.shape[1], index.size))))
        self.index, self.has_gram = index, whole.has_gram

    def columns(self, index: Index) -> Operator:
        return self.left.columns(self.index[index])

    def premultiplied(self, U: sp.csr_array) -> Matrix:
        return self.left.premultiplied(U)[:, self.index]

    def gram(self, weights: Vector) -> Matrix:
        return self.left.gram(weights, self.index)

    def block_gram(self, weights: BlockWeights) -> Matrix:
        return self.left.block_gram(weights, self.index)

    def gram_cost(self) -> float:
        return self.left.gram_cost()

    def block_gram_cost(self, width: int) -> float:
        return self.left.block_gram_cost(width)
