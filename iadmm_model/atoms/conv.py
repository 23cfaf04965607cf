"""CVXPY's older name for a convolution."""

from __future__ import annotations

from typing import Any

from iadmm_model.atoms.convolve import convolve
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.selection import reshaped, vec


def conv(lh_expr: Any, rh_expr: Any) -> Expression:
    """The full convolution of two vectors, which may be rows or columns.

    Parameters
    ----------
    lh_expr, rh_expr : Expression or array_like
        Vectors of lengths `m` and `n`. One must be constant.

    Returns
    -------
    Expression
        Affine, with `m + n - 1` entries. It is a column if either argument has two axes.

    See Also
    --------
    convolve

    Examples
    --------
    >>> im.conv([1, 1], [1, 2, 3]).value
    array([1., 3., 5., 3.])
    """
    a, b = as_expression(lh_expr), as_expression(rh_expr)
    if not (a.is_vector() and b.is_vector()):
        raise ValueError(f"conv needs two vectors, and has shapes {a.shape} and {b.shape}")
    whole = convolve(vec(a), vec(b))
    return reshaped(whole, (whole.size, 1)) if 2 in (a.ndim, b.ndim) else whole
