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
    """Gaussian, Poisson or gamma regression with an elastic-net penalty.

        minimise  mean(deviance) / 2
                  + alpha * (l1_ratio * norm1(coef) + (1 - l1_ratio) / 2 * sum_squares(coef))

    With `eta = X @ coef + intercept + offset`, the Gaussian mean is `eta`, and the others are
    `exp(eta)`. It is a `ConvexRegressor`, and a subclass may add `constraints`.

    Parameters
    ----------
    alpha : float, default 1
        The weight of the penalty, as in scikit-learn's `ElasticNet` and `PoissonRegressor`.
    fit_intercept : bool, default True
        Fit an intercept, which is not penalised.
    tol : float, default 1e-6
        As in `Problem.solve`.
    max_iter : int, default 100_000
        As in `Problem.solve`. Stopping short gives a `ConvergenceWarning`.
    warm_start : bool, default False
        Start from the last `coef_`.
    family : {"gaussian", "poisson", "gamma"}, default "gaussian"
        Poisson needs `y >= 0`, and gamma `y > 0`.
    l1_ratio : float, default 0.5
        The share of `norm1` in the penalty, from 0 to 1.

    Examples
    --------
    >>> from iadmm_model.estimators import ElasticNetGLM
    >>> X, claims, years = [[0.0], [1.0]], [2, 12], [1.0, 2.0]
    >>> model = ElasticNetGLM(family="poisson", alpha=0).fit(X, claims, offset=np.log(years))
    >>> model.predict(X).round(2)
    array([2., 6.])
    """

    _: KW_ONLY
    family: str = "gaussian"
    l1_ratio: float = 0.5

    def loss(self, predictions: Expression, targets: Vector, weights: Vector) -> Expression:  # type: ignore[override]
        """Half the deviance of the `targets` at these `predictions`, averaged with `weights`."""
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
        """Fit the coefficients and the intercept, and return the estimator.

        Parameters
        ----------
        X : array_like, DataFrame, sparse matrix or Dask array
            The features, with a row for each sample.
        y : array_like
            The target of each sample.
        sample_weight : array_like, optional
            Nonnegative weights, which act as if samples were repeated.
        offset : array_like, optional
            Added to each sample's linear predictor, as the logarithm of an exposure is.
        """
        return self._fitted(self._training(X, y, sample_weight, offset))

    def path(
        self, X: Any, y: Any, alphas: Any = None, sample_weight: Any = None, offset: Any = None
    ) -> Path:
        """Fit for many weights of the penalty. The estimator itself stays as it is.

        Parameters
        ----------
        X : array_like, DataFrame, sparse matrix or Dask array
            The features, with a row for each sample.
        y : array_like
            The target of each sample.
        alphas : int or array_like, optional
            The weights, or their count, 100 by default. They then fall geometrically from the least
            weight at which the penalty is at its minimum.
        sample_weight : array_like, optional
            Nonnegative weights, which act as if samples were repeated.
        offset : array_like, optional
            Added to each sample's linear predictor, as the logarithm of an exposure is.

        Returns
        -------
        Path
            The weights, and the coefficients and intercepts at each.
        """
        return self._whole_path(alphas, X, y, sample_weight, offset)

    def predict(self, X: Any, offset: Any = None) -> Vector:
        """The mean for each row of `X`. Without an `offset`, a rate for a unit of exposure."""
        eta = self._scores(X)[:, 0]
        return self.inverse_link(eta + checked_offset(offset, eta.size))

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """The share of the deviance about the mean of `y` that the model explains.

        Parameters
        ----------
        X : array_like, DataFrame, sparse matrix or Dask array
            The features, with a row for each sample.
        y : array_like
            The target of each sample.
        sample_weight : array_like, optional
            Nonnegative weights, which act as if samples were repeated.
        offset : array_like, optional
            Added to each sample's linear predictor, as the logarithm of an exposure is.
        """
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
