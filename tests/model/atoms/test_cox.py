"""`cox_loss` against the partial likelihood as a sum of `log_sum_exp`, solved by Clarabel."""

import warnings

import cvxpy
import numpy as np
import pytest
from scipy.special import logsumexp

import iadmm_model as im
from iadmm_backends.functions import cox
from iadmm_backends.functions.conjugate import Conjugate
from iadmm_backends.functions.envelope import Envelope
from iadmm_backends.problem.point import derived_pair
from problems.random_expressions import spelled_out

RNG = np.random.default_rng(0)
X = RNG.standard_normal((40, 6)) + 1
TIME = np.round(RNG.exponential(np.exp(X[:, 1] - X[:, 0])), 1)  # with ties
EVENT = RNG.random(40) < 0.7


@pytest.mark.parametrize("spread, level", [(1, 0), (1000, 0), (1, 1e6)])
def test_the_value_for_scores_of_any_size(spread, level):
    scores = spread * X[:, 0]
    expected = sum(logsumexp(scores[TIME[i] <= TIME]) - scores[i] for i in np.flatnonzero(EVENT))
    assert im.cox_loss(scores + level, TIME, EVENT).value == pytest.approx(expected, rel=1e-9)


MODELS = {
    "plain": lambda cp, loss, w: (loss, []),
    "l1": lambda cp, loss, w: (loss + 2 * cp.norm1(w), []),
    "a group": lambda cp, loss, w: (loss + 3 * cp.norm2(w[2:]), []),
    "constrained": lambda cp, loss, w: (loss + cp.norm1(w), [cp.sum(w) == 1, X[:8] @ w >= 0]),
    "as a constraint": lambda cp, loss, w: (cp.norm1(w), [loss <= 70]),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_model(name):
    found = []
    for cp, cox_loss in ((im, im.cox_loss), (cvxpy, spelled_out(cvxpy)["cox_loss"])):
        w = cp.Variable(6)
        cost, constraints = MODELS[name](cp, cox_loss(X @ w, TIME, EVENT), w)
        problem = cp.Problem(cp.Minimize(cost), constraints)
        found.append(problem.solve(**{"solver": "CLARABEL"} if cp is cvxpy else {}))
        assert problem.status == "optimal"
    assert found[0] == pytest.approx(found[1], rel=2e-6)


def test_strata_and_events_that_change():
    w, event = im.Variable(6), im.Parameter(20)
    loss = im.cox_loss(X[:20] @ w, TIME[:20], event) + im.cox_loss(
        X[20:] @ w, TIME[20:], EVENT[20:]
    )
    problem, v = im.Problem(im.Minimize(loss + im.sum_squares(w))), cvxpy.Variable(6)
    theirs = spelled_out(cvxpy)["cox_loss"]
    for event.value in (EVENT[:20], np.zeros(20)):
        cost = theirs(X[:20] @ v, TIME[:20], event.value) + theirs(
            X[20:] @ v, TIME[20:], EVENT[20:]
        )
        expected = cvxpy.Problem(cvxpy.Minimize(cost + cvxpy.sum_squares(v))).solve("CLARABEL")
        assert problem.solve() == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ((X, TIME, EVENT), "a vector of scores"),
        ((X[:, 0], TIME[1:], EVENT), "40 scores, and time"),
        ((X[:, 0], TIME, 2.0 * EVENT), "each event must be 1"),
        ((X[:, 0], TIME * np.nan, EVENT), "NaN"),
        ((X[:, 0], im.Variable(40), EVENT), "must be a constant"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        im.cox_loss(*arguments)


@pytest.mark.parametrize(("share", "status"), [(0.9, "optimal"), (1.001, "unbounded")])
def test_a_linear_term_that_outweighs_the_loss_is_unbounded(share, status):
    w, scores = im.Variable(), X[:, 0]
    slope = sum(scores[TIME[i] <= TIME].max() - scores[i] for i in np.flatnonzero(EVENT))
    problem = im.Problem(im.Minimize(im.cox_loss(scores * w, TIME, EVENT) - share * slope * w))
    with warnings.catch_warnings(action="ignore"):
        problem.solve()
    assert problem.status == status


@pytest.fixture
def evaluations(monkeypatch):
    """An entry for each evaluation of the loss's gradient."""
    seen, expansion = [], cox.Cox._expansion
    monkeypatch.setattr(cox.Cox, "_expansion", lambda f, v: seen.append(1) or expansion(f, v))
    return seen


def random_times(rows):
    rng = np.random.default_rng(0)
    return rng.normal(size=(rows, 20)), rng.exponential(size=rows), rng.random(rows) < 0.7


@pytest.mark.parametrize("step", [1.0, 1e4, 1e9, 1e30])
def test_a_prox_takes_bounded_work(step, evaluations):
    X, time, event = random_times(2000)
    with np.errstate(all="ignore"):
        cox.Cox(1, time, event).prox(1e3 * X[:, 0], step)
    assert len(evaluations) < 400


def test_two_steps_on_a_loss_that_is_far_out_of_reach(evaluations):
    X, time, event = random_times(2000)
    w = im.Variable(20)
    problem = im.Problem(im.Minimize(im.norm1(w)), [im.cox_loss(X @ w, time, event) <= 10])
    with pytest.warns(im.StatusWarning):
        problem.solve(max_iter=2)
    assert problem.status == "user_limit"
    assert len(evaluations) < 10_000


def test_a_prox_that_gives_up_passes_for_no_subgradient(monkeypatch):
    X, time, event = random_times(50)
    f, v, claimed = cox.Cox(1, time, event), X[:, 0], X[:, 1]
    monkeypatch.setattr(cox, "MOST_EVALUATIONS", 1)
    witness, subgradient = derived_pair(f, v, claimed, search=False)
    assert subgradient == pytest.approx(f.derivatives(witness)[0], rel=1e-12)
    assert np.isnan(derived_pair(Conjugate(f), v, claimed, search=False).slope).all()
    assert np.isnan(Envelope(f, 0 * v, 1.0).compile().values_of(10 * v)).all()
