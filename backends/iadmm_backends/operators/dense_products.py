"""Passes over a dense matrix by rows, where BLAS would need a copy of it."""

from __future__ import annotations

import cython
import numpy as np
from cython import address
from cython.cimports.iadmm_backends.core.simd import axpy, dot, dot3
from cython.cimports.iadmm_backends.core.views import (
    Bool,
    Flat,
    Flat2,
    Int,
    Ints,
    Out,
    Out2,
    View,
    View2,
)

from iadmm_backends.core.arrays import Matrix, Vector


def place(to: Out2, rows: Ints, columns: Ints, source: View2, i: Ints, j: Ints) -> None:
    """`to[rows, columns] = source[i, j]`, over all pairs."""
    with cython.nogil:
        for a in range(len(rows)):
            row, origin = rows[a], i[a]
            for b in range(len(columns)):
                to[row, columns[b]] = source[origin, j[b]]


def scaled_rows(
    A: Flat2, index: Ints, factors: View | None, along: Flat | None, first: Int = 0
) -> Matrix:
    """The rows `index`, each times its factor, and entry by entry times `along`, which may cover
    just a run of columns from the `first`."""
    n = A.shape[1] if along is None else len(along)
    result: Out2 = np.empty((len(index), n))
    with cython.nogil:
        for k in range(len(index)):
            row, factor = index[k], 1.0 if factors is None else factors[k]
            if along is None:
                for j in range(n):
                    result[k, j] = A[row, j] * factor
            else:
                for j in range(n):
                    result[k, j] = A[row, first + j] * factor * along[j]
    return result.base


def drop_tiny(v: Out) -> None:
    """Zero the entries whose squares underflow, which would slow a matrix product many times."""
    with cython.nogil:
        for i in range(len(v)):
            v[i] = 0.0 if abs(v[i]) < 1.5e-154 else v[i]


def combinations(
    A: Flat2, entries: Ints, values: View, labels: Ints | None = None, count: Int = 1
) -> Matrix:
    """For each label, the sum of its `values` times the rows `entries`. A zero reads no row."""
    n = A.shape[1]
    result: Out2 = np.zeros((count, n))
    with cython.nogil:
        for k in range(len(entries) if n else 0):
            if values[k] != 0.0:
                label = 0 if labels is None else labels[k]
                axpy(n, values[k], address(A[entries[k], 0]), address(result[label, 0]))
    return result.base


def row_products(A: Flat2, index: Ints, v: Flat, squared: Bool) -> Vector:
    """`A[index] @ v`, or the same of the squares."""
    result: Out = np.empty(len(index))
    with cython.nogil:
        for k in range(len(index)):
            row, weights = address(A[index[k], 0]), address(v[0])
            result[k] = dot3(len(v), row, row, weights) if squared else dot(len(v), row, weights)
    return result.base
