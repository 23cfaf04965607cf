"""The hinge loss of margins."""

from typing import Any

from iadmm_model.atoms.pos import Pos
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.sums import Alias


def hinge(x: Any) -> Expression:
    """The hinge loss of a support vector machine, `sum(max(1 - x, 0))`.

    Parameters
    ----------
    x : Expression or array_like
        Real margins, such as `multiply(y, X @ w)` for labels `y` of -1 and 1.

    Returns
    -------
    Expression
        A scalar. Convex, nonnegative and decreasing.

    Examples
    --------
    >>> print(im.hinge([2, 0.5, -1]).value)
    2.5
    """
    x = as_expression(x)
    return Alias("hinge", (x,), Pos(1.0 - x).total())
