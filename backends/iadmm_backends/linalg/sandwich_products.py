"""The loops of a `Sandwich`. A run is the entries of one matrix in one block, sorted by rows."""

from __future__ import annotations

import cython
import numpy as np
from cython import address
from cython.cimports.iadmm_backends.core.blas import gemm
from cython.cimports.iadmm_backends.core.simd import axpy
from cython.cimports.iadmm_backends.core.views import (
    Flat2,
    Flat3,
    Int,
    Ints,
    Ints32,
    Mask,
    Out2,
    Out3,
    Real,
    View,
    check_signals,
)

from iadmm_backends.core.packing import MERGE

_MERGE = MERGE
_WORK_PER_POLL = 1e7  # multiplications between two looks for Ctrl-C


def _half(
    T: Flat2, rows: Ints32, columns: Ints32, values: View, first: Int, end: Int, work: Out3
) -> None:
    """Write into `work[2]` what adds up with its transpose to `T' A T`, for the run of `A`."""
    n, k = T.shape[1], -1
    for e in range(first, end):
        if e == first or rows[e] != rows[e - 1]:
            k += 1
            for c in range(n):
                work[0, k, c], work[1, k, c] = T[rows[e], c], 0.0
        axpy(n, values[e], address(T[columns[e], 0]), address(work[1, k, 0]))
    left, right, half = address(work[0, 0, 0]), address(work[1, 0, 0]), address(work[2, 0, 0])
    gemm(True, n, n, k + 1, 1.0, right, n, left, n, 0.0, half, n)


def write_scaled(
    stack: Flat3,
    firsts: Ints,
    starts: Ints,
    owners: Ints,
    rows: Ints32,
    columns: Ints32,
    values: View,
    B: Out2,
    first: Int,
) -> None:
    n = stack.shape[1]
    work: Out3 = np.empty((3, n, n))
    half: Flat2 = work[2]
    for block in range(len(stack)):
        for i in range(firsts[block], firsts[block + 1]):
            _half(stack[block], rows, columns, values, starts[i], starts[i + 1], work)
            at = first + block * (n * (n + 1) // 2)
            for a in range(n):
                B[owners[i], at] = 2.0 * half[a, a]
                for b in range(a + 1, n):
                    B[owners[i], at + b - a] = 2.0 * _MERGE * (half[a, b] + half[b, a])
                at += n - a
            check_signals()


@cython.locals(total=Real, part=Real)
def add(
    stack: Flat3,
    firsts: Ints,
    starts: Ints,
    owners: Ints,
    by_product: Mask,
    rows: Ints32,
    columns: Ints32,
    values: View,
    M: Out2,
) -> None:
    """To the upper triangle."""
    n, done = stack.shape[1], 0.0
    work: Out3 = np.empty((3, n, n))
    half: Flat2 = work[2]
    with cython.nogil:
        for block in range(stack.shape[0]):
            W, last = stack[block], firsts[block + 1]
            for i in range(firsts[block], last):
                if by_product[i]:
                    _half(W, rows, columns, values, starts[i], starts[i + 1], work)
                done += (starts[last] - starts[i] + n * n) * (starts[i + 1] - starts[i])
                if done > _WORK_PER_POLL:
                    done = check_signals()
                for j in range(i, last):
                    total = 0.0
                    if by_product[i]:
                        for f in range(starts[j], starts[j + 1]):
                            total += values[f] * (
                                half[rows[f], columns[f]] + half[columns[f], rows[f]]
                            )
                    else:
                        for e in range(starts[i], starts[i + 1]):
                            a, b, part = rows[e], columns[e], 0.0
                            for f in range(starts[j], starts[j + 1]):
                                p, q = rows[f], columns[f]
                                part += values[f] * (W[a, p] * W[b, q] + W[a, q] * W[b, p])
                            total += values[e] * part
                    M[min(owners[i], owners[j]), max(owners[i], owners[j])] += 2.0 * total
