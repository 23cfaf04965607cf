"""The indicator of a box, as a term of the objective."""

from __future__ import annotations

from typing import Any

import numpy as np

from iadmm_model.atoms.atom import Atom, Reader, Terms, constant
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.sums import broadcast_shape
from iadmm_model.expressions.traits import NONNEG

_SLACK = 1e-5  # of the largest entry, so that a solution to the default tolerance is inside


class Box(Atom):
    title, own_sign = "box", NONNEG

    def compute(self, *values: Any) -> Any:
        x, lower, upper = map(dense, values)
        slack = _SLACK * np.abs(x).max(initial=0.0)
        return np.float64(0.0 if np.all((lower - slack <= x) & (x <= upper + slack)) else np.inf)

    def add_cost(self, model: Terms) -> bool:
        x, lower, upper = self.args
        model.inequality(lower - x)
        model.inequality(x - upper)
        return True

    def add_bound(self, model: Terms, level: Expression) -> Reader:
        self.add_cost(model)
        return model.inequality(-level)


def box(x: Any, lower: Any = None, upper: Any = None) -> Expression:
    """The indicator of a box, for use as a term of the objective.

        box(x) = 0 if lower <= x <= upper, and +inf otherwise

    Parameters
    ----------
    x : Expression or array_like
        Real, of any shape.
    lower, upper : array_like or Parameter, optional
        Bounds that broadcast with `x`. None stands for no bound.

    Returns
    -------
    Expression
        A scalar. Convex and nonnegative. Not monotone.

    Examples
    --------
    >>> x = im.Variable(2)
    >>> _ = im.Problem(im.Minimize(im.sum_squares(x - [0.5, 3]) + im.box(x, 0, 1))).solve()
    >>> x.value.round(3)
    array([0.5, 1. ])
    """
    x = as_expression(x)
    lower = constant(-np.inf if lower is None else lower, "the lower bound of box", scalar=False)
    upper = constant(np.inf if upper is None else upper, "the upper bound of box", scalar=False)
    for bound in (lower, upper):
        broadcast_shape(x, bound)
    return Box((), (x, lower, upper))
