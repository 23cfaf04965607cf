"""Estimators' paths and cross-validation, against scikit-learn."""

import numpy as np
import pytest
import scipy.sparse as sp
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.datasets import load_diabetes, load_iris
from sklearn.linear_model import LassoCV, PoissonRegressor, QuantileRegressor, lasso_path
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import check_estimator

import iadmm_model as im
from iadmm_model import plot
from iadmm_model.estimators import (
    ConvexClassifier,
    ConvexRegressor,
    CrossValidated,
    ElasticNetSVC,
    FusedLasso,
    QuantileLasso,
    RankLasso,
    SqrtLasso,
)

rng = np.random.default_rng(0)
X = rng.normal(size=(61, 8)) + np.arange(8)
Y = X[:, :3] @ [2.0, 1.5, -1.0] + rng.normal(size=61) + 7
COUNTS = rng.poisson(np.exp(0.5 * X[:, 0] + 1))


class Lasso(ConvexRegressor):
    def loss(self, values, weights):
        return 0.5 * weights @ im.square(values)

    def penalty(self, coef):
        return im.norm1(coef)


class Logistic(ConvexClassifier):
    def loss(self, values, weights):
        return weights @ im.logistic(-values)

    def penalty(self, coef):
        return im.sum_squares(coef)


class Poisson(ConvexRegressor):
    def loss(self, predictions, targets, weights):
        return weights @ (im.exp(predictions) - im.multiply(targets, predictions))

    def penalty(self, coef):
        return 0.5 * im.sum_squares(coef)

    def inverse_link(self, predictions):
        return np.exp(predictions)


@pytest.mark.parametrize("scale", [1e-4, 1.0, 1e5])
def test_the_lasso_path_is_scikit_learns(scale):
    estimator = Lasso(fit_intercept=False)
    alphas, coefs, _ = lasso_path(X, scale * Y, tol=1e-13, max_iter=10**5)
    path = estimator.path(X, scale * Y, 100)
    assert_allclose(path.alphas, alphas, rtol=1e-6)
    assert_allclose(path.coefs, coefs.T, atol=1e-5 * scale)
    assert not hasattr(estimator, "n_features_in_")


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(
    "estimator",
    [RankLasso(), SqrtLasso(), FusedLasso(), QuantileLasso(quantile=0.3), ElasticNetSVC()],
    ids=str,
)
def test_a_path_starts_where_the_model_does_and_equals_its_fits(estimator, kind):
    y = np.median(Y) < Y if isinstance(estimator, ElasticNetSVC) else Y
    path = estimator.path(kind(X), y, 5)
    assert np.abs(path.coefs[0]).max() < 1e-6
    assert (
        np.abs(clone(estimator).set_params(alpha=0.98 * path.alphas[0]).fit(X, y).coef_).max() > 0
    )
    fitted = clone(estimator).set_params(alpha=path.alphas[2]).fit(X, y)
    assert_allclose(path.coefs[2], fitted.coef_, atol=2e-3)
    assert_allclose(path.intercepts[2], fitted.intercept_, atol=2e-2)


def test_cross_validation_is_scikit_learns():
    A, b = load_diabetes(return_X_y=True)
    ours = CrossValidated(Lasso(), alphas=100).fit(A, b)
    theirs = LassoCV(tol=1e-12, max_iter=10**6).fit(A, b)
    assert ours.alpha_ == pytest.approx(theirs.alpha_)
    assert_allclose(2 * ours.losses_, theirs.mse_path_, rtol=1e-6)
    assert_allclose(ours.predict(A), theirs.predict(A), rtol=1e-5)


def test_a_score_and_many_classes():
    flowers, names = load_iris(return_X_y=True)
    alphas = [0.01, 1.0, 0.1]
    ours = CrossValidated(Logistic(), alphas=alphas, cv=3, scoring="accuracy")
    theirs = GridSearchCV(Logistic(), {"alpha": alphas}, cv=3).fit(flowers, names)
    means = -ours.fit(flowers, names).losses_.mean(axis=1)
    assert_allclose(means, theirs.cv_results_["mean_test_score"])
    assert ours.coef_.shape == (3, 4)
    assert ours.set_params(scoring=None).fit(flowers, names).alpha_ == 0.01


def test_a_loss_may_see_predictions_and_targets():
    theirs = PoissonRegressor(alpha=0.1, tol=1e-10, solver="newton-cholesky").fit(X, COUNTS)
    assert_allclose(Poisson(0.1).fit(X, COUNTS).predict(X), theirs.predict(X), rtol=1e-4)
    tuned = CrossValidated(Poisson(), alphas=8, cv=3).fit(X, COUNTS)
    assert tuned.alphas_[0] > tuned.alpha_
    assert tuned.coef_[0] == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize("level", [0.1, 0.5, 0.8])
def test_quantile_lasso_is_scikit_learns(level):
    weights = np.random.default_rng(1).uniform(0.5, 2, 61)
    ours = QuantileLasso(0.02, quantile=level).fit(X, Y, weights)
    theirs = QuantileRegressor(quantile=level, alpha=0.02).fit(X, Y, weights)
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-4)


@pytest.mark.parametrize(
    "estimator", [QuantileLasso(), CrossValidated(FusedLasso(), alphas=[0.01], cv=2)], ids=str
)
def test_scikit_learn_conventions(estimator):
    folds = "repeated samples fall into other folds"
    expected = {f"check_sample_weight_equivalence_on_{k}_data": folds for k in ("dense", "sparse")}
    is_meta = isinstance(estimator, CrossValidated)
    check_estimator(estimator, expected_failed_checks=expected if is_meta else None, on_skip=None)


def test_sqrt_lasso_warns_of_weights_that_are_no_counts():
    SqrtLasso().fit(X, Y, np.arange(61) % 3)
    SqrtLasso(0.1).fit(X, Y, np.full(61, 1 / 61))
    with pytest.warns(UserWarning, match="stand for 1 samples"):
        SqrtLasso().fit(X, Y, np.full(61, 1 / 61))


@pytest.mark.parametrize("alphas", [0, [], [1.0, -1.0], [[1.0]], [np.nan], 0.5])
def test_bad_weights_are_refused(alphas):
    with pytest.raises(ValueError, match="alphas must be"):
        Lasso().path(X, Y, alphas)


def test_the_pictures():
    names = ["_a", "$b", *"cdefgh"]
    ax = plot.path(Lasso().path(X, Y, 10), Figure().subplots(), names)
    assert {"_a", r"\$b", "c"} <= {text.get_text() for text in ax.get_legend().get_texts()}
    tuned = CrossValidated(Lasso(), alphas=10).fit(X, Y)
    ax = plot.cross_validation(tuned, Figure().subplots())
    assert_allclose(ax.lines[0].get_ydata(), tuned.losses_.mean(axis=1)[::-1])
    assert ax.lines[1].get_xdata()[0] == tuned.alpha_
