"""The user's numbers as float64 arrays, sparse matrices or operators."""

from __future__ import annotations

import math
import sys
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core import memory
from iadmm_backends.core.arrays import EPSILON
from iadmm_backends.operators import convert
from iadmm_backends.operators.operator import Operator

Shape = tuple[int, ...]

SMALL = 10_000
"""Entries of an array whose memory is not worth a thought."""

_DENSE = (np.ndarray, np.float64, np.complex128)
_COARSE = {
    **dict.fromkeys(("float32", "complex64", "float[pyarrow]"), 2.0**-23),
    **dict.fromkeys(("float16", "halffloat"), 2.0**-10),
}
"""The names that numpy, pandas, polars and PyTorch give to short floats, and their rounding."""
# How pandas, pyarrow and polars begin the names of types that are no numbers.
_TIMES = ("date", "time", "duration", "period")
_CATEGORIES = ("categor", "dictionary", "enum", "str", "large_string")
_PLAIN = {bool, int, float, *_DENSE}


def as_shape(shape: Any) -> Shape:
    sizes = tuple(shape) if isinstance(shape, tuple | list) else () if shape is None else (shape,)
    if not all(isinstance(size, Integral) and int(size) >= 0 for size in sizes):
        raise ValueError(f"a shape is made of nonnegative integers, not {shape!r}")
    return tuple(map(int, sizes))


def as_data(value: Any) -> Any:
    """A float64 scalar or array, a float64 CSR or CSC matrix without duplicates, or an `Operator`.

    Complex numbers stay complex. It may share memory with `value`, which is never written to.
    """
    if type(value) is not np.ndarray:
        if isinstance(value, float | int):
            return np.float64(value)
        if sp.issparse(value):
            return _sparse(value)
        if is_matrix_free(value):
            return convert.as_operator(value)
        value = _array(computed(value))
    kind = _number_type(value)
    return value.astype(kind, copy=False) if value.ndim else kind(value)


def is_matrix_free(value: Any) -> bool:
    """A frame shows its columns as attributes, whatever they are called."""
    return not hasattr(type(value), "to_numpy") and convert.is_matrix_free(value)


def computed(value: Any) -> Any:
    """A Dask vector or frame as the data that it stands for, with its mask or its labels."""
    is_lazy = hasattr(value, "__dask_graph__") and value.__dask_graph__() is not None
    return value.compute() if is_lazy and not is_matrix_free(value) else value


def precision_of(value: Any) -> float:
    """The rounding error of the coarsest type that the user's data came in."""
    if type(value) is int or (type(value) in _DENSE and value.dtype.char not in "efF"):
        return EPSILON  # the name of a type is slow to find
    while isinstance(value, list | tuple) and value:
        value = value[0]
    names = " ".join(map(str, _column_types(value).values())).lower()
    return max((eps for name, eps in _COARSE.items() if name in names), default=EPSILON)


def _column_types(value: Any) -> dict[Any, Any]:
    """By a frame's columns; anything else has one type, or none."""
    if hasattr(type(value), "columns") and hasattr(type(value), "dtypes"):
        return dict(zip(value.columns, value.dtypes, strict=True))
    return {None: getattr(value, "dtype", None)}


def require_unmasked(value: Any) -> None:
    """numpy would drop a mask, and leave the numbers under it to pass for data."""
    if isinstance(value, list | tuple):
        if not set(map(type, value)) <= _PLAIN:
            for item in value:
                require_unmasked(computed(item))
    elif isinstance(value, np.ma.MaskedArray) and (count := np.ma.count_masked(value)):
        raise ValueError(
            f"an array of shape {value.shape} has {count:,} masked of its {value.size:,} entries. "
            "Leave them out on both sides, as in `A[~b.mask] @ x - b.compressed()`, or give them "
            "a value with `b.filled(value)`"
        )


