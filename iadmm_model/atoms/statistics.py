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
    """The variance, `sum(|x - mean(x)|^2) / (n - ddof)`.

    Parameters
    ----------
    x : Expression or array_like
        Real or complex, of any shape.
    axis : int or tuple of int, optional
        The axes to reduce. By default, all.
    keepdims : bool, default False
        Keep each reduced axis, with length 1.
    ddof : float, default 0
        What to subtract from the number of entries `n`. It must be below `n`.

    Returns
    -------
    Expression
        A scalar, or the axes that are left. Convex and nonnegative. Not monotone.

    Examples
    --------
    >>> print(im.var([1, 5]).value, im.var([1, 5], ddof=1).value)
    4.0 8.0
    """
    x = as_expression(x)
    squares = sum_squares(x - mean(x, axis, True), axis, keepdims)
    return Alias("var", with_axis((x,), axis), squares / _freedom(x, axis, ddof))


@operation
def std(x: Any, axis: Any = None, keepdims: bool = False, ddof: float = 0) -> Expression:
    """The standard deviation, `sqrt(sum(|x - mean(x)|^2) / (n - ddof))`.

    Parameters
    ----------
    x : Expression or array_like
        Real or complex, of any shape.
    axis : int or tuple of int, optional
        The axes to reduce. By default, all.
    keepdims : bool, default False
        Keep each reduced axis, with length 1.
    ddof : float, default 0
        What to subtract from the number of entries `n`. It must be below `n`.

    Returns
    -------
    Expression
        A scalar, or the axes that are left. Convex and nonnegative. Not monotone.

    Examples
    --------
    >>> print(im.std([1, 5]).value.round(3))
    2.0
    """
    x = as_expression(x)
    length = pnorm(x - mean(x, axis, True), 2, axis, keepdims)
    return Alias("std", with_axis((x,), axis), length / math.sqrt(_freedom(x, axis, ddof)))


@operation
def ptp(x: Any, axis: Any = None, keepdims: bool = False) -> Expression:
    """The range, `max(x) - min(x)`.

    Parameters
    ----------
    x : Expression or array_like
        Real, of any shape.
    axis : int or tuple of int, optional
        The axes to reduce. By default, all.
    keepdims : bool, default False
        Keep each reduced axis, with length 1.

    Returns
    -------
    Expression
        A scalar, or the axes that are left. Convex and nonnegative. Not monotone.

    Examples
    --------
    >>> print(im.ptp([1, 5, 2]).value)
    4.0
    """
    x = as_expression(x)
    spread = max(x, axis, keepdims) - min(x, axis, keepdims)
    return Alias("ptp", with_axis((x,), axis), Signed(spread, NONNEG, is_proved=True))


def cvar(x: Any, beta: float, axis: Any = None, keepdims: bool = False) -> Expression:
    """The conditional value at risk: the mean of the largest `1 - beta` share of the entries.

        cvar(x, beta) = sum_largest(x, k) / k,    k = (1 - beta) n

    Parameters
    ----------
    x : Expression or array_like
        Real losses, in `n` equally likely outcomes.
    beta : float
        The level, with `0 <= beta < 1`. It may not be a Parameter.
    axis : int or tuple of int, optional
        The axes to reduce. By default, all.
    keepdims : bool, default False
        Keep each reduced axis, with length 1.

    Returns
    -------
    Expression
        A scalar, or the axes that are left. Convex and increasing, with the sign of `x`.

    Examples
    --------
    >>> print(im.cvar([1, 2, 3, 4], 0.5).value)
    3.5
    """
    x = as_expression(x)
    if isinstance(beta, Expression) or not 0 <= beta < 1:
        raise ValueError(f"the level beta of cvar must be a number in [0, 1), not {beta}")
    share = (1 - beta) * _count(x, axis)
    return Alias("cvar", with_axis((x, beta), axis), sum_largest(x, share, axis, keepdims) / share)


def harmonic_mean(x: Any) -> Expression:
    """The harmonic mean of all `n` entries, `n / sum(1 / x)`.

    Parameters
    ----------
    x : Expression or array_like
        Real, of any shape. The domain is `x >= 0`.

    Returns
    -------
    Expression
        A scalar. Concave, nonnegative and increasing.

    Examples
    --------
    >>> print(im.harmonic_mean([2, 6]).value.round(3))
    3.0
    """
    x = as_expression(x)
    return Alias("harmonic_mean", (x,), x.size * pnorm(x, -1))


def scalene(x: Any, alpha: Any, beta: Any) -> Expression:
    """A cost with one slope on each side of zero, `alpha * pos(x) + beta * neg(x)`.

    Parameters
    ----------
    x : Expression or array_like
        Real, of any shape.
    alpha, beta : float or Parameter
        The nonnegative costs of a unit above zero, and of a unit below.

    Returns
    -------
    Expression
        Of the shape of `x`. Convex and nonnegative. Not monotone.

    Examples
    --------
    >>> im.scalene([2, -2], 1, 10).value
    array([ 2., 20.])
    """
    x, alpha, beta = map(as_expression, (x, alpha, beta))
    return Alias("scalene", (x, alpha, beta), alpha * pos(x) + beta * neg(x))
