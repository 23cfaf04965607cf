"""The checked training data of one fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.validation import check_array, validate_data

from iadmm_backends.core.arrays import Vector
from iadmm_backends.operators.convert import as_operator, is_matrix_free
from iadmm_backends.operators.operator import Operator
from iadmm_model.expressions.data import require_unmasked, unencoded

_FORMATS = {"accept_sparse": ("csr", "csc"), "dtype": np.float64}


@dataclass(frozen=True)
class Samples:
    features: Any
    """The user's matrix minus `shift`, as `@` takes it."""
    shift: Vector
    weights: Vector
    """Nonnegative, with a sum of 1."""
    count: float
    """The number of samples, where a weight of k stands for k copies."""

    @staticmethod
    def of(X: Any, weights: Vector, centred: bool) -> Samples:
        """Only dense data is centred. The intercept makes up for that, so it changes no optimum,
        but columns with large means would be nearly parallel."""
        count, shift = float(weights.sum()), np.zeros(X.shape[1])
        if not count > 0:
            raise ValueError("all sample weights are zero")
        if centred and isinstance(X, np.ndarray):
            shift = weights @ X / count
            X = X - shift
        return Samples(X, shift, weights / count, count)

    @property
    def operator(self) -> Operator:
        return as_operator(self.features)


def _require_numbers(X: Any) -> None:
    require_unmasked(X)
    if message := unencoded(X):
        raise ValueError(message)


def checked_features(estimator: Any, X: Any, fitting: bool) -> Any:
    """A float64 array or sparse matrix; or an operator, for a dask array, which is not gathered."""
    _require_numbers(X)
    if not is_matrix_free(X):
        return validate_data(estimator, X, reset=fitting, **_FORMATS)
    return validate_data(estimator, as_operator(X), reset=fitting, skip_check_array=True)


def checked_data(estimator: Any, X: Any, y: Any, numeric: bool) -> tuple[Any, np.ndarray]:
    _require_numbers(X)
    require_unmasked(y)
    if not is_matrix_free(X):
        return validate_data(estimator, X, y, y_numeric=numeric, **_FORMATS)
    y = validate_data(estimator, y=y, y_numeric=numeric)
    if len(y) != (X := checked_features(estimator, X, fitting=True)).shape[0]:
        raise ValueError(f"X has {X.shape[0]} samples, and y has {len(y)}")
    return X, y


def checked_offset(offset: Any, count: int) -> Vector:
    if offset is None:
        return np.zeros(count)
    require_unmasked(offset)
    offset = np.full(count, offset) if np.isscalar(offset) else offset
    offset = check_array(offset, input_name="offset", dtype=np.float64, ensure_2d=False)
    if offset.shape != (count,):
        raise ValueError(f"offset has shape {offset.shape}, and there are {count} samples")
    return offset


def checked_weights(sample_weight: Any, count: int) -> Vector:
    if sample_weight is None:
        return np.ones(count)
    require_unmasked(sample_weight)
    if np.isscalar(sample_weight):
        sample_weight = np.full(count, sample_weight)
    options = {"dtype": np.float64, "ensure_2d": False, "ensure_non_negative": True}
    weights = check_array(sample_weight, input_name="sample_weight", **options)
    if weights.shape != (count,):
        raise ValueError(f"sample_weight has shape {weights.shape}, and there are {count} samples")
    return weights
