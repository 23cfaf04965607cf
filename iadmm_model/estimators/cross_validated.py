"""Chooses an estimator's `alpha` by cross-validation along its path."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone, is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import UNUSED, MetadataRouter, MethodMapping
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

import iadmm_model as im
from iadmm_backends.core.arrays import Matrix, Vector
from iadmm_backends.operators.convert import is_matrix_free
from iadmm_model.estimators.base import ConvexClassifier, ConvexRegressor, Path, Training
from iadmm_model.estimators.samples import checked_data, checked_features, checked_weights
from iadmm_model.expressions.traversal import evaluate, postorder
from iadmm_model.notices import warn


@dataclass(eq=False, repr=False)
class CrossValidated(MetaEstimatorMixin, BaseEstimator):
    """`estimator`, fitted with the weight whose mean loss on held-out samples is least.

    `alphas` is as in `path`, and `cv` as in scikit-learn. The loss is the estimator's own, or minus
    the score that `scoring` names. A fit sets `alphas_`, `losses_` with a row for each weight and a
    column for each fold, `alpha_`, and `estimator_` with its `coef_` and `intercept_`.
    """

    estimator: Any
    _: KW_ONLY
    alphas: Any = None
    cv: Any = 5
    scoring: Any = None

    __metadata_request__fit: ClassVar = {"groups": UNUSED}  # the splitter asks for them

    def __sklearn_tags__(self) -> Any:
        return get_tags(self.estimator)

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        if not isinstance(self.estimator, ConvexRegressor | ConvexClassifier):
            raise TypeError(
                f"CrossValidated needs a ConvexRegressor or ConvexClassifier: {self.estimator!r}"
            )
        if is_matrix_free(X):
            raise TypeError("CrossValidated splits the rows of X, which must be in memory")
        model, classifies = clone(self.estimator), is_classifier(self.estimator)
        X, y = checked_data(self, X, y, numeric=not classifies)
        weights = None if sample_weight is None else checked_weights(sample_weight, len(y))
        samples = partial(_samples, X, y, weights, has_fit_parameter(model, "sample_weight"))
        everything = samples(None)
        alphas = model._grid(model._training(*everything), self.alphas)
        losses_of = (
            _own_losses if self.scoring is None else self._scoring(everything[2] is not None)
        )
        losses = []
        for kept, held in check_cv(self.cv, y, classifier=classifies).split(X, y, groups):
            if classifies and np.unique(y[kept]).size < np.unique(y).size:
                raise ValueError("a fold leaves out a whole class; use fewer or stratified folds")
            if weights is not None and not weights[held].any():
                losses.append(np.full(alphas.size, np.nan))
                continue
            training = model._training(*samples(kept))
            losses.append(losses_of(model, training, model._path(training, alphas), *samples(held)))
        table = np.column_stack(losses)
        self.alphas_, self.losses_, self.alpha_ = alphas, table, _best(alphas, table)
        model.set_params(alpha=self.alpha_)
        self.estimator_ = model.fit(*everything[: 2 if everything[2] is None else 3])
        for name in ("coef_", "intercept_", "n_iter_", "classes_")[: 3 + classifies]:
            setattr(self, name, getattr(model, name))
        return self

    def get_metadata_routing(self) -> MetadataRouter:
        """`groups` is wanted if the splitter wants it."""
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        if hasattr(self.cv, "get_n_splits"):
            router.add(
                splitter=self.cv, method_mapping=MethodMapping().add(caller="fit", callee="split")
            )
        return router

    def _scoring(self, is_weighted: bool) -> Callable[..., Vector]:
        scorer = check_scoring(self.estimator, self.scoring)
        if is_weighted and not _takes_weights(scorer):
            warn(f"the scorer {scorer} takes no sample_weight, so only the fits are weighted")
        return partial(_scored, scorer)

    def _features(self, X: Any) -> Any:
        check_is_fitted(self, "estimator_")
        return checked_features(self, X, fitting=False)

    def predict(self, X: Any) -> Any:
        X = self._features(X)
        return self.estimator_.predict(X)

    @available_if(lambda self: hasattr(self.estimator, "decision_function"))
    def decision_function(self, X: Any) -> Any:
        X = self._features(X)
        return self.estimator_.decision_function(X)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        X = self._features(X)
        return self.estimator_.score(X, y, sample_weight)


def _samples(X: Any, y: Any, weights: Vector | None, can_weigh: bool, index: Any) -> Any:
    """The rows `index`, or all for None. An estimator that takes no weights gets repeated rows."""
    if index is not None:
        X, y, weights = X[index], y[index], None if weights is None else weights[index]
    if weights is None or can_weigh:
        return X, y, weights
    if (weights % 1).any():
        raise ValueError("the estimator takes no sample weights, so they must be whole numbers")
    rows = np.arange(len(y)).repeat(weights.astype(int))
    return X[rows], y[rows], None


def _best(alphas: Vector, losses: Matrix) -> float:
    """The largest weight of least mean loss. A fold on which no loss is defined has no say."""
    losses = np.where(np.isnan(losses), np.inf, losses)
    losses = losses[:, (losses < np.inf).any(axis=0)]
    if not (losses.size and (means := losses.mean(axis=1)).min() < np.inf):
        raise ValueError("no alpha has a finite loss on the folds; use another cv or scoring")
    return float(alphas[means == means.min()].max())


def _own_losses(model: Any, training: Training, path: Path, X: Any, y: Any, w: Any) -> Vector:
    weights, scores = model._held_out_weights(training, y, w), im.Variable(len(y))
    if not weights.sum() > 0:
        return np.full(len(path.alphas), np.nan)
    coefs = path.coefs.reshape(len(path.alphas), -1, X.shape[1])
    intercepts, total = path.intercepts.reshape(len(coefs), -1), np.zeros(len(coefs))
    for k, targets in enumerate(model._targets(y, training.classes)):
        nodes = postorder([model._loss_of(scores, targets, weights / weights.sum())])
        predictions = (X @ coefs[:, k].T + intercepts[:, k]).T
        total += [float(evaluate(nodes, {scores: own})) for own in predictions]
    return total


def _scored(
    scorer: Any, model: Any, training: Training, path: Path, X: Any, y: Any, w: Any
) -> Vector:
    extra = {"sample_weight": w} if w is not None and _takes_weights(scorer) else {}
    losses = []
    for alpha, coef, intercept in zip(*path, strict=True):
        fitted = copy.copy(model).set_params(alpha=float(alpha))
        fitted.coef_, fitted.intercept_ = coef, intercept
        if training.classes is None:
            fitted.alpha_ = fitted.alpha
        else:
            fitted.classes_ = training.classes
        losses.append(-scorer(fitted, X, y, **extra))
    return np.array(losses)


def _takes_weights(scorer: Any) -> bool:
    """A scorer of scikit-learn's takes any keyword, and passes it on to its metric."""
    parameters = inspect.signature(getattr(scorer, "_score_func", scorer)).parameters.values()
    return any(p.name == "sample_weight" or p.kind == p.VAR_KEYWORD for p in parameters)
