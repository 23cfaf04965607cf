"""What the methods need to know of a linear map, and its views: transposed, selected, scaled."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core import costs, memory
from iadmm_backends.core.arrays import Index, Matrix, Vector, as_index, is_uniform
from iadmm_backends.core.linear_map import LinearMap
from iadmm_backends.operators.maps import ScaledMap
from iadmm_backends.operators.weights import BlockWeights, pieces

_PROBES = 8  # random vectors, which estimate a norm within about a quarter
SPARSE_BELOW = 0.25
"""The share of entries that are stored, under which sparse storage is the faster."""
COPY_BYTES = 32.0
"""What a copy of a matrix may take for each stored entry, while it is being made."""


class Operator(ABC):
    """An immutable matrix. Only the two products are required; the rest has slow defaults."""

    shape: tuple[int, int]
    cost: float
    """About how many stored entries one product reads."""
    explicit: bool = False
    """Whether the entries may be formed, by `to_dense` or `to_sparse`, as they are stored."""
    has_gram: bool = False
    """Whether `gram` is much cheaper than a product for each column."""
    latency: float = 0.0
    """The seconds of a round trip to where the entries are; zero in this process."""

    @abstractmethod
    def matvec(self, v: Vector) -> Vector:
        """`A v`, as a new array."""

    @abstractmethod
    def rmatvec(self, v: Vector) -> Vector:
        """`A' v`, as a new array."""

    def compile(self) -> LinearMap:
        """The matrix for one compiled loop."""
        return LinearMap(self)

    def __matmul__(self, v: Vector) -> Vector:
        return self.matvec(v)

    def matmat(self, V: Matrix) -> Matrix:
        """`A V` for a dense `V`."""
        result = np.empty((self.shape[0], V.shape[1]))
        for k in range(V.shape[1]):
            result[:, k] = self.matvec(V[:, k].copy())
        return result

    def premultiplied(self, U: sp.csr_array) -> Matrix:
        """`U A` for a sparse `U`."""
        if self.is_stored_sparsely:
            return (U @ self.to_sparse()).toarray()
        count, n = U.shape[0], self.shape[1]
        result = np.empty((count, n))
        for span in pieces(min(count, n), max(self.shape)):
            if count <= n:
                result[span] = self.T.matmat(U[span].T.toarray()).T
            else:
                result[:, span] = U @ self.dense_columns(span)
        return result

    @property
    def T(self) -> Operator:
        return Transposed(self)

    def columns(self, index: Index) -> Operator:
        """The matrix of these columns, which are sorted and distinct."""
        return Selected(self, index)

    def scaled_columns(self, index: Index, rows: Vector | None, columns: Vector | None) -> Operator:
        """`columns(index)`, then `scaled`. Where the columns are a copy, that is scaled itself."""
        return self.columns(index).scaled(rows, columns)

    def rows(self, index: Index) -> Operator:
        """The matrix of these rows, which are sorted and distinct."""
        return self.T.columns(index).T

    def principal(self, index: Index) -> Operator:
        """The matrix of these rows and the same columns."""
        return self.columns(index).rows(index)

    def symmetric_product(self, v: Vector) -> Vector:
        """`A v` for a symmetric `A`. Where it can, it reads only the lines that `v` weighs."""
        return self.matvec(v)

    def scaled(self, rows: Vector | None, columns: Vector | None) -> Operator:
        """`diag(rows) A diag(columns)`, without a copy; None stands for ones."""
        return Scaled(self, rows, columns)

    def row_norms(self, v: Vector) -> Vector:
        """The Euclidean norms of the rows of `A diag(v)`. By default a seeded estimate."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (v.size, _PROBES))
        return np.sqrt(np.mean(self.matmat(v[:, None] * signs) ** 2, axis=1))

    def column_norms(self, v: Vector) -> Vector:
        """The Euclidean norms of the columns of `diag(v) A`. By default a seeded estimate."""
        return Operator.row_norms(self.T, v)

    @cached_property
    def unit_column_norms(self) -> Vector:
        """The Euclidean norms of the columns, kept. The caller must not write to them."""
        return self.column_norms(np.ones(self.shape[0]))

    def slacks(self) -> Vector:
        """Which columns are known to have at most one entry."""
        if not (self.explicit and self.is_sparse):
            return np.zeros(self.shape[1], bool)
        return np.bincount(self.to_sparse().indices, minlength=self.shape[1]) <= 1

    def diagonal_entries(self) -> Vector:
        """The diagonal of a positive semidefinite matrix; without entries, an upper estimate."""
        if not self.explicit:
            return self.row_norms(np.ones(self.shape[1]))
        return (self.to_sparse() if self.is_sparse else self.to_dense()).diagonal().copy()

    @property
    def is_sparse(self) -> bool:
        return self.cost < SPARSE_BELOW * self.shape[0] * self.shape[1]

    @property
    def is_stored_sparsely(self) -> bool:
        """Whether `to_sparse` has about `cost` entries. A product of thin factors has far more."""
        return self.explicit and self.is_sparse

    @property
    def entries(self) -> float:
        """About how many `to_sparse` gives; infinite where that takes a product for each column."""
        return self.cost if self.explicit else math.inf

    def gram(self, weights: Vector) -> Matrix:
        """`A' diag(weights) A` for nonnegative weights, as a new dense array."""
        return self.cross_gram(sp.diags_array(weights, format="csr"), self)

    def block_gram(self, weights: BlockWeights) -> Matrix:
        """`A' H A` for the sum `H` of small symmetric blocks, as a new dense array."""
        return self.cross_gram(weights.to_sparse(self.shape[0]), self)

    def cross_gram(self, H: sp.csr_array, B: Operator) -> Matrix:
        """`A' H B` for a sparse `H`, from a few columns of `B` at a time."""
        if self.is_stored_sparsely and B.is_stored_sparsely:
            return (self.to_sparse().T @ (H @ B.to_sparse())).toarray(order="C")
        result, transpose = np.empty((self.shape[1], B.shape[1])), self.T
        for span in pieces(B.shape[1], max(*H.shape, B.shape[1])):
            result[:, span] = transpose.matmat(H @ B.dense_columns(span))
        return result

    def dense_columns(self, span: slice) -> Matrix:
        """The entries of a run of columns. The caller must not write to them."""
        count = span.stop - span.start
        if self.explicit:
            part = self if count == self.shape[1] else self.columns(np.arange(count) + span.start)
            return part.to_dense()
        return self.matmat(np.eye(self.shape[1], count, -span.start))

    @cached_property
    def unit_gram(self) -> Matrix:
        """`A'A`, kept. The caller must not write to it."""
        return self.gram(np.ones(self.shape[0]))

    def gram_cost(self) -> float:
        """About how many multiplications, at the speed of dense BLAS, `gram` takes."""
        return 0.5 * self.shape[0] * self.shape[1] ** 2

    def block_gram_cost(self, width: int) -> float:
        """The same for `block_gram`, with blocks of this `width` on all the rows."""
        if self.is_stored_sparsely:  # a block fills the rows that it couples
            return 4 * width * self.gram_cost()
        return (2 * self.cost + costs.SCATTER_SLOWDOWN * width * self.shape[0]) * self.shape[1]

    def to_dense(self) -> Matrix:
        """The entries. The caller must not write to them."""
        memory.require(8.0 * self.shape[0] * self.shape[1], f"A dense {self.shape} matrix")
        tall = self if self.shape[0] >= self.shape[1] else self.T
        result, n = np.empty(tall.shape), tall.shape[1]
        for span in pieces(n, tall.shape[0]):
            result[:, span] = tall.matmat(np.eye(n, span.stop - span.start, -span.start))
        return result if tall is self else result.T

    def to_sparse(self) -> sp.csr_array:
        """The entries. The caller must not write to them."""
        return sp.csr_array(self.to_dense())

    def nonzeros(self) -> tuple[Index, Index, Vector]:
        """The row, the column and the value of each non-zero entry, row by row."""
        if not self.is_sparse:
            entries = self.to_dense()
            kept = (entries != 0).ravel().nonzero()[0]  # several times faster on a flat mask
            rows = kept // max(self.shape[1], 1)
            return rows, kept - rows * self.shape[1], entries.ravel()[kept]
        A = self.to_sparse()
        return nonzeros_in(A.indptr, A.indices, A.data)


