"""The largest and the smallest entry."""

from __future__ import annotations

from typing import Any

from iadmm_backends.functions import sum_largest as prox
from iadmm_model.atoms.abs import Abs
from iadmm_model.atoms.atom import Reader, Reduction, Terms
from iadmm_model.atoms.norm_inf import norm_inf
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.expression import Expression, operation
from iadmm_model.expressions.reductions import with_axis
from iadmm_model.expressions.sums import Alias
from iadmm_model.expressions.traits import INCREASING


class Max(Reduction):
    title, slope = "max", INCREASING
    is_polyhedral = True

    def oracle(self, groups: int, *settings: Any) -> prox.Max:
        return prox.Max(groups, self.width)

    def sign_from(self, *signs: int) -> int:
        return signs[0]

    def add_bound(self, model: Terms, level: Expression) -> Reader:
        term = model.inequality(self.operand - self.spread(level))
        return lambda multipliers: self.pooled(term(multipliers))


@operation
def max(x: Any, axis: Any = None, keepdims: bool = False) -> Expression:
    """The largest entry.

    Parameters
    ----------
    x : Expression or array_like
        Real, of any shape.
    axis : int or tuple of int, optional
        The axes to reduce. By default, all.
    keepdims : bool, default False
        Keep each reduced axis, with length 1.

    Returns
    -------
    Expression
        A scalar, or the axes that are left. Convex and increasing, with the sign of `x`.

    See Also
    --------
    maximum

    Examples
    --------
    >>> im.max(np.array([[1, 5], [3, 2]]), axis=0).value
    array([3., 5.])
    """
    x = as_expression(x)
    if not x.size:
        raise ValueError(f"{x} is empty, so it has no largest or smallest entry")
    if isinstance(x, Abs):
        return Alias("max", with_axis((x,), axis), norm_inf(x.operand, axis, keepdims))
    return Max(x, axis=axis, keepdims=keepdims)


@operation
def min(x: Any, axis: Any = None, keepdims: bool = False) -> Expression:
    """The smallest entry.

    Parameters
    ----------
    x : Expression or array_like
        Real, of any shape.
    axis : int or tuple of int, optional
        The axes to reduce. By default, all.
    keepdims : bool, default False
        Keep each reduced axis, with length 1.

    Returns
    -------
    Expression
        A scalar, or the axes that are left. Concave and increasing, with the sign of `x`.

    See Also
    --------
    minimum

    Examples
    --------
    >>> im.min(np.array([[1, 5], [3, 2]]), axis=0).value
    array([1., 2.])
    """
    x = as_expression(x)
    return Alias("min", with_axis((x,), axis), -max(-x, axis, keepdims))
