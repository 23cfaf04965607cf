"""Norms chosen by their order."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

from numpy.lib.array_utils import normalize_axis_tuple

from iadmm_model.atoms.max import max
from iadmm_model.atoms.norm1 import norm1
from iadmm_model.atoms.norm2 import length
from iadmm_model.atoms.norm_inf import norm_inf
from iadmm_model.atoms.pnorm import PNorm
from iadmm_model.atoms.singular_values import NormNuc, SigmaMax, of_matrices
from iadmm_model.errors import UnsupportedError
from iadmm_model.expressions.axes import moveaxis
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.reductions import reduced, with_axis
from iadmm_model.expressions.selection import reshaped
from iadmm_model.expressions.sums import Alias

_INFINITE = (math.inf, "inf", "Inf")


def pnorm(
    x: Any,
    p: Any = 2,
    axis: Any = None,
    keepdims: bool = False,
    max_denom: int = 1024,
    approx: bool = True,
) -> Expression:
    """The p-norm of the entries, `sum(|x|^p)^(1/p)`. A matrix counts as one long vector.

    Parameters
    ----------
    x : Expression or array_like
        Of any shape. For `p < 1` it must be real, and the domain is `x >= 0`.
    p : float or "inf", default 2
        The order, which may be any number but 0.
    axis : int or tuple of int, optional
        The axes to reduce. By default, all.
    keepdims : bool, default False
        Keep each reduced axis, with length 1.
    max_denom : int, optional
        Accepted as in CVXPY, with no effect: nothing is rounded to a fraction.
    approx : bool, optional
        Accepted as in CVXPY, with no effect.

    Returns
    -------
    Expression
        A scalar, or the axes that are left. Convex and nonnegative for `p >= 1`. Increasing where
        `x >= 0`, and decreasing where `x <= 0`. For `p < 1` it is concave instead, and increasing.

    See Also
    --------
    norm

    Examples
    --------
    >>> print(im.pnorm([3, -4, 5], 3).value.round(3))
    6.0
    """
    x = as_expression(x)
    if p == 1 or (not x.size and (p == 2 or p in _INFINITE)):
        return norm1(x, axis, keepdims)
    if p == 2:
        return length(x, axis, keepdims)
    if p in _INFINITE:
        return norm_inf(x, axis, keepdims)
    if p == "nuc":
        raise ValueError('the nuclear norm is that of a whole matrix: write norm(X, "nuc")')
    if not (isinstance(p, Real) and p and math.isfinite(p)):
        raise ValueError(f'the order of a norm is a number other than 0, "inf" or "fro", not {p!r}')
    order = float(p)
    if order > 1 and not x.size:
        return norm1(x, axis, keepdims)
    return PNorm(abs(x) if order > 1 and x.is_complex() else x, order, axis, keepdims)


def norm(x: Any, p: Any = 2, axis: Any = None, keepdims: bool = False) -> Expression:
    """The norm of a vector or of a matrix, by its order.

        p        of a vector           of a matrix
        1        sum(|x|)              the largest column sum of |x|
        2        sqrt(sum(|x|^2))      the largest singular value
        "inf"    max(|x|)              the largest row sum of |x|
        "fro"    sqrt(sum(|x|^2))      sqrt(sum(|x|^2))
        "nuc"    an error              the sum of the singular values
        other    pnorm(x, p)           an error

    Parameters
    ----------
    x : Expression or array_like
        Real or complex.
    p : float or {"inf", "fro", "nuc"}, default 2
        The order.
    axis : int or pair of int, optional
        The axis that holds the vectors, or the two that hold the matrices.
    keepdims : bool, default False
        Keep each reduced axis, with length 1.

    Returns
    -------
    Expression
        A scalar, or the axes that are left. Convex and nonnegative, for `p >= 1`. Increasing where
        `x >= 0`, and decreasing where `x <= 0`. The norms of singular values are not monotone.

    See Also
    --------
    pnorm, norm1, norm_inf, normNuc, sigma_max

    Examples
    --------
    >>> print(im.norm([3, -4]).value, im.norm([3, -4], 1).value)
    5.0 7.0
    >>> im.norm(np.array([[3, 4], [5, 12]]), axis=1).value
    array([ 5., 13.])
    """
    x = as_expression(x)
    count = len(reduced(x, axis, keepdims)[0])
    if axis is not None and count not in (1, 2):
        raise ValueError(f"norm takes one axis or two, not {axis}; pnorm takes entries along any")
    if p == "fro" or (p == 2 and axis is None and not x.is_matrix()):
        return pnorm(x, 2, axis, keepdims)
    if count != 2 or not x.size:
        return pnorm(x, 2 if p == "nuc" and count == 2 else p, axis, keepdims)
    rows, columns = (0, 1) if axis is None else normalize_axis_tuple(axis, x.ndim)
    if p in (2, "nuc"):
        stack = x if x.ndim == 2 else moveaxis(x, (rows, columns), (-2, -1))
        found = of_matrices(SigmaMax if p == 2 else NormNuc, stack)
        return reshaped(found, reduced(x, axis, keepdims)[1])
    if p == 1 or p in _INFINITE:
        along, across = (rows, columns) if p == 1 else (columns, rows)
        if x.shape[across] == 1:
            return norm1(x, axis, keepdims)
        return Alias("norm", with_axis((x, p), axis), max(norm1(x, along, True), axis, keepdims))
    if (axis is not None or x.is_matrix()) and not isinstance(p, str):
        raise UnsupportedError(
            f"the matrix norm of order {p} is not supported; pnorm takes entries"
        )
    return pnorm(x, p, axis, keepdims)


def norm2(x: Any, axis: Any = None, keepdims: bool = False) -> Expression:
    """`norm(x, 2)`: the Euclidean norm of a vector, or the largest singular value of a matrix.

    Parameters
    ----------
    x : Expression or array_like
        Real or complex.
    axis : int or pair of int, optional
        The axis that holds the vectors, or the two that hold the matrices.
    keepdims : bool, default False
        Keep each reduced axis, with length 1.

    Returns
    -------
    Expression
        A scalar, or the axes that are left. Convex and nonnegative. Increasing where `x >= 0`, and
        decreasing where `x <= 0`. That of a matrix is not monotone.

    Examples
    --------
    >>> print(im.norm2([3, -4]).value)
    5.0
    """
    return norm(x, 2, axis, keepdims)


def mixed_norm(X: Any, p: Any = 2, q: Any = 1) -> Expression:
    """The `q`-norm of the `p`-norms of a matrix's rows.

    Parameters
    ----------
    X : Expression or array_like
        A real or complex matrix.
    p : float or "inf", default 2
        The order within each row.
    q : float or "inf", default 1
        The order across the rows.

    Returns
    -------
    Expression
        A scalar. Convex and nonnegative, for `p, q >= 1`. Increasing where `X >= 0`, and decreasing
        where `X <= 0`.

    Examples
    --------
    >>> print(im.mixed_norm(np.array([[3, 4], [5, 12]])).value)
    18.0
    """
    X = as_expression(X)
    if X.ndim != 2:
        raise ValueError(f"mixed_norm needs a matrix, and {X} has shape {X.shape}")
    return Alias("mixed_norm", (X, p, q), pnorm(pnorm(X, p, axis=1), q))
