"""A sum of squares over a positive scalar."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np

from iadmm_backends.functions import quad_over_lin as prox
from iadmm_model.atoms.atom import Reduction
from iadmm_model.atoms.power import inv_pos
from iadmm_model.atoms.sum_squares import sum_squares
from iadmm_model.expressions.complex import over_both_parts
from iadmm_model.expressions.constants import Constant, as_expression
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.selection import Select, broadcast_to, hstack, reshaped
from iadmm_model.expressions.sums import Alias
from iadmm_model.expressions.traits import DECREASING, NONNEG


class QuadOverLin(Reduction):
    """`y` is one number, or one for each group."""

    title, own_sign = "quad_over_lin", NONNEG

    def __init__(
        self, x: Expression, y: Expression, axis: Any = None, keepdims: bool = False
    ) -> None:
        super().__init__(x, y, axis=axis, keepdims=keepdims)
        self.settings, self.width = (), self.width + 1

    def oracle(self, groups: int, *settings: Any) -> prox.QuadOverLin:
        return prox.QuadOverLin(groups, self.width)

    @cached_property
    def operand(self) -> Expression:  # type: ignore[override]
        x, y = self.args
        if self.size == 1:
            return hstack([reshaped(x, (x.size,)), reshaped(y, (1,))])
        rows = Select(x, self.arranged(x.positions).reshape(self.size, -1))
        return hstack([rows, broadcast_to(reshaped(y, (y.size, 1)), (self.size, 1))])

    def compute(self, *values: Any) -> Any:
        x = self.arranged(dense(values[0])).reshape(self.size, -1)
        rows = np.column_stack((x, np.broadcast_to(np.ravel(values[1]), self.size)))
        return self.oracle(self.size).values(rows.ravel()).reshape(self.shape)[()]

    def monotonicity(self, k: int) -> int:
        return DECREASING if k else self.args[0].sign_bits


def quad_over_lin(x: Any, y: Any, axis: Any = None, keepdims: bool = False) -> Expression:
    """A sum of squares over a positive scalar, `sum(|x|^2) / y`.

    Parameters
    ----------
    x : Expression or array_like
        Real or complex, of any shape.
    y : Expression or float
        A real scalar. The domain is `y > 0`.
    axis : int or tuple of int, optional
        The axes to reduce. By default, all.
    keepdims : bool, default False
        Keep each reduced axis, with length 1.

    Returns
    -------
    Expression
        A scalar, or the axes that are left. Convex in both arguments together, and nonnegative.
        Increasing where `x >= 0`, and decreasing where `x <= 0`. It falls as `y` rises.

    Examples
    --------
    >>> print(im.quad_over_lin([3, 4], 2).value)
    12.5
    """
    x, y = as_expression(x), as_expression(y)
    if y.size != 1:
        raise ValueError(f"quad_over_lin divides by a scalar, and {y} has shape {y.shape}")
    if x.size and not y.is_constant():
        if x.is_real():
            return QuadOverLin(x, y, axis, keepdims)
        return over_both_parts("quad_over_lin", partial(QuadOverLin, y=y), x, axis, keepdims)
    if isinstance(y, Constant) and not y.value > 0:
        raise ValueError(f"quad_over_lin divides by a positive number, not by {y}")
    if not y.is_constant():  # nothing is left but the domain
        return Alias("quad_over_lin", (x, y), QuadOverLin(Constant(np.zeros(1)), y))
    return Alias("quad_over_lin", (x, y), inv_pos(reshaped(y, ())) * sum_squares(x, axis, keepdims))
