"""Symmetric matrices as vectors, with the same inner product.

A vector holds the upper triangle row by row, with the entries off the diagonal times `sqrt(2)`.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from iadmm_backends.core.arrays import Index, Matrix, Vector
from iadmm_backends.core.packing import MERGE as MERGE
from iadmm_backends.core.packing import SHRINK as SHRINK
from iadmm_backends.core.packing import packed as packed
from iadmm_backends.core.packing import unpacked as unpacked


class Layout(NamedTuple):
    rows: Index
    columns: Index
    """Of each stored number."""
    merges: Vector
    """What the sum of its entry and the mirrored one is multiplied by."""
    places: Index
    shrinks: Matrix
    """A matrix is `v[places] * shrinks`."""


def width_of(order: int) -> int:
    return order * (order + 1) // 2


def order_of(width: int) -> int:
    return (math.isqrt(8 * width + 1) - 1) // 2


@lru_cache(8)
def layout(order: int) -> Layout:
    """The caller must not write to it."""
    rows, columns = np.triu_indices(order)
    places = np.empty((order, order), int)
    places[rows, columns] = places[columns, rows] = np.arange(rows.size)
    shrinks = np.where(np.eye(order, dtype=bool), 1.0, SHRINK)
    return Layout(rows, columns, np.where(rows == columns, 0.5, MERGE), places, shrinks)


def turned(stack: Matrix) -> Matrix:
    """The transpose of each matrix."""
    return stack.swapaxes(1, 2)


def diagonals(stack: Matrix) -> Matrix:
    """A view, which may be written to."""
    return np.einsum("kii->ki", stack)
