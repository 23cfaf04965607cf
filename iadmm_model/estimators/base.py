"""Linear models that minimise a convex loss plus `alpha` times a convex penalty."""

from __future__ import annotations

import inspect
import math
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from functools import partial
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, clone
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

import iadmm_model as im
from iadmm_backends.core.arrays import Matrix, Vector
from iadmm_backends.operators.convert import as_operator
from iadmm_model.estimators.grid import grid, largest_weight
from iadmm_model.estimators.program import Fits, Program, Task
from iadmm_model.estimators.samples import Samples, checked_data, checked_features, checked_weights
from iadmm_model.expressions.expression import Expression


class _Path(NamedTuple):
    alphas: Vector
    coefs: np.ndarray
    intercepts: np.ndarray


class Path(_Path):
    """What an estimator's `path` returns. It unpacks as `alphas, coefs, intercepts`.

    Attributes
    ----------
    alphas : ndarray
        The weights of the penalty.
    coefs, intercepts : ndarray
        The `coef_` and the `intercept_` that a fit would set, with a leading axis over the weights.
    names : ndarray or None
        Those of the features, if they came in a DataFrame.

    Examples
    --------
    >>> from iadmm_model.estimators import ElasticNetGLM
    >>> alphas, coefs, _ = ElasticNetGLM(l1_ratio=1).path([[-1], [1]], [-3, 3], alphas=[2, 1])
    >>> coefs.ravel().round(3)
    array([1., 2.])
    """

    names: Any = None


class Training(NamedTuple):
    samples: Samples
    tasks: list[Task]
    y: np.ndarray
    classes: Any = None
    class_weights: Any = None
    offset: Any = 0.0


