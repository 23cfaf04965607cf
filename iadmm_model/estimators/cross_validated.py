"""Chooses an estimator's `alpha` by cross-validation along its path."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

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
from iadmm_model.estimators.samples import (
    checked_data,
    checked_features,
    checked_offset,
    checked_weights,
)
from iadmm_model.expressions.traversal import evaluate, postorder
from iadmm_model.notices import warn


@dataclass(eq=False, repr=False)
class CrossValidated(MetaEstimatorMixin, BaseEstimator):
    """An estimator, fitted with the `alpha` whose mean loss on held-out samples is least.

    Parameters
    ----------
    estimator : ConvexRegressor or ConvexClassifier
        Its own `alpha` is not used.
    alphas : int or array_like, optional
        The weights, or their count, 100 by default. They then fall geometrically from the least
        weight at which the penalty is at its minimum.
    cv : int, splitter or iterable, default 5
        The folds, as in scikit-learn.
    scoring : str or callable, optional
        The loss is minus this scikit-learn score. By default it is the estimator's own.
    rule : {"min", "1se"}, default "min"
        "1se" takes the largest weight whose mean loss is at most `m + s / sqrt(k)`, where `m` is
        the least mean, and `s` the standard deviation of its `k` folds.

    Attributes
    ----------
    alphas_, losses_ : ndarray
        The weights, and a row of losses for each, with a column for each fold.
    alpha_, estimator_ : float, estimator
        The choice, and its fit to all the data.
    coef_, intercept_, n_iter_, classes_ : as in estimator_
        Only a classifier has `classes_`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from iadmm_model.estimators import CrossValidated, ElasticNetGLM
    >>> X, y = load_diabetes(return_X_y=True)
    >>> sparse = CrossValidated(ElasticNetGLM(l1_ratio=1), alphas=20, rule="1se").fit(X, y)
    >>> print(np.flatnonzero(sparse.coef_))
    [1 2 3 6 8 9]
    """

    estimator: Any
    _: KW_ONLY
    alphas: Any = None
    cv: Any = 5
    scoring: Any = None
    rule: str = "min"

    __metadata_request__fit: ClassVar = {"groups": UNUSED}  # the splitter asks for them

    def __sklearn_tags__(self) -> Any:
        return get_tags(self.estimator)

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, offset: Any = None
    ) -> Self:
        """Choose `alpha`, fit all the data with it, and return this estimator.

        Parameters
        ----------
        X : array_like, DataFrame or sparse matrix
            The features, with a row for each sample. They must be in memory.
        y : array_like
            The target of each sample.
        sample_weight : array_like, optional
            Nonnegative weights, which act as if samples were repeated.
        groups : array_like, optional
            Each sample's group, for a splitter such as `GroupKFold`.
        offset : array_like, optional
            For an estimator that takes one, as `ElasticNetGLM` does.
        """
        if not (isinstance(self.rule, str) and self.rule in ("min", "1se")):
            raise ValueError(f'rule must be "min" or "1se", not {self.rule!r}')
        if not isinstance(self.estimator, ConvexRegressor | ConvexClassifier):
            raise TypeError(
                f"CrossValidated needs a ConvexRegressor or ConvexClassifier: {self.estimator!r}"
            )
        if is_matrix_free(X):
            raise TypeError("CrossValidated splits the rows of X, which must be in memory")
        model, classifies = clone(self.estimator), is_classifier(self.estimator)
        X, y = checked_data(self, X, y, numeric=not classifies)
        weights = None if sample_weight is None else checked_weights(sample_weight, len(y))
        if offset is not None and not has_fit_parameter(model, "offset"):
            raise ValueError(f"{type(model).__name__} takes no offset")
        offset = None if offset is None else checked_offset(offset, len(y))
        can_weigh = has_fit_parameter(model, "sample_weight")
        samples = partial(_samples, _Rows(X, y, weights, offset), can_weigh)
        everything = samples(None)
        alphas = model._grid(everything.training(model), self.alphas)
        is_weighted = everything.sample_weight is not None
        losses_of = _own_losses if self.scoring is None else self._scoring(is_weighted)
        losses = []
        for kept, held in check_cv(self.cv, y, classifier=classifies).split(X, y, groups):
            if classifies and np.unique(y[kept]).size < np.unique(y).size:
                raise ValueError("a fold leaves out a whole class; use fewer or stratified folds")
            if weights is not None and not weights[held].any():
                losses.append(np.full(alphas.size, np.nan))
                continue
            training = samples(kept).training(model)
            losses.append(losses_of(model, training, model._path(training, alphas), samples(held)))
        table = np.column_stack(losses)
        self.alphas_, self.losses_, self.alpha_ = alphas, table, _best(alphas, table, self.rule)
        model.set_params(alpha=self.alpha_)
        X, y, weights, offset = everything
        self.estimator_ = model.fit(X, y, **_given(sample_weight=weights, offset=offset))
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

    def predict(self, X: Any, offset: Any = None) -> Any:
        """The chosen fit's prediction for each row of `X`, with an `offset` if it takes one."""
        X = self._features(X)
        return self.estimator_.predict(X, **_given(offset=offset))

    @available_if(lambda self: hasattr(self.estimator, "predict_proba"))
    def predict_proba(self, X: Any) -> Any:
        """The chosen fit's probability of each class, for each row of `X`."""
        X = self._features(X)
        return self.estimator_.predict_proba(X)

    @available_if(lambda self: hasattr(self.estimator, "predict_log_proba"))
    def predict_log_proba(self, X: Any) -> Any:
        """The logarithms of `predict_proba(X)`."""
        X = self._features(X)
        return self.estimator_.predict_log_proba(X)

    @available_if(lambda self: hasattr(self.estimator, "decision_function"))
    def decision_function(self, X: Any) -> Any:
        """The chosen fit's `decision_function(X)`."""
        X = self._features(X)
        return self.estimator_.decision_function(X)

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """The chosen fit's `score(X, y, sample_weight)`, with an `offset` if it takes one."""
        X = self._features(X)
        return self.estimator_.score(X, y, sample_weight, **_given(offset=offset))


