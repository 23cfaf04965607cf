"""A linear support vector classifier with sparse coefficients."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import iadmm_model as im
from iadmm_backends.core.arrays import Vector
from iadmm_model.estimators.base import ConvexClassifier
from iadmm_model.estimators.elastic_net import elastic_net
from iadmm_model.expressions.expression import Expression


@dataclass(eq=False, repr=False)
class ElasticNetSVC(ConvexClassifier):
    """A linear support vector classifier with an elastic-net penalty.

        minimise  mean(max(1 - sign * (X @ coef + intercept), 0))
                  + alpha * (l1_ratio * norm1(coef) + (1 - l1_ratio) / 2 * sum_squares(coef))

    It is a `ConvexClassifier`. With more than two classes, it fits each against the rest.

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
    class_weight : dict or "balanced", optional
        The weight of the samples of each class.
    l1_ratio : float, default 0.5
        The share of `norm1` in the penalty, from 0 to 1.

    Examples
    --------
    >>> from iadmm_model.estimators import ElasticNetSVC
    >>> ElasticNetSVC().fit([[-2], [2]], ["no", "yes"]).coef_.round(2)
    array([[0.5]])
    """

    _: KW_ONLY
    l1_ratio: float = 0.5

    def loss(self, values: Expression, weights: Vector) -> Expression:
        return weights @ im.pos(1 - values)

    def penalty(self, coef: Expression) -> Expression:
        return elastic_net(coef, self.l1_ratio)