@dataclass(eq=False, repr=False)
class _LinearModel(BaseEstimator, ABC):
    """A dataclass, whose `__init__` stores each setting unchanged, as scikit-learn requires."""

    alpha: Any = 1.0
    _: KW_ONLY
    fit_intercept: bool = True
    tol: float = 1e-6
    max_iter: int = 100_000
    warm_start: bool = False

    @abstractmethod
    def loss(self, values: Expression, weights: Vector) -> Expression:
        """The convex loss, as an expression. A subclass defines it.

        Written as `loss(self, predictions, targets, weights)`, it receives `X @ coef + intercept`
        and the targets instead. A classifier's targets are -1 and 1.

        Parameters
        ----------
        values : Expression
            The residuals of a regressor, or the margins of a classifier.
        weights : ndarray
            Those of the samples, which add up to 1.
        """

    @abstractmethod
    def penalty(self, coef: Expression) -> Expression:
        """A convex function of the coefficients `coef`, which `alpha` multiplies."""

    def constraints(self, coef: Expression) -> list[Any]:
        """A list of constraints on the coefficients `coef`. There are none by default."""
        return []

    def path(self, X: Any, y: Any, alphas: Any = None, sample_weight: Any = None) -> Path:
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

        Returns
        -------
        Path
            The weights, and the coefficients and intercepts at each.
        """
        return self._whole_path(alphas, X, y, sample_weight)

    def _whole_path(self, alphas: Any, *data: Any) -> Path:
        model = clone(self)
        training = model._training(*data)
        found = model._path(training, model._grid(training, alphas))
        found.names = getattr(model, "feature_names_in_", None)
        return found

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _samples(self, X: Any, weights: Vector) -> Samples:
        for name in ("fit_intercept", "warm_start"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise ValueError(f"{name} must be True or False, not {getattr(self, name)!r}")
        return Samples.of(X, weights, centred=self.fit_intercept)

    def _alpha(self, samples: Samples) -> float:
        return checked_number("alpha", self.alpha)

    def _starts(self, tasks: list[Task], width: int) -> Any:
        """The coefficients that each of the models starts from."""
        shape = (len(tasks), *tasks[0].classes, width)
        last = np.atleast_2d(getattr(self, "coef_", ()))
        if self.warm_start and last.shape == (math.prod(shape[:-1]), width):
            return last.reshape(shape)
        return [None] * len(tasks)

    @abstractmethod
    def _training(self, X: Any, y: Any, sample_weight: Any) -> Training:
        """The checked data, and the models to fit to it."""

    @abstractmethod
    def _values(self, predictions: Expression, targets: Vector) -> Expression:
        """The residuals or the margins."""

    @property
    def _sees_targets(self) -> bool:
        arguments = inspect.signature(self.loss).parameters.values()
        required = [a for a in arguments if a.default is a.empty and a.kind < a.VAR_POSITIONAL]
        return len(required) == 3

    def _loss_of(self, predictions: Expression, targets: Vector, weights: Vector) -> Expression:
        loss: Any = self.loss
        if self._sees_targets:
            return loss(predictions, targets, weights)
        return loss(self._values(predictions, targets), weights)

    def _task(self, samples: Samples, targets: Vector, level: float = 0.0) -> Task:
        loss = partial(self._loss_of, targets=targets - level, weights=samples.weights)
        return Task(loss, self.fit_intercept, level, targets.shape[1:])

    def _finished(self, training: Training, fits: Fits) -> Fits:
        return fits

    def _fit(self, training: Training, alpha: float) -> list[Fits]:
        samples, tasks = training.samples, training.tasks
        pairs = zip(tasks, self._starts(tasks, samples.shift.size), strict=True)
        fits = [Program(self, samples, task, alpha, start).fit() for task, start in pairs]
        return [self._finished(training, own) for own in fits]

    def _programs(self, training: Training) -> list[Program]:
        return [Program(self, training.samples, task, None) for task in training.tasks]

    def _grid(self, training: Training, alphas: Any) -> Vector:
        return grid(
            partial(self._largest_weight, training), training.samples.features.shape, alphas
        )

    def _largest_weight(self, training: Training) -> tuple[float, bool]:
        return max(map(largest_weight, self._programs(training)))

    def _path(self, training: Training, alphas: Vector) -> Path:
        fits = [self._finished(training, own.path(alphas)) for own in self._programs(training)]
        if training.classes is None:
            return Path(alphas, *fits[0][:2])
        return Path(alphas, *_by_class(fits)[:2])

    def _held_out_weights(self, training: Training, y: np.ndarray, given: Vector | None) -> Vector:
        weights = checked_weights(given, len(y))
        if training.classes is None:
            return weights
        return weights * training.class_weights[training.classes.searchsorted(y)]

    def _scores(self, X: Any) -> Matrix:
        """A column of `X @ coef + intercept` for each model."""
        check_is_fitted(self, "coef_")
        X = as_operator(checked_features(self, X, fitting=False))
        return X.matmat(np.atleast_2d(self.coef_).T) + self.intercept_


class ConvexRegressor(RegressorMixin, _LinearModel):
    """The base of a scikit-learn regressor that is defined by a loss and a penalty.

        minimise  loss(y - X @ coef - intercept, weights) + alpha * penalty(coef)

    A subclass defines `loss` and `penalty`, and may define `constraints` and `inverse_link`. To
    give it settings of its own, make it a `dataclass(eq=False, repr=False)` with more fields.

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

    Attributes
    ----------
    coef_, intercept_ : ndarray, float
        The fit.
    alpha_ : float
        The weight that was used.
    n_iter_ : int
        The steps of IADMM and of the Newton finish, together.

    Examples
    --------
    >>> from iadmm_model.estimators import ConvexRegressor
    >>> class AbsoluteLasso(ConvexRegressor):
    ...     def loss(self, values, weights):
    ...         return weights @ im.abs(values)
    ...
    ...     def penalty(self, coef):
    ...         return im.norm1(coef)
    >>> AbsoluteLasso(alpha=0.1).fit([[0], [1], [2]], [1, 3, 5]).coef_.round(2)
    array([2.])
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the coefficients and the intercept, and return the estimator.

        Parameters
        ----------
        X : array_like, DataFrame, sparse matrix or Dask array
            The features, with a row for each sample.
        y : array_like
            The target of each sample.
        sample_weight : array_like, optional
            Nonnegative weights, which act as if samples were repeated.
        """
        return self._fitted(self._training(X, y, sample_weight))

    def _fitted(self, training: Training) -> Self:
        alpha = self._alpha(training.samples)
        ((coefs, intercepts, steps),) = self._fit(training, alpha)
        self.coef_, self.intercept_, self.n_iter_ = coefs[0], float(intercepts[0]), int(steps[0])
        self.alpha_ = alpha
        return self

    def inverse_link(self, predictions: Vector) -> Vector:
        """What `predict` makes of the `predictions`, `X @ coef + intercept`. By default, those."""
        return predictions

    def predict(self, X: Any) -> Vector:
        """The prediction for each row of `X`."""
        return self.inverse_link(self._scores(X)[:, 0])

    def _training(self, X: Any, y: Any, sample_weight: Any) -> Training:
        X, y = checked_data(self, X, y, numeric=True)
        samples = self._samples(X, checked_weights(sample_weight, len(y)))
        level = float(np.median(y)) if self.fit_intercept and not self._sees_targets else 0.0
        return Training(samples, [self._task(samples, y.astype(float), level)], y)

    def _targets(self, y: np.ndarray, classes: None) -> list[Vector]:
        return [y.astype(float)]

    def _values(self, predictions: Expression, targets: Vector) -> Expression:
        return targets - predictions


@dataclass(eq=False, repr=False)
class ConvexClassifier(ClassifierMixin, _LinearModel):
    """The base of a scikit-learn classifier that is defined by a loss and a penalty.

        minimise  loss(sign * (X @ coef + intercept), weights) + alpha * penalty(coef)

    `sign` is 1 for the samples of a class, and -1 for the rest. With more than two classes there is
    one such model for each. A subclass defines `loss` and `penalty`, and may define `constraints`.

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

    Attributes
    ----------
    classes_ : ndarray
        The labels, sorted.
    coef_, intercept_, n_iter_ : ndarray
        The fit and its steps, with a row or an entry for each model.

    Examples
    --------
    >>> from iadmm_model.estimators import ConvexClassifier
    >>> class SquaredHinge(ConvexClassifier):
    ...     def loss(self, values, weights):
    ...         return weights @ im.square(im.pos(1 - values))
    ...
    ...     def penalty(self, coef):
    ...         return im.sum_squares(coef)
    >>> print(SquaredHinge().fit([[0], [1]], ["no", "yes"]).predict([[2]]))
    ['yes']
    """

    alpha: float = 0.01
    _: KW_ONLY
    class_weight: Any = None

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the coefficients and the intercepts, and return the estimator.

        Parameters
        ----------
        X : array_like, DataFrame, sparse matrix or Dask array
            The features, with a row for each sample.
        y : array_like
            The class of each sample.
        sample_weight : array_like, optional
            Nonnegative weights, which act as if samples were repeated.
        """
        training = self._training(X, y, sample_weight)
        fits = self._fit(training, self._alpha(training.samples))
        self.coef_, self.intercept_, self.n_iter_ = (own[0] for own in _by_class(fits))
        self.classes_ = training.classes
        return self

    def _training(self, X: Any, y: Any, sample_weight: Any) -> Training:
        X, y = checked_data(self, X, y, numeric=False)
        check_classification_targets(y)
        classes, labels = np.unique(y, return_inverse=True)
        weights = checked_weights(sample_weight, len(y))
        factors = self._class_weights(classes, labels, weights)
        samples = self._samples(X, weights * factors[labels])
        if np.unique(labels[samples.weights > 0]).size < 2:
            raise ValueError("a classifier needs two classes or more, and y has only one class")
        tasks = [self._task(samples, signs) for signs in self._targets(y, classes)]
        return Training(samples, tasks, y, classes, factors)

    def _targets(self, y: np.ndarray, classes: np.ndarray) -> list[Vector]:
        return [np.where(y == own, 1.0, -1.0) for own in classes[int(classes.size == 2) :]]

    def _values(self, predictions: Expression, targets: Vector) -> Expression:
        return im.multiply(targets, predictions)

    def _class_weights(self, classes: np.ndarray, labels: np.ndarray, weights: Vector) -> Vector:
        if isinstance(self.class_weight, str) and self.class_weight == "balanced":
            totals = np.bincount(labels, weights)
            return 1.0 / np.where(totals > 0, totals, 1.0)
        factors = compute_class_weight(self.class_weight, classes=classes, y=classes)
        return np.array([checked_number("a class weight", factor) for factor in factors])

    def decision_function(self, X: Any) -> Matrix:
        """`X @ coef + intercept` for each model. With two classes, positive means the second."""
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> np.ndarray:
        """The class of each row of `X`."""
        scores = self.decision_function(X)
        return self.classes_[
            (scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)
        ]


def _by_class(fits: list[Fits]) -> Fits:
    """With a second axis, over the classes that were fitted apart or together."""
    coefs, intercepts, steps = (np.stack(own, axis=1) for own in zip(*fits, strict=True))
    count = len(coefs)
    return Fits(coefs.reshape(count, -1, coefs.shape[-1]), intercepts.reshape(count, -1), steps)


def checked_number(name: str, value: Any, most: float = math.inf) -> float:
    if not (isinstance(value, Real) and 0 <= float(value) <= most and math.isfinite(value)):
        allowed = "a nonnegative number" if most == math.inf else f"a number from 0 to {most:g}"
        raise ValueError(f"{name} must be {allowed}, not {value!r}")
    return float(value)
