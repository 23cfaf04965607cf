"""Running sums."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from iadmm_model.atoms.atom import Atom, Reader, Terms
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression, operation
from iadmm_model.expressions.selection import reshaped
from iadmm_model.expressions.sums import Alias
from iadmm_model.expressions.traits import AFFINE, INCREASING

_SHORT = 100  # the length of a vector whose triangular matrix costs as much as new variables
_VERY_SHORT = 8  # up to which the triangle is thin, however many vectors there are


class Cumsum(Atom):
    """A variable of its own, whose differences are `x`, since its matrix would be dense."""

    title, own_curvature, slope = "cumsum", AFFINE, INCREASING

    def __init__(self, x: Expression, axis: int) -> None:
        self.axis = axis
        super().__init__(x.shape, (x,))

    def compute(self, *values: Any) -> Any:
        return dense(values[0]).cumsum(self.axis)

    def sign_from(self, *signs: int) -> int:
        return signs[0]

    def matches(self, other: Any) -> bool:
        return self.axis == other.axis

    def add_cost(self, model: Terms) -> bool:
        return False

    def add_bound(self, model: Terms, level: Expression) -> Reader:
        return model.inequality(self - level)

    def add_definition(self, model: Terms) -> None:
        x, before = self.operand, (slice(None),) * self.axis
        first, later, earlier = ((*before, key) for key in (0, slice(1, None), slice(None, -1)))
        model.equality(self[first] - x[first])
        model.equality(self[later] - self[earlier] - x[later])


@operation
def cumsum(x: Any, axis: int | None = 0) -> Expression:
    """The running sums: entry `k` is `sum(x[:k + 1])`.

    Parameters
    ----------
    x : Expression or array_like
        Of any shape.
    axis : int or None, default 0
        The axis to run along. None takes all entries, row by row.

    Returns
    -------
    Expression
        Of the shape of `x`, or a vector with `axis=None`. Affine and increasing.

    Examples
    --------
    >>> im.cumsum([1, 2, 3]).value
    array([1., 3., 6.])
    """
    x = as_expression(x)
    if axis is None or not x.ndim:
        x, axis = reshaped(x, (x.size,)), 0
    axis = normalize_axis_index(axis, x.ndim)
    length = x.shape[axis]
    is_heavy = length > _VERY_SHORT and x.size * length > _SHORT**2
    if length > _SHORT or is_heavy or x.ndim > 2:
        return Cumsum(x, axis)
    ones = np.tri(length)
    return Alias("cumsum", (x, "axis=1") if axis else (x,), x @ ones.T if axis else ones @ x)
