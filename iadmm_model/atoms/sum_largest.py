"""The sum of the largest, or of the smallest, entries."""

from __future__ import annotations

from typing import Any

from iadmm_backends.functions import sum_largest as prox
from iadmm_model.atoms.atom import Reader, Reduction, Terms, constant
from iadmm_model.atoms.maximum import minimum
from iadmm_model.atoms.pos import Pos
from iadmm_model.expressions.constants import Constant, as_expression
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.selection import reshaped
from iadmm_model.expressions.sums import Alias
from iadmm_model.expressions.traits import INCREASING


class SumLargest(Reduction):
    title, slope = "sum_largest", INCREASING

    def oracle(self, groups: int, *settings: Any) -> prox.SumLargest:
        return prox.SumLargest(groups, self.width, min(settings[0].item(), self.width))

    def sign_from(self, *signs: int) -> int:
        return signs[0]

    def add_bound(self, model: Terms, level: Expression) -> Reader:
        """The sum is the least, over thresholds, of `k` thresholds plus all that exceeds one."""
        threshold = model.variable(self.shape)
        excess = reshaped(Pos(self.operand - self.spread(threshold)), (self.size, self.width))
        counted = minimum(reshaped(self.settings[0], ()), self.width) * threshold
        return model.inequality(counted + reshaped(excess.sum(axis=1), self.shape) - level)


def sum_largest(x: Any, k: Any, axis: Any = None, keepdims: bool = False) -> Expression:
    """The sum of the `k` largest entries.

    Parameters
    ----------
    x : Expression or array_like
        Real, of any shape.
    k : float or Parameter
        Positive. A fraction counts that part of the next entry.
    axis : int or tuple of int, optional
        The axes to reduce. By default, all.
    keepdims : bool, default False
        Keep each reduced axis, with length 1.

    Returns
    -------
    Expression
        A scalar, or the axes that are left. Convex and increasing, with the sign of `x`.

    Examples
    --------
    >>> print(im.sum_largest([1, 4, 2], 2).value, im.sum_largest([1, 4, 2], 1.5).value)
    6.0 5.0
    """
    k = constant(k, "the count k of sum_largest")
    if isinstance(k, Constant) and not k.value > 0:
        raise ValueError(f"the count k of sum_largest must be positive, not {k}")
    return SumLargest(x, k, axis=axis, keepdims=keepdims)


def sum_smallest(x: Any, k: Any, axis: Any = None, keepdims: bool = False) -> Expression:
    """The sum of the `k` smallest entries.

    Parameters
    ----------
    x : Expression or array_like
        Real, of any shape.
    k : float or Parameter
        Positive. A fraction counts that part of the next entry.
    axis : int or tuple of int, optional
        The axes to reduce. By default, all.
    keepdims : bool, default False
        Keep each reduced axis, with length 1.

    Returns
    -------
    Expression
        A scalar, or the axes that are left. Concave and increasing, with the sign of `x`.

    Examples
    --------
    >>> print(im.sum_smallest([1, 4, 2], 2).value)
    3.0
    """
    x = as_expression(x)
    return Alias("sum_smallest", (x, k), -sum_largest(-x, k, axis, keepdims))
