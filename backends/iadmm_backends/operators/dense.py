"""A dense matrix, held without a copy."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from iadmm_backends.core.arrays import Index, Matrix, Vector, as_index, as_slice, is_uniform, spread
from iadmm_backends.operators import dense_products
from iadmm_backends.operators.maps import DenseMap
from iadmm_backends.operators.operator import Compiled
from iadmm_backends.operators.weights import BlockWeights, pieces

_CHUNK = 2**19  # entries of a temporary: large enough for BLAS, small enough for the cache
_COMPILED_FROM = 1e6  # entries; fewer stay in the cache, where numpy is as fast
_SCATTERED = 24  # entries that a product streams in the time of one that is picked out


class Dense(Compiled):
    explicit = has_gram = True

    def __init__(self, array: Matrix) -> None:
        if array.dtype != float or not (array.flags.c_contiguous or array.flags.f_contiguous):
            array = np.ascontiguousarray(array, dtype=float)
        self.array = array
        self.shape = (array.shape[0], array.shape[1])
        self.cost = array.size

    def compile(self) -> DenseMap:
        return DenseMap(self, self.array)

    def matvec(self, v: Vector) -> Vector:
        if self.cost >= _COMPILED_FROM and _SCATTERED * np.count_nonzero(v) < v.size:
            used = np.flatnonzero(v)
            return self.columns(used).array.dot(v[used])
        return self.array.dot(v)

    def rmatvec(self, v: Vector) -> Vector:
        return v.dot(self.array)

    def matmat(self, V: Matrix) -> Matrix:
        return self.array @ V

    @property
    def T(self) -> Dense:
        return Dense(self.array.T)

    def columns(self, index: Index) -> Dense:
        if self.array.flags.c_contiguous:
            return Dense(self.array.take(index, axis=1))
        return Dense(self.array.T.take(index, axis=0).T)

    def principal(self, index: Index) -> Dense:
        is_by_rows = self.array.flags.c_contiguous
        part = dense_products.principal(self.array if is_by_rows else self.array.T, as_index(index))
        return Dense(part if is_by_rows else part.T)

    def symmetric_product(self, v: Vector) -> Vector:
        if self.cost < _COMPILED_FROM or 2 * np.count_nonzero(v) > v.size:
            return self.matvec(v)
        rows = self.array if self.array.flags.c_contiguous else self.array.T
        return dense_products.combinations(rows, np.arange(v.size), np.asarray(v, float))[0]

    def scaled_columns(self, index: Index, rows: Vector | None, columns: Vector | None) -> Dense:
        if rows is not None and columns is not None and is_uniform(rows):
            columns = rows[0] * columns
            rows = None
        if columns is not None and self.cost >= _COMPILED_FROM and self.array.flags.f_contiguous:
            along = None if rows is None else spread(rows, self.shape[0])
            return Dense(
                dense_products.scaled_rows(self.array.T, as_index(index), columns, along).T
            )
        part = self.columns(index)
        if rows is not None:
            part.array *= rows[:, None]
        if columns is not None:
            part.array *= columns
        return part

    @cached_property
    def unit_column_norms(self) -> Vector:
        return self.compile().unit_column_norms()

    def gram(self, weights: Vector) -> Matrix:
        A, n = self.array, self.shape[1]
        if is_uniform(weights):
            result = A.T @ A
            result *= weights[0]
            return result
        if self.cost <= _CHUNK and weights.all():
            part = A * np.sqrt(weights)[:, None]
            return part.T @ part
        used = np.flatnonzero(weights != 0)
        result = np.zeros((n, n))
        length = max(_CHUNK // max(4 * n, 1), 4 * n, 1)
        for start in range(0, used.size, length):
            rows = used[start : start + length]
            roots = np.sqrt(weights[rows])
            if A.flags.c_contiguous:
                part = dense_products.scaled_rows(A, rows, roots, None)
            else:
                part = A[as_slice(rows)] * roots[:, None]
            dense_products.drop_tiny(part.ravel("K"))
            result += part.T @ part
        return result

    def block_gram(self, weights: BlockWeights) -> Matrix:
        (groups, width), n = weights.rows.shape, self.shape[1]
        result = np.zeros((n, n))
        for span in pieces(groups, width * n):
            part = self.array[weights.rows[span]]
            result += part.reshape(-1, n).T @ (weights.blocks[span] @ part).reshape(-1, n)
        return result

    def block_gram_cost(self, width: int) -> float:
        return self.cost * (self.shape[1] + width)

    def to_dense(self) -> Matrix:
        return self.array
