"""Limits, callbacks, seeds and reports of branch and bound, and what it may never prune."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import iadmm_model as im
from iadmm_backends.driver.solver import Solver
from iadmm_model.integers import branching

rng = np.random.default_rng(3)
A = rng.standard_normal((12, 10)) + rng.standard_normal((12, 1))
B = A @ rng.random(10)
CHOICES = np.array(list(itertools.product((0.0, 1.0), repeat=10)))
COSTS = ((CHOICES @ A.T - B) ** 2).sum(axis=1)
BEST, OPTIMUM = CHOICES[COSTS.argmin()], COSTS.min()


@pytest.fixture
def z():
    return im.Variable(10, name="z", boolean=True)


@pytest.fixture
def problem(z):
    return im.Problem(im.Minimize(im.sum_squares(A @ z - B)))


def assert_brackets(problem, z):
    assert problem.status == "user_limit"
    assert problem.solver_stats.bound <= OPTIMUM <= problem.value * (1 + 1e-12)
    assert problem.value == pytest.approx(np.sum((A @ z.value - B) ** 2))
    assert set(z.value) <= {0, 1}


def test_a_limit_gives_the_incumbent_and_a_bound(problem, z):
    with pytest.warns(im.LimitWarning, match="max_iter=3 nodes"):
        problem.solve(max_iter=3)
    assert_brackets(problem, z)
    assert problem.solver_stats.nodes == 3 and problem.solver_stats.gap > 1e-6
    assert problem.solve() == pytest.approx(OPTIMUM)


@pytest.mark.parametrize("loss", [im.sum_squares, im.norm1])
def test_a_limit_before_any_point(loss, z):
    problem = im.Problem(im.Maximize(-loss(A @ z - B)), [A[0] @ z >= 1])
    with pytest.warns(im.LimitWarning, match="no integer point"):
        assert problem.solve(time_limit=1e-9) == -np.inf
    assert (problem.status, z.value) == ("user_limit", None)


def test_a_seed_is_the_first_incumbent(problem, z):
    z.value = BEST
    with pytest.warns(im.LimitWarning):
        assert problem.solve(time_limit=1e-9) == pytest.approx(OPTIMUM)
    with pytest.warns(im.LimitWarning):
        assert problem.solve(time_limit=1e-9, warm_start=False) > 1.01 * OPTIMUM


def test_a_seed_of_other_variables_is_completed():
    x, seen = im.Variable(10, value=3 * BEST), []
    problem = im.Problem(im.Minimize(im.sum_squares(A @ x / 3 - B)), [im.FiniteSet(x, [0, 3])])
    problem.solve(callback=lambda step: seen.append(step.objective))
    assert seen[0] == pytest.approx(OPTIMUM)


@pytest.mark.parametrize("loss", [im.sum_squares, im.norm1])
def test_a_callback_sees_each_node(loss, z):
    problem, steps = im.Problem(im.Maximize(-loss(A @ z - B))), []
    problem.solve(callback=steps.append)
    assert {step.kind for step in steps} == {"node"} and problem.status == "optimal"
    assert (np.diff([step.bound for step in steps]) <= 1e-9).all()
    assert all(step.objective <= problem.value + 1e-9 <= step.bound + 2e-9 for step in steps)
    assert_array_equal(steps[-1].value(z), z.value)


def test_a_callback_stops_the_search(problem, z):
    with pytest.warns(im.LimitWarning, match="callback"):
        problem.solve(callback=lambda step: step.iteration >= 2)
    assert_brackets(problem, z)


def test_an_interrupt_keeps_the_incumbent(problem, z):
    def interrupt(step):
        if step.iteration >= 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        problem.solve(callback=interrupt)
    assert_brackets(problem, z)
    assert problem.solve() == pytest.approx(OPTIMUM)


def test_a_node_that_does_not_solve_is_never_pruned(problem, monkeypatch):
    solve, calls = Solver.solve, itertools.count()

    def unreliable(self, *args):
        found = solve(self, *args)
        return replace(found, status="user_limit", objective=1e9) if next(calls) % 3 else found

    monkeypatch.setattr(Solver, "solve", unreliable)
    assert problem.solve() == pytest.approx(OPTIMUM) and problem.status == "optimal"


def test_a_leaf_that_does_not_solve_leaves_no_proof(monkeypatch):
    solve, x, n = Solver.solve, im.Variable(2), im.Variable(boolean=True)
    monkeypatch.setattr(Solver, "solve", lambda *args: replace(solve(*args), status="user_limit"))
    problem = im.Problem(im.Minimize(im.sum_squares(x - n)), [im.sum(x) >= 3])
    with pytest.warns(im.LimitWarning, match="did not solve"):
        problem.solve()
    assert problem.status == "user_limit"


def test_a_full_queue_turns_to_depth_first(problem, monkeypatch):
    monkeypatch.setattr(branching, "_QUEUE_BYTES", 1)
    sizes = []
    assert problem.solve(callback=lambda s: sizes.append(s.open_nodes)) == pytest.approx(OPTIMUM)
    assert max(sizes) <= 11


def test_verbose_and_explain(problem, z, capsys):
    problem.solve(verbose=True)
    printed = capsys.readouterr().out
    assert all(
        word in printed for word in ("nodes", "incumbent", "bound", "gap", "Result: optimal")
    )
    account = problem.explain()
    assert "Branch and bound" in str(account) and "Branch and bound" in account.latex()
    assert "milp" in str(im.Problem(im.Minimize(im.norm1(A @ z - B))).explain())
    with pytest.raises(im.UnsupportedError, match="integers"):
        account.code()


def test_there_are_no_duals_and_no_derivatives(z):
    target, x = im.Parameter(10, value=np.linspace(0, 1, 10)), im.Variable(10)
    rule, norm = x <= z, im.norm1(x)
    cost = im.sum_squares(x - target) + 0.1 * norm + 0.3 * im.sum(z)
    problem = im.Problem(im.Minimize(cost), [rule])
    problem.solve()
    assert rule.dual_value is None
    assert_array_equal(problem.support(norm), (target.value - 0.05) ** 2 > 0.3)
    with pytest.raises(im.UnsupportedError, match="no derivatives"):
        problem.solve(requires_grad=True)
    with pytest.raises(im.UnsupportedError, match="integers"):
        problem.covariance(x)


@pytest.mark.parametrize(
    "keywords",
    [{"method": "pppm"}, {"finish": False}, {"finish": "interior_point"}, {"tol": 1e-9}],
)
def test_the_keywords_of_a_convex_solve(problem, keywords):
    assert problem.solve(**keywords) == pytest.approx(OPTIMUM) and problem.status == "optimal"
