"""`x^2`, by entry."""

from __future__ import annotations

from typing import Any

from iadmm_backends.functions.piecewise import Piecewise, squares
from iadmm_model.atoms.abs import Abs
from iadmm_model.atoms.atom import BY_SIGN, Elementwise
from iadmm_model.atoms.norm2 import Norm2
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.reductions import sum
from iadmm_model.expressions.selection import reshaped
from iadmm_model.expressions.sums import Alias, scale, unwrapped
from iadmm_model.expressions.traits import NONNEG


class Square(Elementwise):
    title, slope, own_sign = "square", BY_SIGN, NONNEG
    is_square = True

    def oracle(self, groups: int, *settings: Any) -> Piecewise:
        return squares(groups)

    def compute(self, *values: Any) -> Any:
        return dense(values[0]) ** 2


def square(x: Any) -> Expression:
    """The square of each entry.

    Parameters
    ----------
    x : Expression or array_like
        Real, of any shape.

    Returns
    -------
    Expression
        Of the shape of `x`. Convex and nonnegative. Increasing where `x >= 0`, and decreasing where
        `x <= 0`.

    Examples
    --------
    >>> im.square([-2, 3]).value
    array([4., 9.])
    """
    x = as_expression(x)
    factor, inner = unwrapped(x)
    if isinstance(inner, Norm2):
        plain = reshaped(sum(Square(inner.args[0]), inner.axis), x.shape)
    elif isinstance(inner, Abs):
        plain = Square(inner.operand)
    else:
        return Square(x)
    return Alias("square", (x,), scale(factor * factor, plain))
