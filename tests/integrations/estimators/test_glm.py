"""The elastic-net likelihood estimators, beside scikit-learn, glum and CVXPY."""

import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import ElasticNet, GammaRegressor, LogisticRegression, PoissonRegressor
from sklearn.metrics import mean_poisson_deviance
from sklearn.model_selection import KFold, cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

import iadmm_model as im
from iadmm_model import plot
from iadmm_model.estimators import CrossValidated, ElasticNetGLM, ElasticNetLogistic, SqrtLasso

rng = np.random.default_rng(0)
X = rng.standard_normal((150, 5)) + np.array([0, 0, 0, 0, 3])
ETA = X @ [0.6, -0.4, 0, 0, 0.2]
OFFSET, WEIGHTS = rng.uniform(-1, 1, 150), rng.uniform(0.5, 2, 150)
Y = {
    "gaussian": ETA + OFFSET + rng.standard_normal(150),
    "poisson": rng.poisson(np.exp(ETA + OFFSET)),
    "gamma": rng.gamma(2, 500 * np.exp(ETA + OFFSET)),
}
CLASSES = np.array(list("abc"))[(X[:, :3] + rng.gumbel(size=(150, 3))).argmax(axis=1)]
# The intercept and the coefficients of glum 3.4.1, at alpha=0.1, l1_ratio=0.7 and
# gradient_tol=1e-10.
GLUM = {
    "gaussian": [-0.5596976, 0.5735158, -0.460771, 0.055949, -0.0457058, 0.3792543],
    "poisson": [0.2017069, 0.578904, -0.3006252, 0.0, -0.0761214, 0.1430587],
    "gamma": [6.7296018, 0.5241433, -0.3330745, 0.0, -0.0137483, 0.2451499],
}


def fit_of(model):
    return np.append(model.intercept_, model.coef_)


@parametrize_with_checks([*(ElasticNetGLM(family=name) for name in Y), ElasticNetLogistic()])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize("family", Y)
@pytest.mark.parametrize("held", [np.asarray, sp.csr_array])
def test_offsets_and_weights_give_glums_fit(family, held):
    model = ElasticNetGLM(0.1, family=family, l1_ratio=0.7)
    assert_allclose(fit_of(model.fit(held(X), Y[family], WEIGHTS, OFFSET)), GLUM[family], atol=1e-5)
    path = model.path(held(X), Y[family], [0.3, 0.1], WEIGHTS, OFFSET)
    assert_allclose(np.append(path.intercepts[1], path.coefs[1]), GLUM[family], atol=1e-4)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize(
    ("family", "peer"),
    [
        ("gaussian", ElasticNet(0.1, l1_ratio=0.3, tol=1e-12)),
        ("poisson", PoissonRegressor(alpha=0.1, solver="newton-cholesky", tol=1e-12)),
        ("gamma", GammaRegressor(alpha=0.1, solver="newton-cholesky", tol=1e-12)),
    ],
)
def test_each_family_is_scaled_as_in_scikit_learn(family, peer, fit_intercept):
    y, peer = (
        Y[family],
        clone(peer).set_params(fit_intercept=fit_intercept).fit(X, Y[family], WEIGHTS),
    )
    ratio = getattr(peer, "l1_ratio", 0)
    ours = ElasticNetGLM(0.1, family=family, l1_ratio=ratio, fit_intercept=fit_intercept)
    assert_allclose(fit_of(ours.fit(X, y, WEIGHTS)), fit_of(peer), atol=1e-5)
    assert ours.score(X, y, WEIGHTS) == pytest.approx(peer.score(X, y, WEIGHTS), rel=1e-4)


@pytest.mark.parametrize("family", Y)
@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e9])
def test_an_exact_fit_is_found_in_any_units(family, unit):
    y = unit * (ETA if family == "gaussian" else np.exp(ETA))
    with warnings.catch_warnings(action="error"):
        model = ElasticNetGLM(0, family=family).fit(X, y)
    assert_allclose(model.predict(X), y, rtol=1e-4, atol=1e-6 * unit)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::UserWarning:sklearn")
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("y", [CLASSES, CLASSES == "a"])
def test_logistic_is_scikit_learns(y, fit_intercept):
    both = {"l1_ratio": 0.6, "fit_intercept": fit_intercept}
    peer = LogisticRegression(C=1 / (0.03 * WEIGHTS.sum()), solver="saga", tol=1e-10, **both)
    if peer.get_params().get("penalty") == "l2":  # older releases ignore l1_ratio without this
        peer.set_params(penalty="elasticnet")
    peer.set_params(max_iter=10_000, random_state=0).fit(X, y, WEIGHTS)
    ours = ElasticNetLogistic(0.03, warm_start=True, **both)
    for features in (X, sp.csr_array(X)):
        assert_allclose(fit_of(ours.fit(features, y, WEIGHTS)), fit_of(peer), atol=1e-4)
    assert_allclose(ours.predict_proba(X), peer.predict_proba(X), atol=1e-4)
    assert_allclose(ours.path(X, y, [0.1, 0.03], WEIGHTS).coefs[1], peer.coef_, atol=1e-3)


def test_a_subclass_adds_constraints():
    class Bounded:
        def constraints(self, coef):
            return [coef[1] >= 0, im.sum(coef) <= 0.3]

    class Poisson(Bounded, ElasticNetGLM):
        pass

    class Logistic(Bounded, ElasticNetLogistic):
        pass

    w, c, y = cp.Variable(5), cp.Variable(), Y["poisson"]
    cost = cp.mean(cp.exp(X @ w + c) - cp.multiply(y, X @ w + c)) + 0.01 * cp.norm1(w)
    cp.Problem(cp.Minimize(cost), [w[1] >= 0, cp.sum(w) <= 0.3]).solve(cp.CLARABEL)
    ours = Poisson(0.01, family="poisson", l1_ratio=1).fit(X, y)
    assert_allclose(ours.coef_, w.value, atol=1e-3)
    coefs = Logistic().fit(X, CLASSES).coef_
    assert coefs[:, 1].min() > -1e-6 and coefs.sum(axis=1).max() < 0.3 + 1e-6


