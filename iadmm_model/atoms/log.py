"""`log(x)` on `x > 0`, by entry."""

from __future__ import annotations

from typing import Any

from iadmm_backends.functions import log as prox
from iadmm_model.atoms.atom import Elementwise
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.sums import SignedAlias
from iadmm_model.expressions.traits import CONCAVE, INCREASING, UNKNOWN


class Log(Elementwise):
    title, own_curvature, slope, own_sign = "log", CONCAVE, INCREASING, UNKNOWN

    def oracle(self, groups: int, *settings: Any) -> prox.NegLog:
        return prox.NegLog(groups)


def log(x: Any) -> Expression:
    """The natural logarithm of each entry.

    Parameters
    ----------
    x : Expression or array_like
        Real, of any shape. The domain is `x > 0`.

    Returns
    -------
    Expression
        Of the shape of `x`. Concave and increasing, of any sign.

    Examples
    --------
    >>> im.log([1, 2]).value.round(3)
    array([0.   , 0.693])
    """
    return Log(x)


def log1p(x: Any) -> Expression:
    """`log(1 + x)` of each entry.

    Parameters
    ----------
    x : Expression or array_like
        Real, of any shape. The domain is `x > -1`.

    Returns
    -------
    Expression
        Of the shape of `x`. Concave and increasing, with the sign of `x`.

    Examples
    --------
    >>> im.log1p([0, 1]).value.round(3)
    array([0.   , 0.693])
    """
    x = as_expression(x)
    return SignedAlias("log1p", (x,), Log(1.0 + x))
