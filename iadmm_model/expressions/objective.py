"""What a problem minimises or maximises."""

from __future__ import annotations

from numbers import Real
from typing import Any

from iadmm_model.errors import DCPError
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.leaves import Parameter, Variable


class Objective:
    sign = 1.0
    """The factor that turns this into a minimisation."""

    def __init__(self, expr: Any) -> None:
        self.expr = as_expression(expr)
        self.args = [self.expr]
        if self.expr.size != 1:
            raise ValueError(
                f"an objective must be a scalar, and {self.expr} has shape {self.expr.shape}; "
                "add its entries with sum()"
            )
        if self.expr.is_complex():
            raise ValueError(f"an objective must be real, and {self.expr} is not; take its real()")

    @property
    def value(self) -> float | None:
        value = self.expr.value
        return None if value is None else value.item()

    def is_dcp(self, dpp: bool = False) -> bool:
        """Whether it minimises a convex or maximises a concave function. `dpp` has no effect."""
        return self.expr.is_convex() if self.sign > 0 else self.expr.is_concave()

    def variables(self) -> list[Variable]:
        """The Variables in it."""
        return self.expr.variables()

    def parameters(self) -> list[Parameter]:
        """The Parameters in it."""
        return self.expr.parameters()

    def __add__(self, other: Any) -> Objective:
        if isinstance(other, Real) and other == 0:
            return self
        if not isinstance(other, Objective):
            return NotImplemented
        if other.sign != self.sign:
            raise DCPError("a Minimize and a Maximize cannot be added")
        return type(self)(self.expr + other.expr)

    def __mul__(self, factor: Any) -> Objective:
        if not isinstance(factor, Real):
            return NotImplemented
        kind = Minimize if (self.sign > 0) != (factor < 0) else Maximize
        return kind(factor * self.expr)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Objective:
        return self * -1.0

    def __sub__(self, other: Objective) -> Objective:
        return self + -other

    def __truediv__(self, divisor: float) -> Objective:
        return self * (1.0 / divisor)

    def __str__(self) -> str:
        return f"{type(self).__name__.lower()} {self.expr}"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.expr})"


class Minimize(Objective):
    """The objective of making a convex scalar as small as possible.

    Objectives can be added, and scaled by numbers.

    Parameters
    ----------
    expr : Expression or float
        A real, convex scalar. Use 0 to ask only for a feasible point.

    Attributes
    ----------
    expr : Expression
        As given.
    value : float or None
        At the values of the variables and parameters.

    Examples
    --------
    >>> x = im.Variable()
    >>> print(round(im.Problem(im.Minimize(im.abs(x) + 1)).solve(), 3))
    1.0
    """


class Maximize(Objective):
    """The objective of making a concave scalar as large as possible.

    Objectives can be added, and scaled by numbers.

    Parameters
    ----------
    expr : Expression or float
        A real, concave scalar.

    Attributes
    ----------
    expr : Expression
        As given.
    value : float or None
        At the values of the variables and parameters.

    Examples
    --------
    >>> x = im.Variable()
    >>> print(round(im.Problem(im.Maximize(im.log(x) - x)).solve(), 3))
    -1.0
    """

    sign = -1.0
