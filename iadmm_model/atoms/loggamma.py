"""`log(gamma(x))` on `x > 0`, by entry."""

from __future__ import annotations

from typing import Any

from iadmm_backends.functions import loggamma as prox
from iadmm_model.atoms.atom import Elementwise
from iadmm_model.expressions.expression import Expression


class LogGamma(Elementwise):
    title = "loggamma"

    def oracle(self, groups: int, *settings: Any) -> prox.LogGamma:
        return prox.LogGamma(groups)


def loggamma(x: Any) -> Expression:
    """The logarithm of the gamma function, of each entry.

    Parameters
    ----------
    x : Expression or array_like
        Real, of any shape. The domain is `x > 0`.

    Returns
    -------
    Expression
        Of the shape of `x`. Convex, of any sign. Not monotone.

    Examples
    --------
    >>> im.loggamma([3, 4]).value.round(3)  # log(2!) and log(3!)
    array([0.693, 1.792])
    """
    return LogGamma(x)
