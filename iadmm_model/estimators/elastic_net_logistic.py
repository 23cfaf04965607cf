"""Binary and multinomial logistic regression with sparse coefficients."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy.special import log_softmax

import iadmm_model as im
from iadmm_backends.core.arrays import Matrix, Vector
from iadmm_model.estimators.base import ConvexClassifier, Training
from iadmm_model.estimators.elastic_net import elastic_net, entry_weight
from iadmm_model.expressions.expression import Expression


@dataclass(eq=False, repr=False)
class ElasticNetLogistic(ConvexClassifier):
    """Binary or multinomial logistic regression with an elastic-net penalty.

        minimise  mean(-log(probability of the sample's class))
                  + alpha * (l1_ratio * norm1(coef) + (1 - l1_ratio) / 2 * sum_squares(coef))

    With more than two classes, the probabilities are the softmax of `X @ coef_.T + intercept_`, and
    the intercepts add up to zero. It is a `ConvexClassifier`. A subclass may add `constraints`,
    which like the penalty apply to the coefficients of each class.

    Parameters
    ----------
    alpha : float, default 0.01
        The weight of the penalty. It is `1 / (C n)` for scikit-learn's `C` and `n` samples.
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
    >>> from iadmm_model.estimators import ElasticNetLogistic
    >>> X, y = [[0.0], [0.0], [1.0], [1.0], [1.0], [1.0]], ["a", "b", "a", "b", "b", "b"]
    >>> ElasticNetLogistic(alpha=0).fit(X, y).predict_proba([[1.0]]).round(2)
    array([[0.25, 0.75]])
    """

    _: KW_ONLY
    l1_ratio: float = 0.5

    def loss(self, predictions: Expression, targets: Any, weights: Vector) -> Expression:  # type: ignore[override]
        """Minus the mean log-likelihood, as an expression.

        Parameters
        ----------
        predictions : Expression
            `X @ coef + intercept`, with a column for each class if there are more than two.
        targets : ndarray
            Signs for two classes, or else a column of 0 and 1 for each.
        weights : ndarray
            Those of the samples, which add up to 1.
        """
        if targets.ndim == 1:
            return weights @ im.logistic(im.multiply(-targets, predictions))
        own = im.sum(im.multiply(weights[:, None] * targets, predictions))
        return weights @ im.log_sum_exp(predictions, axis=1) - own

    def penalty(self, coef: Expression) -> Expression:
        return elastic_net(coef, self.l1_ratio)

    def predict_log_proba(self, X: Any) -> Matrix:
        """The logarithms of `predict_proba(X)`, which do not underflow."""
        scores = self._scores(X)
        return log_softmax(np.pad(scores, ((0, 0), (int(scores.shape[1] == 1), 0))), axis=1)

    def predict_proba(self, X: Any) -> Matrix:
        """For each row of `X`, the probability of each of `classes_`."""
        return np.exp(self.predict_log_proba(X))

    def _largest_weight(self, training: Training) -> tuple[float, bool]:
        is_in = training.y[:, None] == training.classes
        shares = training.samples.weights @ is_in if self.fit_intercept else 1 / is_in.shape[1]
        found = entry_weight(self, ElasticNetLogistic, training.samples, shares - is_in)
        return (found, True) if found else super()._largest_weight(training)

    def _targets(self, y: np.ndarray, classes: np.ndarray) -> list[Any]:
        return (
            super()._targets(y, classes) if classes.size == 2 else [1.0 * (y[:, None] == classes)]
        )
