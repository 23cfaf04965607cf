"""`<=`, `>=` and `==` between expressions."""

from __future__ import annotations

from typing import Any

import numpy as np

from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.constraints import Constraint
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression, operation
from iadmm_model.expressions.sums import Sum, broadcast_shape
from iadmm_model.expressions.traits import AFFINE, CONVEX, REAL


class Comparison(Constraint):
    args: tuple[Expression, Expression]
    symbol = ""

    def __init__(self, left: Expression, right: Expression) -> None:
        self.shape = broadcast_shape(left, right)
        self.expr = Sum(self.shape, (left, right), (1.0, -1.0))
        self.args = self.expr.args  # type: ignore[assignment]  # aligned by their labels
        if self.expr.labels:
            self.labels = self.expr.labels

    def format(self) -> str:
        return f"{self.args[0]} {self.symbol} {self.args[1]}"


class Inequality(Comparison):
    """`left <= right`. Its multiplier is nonnegative."""

    symbol = "<="

    def is_dcp(self, dpp: bool = False) -> bool:
        return bool(self.expr.traits & CONVEX)

    @property
    def residual(self) -> Any:
        excess = self.expr.value
        return None if excess is None else np.maximum(dense(excess), 0.0)

    def format(self) -> str:
        left, right = self.args
        flipped = left.is_constant() and not right.is_constant()
        return f"{right} >= {left}" if flipped else super().format()


class Equality(Comparison):
    """`left == right`. Its multiplier weighs `left - right` in the Lagrangian."""

    symbol = "=="

    def is_dcp(self, dpp: bool = False) -> bool:
        return self.expr.traits & AFFINE == AFFINE

    @property
    def residual(self) -> Any:
        excess = self.expr.value
        return None if excess is None else np.abs(dense(excess))


@operation
def at_most(left: Any, right: Any) -> Inequality:
    constraint = Inequality(as_expression(left), as_expression(right))
    if not constraint.expr.traits & REAL:
        raise ValueError(f"complex numbers have no order, in {constraint}; compare real() or abs()")
    return constraint


@operation
def equal(left: Any, right: Any) -> Equality:
    return Equality(as_expression(left), as_expression(right))


def NonNeg(expr: Any, constr_id: Any = None) -> Inequality:
    """The constraint `expr >= 0`.

    Parameters
    ----------
    expr : Expression
        Real and concave.
    constr_id : optional
        Accepted as in CVXPY, with no effect.

    Returns
    -------
    Constraint
        The same as the comparison gives.

    Examples
    --------
    >>> print(im.NonNeg(im.Variable(name="x")))
    x >= 0
    """
    return at_most(0, expr)


def NonPos(expr: Any, constr_id: Any = None) -> Inequality:
    """The constraint `expr <= 0`.

    Parameters
    ----------
    expr : Expression
        Real and convex.
    constr_id : optional
        Accepted as in CVXPY, with no effect.

    Returns
    -------
    Constraint
        The same as the comparison gives.

    Examples
    --------
    >>> print(im.NonPos(im.Variable(name="x")))
    x <= 0
    """
    return at_most(expr, 0)


def Zero(expr: Any, constr_id: Any = None) -> Equality:
    """The constraint `expr == 0`.

    Parameters
    ----------
    expr : Expression
        Affine, real or complex.
    constr_id : optional
        Accepted as in CVXPY, with no effect.

    Returns
    -------
    Constraint
        The same as the comparison gives.

    Examples
    --------
    >>> print(im.Zero(im.Variable(name="x")))
    x == 0
    """
    return equal(expr, 0)
