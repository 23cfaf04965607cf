"""A stored matrix as three plain arrays, which kernels read a column at a time."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from cython import address
from cython.cimports.iadmm_backends.core.simd import axpy, dot, dot_squares
from cython.cimports.iadmm_backends.core.views import Flat, Int, Out

from iadmm_backends.core.arrays import Index, Matrix, Vector
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.operator import Operator

ByColumns = tuple[Index, Index, Vector]
"""Where each column starts, the rows, and the values. A full column's rows are never read."""

_NO_ROWS = np.empty(0, np.intp)
_SEARCHED_FROM = 2000  # entries, from which a dense array is worth a look for zeros


def by_columns(A: Operator | None, width: Int) -> ByColumns:
    if A is None or not A.shape[0]:
        return np.zeros(width + 1, np.intp), _NO_ROWS, np.empty(0)
    if isinstance(A, Dense) or not A.is_sparse:
        array: Matrix = A.to_dense()
        sample = array.ravel("K")[:: array.size // _SEARCHED_FROM | 1]
        if array.size < _SEARCHED_FROM or 4 * np.count_nonzero(sample) > sample.size:
            values = array.T.ravel()
            return np.arange(width + 1) * A.shape[0], _NO_ROWS, values
        stored = sp.csc_array(array)
    else:
        stored = sp.csc_array(A.to_sparse(), copy=True)
        stored.sum_duplicates()
    return stored.indptr.astype(np.intp), stored.indices.astype(np.intp), stored.data


class Columns:
    """The same for compiled code. Each vector has the matrix's height."""

    def __init__(self, M: ByColumns) -> None:
        self.starts, self.rows, self.values = M

    def dot(self, j: Int, v: Flat) -> float:
        first, end, total = self.starts[j], self.starts[j + 1], 0.0
        if end - first == len(v) and end > first:
            return dot(len(v), address(self.values[first]), address(v[0]))
        for k in range(first, end):
            total += self.values[k] * v[self.rows[k]]
        return total

    def squares(self, j: Int, v: Flat) -> float:
        """The sum of the squares of the terms of `dot`."""
        first, end, total = self.starts[j], self.starts[j + 1], 0.0
        if end - first == len(v) and end > first:
            return dot_squares(len(v), address(self.values[first]), address(v[0]))
        for k in range(first, end):
            total += (self.values[k] * v[self.rows[k]]) ** 2
        return total

    def add(self, j: Int, factor: float, result: Out) -> None:
        first, end = self.starts[j], self.starts[j + 1]
        if end - first == len(result) and end > first:
            axpy(len(result), factor, address(self.values[first]), address(result[0]))
        else:
            for k in range(first, end):
                result[self.rows[k]] += factor * self.values[k]

    def add_squares(self, j: Int, factor: float, result: Out) -> None:
        """Add the squares of what `add` adds."""
        first, end = self.starts[j], self.starts[j + 1]
        if end - first == len(result):
            for i in range(len(result)):
                result[i] += (factor * self.values[first + i]) ** 2
        else:
            for k in range(first, end):
                result[self.rows[k]] += (factor * self.values[k]) ** 2
