"""Parts of square matrices: triangles, and the factors of a Kronecker structure."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from iadmm_backends.core.arrays import Index
from iadmm_model.expressions.axes import moved
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.hermitian import Hermitian
from iadmm_model.expressions.layouts import Placing
from iadmm_model.expressions.reductions import Total
from iadmm_model.expressions.selection import Scatter, Select
from iadmm_model.expressions.sums import Alias


def square_matrix(title: str, x: Any) -> Expression:
    x = as_expression(x)
    if x.ndim != 2 or x.shape[0] != x.shape[1]:
        raise ValueError(f"{title} needs a square matrix, and {x} has shape {x.shape}")
    return x


def upper_tri(expr: Any) -> Expression:
    """The entries strictly above the diagonal, row by row, as a column.

    Parameters
    ----------
    expr : Expression or array_like
        A square matrix of order `n`, or a stack of them in the last two axes.

    Returns
    -------
    Expression
        Affine and increasing, of shape `(n (n - 1) / 2, 1)` for each matrix.

    Examples
    --------
    >>> im.upper_tri(np.arange(9).reshape(3, 3)).value.T
    array([[1., 2., 5.]])
    """

    def above(places: Index) -> Index:
        if places.ndim < 2 or places.shape[-1] != places.shape[-2]:
            raise ValueError("it is not square")
        rows, columns = np.triu_indices(places.shape[-1], 1)
        return places[..., rows, columns, None]

    return moved("upper_tri", expr, above)


def vec_to_upper_tri(expr: Any, strict: bool = False) -> Expression:
    """Fill an upper triangular matrix with a vector's entries, row by row.

    Parameters
    ----------
    expr : Expression or array_like
        A vector of 1, 3, 6, 10, ... entries.
    strict : bool, default False
        Leave the diagonal zero, so that the matrix is larger by one.

    Returns
    -------
    Expression
        Affine and increasing.

    Examples
    --------
    >>> print(im.vec_to_upper_tri([1, 2, 3]).value)
    [[1. 2.]
     [0. 3.]]
    """
    x = as_expression(expr)
    side = math.isqrt(2 * x.size)
    if not x.is_vector() or side * (side + 1) != 2 * x.size:
        raise ValueError(f"{x} has shape {x.shape}, so it is no vector that fills a triangle")
    n = side + bool(strict)
    rows, columns = np.triu_indices(n, n - side)
    placing = Placing(rows * n + columns, np.arange(x.size))
    return Alias("vec_to_upper_tri", (x,), Scatter(x, (n, n), placing))


def _factors(title: str, x: Expression, dims: Sequence[int], axis: int) -> Index:
    """The entries' numbers, by the row's factors before, at and after `axis`, then the column's."""
    if math.prod(dims) != x.shape[0]:
        raise ValueError(f"{title} cannot split {x}, of shape {x.shape}, into the sizes {dims}")
    axis = normalize_axis_index(axis, len(dims))
    return x.positions.reshape(
        2 * (math.prod(dims[:axis]), dims[axis], math.prod(dims[axis + 1 :]))
    )


def partial_trace(expr: Any, dims: Sequence[int], axis: int = 0) -> Expression:
    """The trace over one factor of a matrix on a product of spaces.

    It is the linear map that takes `kron(A, B)` to `trace(A) B`, or with `axis=1` to `trace(B) A`.

    Parameters
    ----------
    expr : Expression or array_like
        A square matrix of order `prod(dims)`.
    dims : sequence of int
        The orders of the factors.
    axis : int, default 0
        The factor to trace out.

    Returns
    -------
    Expression
        Affine and increasing, of order `prod(dims) / dims[axis]`.

    Examples
    --------
    >>> im.partial_trace(np.kron(np.eye(3), np.diag([1, 2])), (3, 2)).value
    array([[3., 0.],
           [0., 6.]])
    """
    x = square_matrix("partial_trace", expr)
    places = _factors("partial_trace", x, dims, axis).diagonal(0, 1, 4)
    n = x.shape[0] // dims[axis]
    traces = Total(Select(x, places.reshape(n, n, dims[axis])), -1, False)
    kind = Hermitian if x.is_hermitian() else Alias
    return kind("partial_trace", (x, tuple(dims), axis), traces)


def partial_transpose(expr: Any, dims: Sequence[int], axis: int = 0) -> Expression:
    """Transpose one factor of a matrix on a product of spaces.

    It is the linear map that takes `kron(A, B)` to `kron(A.T, B)`, or with `axis=1` to
    `kron(A, B.T)`.

    Parameters
    ----------
    expr : Expression or array_like
        A square matrix of order `prod(dims)`.
    dims : sequence of int
        The orders of the factors.
    axis : int, default 0
        The factor to transpose.

    Returns
    -------
    Expression
        Affine and increasing, of the same shape.

    Examples
    --------
    >>> A = np.array([[1, 2], [3, 4]])
    >>> np.array_equal(im.partial_transpose(np.kron(A, A), (2, 2)).value, np.kron(A.T, A))
    True
    """
    x = square_matrix("partial_transpose", expr)
    places = _factors("partial_transpose", x, dims, axis).swapaxes(1, 4)
    kind = Hermitian if x.is_hermitian() else Alias
    return kind("partial_transpose", (x, tuple(dims), axis), Select(x, places.reshape(x.shape)))


def symmetric_wrap(arg: Any) -> Expression:
    """Declare a matrix symmetric, without a test or a constraint.

    Parameters
    ----------
    arg : Expression or array_like
        A square matrix.

    Returns
    -------
    Expression
        The same entries.

    Examples
    --------
    >>> im.symmetric_wrap(im.Variable((2, 2))).is_symmetric()
    True
    """
    return Hermitian("symmetric_wrap", [x := square_matrix("symmetric_wrap", arg)], x)


def hermitian_wrap(arg: Any) -> Expression:
    """Declare a matrix Hermitian, without a test or a constraint, so that its trace is real.

    Parameters
    ----------
    arg : Expression or array_like
        A square matrix.

    Returns
    -------
    Expression
        The same entries.

    Examples
    --------
    >>> im.trace(im.hermitian_wrap(im.Variable((2, 2), complex=True))).is_real()
    True
    """
    return Hermitian("hermitian_wrap", [x := square_matrix("hermitian_wrap", arg)], x)


def skew_symmetric_wrap(arg: Any) -> Expression:
    """Return a square matrix as it is: no rule here needs to know that it is skew-symmetric.

    Parameters
    ----------
    arg : Expression or array_like
        A square matrix.

    Returns
    -------
    Expression
        `arg` itself.

    Examples
    --------
    >>> X = im.Variable((2, 2))
    >>> im.skew_symmetric_wrap(X) is X
    True
    """
    return square_matrix("skew_symmetric_wrap", arg)
