"""Measures of a sample's spread and tails."""

from __future__ import annotations

import math
from typing import Any

from iadmm_model.atoms.max import max, min
from iadmm_model.atoms.norm import pnorm
from iadmm_model.atoms.pos import neg, pos
from iadmm_model.atoms.sum_largest import sum_largest
from iadmm_model.atoms.sum_squares import sum_squares
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.expression import Expression, operation
from iadmm_model.expressions.reductions import mean, reduced, with_axis
from iadmm_model.expressions.selection import Signed
from iadmm_model.expressions.sums import Alias
from iadmm_model.expressions.traits import NONNEG


def _count(x: Expression, axis: Any) -> int:
    return math.prod(x.shape[k] for k in reduced(x, axis, False)[0])


def _freedom(x: Expression, axis: Any, ddof: float) -> float:
    count = _count(x, axis)
    if count <= ddof:
        raise ValueError(f"the variance of {count} entries of {x} is not defined with ddof={ddof}")
    return count - ddof


@operation
def var(x: Any, axis: Any = None, keepdims: bool = False, ddof: float = 0) -> Expression:
    """The sum of squares about the mean, over the number of entries less `ddof`."""
    x = as_expression(x)
    squares = sum_squares(x - mean(x, axis, True), axis, keepdims)
    return Alias("var", with_axis((x,), axis), squares / _freedom(x, axis, ddof))


@operation
def std(x: Any, axis: Any = None, keepdims: bool = False, ddof: float = 0) -> Expression:
    """The square root of `var`."""
    x = as_expression(x)
    length = pnorm(x - mean(x, axis, True), 2, axis, keepdims)
    return Alias("std", with_axis((x,), axis), length / math.sqrt(_freedom(x, axis, ddof)))


@operation
def ptp(x: Any, axis: Any = None, keepdims: bool = False) -> Expression:
    """The largest entry less the smallest, of all or along an axis."""
    x = as_expression(x)
    spread = max(x, axis, keepdims) - min(x, axis, keepdims)
    return Alias("ptp", with_axis((x,), axis), Signed(spread, NONNEG, is_proved=True))


def cvar(x: Any, beta: float, axis: Any = None, keepdims: bool = False) -> Expression:
    """The mean of the largest `1 - beta` share of the entries, for `0 <= beta < 1`."""
    x = as_expression(x)
    if isinstance(beta, Expression) or not 0 <= beta < 1:
        raise ValueError(f"the level beta of cvar must be a number in [0, 1), not {beta}")
    share = (1 - beta) * _count(x, axis)
    return Alias("cvar", with_axis((x, beta), axis), sum_largest(x, share, axis, keepdims) / share)


def harmonic_mean(x: Any) -> Expression:
    """One over the mean of `1 / x`, on `x >= 0`."""
    x = as_expression(x)
    return Alias("harmonic_mean", (x,), x.size * pnorm(x, -1))


def scalene(x: Any, alpha: Any, beta: Any) -> Expression:
    """`alpha * pos(x) + beta * neg(x)`, by entry."""
    x, alpha, beta = map(as_expression, (x, alpha, beta))
    return Alias("scalene", (x, alpha, beta), alpha * pos(x) + beta * neg(x))
