"""The slopes of expressions, written out. `derivatives/jacobians.py` finds `Expression.grad`."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from iadmm_model.expressions.constants import Constant, as_expression
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.selection import reshape, vec
from iadmm_model.lowering.linear import Linear


def as_sparse(linear: Linear, width: int) -> Any:
    if any(not block.matrix.explicit for block in linear.blocks):
        return sp.csr_array(linear.operator(width).matmat(np.eye(width)))
    linear = linear.absorbed(linear.blocks)
    return sp.csr_array((linear.values, (linear.row_index(), linear.columns)), (linear.size, width))


def linearize(expr: Any) -> Expression | None:
    """The tangent to an expression at the present values `x0` of its variables.

        f(x0) + grad f(x0)' (x - x0)

    Parameters
    ----------
    expr : Expression
        Its variables and parameters must have values.

    Returns
    -------
    Expression or None
        Affine, of the shape of `expr`. It is None if `x0` is outside the domain.

    Examples
    --------
    >>> x = im.Variable(value=3.0)
    >>> tangent = im.linearize(im.square(x))
    >>> x.value = 4.0
    >>> print(tangent.value)
    15.0
    """
    x = as_expression(expr)
    if x.is_affine():
        return x
    if (value := x.value) is None:
        raise ValueError(f"{x} has no tangent, since a variable or parameter has no value")
    tangent: Expression = Constant(value)
    for variable, slope in x.grad.items():
        if slope is None:
            return None
        move = vec(variable - variable.value)
        tangent = tangent + reshape(slope.T @ move if np.ndim(slope) else slope * move, x.shape)
    tangent.labels = x.labels
    return tangent
