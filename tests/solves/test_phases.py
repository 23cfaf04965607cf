"""Each method by its name, on every family that it takes, and the account of what ran."""

import pickle
from itertools import islice

import cvxpy
import numpy as np
import pytest

import iadmm_model as im
from problems import repeated_models

rng = np.random.default_rng(0)
A, b, signs = rng.normal(size=(30, 12)), rng.normal(size=30), rng.choice([-1.0, 1.0], 30)
G, h = rng.normal(size=(20, 12)), rng.uniform(0.1, 1, 20)
EVERY = {"interior_point", "semismooth_newton", "projected_newton", "active_set"}
CURVED = {"interior_point", "semismooth_newton"}
SMOOTH = CURVED | {"projected_newton"}

FAMILIES = {
    "lasso": (EVERY, lambda cp, x: (cp.sum_squares(A @ x - b) + 3 * cp.norm1(x), [])),
    "nnls": (EVERY, lambda cp, x: (cp.sum_squares(A @ x - b), [x >= 0])),
    "zero sum": (
        EVERY,
        lambda cp, x: (cp.sum_squares(A @ x - b) + cp.norm1(x), [cp.sum(x) == 0]),
    ),
    "logistic": (
        SMOOTH,
        lambda cp, x: (cp.sum(cp.logistic((signs * A.T).T @ x)) + cp.norm1(x), []),
    ),
    "svm": (
        EVERY,
        lambda cp, x: (cp.sum(cp.pos(1 - (signs * A.T).T @ x)) + cp.sum_squares(x), []),
    ),
    "qp": (EVERY, lambda cp, x: (cp.quad_form(x, A.T @ A) + 10 * b @ A @ x, [G @ x <= h])),
    "lp": (EVERY, lambda cp, x: (b @ A @ x, [G @ x <= h, cp.abs(x) <= 1])),
    "socp": (SMOOTH, lambda cp, x: (b @ A @ x, [cp.norm(A @ x - b) <= 6 + x[0], G @ x <= h])),
    "entropy": (SMOOTH, lambda cp, x: (-cp.sum(cp.entr(x)), [cp.sum(x) == 1, G @ x <= h])),
    "power": (SMOOTH, lambda cp, x: (cp.norm(A @ x - b, 3), [G @ x <= h])),
    "sdp": (CURVED, lambda cp, x: (cp.lambda_max(A.T @ A + cp.diag(x)), [cp.sum(x) == 0])),
}


def model(cp, family):
    cost, constraints = FAMILIES[family][1](cp, cp.Variable(12))
    return cp.Problem(cp.Minimize(cost), constraints)


@pytest.mark.parametrize(
    ("family", "finish"),
    [(name, f) for name, (takers, _) in FAMILIES.items() for f in sorted(takers)],
)
def test_a_named_finish_takes_over_and_solves(family, finish):
    problem = model(im, family)
    problem.solve(finish=finish)
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(model(cvxpy, family).solve(solver="CLARABEL"), rel=1e-5)
    first, second = problem.solver_stats.phases[:2]
    assert (first.method, second.method) == (problem.solver_stats.solver_name.lower(), finish)


@pytest.mark.parametrize(
    ("family", "finish", "reason"),
    [("socp", "active_set", "piecewise"), ("sdp", "projected_newton", "matrix function")],
)
def test_a_finish_that_cannot_take_the_model_says_why(family, finish, reason):
    with pytest.raises(ValueError, match=reason):
        model(im, family).solve(finish=finish)


def test_an_unknown_finish_is_refused():
    with pytest.raises(ValueError, match="interior_point"):
        model(im, "lp").solve(finish="barrier")


@pytest.mark.parametrize("family", FAMILIES)
def test_the_phases_account_for_every_step(family):
    problem = model(im, family)
    problem.solve()
    stats = pickle.loads(pickle.dumps(problem)).solver_stats
    assert [step.method for step in stats.history] == [
        phase.method for phase in stats.phases for _ in range(phase.iterations)
    ]
    assert len(stats.history) == stats.num_iters + stats.newton_iters
    assert 0 < sum(phase.seconds for phase in stats.phases) <= stats.solve_time


@pytest.mark.parametrize("family", ["lasso", "nnls", "svm", "qp", "lp", "socp"])
def test_iadmm_or_pppm_finishes_a_small_model(family):
    problem = model(im, family)
    assert problem.solve() == pytest.approx(model(cvxpy, family).solve(solver="CLARABEL"), rel=1e-6)
    assert (problem.status, problem.solver_stats.newton_iters) == ("optimal", 0)


@pytest.mark.parametrize("sequence", [repeated_models.friction_cones, repeated_models.frontier])
def test_iadmm_or_pppm_finishes_warm_solves_with_cones(sequence):
    for ours, peer in islice(zip(sequence(im), sequence(cvxpy), strict=True), 8):
        assert ours.solve() == pytest.approx(peer.solve(solver="CLARABEL"), rel=2e-6)
        assert (ours.status, ours.solver_stats.newton_iters) == ("optimal", 0)
