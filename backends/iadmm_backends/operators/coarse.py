"""A dense matrix rounded to a byte an entry, whose products bracket the true ones.

A pass over a large matrix waits for memory, and this copy is an eighth of it.
"""

from __future__ import annotations

from typing import Any

import cython
import numpy as np
from cython import address
from cython.cimports.iadmm_backends.core.simd import Dispatched, dot_bytes
from cython.cimports.iadmm_backends.core.views import Flat, Flat2, Int, Out, OutBytes2, Real
from cython.cimports.libc.math import rint

from iadmm_backends.core.arrays import Vector
from iadmm_backends.operators.by_columns import ByColumns

Coarse = tuple[Any, Vector, Any]
"""A row of bytes for each column, the unit of each, and room for a vector in single precision."""

NO_COARSE: Coarse = np.empty((0, 0), np.int8), np.empty(0), np.empty(0, np.float32)
_LEVELS = 127
_LANES = 32  # entries that one turn of the compiled loop takes; zeros fill the last turn
_ROUNDED = 0.51  # of a unit: the most that an entry moves, with a margin
_SINGLE = 2.0**-23  # twice the rounding error of one operation
_LEAST = 1e-150  # a size below which products may underflow
_FEWEST_ENTRIES, _FEWEST_ROWS = 100_000, 64  # fewer stay in the cache, or fill no vector register


def coarse(A: ByColumns, height: Int) -> Coarse:
    """Empty unless the matrix is dense, large and wide. A tall one has few columns to skip."""
    starts, _, values = A
    width = starts.size - 1
    if values.size < max(width * height, _FEWEST_ENTRIES) or not _FEWEST_ROWS <= height <= width:
        return NO_COARSE
    length = (height + _LANES - 1) // _LANES * _LANES
    columns: Flat2 = values.reshape(width, height)
    levels: OutBytes2 = np.zeros((width, length), np.int8)
    units: Out = np.empty(width)
    with cython.nogil:
        _round(columns, levels, units)
    return levels.base, units.base, np.zeros(length, np.float32)


def _round(columns: Flat2, levels: OutBytes2, units: Out) -> Dispatched:
    for j in range(len(columns)):
        top: float = _LEAST
        for i in range(columns.shape[1]):
            top = max(top, abs(columns[j, i]))
        units[j] = top / _LEVELS
        factor = 1.0 / units[j]
        for i in range(columns.shape[1]):
            levels[j, i] = cython.cast(cython.int, rint(columns[j, i] * factor))


class Brackets:
    """A `Coarse` matrix for compiled code."""

    def __init__(self, M: Coarse) -> None:
        self.levels, self.units, self.single = M

    @cython.locals(total=Real)
    def load(self, v: Flat) -> None:
        """Make `v` the vector of `bracket`."""
        top: float = _LEAST
        count, total = min(len(self.single), len(v)), 0.0
        for i in range(count):
            top, total = max(top, abs(v[i])), total + abs(v[i])
        for i in range(count):
            self.single[i] = v[i] / top
        self.top = top
        self.error = max(total, top) * (_ROUNDED + _LEVELS * (len(self.single) + 2) * _SINGLE)

    def bracket(self, j: Int) -> tuple[float, float]:
        """The product of a column with the vector, and a bound on its error."""
        total = dot_bytes(len(self.single), address(self.levels[j, 0]), address(self.single[0]))
        return self.units[j] * self.top * total, self.units[j] * self.error
