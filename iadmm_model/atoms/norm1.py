"""The sum of absolute values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_backends.functions.balls import Ball1
from iadmm_model.atoms.abs import Abs
from iadmm_model.atoms.atom import Reader, Summed, Terms, summed
from iadmm_model.atoms.tv import TV
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.reductions import Total, with_axis
from iadmm_model.expressions.selection import Select
from iadmm_model.expressions.sums import Alias, Sum, scale, unwrapped


class Norm1(Summed):
    title = "norm1"

    def ball(self, levels: Vector) -> Ball1:
        return Ball1(levels.size, self.width, levels)

    def add_bound(self, model: Terms, level: Expression) -> Reader:
        if self.width and (term := model.ball(self, level)):
            return lambda multipliers: np.abs(term(multipliers)).max(keepdims=True)
        return super().add_bound(model, level)

    @property
    def shown(self) -> Sequence[Any]:
        return self.inner.args


def norm1(x: Any, axis: Any = None, keepdims: bool = False) -> Expression:
    """The sum of absolute values. A matrix counts as one long vector, unlike in `norm(X, 1)`.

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
    >>> print(im.norm1([3, -4]).value)
    7.0
    """
    x = as_expression(x)
    if x.is_complex():
        return Alias("norm1", with_axis((x,), axis), Total(abs(x), axis, keepdims))
    if x.is_convex() and not x.is_affine() and x.is_nonneg():
        return Alias("norm1", with_axis((x,), axis), x.sum(axis, keepdims=keepdims))
    if axis is not None or keepdims:
        return Alias("norm1", with_axis((x,), axis), Total(Abs(x), axis, keepdims))
    factor, inner = unwrapped(x)
    if (signal := _differenced(inner)) is not None:
        return Alias("norm1", (x,), scale(abs(factor), TV(signal)))
    return Norm1(Abs(x))


@summed.register(Abs)
def _sum_of_abs(atom: Abs) -> Expression:
    return norm1(atom.operand)


def _differenced(x: Expression) -> Expression | None:
    """The affine vector whose neighbouring entries `x` subtracts, if it is written so."""
    if not (isinstance(x, Sum) and x.weights == (1.0, -1.0) and x.ndim == 1 and x.is_affine()):
        return None
    a, b = x.args
    if isinstance(a, Select) and isinstance(b, Select) and a.args[0] is b.args[0]:
        for early, late in ((a.picked, b.picked), (b.picked, a.picked)):
            if early.shape == late.shape == x.shape and np.array_equal(early[1:], late[:-1]):
                whole, chain = a.args[0], np.append(early, late[-1])
                return whole if np.array_equal(chain, whole.positions) else Select(whole, chain)
    return None
