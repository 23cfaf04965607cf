"""Any kind of matrix as an `Operator`, and any operator as one stored matrix."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core import memory
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.matrix_free import MatrixFree
from iadmm_backends.operators.operator import COPY_BYTES, SPARSE_BELOW, Operator, Scaled
from iadmm_backends.operators.product import Product
from iadmm_backends.operators.sparse import Sparse

_ALWAYS_DENSE = 10_000  # entries, whose product costs less than the call of a sparse one
_MOST_COPIED = 10_000_000  # entries; the product of more gains nothing from a copy
_NEARLY_EMPTY, _SAMPLED_LINES = 0.02, 4  # a share of the entries; the lines that are counted first


def is_matrix_free(matrix: object) -> bool:
    """Whether `matrix` offers products in place of entries, so that it must never be formed."""
    if _is_dask(matrix):
        return getattr(matrix, "ndim", 0) >= 2
    return callable(getattr(matrix, "matvec", None)) and hasattr(matrix, "shape")


def _is_dask(matrix: object) -> bool:
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(matrix, module.Array)


def as_operator(matrix: Any) -> Operator:
    """Wrap a dense, sparse or dask matrix, or a `LinearOperator`; float64 data is not copied."""
    if isinstance(matrix, Operator):
        return matrix
    if not (sp.issparse(matrix) or is_matrix_free(matrix)):
        matrix = np.asarray(matrix)
    if np.dtype(getattr(matrix, "dtype", None)).kind == "c":
        raise ValueError("complex matrices are not supported")
    if len(matrix.shape) != 2:
        raise ValueError(f"a matrix has two dimensions, and this has shape {matrix.shape}")
    if isinstance(matrix, np.ndarray):
        return Dense(matrix)
    if _is_dask(matrix):
        from iadmm_backends.operators.chunked import Chunked

        return Chunked.of(matrix)
    return Sparse(matrix) if sp.issparse(matrix) else MatrixFree(matrix)


def formed(A: Operator) -> Operator:
    """The entries of a structured map, stored sparsely if most are zero."""
    if A.entries < SPARSE_BELOW * A.shape[0] * A.shape[1]:
        return Sparse(A.to_sparse())
    entries = A.to_dense()
    is_sparse = np.count_nonzero(entries) < SPARSE_BELOW * entries.size
    return Sparse(sp.csr_array(entries)) if is_sparse else Dense(entries)


def thinned(A: Operator) -> Operator:
    """A dense array that is nearly all zeros, as `np.eye` and `np.diag` give, stored sparsely."""
    if not isinstance(A, Dense) or A.cost <= _ALWAYS_DENSE:
        return A
    lines = A.array if A.array.flags.c_contiguous else A.array.T
    sample = lines[:: len(lines) // _SAMPLED_LINES + 1]
    if any(np.count_nonzero(part) > _NEARLY_EMPTY * part.size for part in (sample, lines)):
        return A
    return Sparse(sp.csr_array(A.array))


def compact(A: Operator) -> Operator:
    """The same map as one dense or sparse matrix, where a copy is small and makes it faster."""
    entries = A.shape[0] * A.shape[1]
    if isinstance(A, Dense) or not A.explicit or not memory.fits(COPY_BYTES * A.cost):
        return A
    if isinstance(A, Product) and entries > A.affordable:  # far larger than its factors
        return A
    if entries <= A.cost / SPARSE_BELOW + _ALWAYS_DENSE:
        return Dense(A.to_dense()) if entries <= _MOST_COPIED else A
    if isinstance(A, Scaled) and isinstance(A.inner, Sparse):
        return A.inner.by_rows.scaled_copy(A.left, A.right)
    return A if isinstance(A, Sparse) else Sparse(A.to_sparse())
