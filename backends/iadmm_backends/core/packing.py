"""Copies between symmetric matrices and their upper triangles."""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.iadmm_backends.core.views import Flat2, Int, Out, Out2, Out3, View, View3
from cython.cimports.libc.math import sqrt

from iadmm_backends.core.arrays import Matrix, Vector

SHRINK = sqrt(0.5)
"""From a stored number to an entry off the diagonal."""
MERGE = 0.5 / SHRINK
"""From the sum of two mirrored entries to their stored number."""
_SHRINK, _MERGE = SHRINK, MERGE


def unpacked(v: View, order: Int) -> Matrix:
    """A stack of matrices."""
    stack: Out3 = np.empty((len(v) // max(order * (order + 1) // 2, 1), order, order))
    at = 0
    for k in range(stack.shape[0]):
        for i in range(order):
            stack[k, i, i] = v[at]
            for j in range(i + 1, order):
                stack[k, i, j] = stack[k, j, i] = _SHRINK * v[at + j - i]
            at += order - i
    return stack.base


def packed(stack: View3) -> Vector:
    """The symmetric parts of a stack of matrices."""
    count, order = stack.shape[0], stack.shape[1]
    v: Out = np.empty(count * (order * (order + 1) // 2))
    at = 0
    for k in range(count):
        for i in range(order):
            v[at] = stack[k, i, i]
            for j in range(i + 1, order):
                v[at + j - i] = _MERGE * (stack[k, i, j] + stack[k, j, i])
            at += order - i
    return v.base


def upper_triangles(blocks: View3) -> Matrix:
    """A row for each block."""
    count, n = blocks.shape[0], blocks.shape[1]
    result: Out2 = np.empty((count, n * (n + 1) // 2))
    with cython.nogil:
        for k in range(count):
            place = 0
            for i in range(n):
                for j in range(i, n):
                    result[k, place] = blocks[k, i, j]
                    place += 1
    return result.base


def pair_products(A: Flat2) -> Matrix:
    """The same for the outer product of each row with itself."""
    m, n = A.shape[0], A.shape[1]
    result: Out2 = np.empty((m, n * (n + 1) // 2))
    with cython.nogil:
        for k in range(m):
            place = 0
            for i in range(n):
                factor, count = A[k, i], n - i
                for j in range(count):
                    result[k, place + j] = factor * A[k, i + j]
                place += count
    return result.base


def mirror(M: Out2) -> None:
    """Copy the upper triangle below, in tiles that stay in the cache."""
    n, tile = M.shape[0], 32
    with cython.nogil:
        for down in range((n + tile - 1) // tile):
            for across in range(down + 1):
                for i in range(down * tile, min((down + 1) * tile, n)):
                    for j in range(across * tile, min((across + 1) * tile, i)):
                        M[i, j] = M[j, i]
