"""The largest absolute value."""

from __future__ import annotations

from typing import Any

from iadmm_backends.functions import norm_inf as prox
from iadmm_model.atoms.abs import Abs
from iadmm_model.atoms.atom import BY_SIGN, Reader, Reduction, Terms
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.traits import NONNEG


class NormInf(Reduction):
    title, slope, own_sign = "norm_inf", BY_SIGN, NONNEG

    def oracle(self, groups: int, *settings: Any) -> prox.NormInf:
        return prox.NormInf(groups, self.width)

    def add_bound(self, model: Terms, level: Expression) -> Reader:
        entries = Abs(self.operand).add_bound(model, self.spread(level))
        return lambda multipliers: self.pooled(entries(multipliers))


def norm_inf(x: Any, axis: Any = None, keepdims: bool = False) -> Expression:
    """The largest absolute value. A matrix counts as one long vector, unlike in `norm(X, "inf")`.

    Parameters
    ----------
    x : Expression or array_like
        Real or complex, of any shape.
    axis : int or tuple of int, optional
        The axes to reduce. By default, all.
    keepdims : bool, default False
        Keep each reduced axis, with length 1.

    Returns
    -------
    Expression
        A scalar, or the axes that are left. Convex and nonnegative. Increasing where `x >= 0`, and
        decreasing where `x <= 0`.

    Examples
    --------
    >>> print(im.norm_inf([3, -4]).value)
    4.0
    """
    x = as_expression(x)
    return NormInf(abs(x) if x.is_complex() else x, axis=axis, keepdims=keepdims)
