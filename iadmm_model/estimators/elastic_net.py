"""The penalty that the elastic-net estimators share."""

from __future__ import annotations

from typing import Any

import numpy as np

import iadmm_model as im
from iadmm_backends.core.arrays import Matrix
from iadmm_model.estimators.base import checked_number
from iadmm_model.estimators.samples import Samples
from iadmm_model.expressions.expression import Expression

_ROUNDING = 1e-9  # so that the first feature is still out at the largest weight


def elastic_net(coef: Expression, l1_ratio: Any) -> Expression:
    """`l1_ratio * norm1(coef) + (1 - l1_ratio) / 2 * sum_squares(coef)`."""
    ratio = checked_number("l1_ratio", l1_ratio, most=1.0)
    terms = ((ratio, im.norm1), (0.5 * (1.0 - ratio), im.sum_squares))
    return im.sum([weight * term(coef) for weight, term in terms if weight])


def entry_weight(estimator: Any, kind: type, samples: Samples, slopes: Matrix) -> float:
    """The weight below which a feature enters, from the slopes of each sample's loss without any.

    Zero if there is none, or if the estimator is a subclass of `kind` with a model of its own.
    """
    parts = ("loss", "penalty", "constraints")
    is_plain = all(getattr(type(estimator), name) is getattr(kind, name) for name in parts)
    if not (is_plain and (ratio := checked_number("l1_ratio", estimator.l1_ratio, most=1.0))):
        return 0.0
    gradient = samples.operator.T.matmat(samples.weights[:, None] * slopes)
    return (1.0 + _ROUNDING) * float(np.abs(gradient).max()) / ratio
