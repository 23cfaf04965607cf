"""The weighted geometric mean."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from iadmm_backends.functions.geo_mean import NegGeoMean
from iadmm_model.atoms.atom import Reduction
from iadmm_model.atoms.power import power
from iadmm_model.expressions.constants import Constant, as_expression
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.reductions import reduced, with_axis
from iadmm_model.expressions.selection import Select, reshaped
from iadmm_model.expressions.sums import Alias
from iadmm_model.expressions.traits import CONCAVE, INCREASING, NONNEG


class GeoMean(Reduction):
    """Its setting is the weights: one row for all groups, or a row for each."""

    title, own_curvature, slope, own_sign = "geo_mean", CONCAVE, INCREASING, NONNEG

    def oracle(self, groups: int, *settings: Any) -> NegGeoMean:
        return NegGeoMean(groups, self.width, np.resize(settings[0], (groups, self.width)))

    def merge_key(self) -> tuple[Any, ...]:
        weights = self.settings[0]
        if isinstance(weights, Constant) and weights.ndim == 1:
            return type(self), weights.data.tobytes()
        return super().merge_key()

    @property
    def shown(self) -> Sequence[Any]:
        return self.args[:1]


def geo_mean(
    x: Any,
    p: Any = None,
    max_denom: int = 1024,
    approx: bool = True,
    axis: Any = None,
    keepdims: bool = False,
) -> Expression:
    """The weighted geometric mean, `prod(x ** (p / sum(p)))`.

    Parameters
    ----------
    x : Expression or array_like
        Real, of any shape. The domain is `x >= 0`, but an entry of weight zero takes no part.
    p : array_like, optional
        A vector of nonnegative numbers, equal by default. They count a matrix's entries column by
        column. Along some of several axes, the first that is named runs fastest.
    max_denom : int, optional
        Accepted as in CVXPY, with no effect: nothing is rounded to a fraction.
    approx : bool, optional
        Accepted as in CVXPY, with no effect.
    axis : int or tuple of int, optional
        The axes to reduce. By default, all.
    keepdims : bool, default False
        Keep each reduced axis, with length 1.

    Returns
    -------
    Expression
        A scalar, or the axes that are left. Concave, nonnegative and increasing.

    Examples
    --------
    >>> print(im.geo_mean([2, 8]).value.round(3), im.geo_mean([1, 8], p=[2, 1]).value.round(3))
    4.0 2.0
    """
    x = as_expression(x)
    axes, shape = reduced(x, axis, keepdims)
    others = [k for k in range(x.ndim) if k not in axes]
    if others:
        axes = normalize_axis_tuple(axis, x.ndim)
    places = x.positions.transpose(*others, *axes[::-1])
    places = places.reshape(*places.shape[: len(others)], -1)
    weights = _weights(p, places.shape[-1], x)
    places, weights = places[..., weights > 0], weights[weights > 0]
    if weights.size == 1:  # the mean of an entry with itself, which keeps the domain
        places, weights = places.repeat(2, axis=-1), np.ones(2)
    rows = x if np.array_equal(places, x.positions) else Select(x, places)
    mean = GeoMean(rows, Constant(weights), axis=-1)
    shown = (x,) if p is None else (x, Constant(p))
    return Alias("geo_mean", with_axis(shown, axis), reshaped(mean, shape))


def _weights(p: Any, count: int, x: Expression) -> Any:
    if isinstance(p, Expression):
        raise TypeError(f"the weights of geo_mean must be numbers; to join {x} and {p}, use hstack")
    weights = np.ones(count) if p is None else np.array(p, float)
    if weights.shape != (count,):
        raise ValueError(
            f"geo_mean({x}) needs {count} weights, and they have shape {weights.shape}"
        )
    if not (weights.any() and ((weights >= 0) & (weights < np.inf)).all()):
        raise ValueError(f"geo_mean({x}) needs finite, nonnegative weights, one of them positive")
    return weights


def inv_prod(value: Any, approx: bool = True) -> Expression:
    """One over the product of all entries.

    Parameters
    ----------
    value : Expression or array_like
        Real, of any shape. The domain is `value > 0`.
    approx : bool, optional
        Accepted as in CVXPY, with no effect.

    Returns
    -------
    Expression
        A scalar. Convex, nonnegative and decreasing.

    Examples
    --------
    >>> print(im.inv_prod([2, 4]).value.round(3))
    0.125
    """
    x = as_expression(value)
    return Alias("inv_prod", (x,), power(geo_mean(x), -x.size))
