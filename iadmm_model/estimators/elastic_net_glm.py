"""Gaussian, Poisson and gamma regression with sparse coefficients."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from scipy.special import xlogy
from sklearn.metrics import d2_tweedie_score, r2_score

import iadmm_model as im
from iadmm_backends.core.arrays import Vector
from iadmm_model.estimators.base import ConvexRegressor, Path, Training
from iadmm_model.estimators.elastic_net import elastic_net, entry_weight
from iadmm_model.estimators.program import Task
from iadmm_model.estimators.samples import checked_data, checked_offset, checked_weights
from iadmm_model.expressions.expression import Expression

_POWERS = {"gaussian": 0, "poisson": 1, "gamma": 2}  # of the mean, with which the variance grows


@dataclass(eq=False, repr=False)
class ElasticNetGLM(ConvexRegressor):
    """Minimises half the mean deviance of `eta = X @ coef + intercept + offset`, plus
    `alpha * (l1_ratio * norm1(coef) + (1 - l1_ratio) / 2 * sum_squares(coef))`.

    The Gaussian mean is `eta`, and the others are `exp(eta)`. A subclass may add `constraints`.

    Args:
        alpha: the weight of the penalty, as in scikit-learn's `ElasticNet` and `PoissonRegressor`.
        family: "gaussian", "poisson" or "gamma".
        l1_ratio: the share of `norm1` in the penalty, from 0 for ridge to 1 for lasso.
        fit_intercept, tol, max_iter, warm_start: as for every `ConvexRegressor`.

    Attributes:
        coef_, intercept_, n_iter_: the fit, and the steps that it took.

    Example:
        >>> X, claims, years = [[0.0], [1.0]], [2, 12], [1.0, 2.0]
        >>> model = ElasticNetGLM(family="poisson", alpha=0).fit(X, claims, offset=np.log(years))
        >>> model.predict(X).round(3)
        array([2., 6.])
    """

    _: KW_ONLY
    family: str = "gaussian"
    l1_ratio: float = 0.5

    def loss(self, predictions: Expression, targets: Vector, weights: Vector) -> Expression:  # type: ignore[override]
        if self.family == "gaussian":
            return 0.5 * weights @ im.square(targets - predictions)
        self._require_in_range(targets)
        if self.family == "gamma":
            ratios = np.log(targets) - predictions
            return weights @ im.exp(ratios) - weights @ ratios - weights.sum()
        saturated = weights @ (xlogy(targets, targets) - targets)
        return weights @ im.exp(predictions) - (weights * targets) @ predictions + saturated

    def penalty(self, coef: Expression) -> Expression:
        return elastic_net(coef, self.l1_ratio)

    def inverse_link(self, predictions: Vector) -> Vector:
        return predictions if self.family == "gaussian" else np.exp(predictions)

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> Self:
        """`offset` is added to each sample's `eta`, as the logarithm of its exposure is."""
        return self._fitted(self._training(X, y, sample_weight, offset))

    def path(
        self, X: Any, y: Any, alphas: Any = None, sample_weight: Any = None, offset: Any = None
    ) -> Path:
        """The fits for many weights, as for every `ConvexRegressor`, and with an `offset`."""
        return self._whole_path(alphas, X, y, sample_weight, offset)

    def predict(self, X: Any, offset: Any = None) -> Vector:
        """The mean of each sample. Without an `offset`, that is a rate for a unit of exposure."""
        eta = self._scores(X)[:, 0]
        return self.inverse_link(eta + checked_offset(offset, eta.size))

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """The share of the deviance about the mean of `y` that the model explains."""
        means = self.predict(X, offset)
        if self.family == "gaussian":
            return r2_score(y, means, sample_weight=sample_weight)
        return d2_tweedie_score(y, means, sample_weight=sample_weight, power=_POWERS[self.family])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.family != "gaussian"
        return tags

    def _require_in_range(self, y: Vector) -> None:
        if (y <= 0 if self.family == "gamma" else y < 0).any():
            wanted = "positive" if self.family == "gamma" else "nonnegative"
            raise ValueError(f"the {self.family} family needs a {wanted} y, and has {y.min():g}")

    def _training(self, X: Any, y: Any, sample_weight: Any, offset: Any = None) -> Training:
        if not (isinstance(self.family, str) and self.family in _POWERS):
            raise ValueError(f"family must be one of {list(_POWERS)}, not {self.family!r}")
        X, y = checked_data(self, X, y, numeric=True)
        y, offset = y.astype(float), checked_offset(offset, len(y))
        samples = self._samples(X, checked_weights(sample_weight, len(y)))
        level = self._null_intercept(y, offset, samples.weights) if self.fit_intercept else 0.0
        shift = offset + level

        def loss(predictions: Expression) -> Expression:
            return self._loss_of(predictions + shift, y, samples.weights)

        return Training(samples, [Task(loss, self.fit_intercept, level)], y, offset=offset)

    def _largest_weight(self, training: Training) -> tuple[float, bool]:
        means = self.inverse_link(training.offset + training.tasks[0].level)
        slopes = (means - training.y) / (means if self.family == "gamma" else 1.0)
        found = entry_weight(self, ElasticNetGLM, training.samples, slopes[:, None])
        return (found, True) if found else super()._largest_weight(training)

    def _null_intercept(self, y: Vector, offset: Vector, weights: Vector) -> float:
        """That of a fit without features. The solve starts there, whatever the units of `y`."""
        if self.family == "gaussian":
            return float(weights @ (y - offset))
        self._require_in_range(y)
        if not weights @ y > 0:
            raise ValueError("y is zero in every sample, so the intercept would be minus infinity")
        if self.family == "gamma":
            return float(np.log(weights @ (y * np.exp(offset.min() - offset))) - offset.min())
        return float(np.log(weights @ y / (weights @ np.exp(offset - offset.max()))) - offset.max())
