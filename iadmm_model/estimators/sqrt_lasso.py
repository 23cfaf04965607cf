"""Sparse regression whose best weight does not depend on the level of the noise."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

import iadmm_model as im
from iadmm_backends.core.arrays import Vector
from iadmm_model.estimators.base import ConvexRegressor
from iadmm_model.estimators.samples import Samples
from iadmm_model.expressions.expression import Expression
from iadmm_model.notices import warn

_RISK, _MARGIN = 0.05, 1.1


@dataclass(eq=False, repr=False)
class SqrtLasso(ConvexRegressor):
    """Sparse regression whose best weight does not depend on the level of the noise.

        minimise  sqrt(mean((y - X @ coef - intercept)^2)) + alpha * norm1(coef)

    It is a `ConvexRegressor`.

    Parameters
    ----------
    alpha : float or "auto", default "auto"
        The weight of the penalty. "auto" is 1.1 times a bound that the loss's gradient at the true
        coefficients keeps with a probability of about 0.95, under Gaussian noise of any level.
        Standardise the features first.
    fit_intercept : bool, default True
        Fit an intercept, which is not penalised.
    tol : float, default 1e-6
        As in `Problem.solve`.
    max_iter : int, default 100_000
        As in `Problem.solve`. Stopping short gives a `ConvergenceWarning`.
    warm_start : bool, default False
        Start from the last `coef_`.

    Examples
    --------
    >>> from iadmm_model.estimators import SqrtLasso
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100, 10))
    >>> y = 3 * X[:, 4] + rng.standard_normal(100)
    >>> print(np.flatnonzero(SqrtLasso().fit(X, y).coef_))
    [4]
    """

    alpha: float | str = "auto"

    def loss(self, values: Expression, weights: Vector) -> Expression:
        return im.norm2(im.multiply(np.sqrt(weights), values))

    def penalty(self, coef: Expression) -> Expression:
        return im.norm1(coef)

    def _alpha(self, samples: Samples) -> float:
        if self.alpha != "auto":
            return super()._alpha(samples)
        counts = samples.weights * samples.count
        if not np.allclose(counts, counts.round(), rtol=1e-9, atol=1e-9):
            warn(
                'alpha="auto" reads each sample weight as a count of copies, and these are not '
                f"whole numbers. They stand for {samples.count:.4g} samples in all, and the weight "
                "falls with the root of that. Scale them to the true count, or set alpha.",
            )
        X = samples.operator
        variances = X.column_norms(np.sqrt(samples.weights)) ** 2
        if self.fit_intercept:
            variances -= X.rmatvec(samples.weights) ** 2
        deviation = math.sqrt(max(variances.max(), 0.0) / samples.count)
        return _MARGIN * deviation * -float(ndtri(_RISK / (2 * X.shape[1])))