def nonzeros_in(starts: Index, places: Index, data: Vector) -> tuple[Index, Index, Vector]:
    """The line, the place and the value of each non-zero entry of some compressed lines."""
    lines, kept = np.arange(starts.size - 1).repeat(starts[1:] - starts[:-1]), data != 0
    return lines[kept], as_index(places[kept]), data[kept]


def scaled_in(
    starts: Index, places: Index, data: Vector, of_lines: Vector | None, of_places: Vector | None
) -> Vector:
    """Their values times a factor for each line and each place; None stands for ones."""
    data = data if of_places is None else data * of_places[places]
    return data if of_lines is None else data * of_lines.repeat(starts[1:] - starts[:-1])


def _times(factor: Vector | None, v: Vector) -> Vector:
    return v if factor is None else factor * v


def _product(a: Vector | None, b: Vector | None) -> Vector | None:
    return a if b is None else _times(a, b)


def _column(v: Vector | None) -> Matrix | None:
    return None if v is None else v[:, None]


class Compiled(Operator):
    """An operator whose products and norms are those of its compiled form."""

    @abstractmethod
    def compile(self) -> LinearMap: ...

    def matvec(self, v: Vector) -> Vector:
        return self.compile().product(v)

    def rmatvec(self, v: Vector) -> Vector:
        return self.compile().product(v, True)

    def row_norms(self, v: Vector) -> Vector:
        return self.compile().norms(v)

    def column_norms(self, v: Vector) -> Vector:
        return self.compile().norms(v, True)


