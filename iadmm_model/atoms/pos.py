"""The positive and the negative part, by entry."""

from __future__ import annotations

from typing import Any

from iadmm_model.atoms.kinked import Kinked
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.traits import DECREASING, INCREASING, NONNEG, NONPOS, ZERO


class Pos(Kinked):
    title, slope = "pos", INCREASING

    def slopes(self, *settings: Any) -> tuple[float, float]:
        return 0.0, 1.0

    def sign_from(self, *signs: int) -> int:
        return ZERO if signs[0] & NONPOS else NONNEG


class Neg(Kinked):
    title, slope = "neg", DECREASING

    def slopes(self, *settings: Any) -> tuple[float, float]:
        return -1.0, 0.0

    def sign_from(self, *signs: int) -> int:
        return ZERO if signs[0] & NONNEG else NONNEG


def pos(x: Any) -> Expression:
    """The positive part of each entry, `max(x, 0)`.

    Parameters
    ----------
    x : Expression or array_like
        Real, of any shape.

    Returns
    -------
    Expression
        Of the shape of `x`. Convex, nonnegative and increasing.

    Examples
    --------
    >>> im.pos([-2, 3]).value
    array([0., 3.])
    """
    return Pos(x)


def neg(x: Any) -> Expression:
    """The size of the negative part of each entry, `max(-x, 0)`.

    Parameters
    ----------
    x : Expression or array_like
        Real, of any shape.

    Returns
    -------
    Expression
        Of the shape of `x`. Convex, nonnegative and decreasing.

    Examples
    --------
    >>> im.neg([-2, 3]).value
    array([2., 0.])
    """
    return Neg(x)
