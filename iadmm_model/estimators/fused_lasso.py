"""Regression on ordered features, with coefficients that are sparse and piecewise constant."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import iadmm_model as im
from iadmm_backends.core.arrays import Vector
from iadmm_model.estimators.base import ConvexRegressor, checked_number
from iadmm_model.expressions.expression import Expression


@dataclass(eq=False, repr=False)
class FusedLasso(ConvexRegressor):
    """Regression on ordered features, with coefficients that are sparse and piecewise constant.

        minimise  mean((y - X @ coef - intercept)^2) / 2
                  + alpha * (l1_ratio * norm1(coef) + (1 - l1_ratio) * tv(coef))

    It is a `ConvexRegressor`.

    Parameters
    ----------
    alpha : float, default 1
        The weight of the penalty.
    fit_intercept : bool, default True
        Fit an intercept, which is not penalised.
    tol : float, default 1e-6
        As in `Problem.solve`.
    max_iter : int, default 100_000
        As in `Problem.solve`. Stopping short gives a `ConvergenceWarning`.
    warm_start : bool, default False
        Start from the last `coef_`.
    l1_ratio : float, default 0.5
        The share of `norm1` in the penalty, from 0 to 1.

    Examples
    --------
    >>> from iadmm_model.estimators import FusedLasso
    >>> model = FusedLasso(alpha=0.25, l1_ratio=0, fit_intercept=False)
    >>> model.fit(np.eye(4), [1.1, 0.9, 5.1, 4.9]).coef_.round(2)
    array([1.5, 1.5, 4.5, 4.5])
    """

    _: KW_ONLY
    l1_ratio: float = 0.5

    def loss(self, values: Expression, weights: Vector) -> Expression:
        return 0.5 * weights @ im.square(values)

    def penalty(self, coef: Expression) -> Expression:
        ratio = checked_number("l1_ratio", self.l1_ratio, most=1.0)
        return ratio * im.norm1(coef) + (1.0 - ratio) * im.tv(coef)
