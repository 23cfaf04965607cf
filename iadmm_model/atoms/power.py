"""Powers, by entry."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from iadmm_backends.functions import power as prox
from iadmm_model.atoms.abs import Abs
from iadmm_model.atoms.atom import BY_SIGN, Elementwise, constant
from iadmm_model.atoms.exp import exp_of_base
from iadmm_model.atoms.square import square
from iadmm_model.errors import UnsupportedError
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression, operation
from iadmm_model.expressions.sums import Alias
from iadmm_model.expressions.traits import CONCAVE, DECREASING, FIXED, INCREASING, NONNEG

_NAMED = {0.5: "sqrt", -1.0: "inv_pos"}


class Power(Elementwise):
    """With `whole_line`, `|x|^p`."""

    def __init__(self, x: Expression, p: float, whole_line: bool) -> None:
        self.p, self.whole_line, self.title = p, whole_line, _NAMED.get(p, "power")
        self.slope = BY_SIGN if whole_line else INCREASING if p > 0 else DECREASING
        if 0 < p < 1:
            self.own_curvature = CONCAVE
        super().__init__(x)

    def oracle(self, groups: int, *settings: Any) -> prox.Power:
        return prox.Power(groups, self.p, self.whole_line)

    def merge_key(self) -> tuple[Any, ...]:
        return Power, self.p, self.whole_line

    def compute(self, *values: Any) -> Any:
        x = dense(values[0])
        value = np.power(np.abs(x) if self.whole_line else x, self.p)
        return np.where(value < 0, np.inf, value)[()] if self.p < 0 else value

    def sign_from(self, *signs: int) -> int:
        # An odd power of a constant has no domain to keep it from being negative.
        return signs[0] if self.is_constant() and self.p % 2 == 1 and self.p > 0 else NONNEG

    @property
    def shown(self) -> Sequence[Any]:
        return self.args if self.p in _NAMED else (*self.args, f"{self.p:g}")


@operation
def power(x: Any, p: Any, max_denom: int = 1024, approx: bool = True) -> Expression:
    """Each entry to the power `p`, also written `x ** p`.

        p               domain    curvature   monotonicity
        0               all x     affine      it is 1
        1               all x     affine      it is x
        2, 4, 8, ...    all x     convex      increasing in |x|
        other p > 1     x >= 0    convex      increasing
        0 < p < 1       x >= 0    concave     increasing
        p < 0           x > 0     convex      decreasing

    So `x ** 3` constrains `x` to be nonnegative. Write `abs(x) ** 3` for the whole line.

    Parameters
    ----------
    x : Expression or array_like
        Real, of any shape.
    p : float
        The exponent, which may not be a Parameter. If `x` is a positive constant, `p` may instead
        be an expression of variables, and the result is `exp(p log(x))`.
    max_denom : int, optional
        Accepted as in CVXPY, with no effect: nothing is rounded to a fraction.
    approx : bool, default True
        With False, every even `p > 0` has the whole line as its domain. The power is exact either
        way.

    Returns
    -------
    Expression
        Of the shape of `x`. Convex or concave as the table says, and nonnegative unless `p = 1`.

    Examples
    --------
    >>> im.power([4, 9], 1.5).value.round(3)
    array([ 8., 27.])
    """
    x, p = as_expression(x), as_expression(p)
    if x.is_constant() and not p.is_constant():
        return exp_of_base(x, p)
    exponent = constant(p, "the exponent of power")
    if not exponent.traits & FIXED:
        raise UnsupportedError(
            f"the exponent {exponent} sets the curvature, so it must be a number"
        )
    p = exponent.value.item()
    if not math.isfinite(p):
        raise ValueError(f"the exponent of power must be finite, not {p}")
    if p in (0, 1):
        return x if p else Alias("power", (x, 0), 0.0 * x + 1.0)
    if p == 2:
        return square(x)
    if p > 1 and isinstance(x, Abs):
        return Alias("power", (x, f"{p:g}"), Power(x.operand, p, True))
    if not approx and p > 0 and p % 2 == 0 and (even := Power(x, p, True)).is_dcp():
        return even
    return Power(x, p, p > 1 and math.log2(p).is_integer())


def sqrt(x: Any) -> Expression:
    """The square root of each entry.

    Parameters
    ----------
    x : Expression or array_like
        Real, of any shape. The domain is `x >= 0`.

    Returns
    -------
    Expression
        Of the shape of `x`. Concave, nonnegative and increasing.

    Examples
    --------
    >>> im.sqrt([4, 9]).value
    array([2., 3.])
    """
    return power(x, 0.5)


def inv_pos(x: Any) -> Expression:
    """`1 / x` of each entry, for positive `x`.

    Parameters
    ----------
    x : Expression or array_like
        Real, of any shape. The domain is `x > 0`.

    Returns
    -------
    Expression
        Of the shape of `x`. Convex, nonnegative and decreasing.

    Examples
    --------
    >>> im.inv_pos([2, 4]).value
    array([0.5 , 0.25])
    """
    return power(x, -1.0)
