"""Names for the array types, and the few helpers on them that many modules share."""

import math
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[Any]
Matrix: TypeAlias = NDArray[Any]
Index: TypeAlias = NDArray[Any]
Places: TypeAlias = tuple[Index, Index]
"""The rows and the columns of some entries of a matrix."""
PerEntry: TypeAlias = float | Vector
"""One number for all entries, or one for each."""

EPSILON = float(np.finfo(float).eps)
TINY = 1e-300
_SHORT, _KEPT_PHASES = 2000, 8  # of kept probes: to seed a generator takes as long as a small step
_SHORT_ROW, _ROWS_A_CALL = 12, 30  # numpy reduces so many short rows in the time of one call


def norm(v: Vector) -> float:
    """The Euclidean norm, without the overhead of `np.linalg.norm`."""
    return math.sqrt(v.dot(v))


def largest(v: Vector) -> float:
    """The largest magnitude in `v`; zero when it is empty, NaN when it holds one."""
    if not v.size:
        return 0.0
    sizes = np.abs(v).ravel()
    return float(sizes[sizes.argmax()])  # several times faster than `max` on a short vector


def worst(*figures: float) -> float:
    """The largest of some nonnegative figures, with NaN counted as infinite."""
    return max(figures) if sum(figures) >= 0 else math.inf


def is_uniform(v: Vector) -> bool:
    """Whether there are entries, and all are equal."""
    return bool(v.size and v[0] == v[-1] and not np.count_nonzero(v != v[0]))


def spread(value: PerEntry, size: int) -> Vector:
    """`value` as a contiguous float vector of `size` entries. It may share memory with `value`."""
    if isinstance(value, np.ndarray) and value.shape == (size,):
        return np.ascontiguousarray(value, dtype=float)
    result = np.empty(size)
    result[:] = value
    return result


def scattered(size: int, phase: int = 0) -> Vector:
    """A probe without any pattern: magnitudes from a half to one, of both signs."""
    if size <= _SHORT and phase < _KEPT_PHASES:
        return _kept_probe(phase)[:size].copy()
    draws = np.random.default_rng(phase).random(size) - 0.5
    return draws + np.copysign(0.5, draws)


@cache
def _kept_probe(phase: int) -> Vector:
    return scattered(_SHORT + 1, phase)


def pick(value: PerEntry, index: Index | slice) -> PerEntry:
    """The part of a per-entry value that belongs to the entries `index`."""
    return value[index] if isinstance(value, np.ndarray) and value.ndim else value


def plain(value: PerEntry) -> PerEntry:
    """A per-entry value as one number, if all its entries are equal."""
    if isinstance(value, np.ndarray) and value.ndim and is_uniform(value):
        return float(value[0])
    return value


def row_maxima(rows: Matrix) -> Vector:
    count, width = rows.shape
    if not 0 < width <= _SHORT_ROW or count < _ROWS_A_CALL * width:
        return rows.max(axis=1)
    result = rows[:, 0].copy()
    for k in range(1, width):
        np.maximum(result, rows[:, k], out=result)
    return result


def as_index(index: Index) -> Index:
    """In the integer type that kernels take. scipy's indices may be shorter."""
    return np.asarray(index, np.intp)


def as_slice(index: Index) -> Index | slice:
    """The same entries, as a slice where they are consecutive."""
    spans = index.size and index[-1] - index[0] == index.size - 1
    return (
        slice(int(index[0]), int(index[-1]) + 1)
        if spans and (index[1:] > index[:-1]).all()
        else index
    )
