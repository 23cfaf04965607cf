"""The logarithm of the standard normal distribution function, by entry."""

from __future__ import annotations

from typing import Any

from iadmm_backends.functions import log_normcdf as prox
from iadmm_model.atoms.atom import Elementwise
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.traits import CONCAVE, INCREASING, NONPOS


class LogNormCdf(Elementwise):
    title, own_curvature, slope, own_sign = "log_normcdf", CONCAVE, INCREASING, NONPOS

    def oracle(self, groups: int, *settings: Any) -> prox.NegLogNormCdf:
        return prox.NegLogNormCdf(groups)


def log_normcdf(x: Any) -> Expression:
    """The logarithm of the standard normal distribution function, of each entry.

    Parameters
    ----------
    x : Expression or array_like
        Real, of any shape.

    Returns
    -------
    Expression
        Of the shape of `x`. Concave, nonpositive and increasing.

    Examples
    --------
    >>> im.log_normcdf([0, 1]).value.round(3)
    array([-0.693, -0.173])
    """
    return LogNormCdf(x)
