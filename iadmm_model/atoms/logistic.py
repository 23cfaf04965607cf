"""`log(1 + exp(x))`, by entry."""

from __future__ import annotations

from typing import Any

from iadmm_backends.functions import logistic as prox
from iadmm_model.atoms.atom import Elementwise
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.traits import CONVEX, INCREASING, NONNEG


class Logistic(Elementwise):
    title, own_curvature, slope, own_sign = "logistic", CONVEX, INCREASING, NONNEG

    def oracle(self, groups: int, *settings: Any) -> prox.Logistic:
        return prox.Logistic(groups)


def logistic(x: Any) -> Expression:
    """`log(1 + exp(x))` of each entry.

    For labels `y` of -1 and 1, `logistic(-multiply(y, X @ w))` is the loss of logistic regression.

    Parameters
    ----------
    x : Expression or array_like
        Real, of any shape.

    Returns
    -------
    Expression
        Of the shape of `x`. Convex, nonnegative and increasing.

    Examples
    --------
    >>> im.logistic([0, 10]).value.round(3)
    array([ 0.693, 10.   ])
    """
    return Logistic(x)