class _Rows(NamedTuple):
    X: Any
    y: Any
    sample_weight: Any
    offset: Any

    def take(self, index: Any) -> _Rows:
        return _Rows(*(None if part is None else part[index] for part in self))

    def training(self, model: Any) -> Training:
        return model._training(self.X, self.y, self.sample_weight, **_given(offset=self.offset))


def _given(**keywords: Any) -> dict[str, Any]:
    """Only some estimators take them."""
    return {name: value for name, value in keywords.items() if value is not None}


def _samples(rows: _Rows, can_weigh: bool, index: Any) -> _Rows:
    """The rows `index`, or all for None. An estimator that takes no weights gets repeated rows."""
    rows = rows if index is None else rows.take(index)
    if (weights := rows.sample_weight) is None or can_weigh:
        return rows
    if (weights % 1).any():
        raise ValueError("the estimator takes no sample weights, so they must be whole numbers")
    return rows._replace(sample_weight=None).take(
        np.arange(weights.size).repeat(weights.astype(int))
    )


def _best(alphas: Vector, losses: Matrix, rule: str) -> float:
    """The largest weight that the rule allows. A fold on which no loss is defined has no say."""
    losses = np.where(np.isnan(losses), np.inf, losses)
    losses = losses[:, (losses < np.inf).any(axis=0)]
    if not (losses.size and (means := losses.mean(axis=1)).min() < np.inf):
        raise ValueError("no alpha has a finite loss on the folds; use another cv or scoring")
    allowed = means.min()
    if rule == "1se":
        if (count := losses.shape[1]) < 2:
            raise ValueError('rule="1se" needs the losses of two folds or more')
        allowed += losses[means.argmin()].std(ddof=1) / count**0.5
    return float(alphas[means <= allowed].max())


def _own_losses(model: Any, training: Training, path: Path, rows: _Rows) -> Vector:
    X, y, w, offset = rows
    weights = model._held_out_weights(training, y, w)
    if not weights.sum() > 0:
        return np.full(len(path.alphas), np.nan)
    coefs = path.coefs.reshape(len(path.alphas), -1, X.shape[1])
    intercepts, total = path.intercepts.reshape(len(coefs), -1), np.zeros(len(coefs))
    for k, targets in enumerate(model._targets(y, training.classes)):
        scores = im.Variable(targets.shape)
        nodes = postorder([model._loss_of(scores, targets, weights / weights.sum())])
        if targets.ndim > 1:
            predictions: Any = (X @ W.T + c for W, c in zip(coefs, intercepts, strict=True))
        else:
            predictions = (X @ coefs[:, k].T + intercepts[:, k]).T + checked_offset(offset, len(y))
        total += [float(evaluate(nodes, {scores: own})) for own in predictions]
    return total


def _scored(scorer: Any, model: Any, training: Training, path: Path, rows: _Rows) -> Vector:
    X, y, w, offset = rows
    extra = {"sample_weight": w} if w is not None and _takes_weights(scorer) else {}
    losses = []
    for alpha, coef, intercept in zip(*path, strict=True):
        fitted = copy.copy(model).set_params(alpha=float(alpha))
        # A scorer calls `predict(X)` alone, so each row's offset goes into an intercept of its own.
        fitted.coef_ = coef
        fitted.intercept_ = intercept if offset is None else intercept + offset[:, None]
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
