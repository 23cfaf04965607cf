"""`route=` and `restarts=`, and the splits that `explain()` says were weighed."""

import cvxpy as cp
import numpy as np
import pytest

import iadmm_model as im
from iadmm_model.cvxpy import explain

rng = np.random.default_rng(0)
A, d = rng.standard_normal((30, 8)) + 1, rng.standard_normal(30)
ALONE = {"finish": False, "working_set": False}
SMOOTH = {
    "tall": lambda m, x: m.sum_squares(A @ x - d) + m.norm1(x),
    "wide": lambda m, x: m.sum_squares(A[:5] @ x - d[:5]) + m.norm1(x),
    "ridge": lambda m, x: m.sum_squares(A @ x - d) + m.sum_squares(x),
    "net": lambda m, x: m.sum(m.huber(A @ x - d)) + m.norm1(x) + m.sum_squares(x),
    "logistic": lambda m, x: m.sum(m.logistic(A @ x - d)) + m.sum_squares(x),
}


def built(module, objective):
    return module.Problem(module.Minimize(objective(module, module.Variable(8))))


@pytest.mark.parametrize("keywords", [{}, ALONE], ids=["default", "alone"])
@pytest.mark.parametrize("name", SMOOTH)
def test_each_route_runs_and_finds_the_optimum(name, keywords):
    problem, optimum = built(im, SMOOTH[name]), built(cp, SMOOTH[name]).solve("CLARABEL")
    for route in ("primal", "dual", "primal"):
        account = problem.explain(route=route, **keywords)
        assert account.route == route
        assert problem.solve(route=route, **keywords) == pytest.approx(optimum, rel=1e-5)
        assert problem.status == "optimal"
        if keywords:
            assert problem.solver_stats.history[-1].z.size == account.V.size


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (lambda x: (im.norm1(A @ x - d), []), "no Lipschitz gradient"),
        (lambda x: (im.sum_squares(A @ x - d), [A @ x <= 1]), "constrained"),
        (lambda x: (im.quad_form(x, A.T @ A) + im.norm1(x), []), "quadratic form"),
        (lambda x: (im.sum_squares(x - 1) + im.norm1(x), []), "no loss"),
    ],
)
def test_a_missing_dual_is_an_error_that_changes_nothing(model, cause):
    x = im.Variable(8)
    objective, constraints = model(x)
    problem = im.Problem(im.Minimize(objective), constraints)
    for call in (problem.solve, problem.explain):
        with pytest.raises(ValueError, match=f'route="dual" does not apply.*{cause}'):
            call(route="dual")
    assert x.value is None and problem.status is None
    problem.solve(route="primal")
    assert problem.status == "optimal"


@pytest.mark.parametrize(
    "keywords", [{"route": "both"}, {"route": "dual", "method": "pppm"}, {"restarts": "no"}]
)
def test_bad_choices_are_named(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        built(im, SMOOTH["tall"]).solve(**keywords)


def test_the_dual_route_still_proves_a_model_unbounded():
    x = im.Variable(8, nonneg=True)
    problem = im.Problem(im.Minimize(im.sum_squares(A[:, :7] @ x[:7] + x[7] - x[0]) - im.sum(x)))
    wide = im.Problem(im.Minimize(im.sum_squares(im.diff(x)) - im.sum(x)))
    with pytest.warns(im.StatusWarning):
        wide.solve(route="dual")
    problem.solve(route="dual")
    assert (wide.status, problem.status) == ("unbounded", "optimal")


def test_explain_lists_the_three_splits_that_lost():
    account = built(im, SMOOTH["tall"]).explain()
    assert "not strongly convex" in account.lost["IADMM on the primal"]
    assert "applies" in account.lost["PPPM on the primal"]
    account = built(im, SMOOTH["wide"]).explain(route="primal")
    assert account.method == "PPPM" and "not smooth" not in account.reason
    assert "asked for" in account.lost["IADMM on the dual"]
    assert "fewer squares" in account.lost["The same, squares in g"]
    assert len(account.lost) == 3 and all(name in str(account) for name in account.lost)


def test_an_image_lists_its_rivals_and_forgoes_restarts():
    U = im.Variable((40, 40))
    problem = im.Problem(im.Minimize(im.sum_squares(U - rng.random((40, 40))) + im.tv(U)))
    assert "exact z-step" in problem.explain().lost["IADMM on the primal"]
    with pytest.warns(im.LimitWarning):
        problem.solve(restarts=False, max_iter=12, **ALONE)
    steps = problem.solver_stats.history[1:]
    assert len(steps) == 11 and all(s.interval[0] <= s.beta <= s.interval[1] for s in steps)


def test_the_bridge_takes_a_route():
    problem = built(cp, SMOOTH["ridge"])
    assert (explain(problem).route, explain(problem, route="dual").route) == ("primal", "dual")
    value = problem.solve(method="iadmm", route="dual", restarts=False)
    assert value == pytest.approx(problem.solve("CLARABEL"), rel=1e-5)


@pytest.mark.parametrize("finish", [False, True])
@pytest.mark.parametrize("name", ["tall", "ridge", "net"])
def test_without_restarts_the_penalty_keeps_to_its_interval(name, finish):
    problem = built(im, SMOOTH[name])
    keywords = {"beta0": 1e4, "finish": finish, "warm_start": False}
    problem.solve(**keywords)
    assert finish or any(step.event == "restart" for step in problem.solver_stats.history)
    problem.solve(restarts=False, **keywords)
    steps = [step for step in problem.solver_stats.history if step.kind == "iadmm"]
    assert problem.status == "optimal" and steps[-1].beta < 1e4
    assert all(step.interval[0] <= step.beta <= step.interval[1] for step in steps[1:])
    assert "jump" not in str(problem.explain(restarts=False, finish=finish))
