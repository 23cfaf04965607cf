import tracemalloc
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso, LogisticRegression, QuantileRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import parametrize_with_checks

import iadmm_model as im
from iadmm_model.estimators import (
    ConvexClassifier,
    ConvexRegressor,
    ElasticNetSVC,
    FusedLasso,
    RankLasso,
    SqrtLasso,
)
from problems.synthetic import NOISES, rank_regression

rng = np.random.default_rng(0)
X = rng.standard_normal((41, 8)) * (rng.random((41, 8)) < 0.7) + np.arange(8) * (np.arange(8) > 5)
Y = X[:, :3] @ [2.0, 2.0, -1.0] + 0.3 * rng.standard_normal(41) + 7
LABELS = np.where(Y > 7, 1.0, -1.0)
ALL = [RankLasso(random_state=0), SqrtLasso(), FusedLasso(0.1), ElasticNetSVC()]


def target(estimator):
    return LABELS if isinstance(estimator, ConvexClassifier) else Y


@parametrize_with_checks([RankLasso(), SqrtLasso(), FusedLasso(), ElasticNetSVC()])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize("noise", NOISES)
def test_rank_lasso_finds_the_papers_three_features(noise):
    A, b, _ = rank_regression(200, 1000, noise)
    fitted = RankLasso(random_state=0).fit(A, b + 5)
    assert fitted.alpha_ == pytest.approx(0.32, abs=0.02)  # the paper's table
    order = np.argsort(-np.abs(fitted.coef_))
    assert set(order[:3]) == {0, 1, 2}
    assert fitted.coef_[:3].min() > 2 * abs(fitted.coef_[order[3]])
    assert fitted.intercept_ == pytest.approx(5, abs=0.5)


def pairwise(r):
    i, j = np.triu_indices(r.size, 1)
    return cp.mean(cp.abs(r[i] - r[j]))


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize(
    ("estimator", "objective"),
    [
        (RankLasso(0.1), lambda f, w: pairwise(Y - f) + 0.1 * cp.norm1(w)),
        (SqrtLasso(0.1), lambda f, w: cp.norm2(Y - f) / 41**0.5 + 0.1 * cp.norm1(w)),
        (
            FusedLasso(0.2, l1_ratio=0.25),
            lambda f, w: cp.sum_squares(Y - f) / 82 + 0.05 * cp.norm1(w) + 0.15 * cp.tv(w),
        ),
        (
            ElasticNetSVC(0.2, l1_ratio=0.25),
            lambda f, w: (
                cp.mean(cp.pos(1 - cp.multiply(LABELS, f)))
                + 0.05 * cp.norm1(w)
                + 0.075 * cp.sum_squares(w)
            ),
        ),
    ],
)
def test_each_reaches_the_optimum_of_its_documented_objective(estimator, objective, fit_intercept):
    w, c = cp.Variable(8), cp.Variable()
    reference = cp.Problem(cp.Minimize(objective(X @ w + c * fit_intercept, w)))
    best = reference.solve(solver=cp.CLARABEL)
    fitted = clone(estimator).set_params(fit_intercept=fit_intercept).fit(X, target(estimator))
    w.value, c.value = fitted.coef_.ravel(), np.ravel(fitted.intercept_)[0]
    assert reference.objective.value == pytest.approx(best, rel=1e-6)
    assert fit_intercept or not c.value


def test_the_rank_intercept_is_the_median_residual():
    assert np.median(Y - RankLasso().fit(X, Y).predict(X)) == pytest.approx(0, abs=1e-12)


def test_the_simulated_weight_follows_random_state():
    first, again, other = (RankLasso(random_state=seed).fit(X, Y).alpha_ for seed in (0, 0, 1))
    assert first == again != other


def test_the_automatic_sqrt_weight_keeps_out_noise_at_any_level():
    A, noise = rng.standard_normal((200, 300)), rng.standard_normal(200)
    for level in (1e-3, 1e3):
        coef = SqrtLasso().fit(A, level * (2 * A[:, 7] + noise)).coef_
        assert np.flatnonzero(coef).tolist() == [7]


def test_special_cases_are_scikit_learns_own():
    weights = rng.random(41)
    ours, theirs = FusedLasso(0.1, l1_ratio=1), Lasso(0.1, tol=1e-12)
    assert_allclose(ours.fit(X, Y, weights).coef_, theirs.fit(X, Y, weights).coef_, atol=1e-5)
    ours = ElasticNetSVC(1 / 41, l1_ratio=0, class_weight="balanced").fit(X, Y > 8)
    theirs = SVC(kernel="linear", class_weight="balanced", tol=1e-10).fit(X, Y > 8)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-4)


@pytest.mark.parametrize("estimator", ALL)
def test_sparse_matrices_and_data_frames_give_the_same_fit(estimator):
    y, frame = target(estimator), pd.DataFrame(X, columns=list("abcdefgh"))
    expected = clone(estimator).fit(X, y)
    for features in (sp.csr_array(X), sp.coo_matrix(X), frame):
        fitted = clone(estimator).fit(features, pd.Series(y))
        assert_allclose(fitted.coef_, expected.coef_, atol=1e-4)
        assert_allclose(fitted.predict(features), expected.predict(X), atol=1e-3)
    assert list(fitted.feature_names_in_) == list("abcdefgh")


