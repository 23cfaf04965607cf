"""Running maxima."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from iadmm_model.atoms.atom import Terms
from iadmm_model.atoms.implicit import Implicit
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.reductions import diff, with_axis
from iadmm_model.expressions.selection import reshaped
from iadmm_model.expressions.traits import INCREASING


class Cummax(Implicit):
    title, slope = "cummax", INCREASING

    def __init__(self, x: Expression, axis: int) -> None:
        self.axis = axis
        super().__init__(x.shape, (x,))

    def compute(self, *values: Any) -> Any:
        return np.maximum.accumulate(dense(values[0]), self.axis)

    def sign_from(self, *signs: int) -> int:
        return signs[0]

    def matches(self, other: Any) -> bool:
        return self.axis == other.axis

    def add_definition(self, model: Terms) -> None:
        model.inequality(self.operand - self)
        if self.shape[self.axis] > 1:
            model.inequality(-diff(self, axis=self.axis))

    @property
    def shown(self) -> Sequence[Any]:
        return with_axis(self.args, self.axis or None)


def cummax(x: Any, axis: int | None = 0) -> Expression:
    """The running maxima: entry `k` is `max(x[:k + 1])`.

    Parameters
    ----------
    x : Expression or array_like
        Real, of any shape.
    axis : int or None, default 0
        The axis to run along. None takes all entries, row by row.

    Returns
    -------
    Expression
        Of the shape of `x`, or a vector with `axis=None`. Convex and increasing, with the sign of
        `x`.

    Examples
    --------
    >>> im.cummax([1, 3, 2, 4]).value
    array([1., 3., 3., 4.])
    """
    x = as_expression(x)
    if axis is None or not x.ndim:
        x, axis = reshaped(x, (x.size,)), 0
    return Cummax(x, normalize_axis_index(axis, x.ndim))
