"""`x exp(x)` on `x >= 0`, by entry."""

from __future__ import annotations

from typing import Any

import numpy as np

from iadmm_backends.functions import xexp as prox
from iadmm_model.atoms.atom import BY_SIGN, Elementwise
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression


class XExp(Elementwise):
    title, slope = "xexp", BY_SIGN

    def oracle(self, groups: int, *settings: Any) -> prox.XExp:
        return prox.XExp(groups)

    def compute(self, *values: Any) -> Any:
        x = dense(values[0])
        return x * np.exp(x)

    def sign_from(self, *signs: int) -> int:
        return signs[0]


def xexp(x: Any) -> Expression:
    """`x exp(x)` of each entry.

    Parameters
    ----------
    x : Expression or array_like
        Real, of any shape. The domain is `x >= 0`.

    Returns
    -------
    Expression
        Of the shape of `x`. Convex, with the sign of `x`. Increasing where `x >= 0`.

    Examples
    --------
    >>> im.xexp([0, 1]).value.round(3)
    array([0.   , 2.718])
    """
    return XExp(x)
