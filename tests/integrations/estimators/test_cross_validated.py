"""`CrossValidated` beside scikit-learn's scorers, ensembles and routing."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.ensemble import BaggingRegressor
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline

from iadmm_model.estimators import CrossValidated, ElasticNetSVC, QuantileLasso, RankLasso

_RNG = np.random.default_rng(0)
X = _RNG.normal(size=(48, 4))
Y = X @ [1.0, 2.0, 0.0, 0.0] + 0.3 * _RNG.normal(size=48)
GROUPS = np.arange(48) // 6


def tuned(estimator=None, **settings):
    return CrossValidated(estimator or QuantileLasso(), alphas=[3.0, 0.03], **{"cv": 2, **settings})


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_fold_without_a_score_has_no_say():
    labels = np.isin(np.arange(48), (0, 1, 20, 40))
    model = CrossValidated(
        ElasticNetSVC(class_weight="balanced"), alphas=[30.0, 0.03], scoring="roc_auc"
    )
    model.fit(X + 5 * np.outer(labels, [1, 0, 0, 0]), labels)
    assert np.isnan(model.losses_).any() and model.alpha_ == 0.03


def test_a_fold_without_weight_has_no_say():
    assert tuned(cv=4).fit(X, Y, np.arange(48) >= 12).alpha_ == 0.03


def test_no_score_at_all_is_an_error():
    with pytest.raises(ValueError, match="no alpha has a finite loss"):
        tuned(scoring=lambda model, X, y: np.nan).fit(X, Y)


@pytest.mark.parametrize("scoring", ["neg_max_error", lambda model, X, y: model.score(X, y)])
def test_a_scorer_that_takes_no_weights(scoring):
    with pytest.warns(UserWarning, match="only the fits are weighted"):
        assert tuned(scoring=scoring).fit(X, Y, np.full(48, 2.0)).alpha_ == 0.03


def test_a_scorer_is_given_the_fit_at_each_weight():
    seen = []
    tuned(scoring=lambda model, X, y: seen.append(model) or 0.0).fit(X, Y)
    found = [(model.alpha, model.alpha_, model.coef_.any()) for model in seen]
    assert found == 2 * [(3.0, 3.0, False), (0.03, 0.03, True)]


def test_counts_repeat_the_rows_for_an_estimator_without_weights():
    counts = np.arange(48) % 3
    model = tuned(RankLasso()).fit(X, Y, counts)
    repeated = RankLasso(model.alpha_).fit(X.repeat(counts, axis=0), Y.repeat(counts))
    assert_allclose(model.coef_, repeated.coef_)
    bagged = BaggingRegressor(tuned(RankLasso()), n_estimators=2, random_state=0)
    assert bagged.fit(X, Y).score(X, Y) > 0.8
    with pytest.raises(ValueError, match="whole numbers"):
        model.fit(X, Y, counts / 2)


def test_groups_and_weights_are_routed():
    weights = 1.0 + np.arange(48) % 3
    wanted = tuned(cv=GroupKFold(2)).fit(X, Y, weights, GROUPS).losses_
    with sklearn.config_context(enable_metadata_routing=True):
        model = tuned(cv=GroupKFold(2))
        assert cross_val_score(model, X, Y, cv=2, params={"groups": GROUPS}).min() > 0.8
        model.set_fit_request(sample_weight=True)
        make_pipeline(model).fit(X, Y, groups=GROUPS, sample_weight=weights)
    assert_allclose(model.losses_, wanted)
