"""The sum of squares, with no factor 1/2."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from iadmm_backends.core.arrays import Vector, norm
from iadmm_backends.functions import sum_squares as prox
from iadmm_backends.functions.balls import Ball2
from iadmm_model.atoms.atom import Reader, Summed, Terms, summed
from iadmm_model.atoms.square import Square, square
from iadmm_model.expressions.complex import over_both_parts
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.expression import Expression, operation
from iadmm_model.expressions.reductions import sum


class SumSquares(Summed):
    title = "sum_squares"

    def oracle(self, groups: int, *settings: Any) -> prox.SumSquares:
        return prox.SumSquares(groups, self.width)

    def ball(self, levels: Vector) -> Ball2:
        return Ball2(levels.size, self.width, np.sqrt(levels))

    def add_bound(self, model: Terms, level: Expression) -> Reader:
        if self.width and (term := model.ball(self, level, reads_level=True)):
            return lambda multipliers: 0.5 * norm(term(multipliers)) / np.sqrt(model.value(level))
        return super().add_bound(model, level)

    @property
    def shown(self) -> Sequence[Any]:
        return self.inner.args


summed.register(Square, SumSquares)


@operation
def sum_squares(x: Any, axis: Any = None, keepdims: bool = False) -> Expression:
    """The sum of squares, `sum(|x|^2)`, with no factor 1/2.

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
    >>> print(im.sum_squares([3, -4]).value)
    25.0
    """
    x = as_expression(x)
    if x.is_complex():
        return over_both_parts("sum_squares", sum_squares, x, axis, keepdims)
    return sum(square(x), axis, keepdims)
