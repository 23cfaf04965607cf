"""A generous curved constraint is first left out, and still holds where it turns out active."""

import numpy as np
import pytest

import iadmm_model as im
from iadmm_backends.presolve.idle_constraints import IdleConstraints

LIMITS = {"ball": lambda x: im.norm(x) <= 1000, "log-sum-exp": lambda x: im.log_sum_exp(x) <= 100}


@pytest.mark.parametrize("name", LIMITS)
def test_an_idle_constraint_leaves_the_vertex_and_has_no_multiplier(name):
    rng, x = np.random.default_rng(0), im.Variable(8)
    A, vertex, prices = rng.normal(size=(8, 8)), 0.1 * rng.normal(size=8), rng.uniform(1, 2, 8)
    rules = [A @ x <= A @ vertex, LIMITS[name](x)]
    problem = im.Problem(im.Maximize(prices @ A @ x), rules)
    problem.solve()
    assert problem.status == "optimal"
    assert x.value == pytest.approx(vertex, abs=1e-6)
    assert rules[0].dual_value == pytest.approx(prices, abs=1e-5)
    assert rules[1].dual_value == 0


@pytest.mark.parametrize("bounded", [False, True])
def test_a_wrong_guess_does_not_change_the_answer(bounded, monkeypatch):
    guesses, reduce = [], IdleConstraints.reduce
    monkeypatch.setattr(IdleConstraints, "reduce", lambda *a: guesses.append(1) or reduce(*a))
    x = im.Variable(3)
    rules = [im.norm(x) <= 1000, x[0] + x[1] == 1, x[0] - x[1] == 1] + [x[2] <= 1e5] * bounded
    problem = im.Problem(im.Maximize(x[2]), rules)
    problem.solve()
    assert guesses and problem.status == "optimal"
    assert problem.value == pytest.approx(np.sqrt(1000**2 - 1))


@pytest.mark.parametrize("radius", [1000, 0.8])
def test_the_bounds_that_a_ball_has_joined_stay(radius):
    x = im.Variable(3, nonneg=True)
    problem = im.Problem(im.Minimize(x[0] - x[1]), [im.sum(x) == 1, im.norm(x) <= radius])
    problem.solve()
    assert problem.status == "optimal"
    best = min(1, 0.5 + np.sqrt(radius**2 / 2 - 0.25))
    assert x.value == pytest.approx([0, best, 1 - best], abs=1e-4)