def unencoded(value: Any) -> str:
    """The error for a pandas or polars column of categories, text or times; empty if none is.

    They could pass for numbers: categories such as 1, 2, 3 as amounts, and dates as counts of days.
    """
    library = type(value).__module__.partition(".")[0]
    pandas = sys.modules.get("pandas")
    is_pandas = pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)
    if not (is_pandas or (library == "polars" and hasattr(value, "to_dummies"))):
        return ""
    is_frame = hasattr(type(value), "columns")
    pairs = (
        zip(value.columns, value.dtypes, strict=True) if is_frame else [(value.name, value.dtype)]
    )
    for k, (name, kind) in enumerate(pairs):
        if is_pandas and kind.kind in "fiubc":
            continue
        word = str(kind).lower()
        if is_pandas and word == "object":
            column = value.iloc[:, k] if is_frame else value
            word = "string" if any(isinstance(entry, str | bytes) for entry in column) else word
        if word.startswith(_TIMES):
            what, remedy = f"times, of type {kind}", "Count them from an origin, in days or years"
        elif word.startswith(_CATEGORIES):
            encoder = "pd.get_dummies(frame, " if is_pandas else "frame.to_dummies("
            what = "categories or text"
            remedy = (
                f"Encode it, as with {encoder}columns=[{name!r}], drop_first=True) or with "
                "scikit-learn's OneHotEncoder, or convert it to floats if it holds amounts"
            )
        else:
            continue
        place = "this column" if name is None else f"the column {name!r}"
        return f"expected real numbers, and {place} holds {what}. {remedy}"
    return ""


def _array(value: Any) -> np.ndarray:
    require_unmasked(value)
    if message := unencoded(value):
        raise TypeError(message)
    if hasattr(type(value), "isna") and hasattr(value, "to_numpy"):
        array = value.to_numpy()
        return value.to_numpy(na_value=np.nan) if array.dtype == object else array
    return np.asarray(value)


def _sparse(matrix: Any) -> Any:
    """Duplicates add up in the matrix's own type, as they do in `toarray`."""
    kind = _number_type(matrix)
    if matrix.ndim != 2:
        return matrix.toarray().astype(kind)
    # A new object on the same arrays, since what scipy remembers of their order may be stale.
    matrix = type(matrix)(matrix) if matrix.format in ("csr", "csc") else matrix.tocsr()
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix.astype(kind, copy=False)


def _number_type(array: Any) -> Any:
    kind = array.dtype.kind
    if kind in "fiub":
        return np.float64
    if kind == "c":
        return np.complex128
    for entry in array.flat:
        if hasattr(entry, "traits"):
            raise TypeError("a list or array cannot hold expressions; use hstack, vstack or bmat")
        if kind != "O" or isinstance(entry, str | bytes) or not hasattr(entry, "__float__"):
            raise TypeError(f"expected real numbers, not {entry!r}")
    return np.float64


def is_complex(value: Any) -> bool:
    """Of a result of `as_data`."""
    return not isinstance(value, Operator) and value.dtype.kind == "c"


def embedded(matrix: Any) -> Any:
    """The real matrix that acts on two stacked parts as `matrix` acts on a complex vector."""
    A, B = matrix.real, matrix.imag
    return (sp.block_array if sp.issparse(matrix) else np.block)([[A, -B], [B, A]])


def real_if_possible(value: Any) -> Any:
    """Of a complex result of `as_data`."""
    return value if stored(value).imag.any() else value.real.copy()


def dense(value: Any) -> Any:
    """`value` with all its entries."""
    if type(value) in _DENSE:
        return value
    if isinstance(value, Operator):
        raise TypeError("a LinearOperator or a dask matrix is never formed; use it only with `@`")
    if sp.issparse(value):
        require_memory(value.shape, "A dense copy of a sparse matrix")
        return value.toarray()
    return value


def require_memory(shape: Shape, what: str) -> None:
    """Refuse an expression whose coefficients, at three numbers an entry, would not fit."""
    if (size := math.prod(shape)) > SMALL:
        memory.require(24.0 * size, f"{what}, of shape {shape},")


def stored(value: Any) -> np.ndarray:
    """The entries that an array or a sparse matrix stores."""
    return value.data if sp.issparse(value) else value


def buffers(value: Any) -> tuple[np.ndarray, ...]:
    """All the arrays that an array or a compressed sparse matrix is made of."""
    return (value,) if type(value) in _DENSE else (value.data, value.indices, value.indptr)


def equal(a: Any, b: Any) -> bool:
    if a is b:
        return True
    if type(a) in _DENSE:
        return type(b) in _DENSE and a.shape == b.shape and not np.count_nonzero(a != b)
    if not (sp.issparse(a) and sp.issparse(b) and a.shape == b.shape):
        return False
    alike = a.format == b.format and all(map(np.array_equal, buffers(a), buffers(b)))
    return alike or (a != b).nnz == 0
