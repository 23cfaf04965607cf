"""`exp(x)`, by entry."""

from __future__ import annotations

from typing import Any

import numpy as np

from iadmm_backends.functions import exp as prox
from iadmm_model.atoms.atom import Elementwise
from iadmm_model.atoms.log import log
from iadmm_model.expressions.constants import Constant, as_expression
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression, operation
from iadmm_model.expressions.products import multiply
from iadmm_model.expressions.traits import CONVEX, INCREASING, NONNEG


class Exp(Elementwise):
    title, own_curvature, slope, own_sign = "exp", CONVEX, INCREASING, NONNEG

    def oracle(self, groups: int, *settings: Any) -> prox.Exp:
        return prox.Exp(groups)


def exp(x: Any) -> Expression:
    """The exponential of each entry.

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
    >>> im.exp([0, 1]).value.round(3)
    array([1.   , 2.718])
    """
    return Exp(x)


@operation
def exp_of_base(base: Any, x: Expression) -> Expression:
    """`base ** x`, by entry."""
    base = as_expression(base)
    if not isinstance(base, Constant):
        return Exp(multiply(log(base), x))
    if base.is_complex() or not (dense(base.value) > 0).all():
        raise ValueError(f"the base of {base} ** {x} must be positive")
    return Exp(multiply(base.with_data(np.log(dense(base.value))), x))