@pytest.mark.parametrize("estimator", [RankLasso(0.01), SqrtLasso(), ElasticNetSVC(0.02)])
def test_an_intercept_does_not_densify(estimator):
    A = sp.random_array(
        (2000, 20_000), density=1e-3, format="csr", random_state=np.random.default_rng(0)
    )
    A = sp.hstack([rng.standard_normal((2000, 1)), A], format="csr")
    y = A[:, [0]].toarray().ravel() + 0.3 * rng.standard_normal(2000) + 1
    clone(estimator).fit(X, target(estimator))  # compiling is not counted
    tracemalloc.start()
    fitted = clone(estimator).fit(A, y > 0 if isinstance(estimator, ElasticNetSVC) else y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.2 * 8 * A.shape[0] * A.shape[1]
    assert np.all(fitted.intercept_ > 0.5)


def test_large_offsets_in_the_data_change_only_the_intercept():
    expected = FusedLasso(0.1).fit(X, Y)
    fitted = FusedLasso(0.1).fit(X + 1e6, Y + 1e8)
    assert_allclose(fitted.predict(X + 1e6) - 1e8, expected.predict(X), atol=1e-4)


@pytest.mark.parametrize("estimator", ALL)
def test_an_early_stop_gives_one_convergence_warning(estimator):
    with pytest.warns(ConvergenceWarning, match="max_iter") as caught:
        clone(estimator).set_params(max_iter=2).fit(X, target(estimator))
    assert [warning.filename for warning in caught] == [__file__]


def test_a_warm_start_reaches_the_same_fit():
    warm = FusedLasso(0.2, warm_start=True).fit(X[:, :3], Y).fit(X, Y).set_params(alpha=0.1)
    assert_allclose(warm.fit(X, Y).coef_, FusedLasso(0.1).fit(X, Y).coef_, atol=1e-4)


def test_one_against_the_rest_in_a_grid_search():
    flowers, kinds = load_iris(return_X_y=True)
    names = np.array(["setosa", "versicolor", "virginica"])[kinds]
    pipeline = make_pipeline(StandardScaler(), ElasticNetSVC())
    search = GridSearchCV(pipeline, {"elasticnetsvc__alpha": [100.0, 0.003]}, cv=3)
    assert search.fit(flowers, names).best_params_ == {"elasticnetsvc__alpha": 0.003}
    assert search.best_score_ > 0.9
    alone = clone(search.best_estimator_).fit(flowers, names == "virginica")
    assert_allclose(search.best_estimator_[-1].coef_[2], alone[-1].coef_[0], atol=1e-6)


class Median(ConvexRegressor):
    def loss(self, values, weights):
        return 0.5 * weights @ im.abs(values)

    def penalty(self, coef):
        return im.norm1(coef)


@dataclass(eq=False, repr=False)
class Logistic(ConvexClassifier):
    ridge: float = 9.0

    def loss(self, values, weights):
        return weights @ im.logistic(-values)

    def penalty(self, coef):
        return self.ridge * im.sum_squares(coef)


def test_users_subclasses():
    expected = QuantileRegressor(alpha=0.02).fit(X, Y)
    assert_allclose(clone(Median(0.02)).fit(X, Y).predict(X), expected.predict(X), atol=1e-4)
    expected = LogisticRegression(solver="newton-cholesky", tol=1e-10).fit(X, LABELS)
    assert_allclose(
        clone(Logistic(1 / 41, ridge=0.5)).fit(X, LABELS).coef_, expected.coef_, atol=1e-4
    )


def test_constraints_hold_or_are_reported():
    class Bounded(Median):
        def constraints(self, coef):
            return [coef >= 0, im.sum(coef) <= self.alpha - 0.01]

    assert Bounded(0.02).fit(X, Y).coef_.min() == 0
    with pytest.raises(ValueError, match="Bounded is infeasible"):
        Bounded(0.0).fit(X, Y)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (RankLasso("best"), "alpha must be a nonnegative number"),
        (SqrtLasso(-1), "alpha must be a nonnegative number"),
        (FusedLasso(np.nan), "alpha must be a nonnegative number"),
        (FusedLasso(l1_ratio=2), "l1_ratio must be a number from 0 to 1"),
        (FusedLasso(fit_intercept="no"), "fit_intercept must be True or False"),
        (ElasticNetSVC(tol=0), "tol must be"),
        (ElasticNetSVC(class_weight={1: -1}), "class weight must be"),
        (ElasticNetSVC(class_weight={1: 0}), "one class"),
    ],
)
def test_bad_settings_are_named(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(X, target(estimator))
    assert not hasattr(estimator, "coef_")


def test_masked_samples_are_refused():
    features, y = np.arange(8.0).reshape(4, 2), np.arange(4.0)
    hidden = np.ma.masked_equal(y, 2)
    for data in ((np.ma.masked_equal(features, 2), y), (features, hidden), (features, y, hidden)):
        with pytest.raises(ValueError, match="masked"):
            SqrtLasso(0.1).fit(*data)
