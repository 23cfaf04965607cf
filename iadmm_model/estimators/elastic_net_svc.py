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
    """Minimises the mean hinge loss plus
    `alpha * (l1_ratio * norm1(coef) + (1 - l1_ratio) / 2 * sum_squares(coef))`."""

    _: KW_ONLY
    l1_ratio: float = 0.5

    def loss(self, values: Expression, weights: Vector) -> Expression:
        return weights @ im.pos(1 - values)

    def penalty(self, coef: Expression) -> Expression:
        return elastic_net(coef, self.l1_ratio)