class Transposed(Operator):
    def __init__(self, inner: Operator) -> None:
        self.inner = inner
        self.shape, self.latency = (inner.shape[1], inner.shape[0]), inner.latency
        self.cost = inner.cost

    def matvec(self, v: Vector) -> Vector:
        return self.inner.rmatvec(v)

    def rmatvec(self, v: Vector) -> Vector:
        return self.inner.matvec(v)

    def row_norms(self, v: Vector) -> Vector:
        return self.inner.column_norms(v)

    def column_norms(self, v: Vector) -> Vector:
        return self.inner.row_norms(v)

    @property
    def T(self) -> Operator:
        return self.inner


class Selected(Operator):
    """Some columns of an operator that has no better way to give them."""

    def __init__(self, inner: Operator, index: Index) -> None:
        self.inner, self.index = inner, index
        self.shape, self.latency = (inner.shape[0], index.size), inner.latency
        self.cost = inner.cost

    def _padded(self, v: Vector) -> Vector:
        padded = np.zeros(self.inner.shape[1])
        padded[self.index] = v
        return padded

    def matvec(self, v: Vector) -> Vector:
        return self.inner.matvec(self._padded(v))

    def rmatvec(self, v: Vector) -> Vector:
        return self.inner.rmatvec(v)[self.index]

    def row_norms(self, v: Vector) -> Vector:
        return self.inner.row_norms(self._padded(v))

    def column_norms(self, v: Vector) -> Vector:
        return self.inner.column_norms(v)[self.index]


class Scaled(Compiled):
    """`diag(left) A diag(right)`, where None stands for ones."""

    def __init__(self, inner: Operator, left: Vector | None, right: Vector | None) -> None:
        self.inner, self.left, self.right = inner, left, right
        self.shape, self.cost, self.latency = inner.shape, inner.cost, inner.latency
        self.explicit, self.has_gram = inner.explicit, inner.has_gram

    def compile(self) -> LinearMap:
        return ScaledMap(self.inner.compile(), self.left, self.right)

    def matmat(self, V: Matrix) -> Matrix:
        return _times(_column(self.left), self.inner.matmat(_times(_column(self.right), V)))

    def premultiplied(self, U: sp.csr_array) -> Matrix:
        if self.left is not None:
            U = sp.csr_array((U.data * self.left[U.indices], U.indices, U.indptr), U.shape)
        return _times(self.right, self.inner.premultiplied(U))

    @property
    def T(self) -> Operator:
        return Scaled(self.inner.T, self.right, self.left)

    def columns(self, index: Index) -> Operator:
        right = None if self.right is None else self.right[index]
        return self.inner.scaled_columns(index, self.left, right)

    def principal(self, index: Index) -> Operator:
        left, right = (None if v is None else v[index] for v in (self.left, self.right))
        return self.inner.principal(index).scaled_columns(np.arange(index.size), left, right)

    def symmetric_product(self, v: Vector) -> Vector:
        return _times(self.left, self.inner.symmetric_product(_times(self.right, v)))

    def diagonal_entries(self) -> Vector:
        if not self.explicit:
            return super().diagonal_entries()
        return _times(self.left, _times(self.right, self.inner.diagonal_entries()))

    def scaled(self, rows: Vector | None, columns: Vector | None) -> Operator:
        return Scaled(self.inner, _product(self.left, rows), _product(self.right, columns))

    def gram(self, weights: Vector) -> Matrix:
        return self._between(self.inner.gram(_times(self.left, _times(self.left, weights))))

    def block_gram(self, weights: BlockWeights) -> Matrix:
        if self.left is not None and is_uniform(self.left):
            return self._between(self.left[0] ** 2 * self.inner.block_gram(weights))
        return self._between(self.inner.block_gram(weights.scaled(self.left)))

    def _between(self, gram: Matrix) -> Matrix:
        if self.right is not None:
            gram *= self.right
            gram *= self.right[:, None]
        return gram

    @property
    def is_stored_sparsely(self) -> bool:
        return self.inner.is_stored_sparsely

    @property
    def entries(self) -> float:
        return self.inner.entries

    def slacks(self) -> Vector:
        return self.inner.slacks()

    def gram_cost(self) -> float:
        return self.inner.gram_cost()

    def block_gram_cost(self, width: int) -> float:
        return self.inner.block_gram_cost(width)

    def to_dense(self) -> Matrix:
        if self.left is not None and is_uniform(self.left):
            right = np.ones(self.shape[1]) if self.right is None else self.right
            return self.inner.to_dense() * (self.left[0] * right)
        result = _times(self.right, self.inner.to_dense())
        if self.left is None or self.right is None:
            return _times(_column(self.left), result)
        result *= self.left[:, None]
        return result

    def nonzeros(self) -> tuple[Index, Index, Vector]:
        rows, columns, values = self.inner.nonzeros()
        values = values if self.right is None else values * self.right[columns]
        values = values if self.left is None else values * self.left[rows]
        if np.count_nonzero(values) == values.size:
            return rows, columns, values
        return rows[values != 0], columns[values != 0], values[values != 0]

    def to_sparse(self) -> sp.csr_array:
        A = self.inner.to_sparse()
        data = scaled_in(A.indptr, A.indices, A.data, self.left, self.right)
        return sp.csr_array((data, A.indices, A.indptr), shape=A.shape)
