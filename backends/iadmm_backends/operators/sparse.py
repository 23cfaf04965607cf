"""A sparse matrix in compressed rows or columns, held without a copy."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core import costs, memory
from iadmm_backends.core.arrays import Index, Matrix, Vector, as_index
from iadmm_backends.operators import sparse_products
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.maps import SparseMap
from iadmm_backends.operators.operator import Compiled, nonzeros_in, scaled_in
from iadmm_backends.operators.weights import WORK_ENTRIES, pieces

Lines = tuple[Index, Index, Vector]
_COPY_COST = 80  # of a dense entry that is written and weighed, in multiplications


class Sparse(Compiled):
    explicit = has_gram = True

    def __init__(self, matrix: sp.sparray | sp.spmatrix) -> None:
        if not isinstance(matrix, sp.csr_array | sp.csc_array) or matrix.dtype != float:
            kind = sp.csc_array if matrix.format == "csc" else sp.csr_array
            matrix = kind(matrix.astype(float, copy=False))
        if not matrix.has_canonical_format:
            matrix = matrix.copy()  # scipy would otherwise sort the user's arrays in place
            matrix.sum_duplicates()
        self.matrix, self._is_by_rows = matrix, matrix.format == "csr"
        self.shape = matrix.shape
        self.cost = matrix.nnz

    @staticmethod
    def _of_lines(shape: tuple[int, int], is_by_rows: bool, lines: Lines) -> Sparse:
        """From canonical `arrays`. scipy's checks of them would cost more than a small product."""
        A = Sparse.__new__(Sparse)
        A.shape, A._is_by_rows, A.arrays, A.cost = shape, is_by_rows, lines, int(lines[0][-1])
        return A

    @staticmethod
    def of_rows(width: int, lines: Lines) -> Sparse:
        return Sparse._of_lines((lines[0].size - 1, width), True, lines)

    @staticmethod
    def of_entries(shape: tuple[int, int], rows: Index, columns: Index, values: Vector) -> Sparse:
        """They come in any order, and repeats add up."""
        kind = np.int32 if max(*shape, values.size) < 2**31 else np.int64
        crossed, values = sparse_products.transposed, np.ascontiguousarray(values, float)
        one_each = np.arange(values.size + 1, dtype=kind)  # to sort by columns, and then by rows
        starts, numbers, values = crossed(one_each, columns.astype(kind), values, shape[1])
        lines = crossed(starts, rows.astype(kind)[numbers], values, shape[0])
        return Sparse.of_rows(shape[1], sparse_products.merged(*lines))

    @cached_property
    def matrix(self) -> sp.csr_array | sp.csc_array:
        starts, places, data = self.arrays
        kind = sp.csr_array if self._is_by_rows else sp.csc_array
        matrix = kind((data, places, starts), shape=self.shape)
        matrix.has_canonical_format = True
        return matrix

    @staticmethod
    def canonical(matrix: sp.sparray) -> Sparse:
        """For a matrix whose indices are known to be sorted and distinct."""
        matrix.has_canonical_format = True
        return Sparse(matrix)

    @staticmethod
    def diagonal(values: Vector) -> Sparse:
        steps = np.arange(values.size + 1, dtype=np.int32)
        return Sparse.of_rows(values.size, (steps, steps[:-1], np.ascontiguousarray(values, float)))

    @staticmethod
    def identity(size: int) -> Sparse:
        return Sparse.diagonal(np.ones(size))

    @cached_property
    def _converted(self) -> Sparse:
        return Sparse._of_lines(
            self.shape, True, sparse_products.transposed(*self.arrays, self.shape[0])
        )

    @property
    def by_rows(self) -> Sparse:
        return self if self._is_by_rows else self._converted

    @cached_property
    def arrays(self) -> Lines:
        """The lines' starts, the entries' places and their values."""
        A, flat = self.matrix, np.ascontiguousarray
        return flat(A.indptr), flat(A.indices, A.indptr.dtype), flat(A.data)

    def compile(self) -> SparseMap:
        return SparseMap(self, self._is_by_rows, *self.arrays)

    def matmat(self, V: Matrix) -> Matrix:
        return self.matrix @ V

    @cached_property
    def T(self) -> Sparse:
        return Sparse._of_lines((self.shape[1], self.shape[0]), not self._is_by_rows, self.arrays)

    def columns(self, index: Index) -> Sparse:
        return self.scaled_columns(index, None, None)

    def scaled_columns(self, index: Index, rows: Vector | None, columns: Vector | None) -> Sparse:
        if self._is_by_rows:
            part = Sparse.canonical(self.matrix[:, index])
        else:
            lines = sparse_products.taken(*self.arrays, as_index(index))
            part = Sparse._of_lines((self.shape[0], index.size), False, lines)
        return part.scaled_copy(rows, columns)

    def scaled_copy(self, rows: Vector | None, columns: Vector | None) -> Sparse:
        """`scaled`, as one stored matrix."""
        starts, places, data = self.arrays
        of_lines, of_places = (rows, columns) if self._is_by_rows else (columns, rows)
        data = scaled_in(starts, places, data, of_lines, of_places)
        return Sparse._of_lines(self.shape, self._is_by_rows, (starts, places, data))

    @cached_property
    def unit_column_norms(self) -> Vector:
        return self.compile().unit_column_norms()

    def gram(self, weights: Vector) -> Matrix:
        if self._scatter_cost > self._dense_cost:
            return self._gram_as_dense(weights)
        return sparse_products.gram(*self.by_rows.arrays, weights, self.shape[1])

    @cached_property
    def _scatter_cost(self) -> float:
        starts, places, _ = self.arrays
        counts = 1.0 * (np.diff(starts) if self._is_by_rows else np.bincount(places))
        return 0.5 * costs.SCATTER_SLOWDOWN * float(counts @ counts)

    @property
    def _dense_cost(self) -> float:
        return super().gram_cost() + _COPY_COST * self.shape[0] * self.shape[1]

    def _gram_as_dense(self, weights: Vector) -> Matrix:
        m, n = self.shape
        if m * n <= max(WORK_ENTRIES, n * n):
            return self._dense.gram(weights)
        result, rows = np.zeros((n, n)), self.to_sparse()
        for span in pieces(m, n):
            result += Dense(rows[span].toarray()).gram(weights[span])
        return result

    @cached_property
    def _dense(self) -> Dense:
        return Dense(self.to_dense())

    def gram_cost(self) -> float:
        return min(self._scatter_cost, super().gram_cost())

    def to_dense(self) -> Matrix:
        memory.require(8.0 * self.shape[0] * self.shape[1], f"A dense {self.shape} matrix")
        lines = np.zeros(self.shape if self._is_by_rows else self.shape[::-1])
        starts, places, data = self.arrays
        lines[np.arange(len(lines)).repeat(starts[1:] - starts[:-1]), places] = data
        return lines if self._is_by_rows else lines.T

    def nonzeros(self) -> tuple[Index, Index, Vector]:
        return nonzeros_in(*self.by_rows.arrays)

    def to_sparse(self) -> sp.csr_array:
        return self.by_rows.matrix
