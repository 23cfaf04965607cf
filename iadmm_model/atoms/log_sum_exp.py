"""`log(sum(exp(x)))`, a smooth maximum."""

from __future__ import annotations

from typing import Any

from iadmm_backends.functions import log_sum_exp as prox
from iadmm_model.atoms.atom import Reduction
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.traits import INCREASING, NONNEG


class LogSumExp(Reduction):
    title, slope = "log_sum_exp", INCREASING

    def oracle(self, groups: int, *settings: Any) -> prox.LogSumExp:
        return prox.LogSumExp(groups, self.width)

    def sign_from(self, *signs: int) -> int:
        return signs[0] & NONNEG


def log_sum_exp(x: Any, axis: Any = None, keepdims: bool = False) -> Expression:
    """A smooth maximum, `log(sum(exp(x)))`.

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
        A scalar, or the axes that are left. Convex and increasing. It is nonnegative if `x` is.

    Examples
    --------
    >>> print(im.log_sum_exp([0, 0]).value.round(3))  # log(2)
    0.693
    """
    atom = LogSumExp(x, axis=axis, keepdims=keepdims)
    if not atom.width:
        raise ValueError(f"{atom} is not defined, since its argument is empty")
    return atom
