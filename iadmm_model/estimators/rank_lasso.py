"""Sparse regression that heavy-tailed noise does not disturb, and that needs no tuning."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.utils import check_random_state

import iadmm_model as im
from iadmm_backends.core.arrays import Vector
from iadmm_model.estimators.base import ConvexRegressor, Training
from iadmm_model.estimators.program import Fits
from iadmm_model.estimators.samples import Samples, checked_data
from iadmm_model.expressions.expression import Expression

_PERMUTATIONS, _QUANTILE, _MARGIN = 1000, 0.9, 1.1
_BATCH = 2**22  # entries of the permutations, or of their gradients, that are held at once


@dataclass(eq=False, repr=False)
class RankLasso(ConvexRegressor):
    """Sparse regression that heavy-tailed noise does not disturb, and that needs no tuning.

        minimise  rank_loss(y - X @ coef) + alpha * norm1(coef)

    The loss ignores a shift of the residuals, so the intercept is their median. It is a
    `ConvexRegressor` that takes no sample weights.

    Parameters
    ----------
    alpha : float or "auto", default "auto"
        The weight of the penalty. At the true coefficients the residuals' ranks are a random
        permutation, whatever the noise. So "auto" simulates the loss's gradient there, and takes
        1.1 times the 0.9 quantile of its largest entry. Standardise the features first.
    fit_intercept : bool, default True
        Fit an intercept, which is not penalised.
    tol : float, default 1e-6
        As in `Problem.solve`.
    max_iter : int, default 100_000
        As in `Problem.solve`. Stopping short gives a `ConvergenceWarning`.
    warm_start : bool, default False
        Start from the last `coef_`.
    random_state : int or RandomState, optional
        Seeds that simulation.

    Examples
    --------
    >>> from iadmm_model.estimators import RankLasso
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100, 10))
    >>> y = 3 * X[:, 4] + rng.standard_cauchy(100)
    >>> print(np.flatnonzero(RankLasso(random_state=0).fit(X, y).coef_))
    [4]
    """

    alpha: float | str = "auto"
    _: KW_ONLY
    random_state: Any = None

    def loss(self, values: Expression, weights: Vector) -> Expression:
        return im.rank_loss(values)

    def penalty(self, coef: Expression) -> Expression:
        return im.norm1(coef)

    def fit(self, X: Any, y: Any) -> Self:  # type: ignore[override]
        """Fit the features `X` to the targets `y`, and return the estimator."""
        return super().fit(X, y)

    def _training(self, X: Any, y: Any, sample_weight: Any) -> Training:
        if sample_weight is not None:
            raise ValueError("RankLasso takes no sample weights")
        X, y = checked_data(self, X, y, numeric=True)
        if len(y) < 2:
            raise ValueError("RankLasso compares pairs of samples, and X has only 1 sample")
        samples = self._samples(X, np.ones(len(y)))
        task = self._task(samples, y.astype(float), float(np.median(y)))
        return Training(samples, [replace(task, has_offset=False)], y)

    def _finished(self, training: Training, fits: Fits) -> Fits:
        if not self.fit_intercept:
            return fits._replace(intercepts=np.zeros(len(fits.coefs)))
        samples = training.samples
        residuals = training.y[:, None] - samples.operator.matmat(fits.coefs.T)
        return fits._replace(intercepts=np.median(residuals, axis=0) - fits.coefs @ samples.shift)

    def _alpha(self, samples: Samples) -> float:
        if self.alpha != "auto":
            return super()._alpha(samples)
        X = samples.operator
        n = X.shape[0]
        rng = np.random.default_rng(check_random_state(self.random_state).randint(2**31))
        slopes = 2.0 * (2.0 * np.arange(1, n + 1) - (n + 1)) / (n * (n - 1))
        batch, largest = max(_BATCH // max(X.shape), 1), []
        for done in range(0, _PERMUTATIONS, batch):
            shuffled = rng.permuted(np.tile(slopes, (min(batch, _PERMUTATIONS - done), 1)), axis=1)
            largest.append(np.abs(X.T.matmat(shuffled.T)).max(axis=0))
        return _MARGIN * float(np.quantile(np.concatenate(largest), _QUANTILE))
