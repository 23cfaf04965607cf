"""Keeps an expression's data what it was, whatever the user goes on to do with the array.

Data is copied. Only a large matrix, whose copy could cost as much as its solve, is borrowed: it is
used in place, and a `Loan` holds a checksum of what it was when the term was written.
"""

from __future__ import annotations

import weakref
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xxhash

from iadmm_backends.core.arrays import Matrix, Vector
from iadmm_backends.operators.dense import Dense
from iadmm_model.expressions import data

COPIED = 1_000_000
"""Stored entries up to which a matrix is copied."""
KEPT = 20_000_000
"""Stored entries up to which the memory of one more copy is of no concern."""
_CACHED = 2**18  # entries that are still in the cache when they are read a second time

_copies: weakref.WeakValueDictionary[Hashable, Any] = weakref.WeakValueDictionary()


def address(value: Any) -> tuple[Any, ...]:
    """Equal for arrays, or sparse matrices, that read the same memory in the same way."""
    places = [(part.ctypes.data, part.shape, part.strides) for part in data.buffers(value)]
    return type(value), value.shape, *places


def copied(value: Any) -> Any:
    """A copy that nothing will write to. An array that a loop uses many times is copied once."""
    if type(value) is np.ndarray and value.size <= data.SMALL:
        return value.copy("K")
    key = address(value)
    if (copy := _copies.get(key)) is None or not data.equal(copy, value):
        copy = _copies[key] = value.copy("K") if type(value) is np.ndarray else _sparse_copy(value)
    return copy


def _sparse_copy(matrix: Any) -> Any:
    copy = matrix.copy()
    copy.has_canonical_format = matrix.has_canonical_format  # which would take another pass
    return copy


def can_borrow(value: Any) -> bool:
    """Whether `value` is a large matrix that the solver can use as it is laid out."""
    if value.size <= COPIED or value.ndim != 2 or data.is_complex(value):
        return False
    return all(part.flags.forc and part.flags.aligned for part in data.buffers(value))


class Loan(NamedTuple):
    """A borrowed matrix, and its checksum from when it entered the model."""

    matrix: Any
    checksum: int

    def is_intact(self) -> bool:
        return checksum(self.matrix) == self.checksum


def changed(name: str) -> ValueError:
    return ValueError(
        f"Changed data: {name} was written to after it entered the model, and a matrix of over "
        f"{COPIED:,} entries is used in place. Build the model again, give it a .copy(), "
        "or make the matrix a Parameter."
    )


def checksum(matrix: Any) -> int:
    """Of the bytes in the order of memory, so that a transpose has the same one."""
    digest = xxhash.xxh3_64()
    for array in data.buffers(matrix):
        digest.update(array.ravel("K").data)
    return digest.intdigest()


def survey(matrix: Matrix) -> tuple[int, Vector]:
    """The checksum, and the columns' norms. The solver needs those, and one pass gives both."""
    lines = matrix if matrix.flags.c_contiguous else matrix.T
    digest, squares = xxhash.xxh3_64(), np.zeros(matrix.shape[1])
    ones = np.ones(count := _CACHED // lines.shape[1] + 1)
    for start in range(0, len(lines), count):
        part = lines[start : start + count]
        digest.update(part.data)
        if lines is matrix:
            squares += Dense(part.T).row_norms(ones[: len(part)]) ** 2
        else:
            squares[start : start + count] = np.vecdot(part, part)
    return digest.intdigest(), np.sqrt(squares)
