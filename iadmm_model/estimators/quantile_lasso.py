"""Sparse regression for a quantile of the target."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import iadmm_model as im
from iadmm_backends.core.arrays import Vector
from iadmm_model.estimators.base import ConvexRegressor, checked_number
from iadmm_model.expressions.expression import Expression


@dataclass(eq=False, repr=False)
class QuantileLasso(ConvexRegressor):
    """Sparse regression for a quantile of the target.

        minimise  mean(max(quantile * r, (quantile - 1) * r)) + alpha * norm1(coef)

    The residuals are `r = y - X @ coef - intercept`. It is a `ConvexRegressor`.

    Parameters
    ----------
    alpha : float, default 0.01
        The weight of the penalty.
    fit_intercept : bool, default True
        Fit an intercept, which is not penalised.
    tol : float, default 1e-6
        As in `Problem.solve`.
    max_iter : int, default 100_000
        As in `Problem.solve`. Stopping short gives a `ConvergenceWarning`.
    warm_start : bool, default False
        Start from the last `coef_`.
    quantile : float, default 0.5
        From 0 to 1.

    Examples
    --------
    >>> from iadmm_model.estimators import QuantileLasso
    >>> QuantileLasso().fit([[0], [1], [2], [3], [4]], [0, 2, 90, 6, 8]).coef_.round(2)
    array([2.])
    """

    alpha: float = 0.01
    _: KW_ONLY
    quantile: float = 0.5

    def loss(self, values: Expression, weights: Vector) -> Expression:
        level = checked_number("quantile", self.quantile, most=1.0)
        return weights @ im.maximum(level * values, (level - 1.0) * values)

    def penalty(self, coef: Expression) -> Expression:
        return im.norm1(coef)