@pytest.mark.parametrize(("scoring", "factor"), [(None, 0.5), ("neg_mean_poisson_deviance", 1)])
def test_cross_validation_splits_the_offset_and_follows_its_rule(scoring, factor):
    model, y, alphas = ElasticNetGLM(family="poisson"), Y["poisson"], np.geomspace(2, 0.01, 12)
    least, wide = (
        CrossValidated(model, alphas=alphas, cv=4, scoring=scoring, rule=rule).fit(
            X, y, offset=OFFSET
        )
        for rule in ("min", "1se")
    )
    kept, held = next(KFold(4).split(X))
    one = clone(model).set_params(alpha=alphas[5]).fit(X[kept], y[kept], offset=OFFSET[kept])
    want = factor * mean_poisson_deviance(y[held], one.predict(X[held], OFFSET[held]))
    assert least.losses_[5, 0] == pytest.approx(want, rel=1e-4)
    means = least.losses_.mean(axis=1)
    limit = means.min() + least.losses_[means.argmin()].std(ddof=1) / 2
    assert least.alpha_ == alphas[means.argmin()] < wide.alpha_ == alphas[means <= limit][0]
    assert_allclose(wide.predict(X, OFFSET), np.exp(X @ wide.coef_ + wide.intercept_ + OFFSET))


@pytest.mark.parametrize("scoring", [None, "neg_log_loss"])
@pytest.mark.parametrize("y", [CLASSES, CLASSES == "a"])
def test_cross_validation_scores_probabilities(y, scoring):
    tuned = CrossValidated(ElasticNetLogistic(), alphas=[0.1, 0.02], cv=3, scoring=scoring).fit(
        X, y
    )
    want = -cross_val_score(ElasticNetLogistic(0.02), X, y, cv=3, scoring="neg_log_loss")
    assert_allclose(tuned.losses_[1], want, rtol=1e-3)
    assert_allclose(tuned.predict_proba(X).sum(axis=1), 1)
    assert not hasattr(CrossValidated(SqrtLasso()), "predict_proba")


def test_a_path_starts_where_the_first_feature_enters_and_keeps_the_names():
    frame, y = pd.DataFrame(X, columns=list("vwxyz")), Y["poisson"]
    path = ElasticNetGLM(family="poisson", l1_ratio=0.5).path(frame, y, 8)
    assert path.alphas[0] == pytest.approx(2 * np.abs(X.T @ (y - y.mean())).max() / 150, rel=1e-8)
    assert plot.path(path).get_legend().get_texts()[0].get_text() == "v"


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("kind", [*Y, "binary", "multinomial"])
def test_the_largest_weight_is_the_least_that_keeps_every_feature_out(kind, fit_intercept):
    model = ElasticNetGLM(family=kind) if kind in Y else ElasticNetLogistic()
    y = Y.get(kind, CLASSES == "a" if kind == "binary" else CLASSES)
    rows = {"sample_weight": WEIGHTS} | ({"offset": OFFSET} if kind in Y else {})
    (top,) = model.set_params(fit_intercept=fit_intercept).path(X, y, 1, **rows).alphas
    above, below = model.path(X, y, [1.001 * top, 0.99 * top], **rows).coefs
    assert below.any() and not above.any()


@pytest.mark.parametrize(
    ("fit", "words"),
    [
        (lambda: ElasticNetGLM(family="tweedie").fit(X, ETA), "family must be"),
        (lambda: ElasticNetGLM(family="poisson").fit(X, ETA), "nonnegative y"),
        (lambda: ElasticNetGLM(family="gamma").fit(X, Y["poisson"]), "positive y"),
        (lambda: ElasticNetGLM(family="poisson").fit(X, 0 * ETA), "zero in every sample"),
        (lambda: ElasticNetGLM().fit(X, ETA, offset=OFFSET[1:]), "offset has shape"),
        (lambda: ElasticNetGLM().fit(X, ETA, offset=OFFSET - np.inf), "offset contains infinity"),
        (lambda: ElasticNetLogistic(l1_ratio=2).fit(X, CLASSES), "l1_ratio"),
        (lambda: CrossValidated(SqrtLasso(), rule="2se").fit(X, ETA), "rule must be"),
        (lambda: CrossValidated(SqrtLasso()).fit(X, ETA, offset=OFFSET), "takes no offset"),
    ],
)
def test_bad_input_is_named(fit, words):
    with pytest.raises(ValueError, match=words):
        fit()


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"age": ETA, "region": CLASSES}),
        pd.DataFrame({"age": ETA, "region": pd.Series(CLASSES, dtype=object)}),
        pd.DataFrame({"age": ETA, "region": pd.Categorical(Y["poisson"])}),
        pl.DataFrame({"age": ETA, "region": CLASSES}),
        pl.DataFrame({"age": ETA, "region": pl.Series(CLASSES, dtype=pl.Categorical)}),
    ],
)
def test_a_column_of_categories_is_named_with_its_encoding(frame):
    words = "'region' holds categories or text.*dummies"
    for model in (ElasticNetGLM(), CrossValidated(SqrtLasso())):
        with pytest.raises(ValueError, match=words):
            model.fit(frame, ETA)
    for use in (lambda: frame @ im.Variable(2), lambda: im.Variable(150) - frame["region"]):
        with pytest.raises(TypeError, match=words):
            use()
