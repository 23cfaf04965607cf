"""`-x log(x)` on `x >= 0`, by entry."""

from __future__ import annotations

from typing import Any

from iadmm_backends.functions import entropy as prox
from iadmm_model.atoms.atom import Elementwise
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.traits import CONCAVE, UNKNOWN


class Entr(Elementwise):
    title, own_curvature, slope, own_sign = "entr", CONCAVE, UNKNOWN, UNKNOWN

    def oracle(self, groups: int, *settings: Any) -> prox.NegEntropy:
        return prox.NegEntropy(groups)


def entr(x: Any) -> Expression:
    """The entropy `-x log(x)` of each entry, which is 0 at 0.

    Parameters
    ----------
    x : Expression or array_like
        Real, of any shape. The domain is `x >= 0`.

    Returns
    -------
    Expression
        Of the shape of `x`. Concave, of any sign. Not monotone.

    Examples
    --------
    >>> im.entr([0, 0.5]).value.round(3)
    array([0.   , 0.347])
    """
    return Entr(x)
