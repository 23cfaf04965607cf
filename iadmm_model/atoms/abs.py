"""`|x|`, by entry."""

from __future__ import annotations

from typing import Any

from iadmm_model.atoms.atom import BY_SIGN
from iadmm_model.atoms.kinked import Kinked
from iadmm_model.atoms.norm2 import Norm2
from iadmm_model.expressions.complex import paired
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.expression import Expression, operation
from iadmm_model.expressions.sums import Alias


class Abs(Kinked):
    title, slope = "abs", BY_SIGN

    def slopes(self, *settings: Any) -> tuple[float, float]:
        return -1.0, 1.0


@operation
def abs(x: Any) -> Expression:
    """The absolute value of each entry, or its modulus if it is complex.

    Parameters
    ----------
    x : Expression or array_like
        Real or complex, of any shape.

    Returns
    -------
    Expression
        Of the shape of `x`. Convex and nonnegative. Increasing where `x >= 0`, and decreasing where
        `x <= 0`.

    Examples
    --------
    >>> im.abs([-2, 3]).value
    array([2., 3.])
    """
    x = as_expression(x)
    return Alias("abs", (x,), Norm2(paired(x), axis=0)) if x.is_complex() else Abs(x)
