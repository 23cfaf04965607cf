"""Passes over a dense matrix by rows, where BLAS would need a copy of it."""

from __future__ import annotations

import cython
import numpy as np
from cython import address
from cython.cimports.iadmm_backends.core.simd import axpy
from cython.cimports.iadmm_backends.core.views import (
    Flat,
    Flat2,
    Int,
    Ints,
    Out,
    Out2,
    View,
    View2,
)

from iadmm_backends.core.arrays import Matrix


def principal(A: View2, index: Ints) -> Matrix:
    """These rows and the same columns."""
    part: Out2 = np.empty((len(index), len(index)))
    with cython.nogil:
        for a in range(len(index)):
            for b in range(len(index)):
                part[a, b] = A[index[a], index[b]]
    return part.base


def scaled_rows(A: Flat2, index: Ints, factors: View, along: Flat | None) -> Matrix:
    """The rows `index`, each times its factor, and entry by entry times `along`."""
    result: Out2 = np.empty((len(index), A.shape[1]))
    with cython.nogil:
        for k in range(len(index)):
            row, factor = index[k], factors[k]
            if along is None:
                for j in range(A.shape[1]):
                    result[k, j] = A[row, j] * factor
            else:
                for j in range(A.shape[1]):
                    result[k, j] = A[row, j] * factor * along[j]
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
