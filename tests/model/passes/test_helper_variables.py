"""Helper variables that are substituted away keep the values and the duals that Clarabel gives."""

import copy
import warnings

import cvxpy
import numpy as np
import pytest

import iadmm_model as im

N = 40
_rng = np.random.default_rng(0)
A, B = _rng.standard_normal((2, N, N))
b, y = _rng.standard_normal((2, N))
c = _rng.uniform(0.5, 1.5, N)
MASK = 1.0 * (np.arange(N) % 3 > 0)


def _variables(cp, count, **attributes):
    return [cp.Variable(N, **attributes) for _ in range(count)]


def residual(cp, x):
    (r,) = _variables(cp, 1)
    return cp.sum(cp.huber(r)) + c @ r / 4, [A @ x - 2 * r == b]


def residual_in_two_terms(cp, x):
    (r,) = _variables(cp, 1)
    return cp.norm1(r) + cp.sum_squares(r), [r == A @ x - b]


def copy_in_the_ridge(cp, x):
    (r,) = _variables(cp, 1)
    return cp.sum_squares(cp.multiply(c, r) - 1), [3 * r == x - b, A @ x <= 1]


def copy_with_a_kink_and_bounds(cp, x):
    (r,) = _variables(cp, 1)
    return c @ cp.abs(r), [r == -2 * x, x <= 0.3, x >= -0.2]


def copy_in_a_norm(cp, x):
    (r,) = _variables(cp, 1)
    return cp.norm(r) + cp.norm1(x) / 4, [x == r]


def masked_copy(cp, x):
    (r,) = _variables(cp, 1)
    return cp.sum(cp.logistic(r)), [r == cp.multiply(MASK, x) + b]


def slack(cp, x):
    (s,) = _variables(cp, 1, nonneg=True)
    return c @ s, [A @ x + s == b]


def bounded_output(cp, x):
    (z,) = _variables(cp, 1)
    return 0, [z == A @ x, z <= 1, z >= -2, cp.sum(z) <= -9]


def only_reported(cp, x):
    z, u = _variables(cp, 2)
    return cp.sum_squares(u - 1), [z == A @ x + B @ u]


def absolute_value(cp, x):
    (t,) = _variables(cp, 1)
    return c @ t, [A @ x - b <= t, 2 * (b - A @ x) <= 2 * t]


def absolute_value_of_the_variables(cp, x):
    (t,) = _variables(cp, 1)
    return c @ t, [-t <= x, x <= t, x <= 0.2]


def interval(cp, x):
    (t,) = _variables(cp, 1)
    return cp.sum(t), [A @ x - b <= t, y - A @ x <= t]


def quantile(cp, x):
    (t,) = _variables(cp, 1)
    return cp.sum(t), [0.25 * (A @ x - b) <= t, -0.75 * (A @ x - b) <= t]


def hinge(cp, x):
    (t,) = _variables(cp, 1)
    return c @ t + cp.sum_squares(1 - A @ x) / 9, [A @ x >= 1 - t, t >= 0]


def capped_revenue(cp, x):
    (t,) = _variables(cp, 1)
    return -c @ t, [t <= A @ x, t <= b]


def split(cp, x):
    u, v = _variables(cp, 2)
    return c @ u + cp.sum(v) / 2, [A @ x + 2 * u - v / 2 == b, u >= 0, 3 * v >= 0]


def split_of_the_variables(cp, x):
    u, v = _variables(cp, 2, nonneg=True)
    return c @ (u + v), [x == b + u - v, cp.sum(x) == 1]


def difference(cp, x):
    u, v = _variables(cp, 2)
    cost = c @ u + 2 * cp.sum(v) + cp.sum_squares(A @ (u - v) + x) + b @ (u - v) / 9
    return cost, [2 * u >= 0, v >= 0, x + (u - v)[::-1] <= 1]


def residual_of_a_difference(cp, x):
    u, v, r = _variables(cp, 3)
    return cp.sum(u + v) + cp.sum_squares(r), [u >= 0, v >= 0, r == A @ (u - v) + x - b]


def entropy_of_rows(cp, x):
    (t,) = _variables(cp, 1)
    return -c @ t, [t <= cp.entr(abs(A) @ x / N + 1)]


def surplus(cp, x):
    u, v = _variables(cp, 2)
    return c @ u, [A @ x + u - v == 1, u >= 0, v >= 0]


def norm_of_a_residual(cp, x):
    (r,), t = _variables(cp, 1), cp.Variable()
    return 3 * t + x[0], [cp.norm(r) + c @ r / 20 <= 2 * t + 1, r == A @ x - b]


def nonnegative_level(cp, x):
    t = cp.Variable()
    return t, [cp.sum_squares(A @ x - b) <= t, t >= 0]


def hinge_of_scores(cp, x):
    t, z = _variables(cp, 2)
    return cp.sum(t), [t >= 1 - z, t >= 0, z == A @ x]


def ordered(cp, x):
    (steps,) = [cp.Variable(N - 1)]
    return 0, [steps == x[1:] - x[:-1], steps >= 0]


SUBSTITUTED = [
    *(residual, residual_in_two_terms, copy_in_the_ridge, copy_with_a_kink_and_bounds),
    *(copy_in_a_norm, masked_copy, slack, bounded_output, only_reported, absolute_value),
    *(absolute_value_of_the_variables, interval, quantile, hinge, capped_revenue, split),
    *(split_of_the_variables, surplus, norm_of_a_residual, hinge_of_scores, ordered),
    *(nonnegative_level, difference, residual_of_a_difference, entropy_of_rows),
]


def budget(cp, x):
    (t,) = _variables(cp, 1)
    return c @ t, [cp.abs(x) <= t, cp.sum(t) >= 30]


def reward_for_some(cp, x):
    (t,) = _variables(cp, 1, bounds=[-9, 9])
    return b @ t, [A @ x <= t]


def one_side_of_a_difference(cp, x):
    u, v = _variables(cp, 2)
    return c @ (u + v) + cp.sum_squares(A @ (u - v) + x), [u >= 0, v >= 0, cp.sum(u) >= 60]


def unrelated_sides(cp, x):
    (t,) = _variables(cp, 1)
    return c @ t, [A @ x <= t, B @ x + 1 <= t]


def squared_slack(cp, x):
    (t,) = _variables(cp, 1)
    return cp.sum_squares(t) + cp.sum(t), [A @ x + b <= t]


def fixed_point(cp, x):
    (z,) = _variables(cp, 1)
    return cp.norm1(z), [z == B @ z / 20 + A @ x + b]


def mixed_again(cp, x):
    (z,) = _variables(cp, 1)
    return cp.norm1(B @ z), [z == A @ x + b]


KEPT = [
    budget,
    one_side_of_a_difference,
    reward_for_some,
    unrelated_sides,
    squared_slack,
    fixed_point,
    mixed_again,
]


def _problem(cp, model):
    x = cp.Variable(N)
    cost, rules = model(cp, x)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - y) + cost), rules)


def _close(ours, theirs, tolerance=2e-4):
    np.testing.assert_allclose(ours, np.reshape(theirs, np.shape(ours)), atol=tolerance, rtol=1e-4)


@pytest.mark.parametrize("model", SUBSTITUTED + KEPT)
def test_values_and_duals_are_those_of_the_model_as_written(model):
    ours, theirs = _problem(im, model), _problem(cvxpy, model)
    tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-12)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it may stop a little short of this tolerance
        expected = theirs.solve("CLARABEL", **tight)
    assert ours.solve(tol=1e-9) == pytest.approx(expected, rel=1e-7)
    assert ours.objective.value == pytest.approx(expected, rel=1e-7)
    by_age = [sorted(p.variables(), key=lambda x: x.id) for p in (ours, theirs)]
    for own, other in zip(*by_age, strict=True):
        _close(own.value, other.value)
    for own, other in zip(ours.constraints, theirs.constraints, strict=True):
        _close(own.dual_value, other.dual_value)
    assert ("stands for" in ours.explain().summary()) == (model in SUBSTITUTED)


def test_two_kinks_on_one_variable_share_its_subgradient():
    x, t = _variables(im, 2)
    rules = [-t <= x, x <= t]
    cost = im.sum_squares(x - y) + c @ t + im.sum(im.pos(x)) / 2
    im.Problem(im.Minimize(cost), rules).solve()
    below, above = (rule.dual_value for rule in rules)
    of_pos = -2 * (x.value - y) - (above - below)
    _close(below + above, c)
    _close(below * (t.value + x.value) + above * (t.value - x.value), np.zeros(N))
    _close(of_pos, np.clip(of_pos, 0.5 * (x.value > 0), 0.5 * (x.value >= 0)))


def test_a_helper_is_exactly_on_its_kinks_and_within_its_bounds_and_domain():
    x, z, s, p = _variables(im, 4)
    cost = im.sum_squares(x - y) + im.norm1(z) / 4 + im.sum(im.power(p, 1.5)) + im.sum(p)
    rules = [z == A @ x, s == B @ x, s <= 0.1, p == b + x]
    problem = im.Problem(im.Minimize(cost), rules)
    assert problem.solve() == pytest.approx(problem.objective.value, rel=1e-6)
    assert problem.explain().summary().count("stands for") == 3
    np.testing.assert_array_equal(z.value == 0, abs(A @ x.value) < 1e-6)
    assert (z.value == 0).any() and s.value.max() <= 0.1 and 0 <= p.value.min() < 1e-6


def test_a_level_is_finite_at_the_edge_of_its_domain():
    x, t = _variables(im, 2)
    cost = im.sum_squares(x - y) + im.sum(t) + 50 * im.sum(A @ x)
    problem = im.Problem(im.Minimize(cost), [im.power(A @ x, 1.5) <= t])
    assert problem.solve() == pytest.approx(problem.objective.value, rel=1e-5)
    _close(t.value, np.maximum(A @ x.value, 0) ** 1.5)


def _lasso(data, target, weight, helpers):
    x, r, t = _variables(im, 3)
    if not helpers:
        cost = im.sum_squares(data @ x - target) + weight * im.norm1(x)
        return im.Problem(im.Minimize(cost)), x, data @ x - target
    rules = [r == data @ x - target, -t <= x, x <= t]
    return im.Problem(im.Minimize(im.sum_squares(r) + weight * im.sum(t)), rules), x, r


def _parameters():
    return (
        im.Parameter((N, N), value=A),
        im.Parameter(N, value=b),
        im.Parameter(nonneg=True, value=3),
    )


def test_a_re_solve_follows_parameters_inside_a_definition():
    data, target, weight = _parameters()
    problem, x, r = _lasso(data, target, weight, True)
    for data.value, target.value, weight.value in ((A, b, 3), (A, y, 3), (B, y, 3), (B, y, 5)):
        plain, expected, _ = _lasso(data.value, target.value, weight.value, False)
        assert problem.solve(tol=1e-9) == pytest.approx(plain.solve(tol=1e-9))
        _close(x.value, expected.value)
        _close(r.value, data.value @ x.value - target.value, 1e-12)
    weight.value = 7  # the duals are still those of the last solve
    fit, below, above = (rule.dual_value for rule in problem.constraints)
    _close(fit, -2 * r.value)
    _close(below + above, np.full(N, 5.0))
    _close(below - above, 2 * B.T @ r.value)


def test_derivatives_and_covariances_reach_a_helper():
    found = []
    for helpers in (True, False):
        data, target, weight = _parameters()
        problem, x, r = _lasso(data, target, weight, helpers)
        problem.solve(tol=1e-9)
        covariance, weight.delta = problem.covariance(r), 1.0
        problem.solve(tol=1e-9, requires_grad=True)
        problem.derivative()
        found.append((covariance, r.delta if helpers else A @ x.delta))
    for ours, expected in zip(*found, strict=True):
        _close(ours, expected, 1e-6)


def test_a_batch_gives_the_helpers_their_values():
    _, target, weight = _parameters()
    problem, x, r = _lasso(A, target, weight, True)
    weights = np.linspace(1, 5, 20)
    found = problem.solve_many({weight: weights})
    _close(found[r], found[x] @ A.T - b, 1e-6)
    assert found.value[3] == pytest.approx(_lasso(A, b, weights[3], False)[0].solve())


def test_a_callback_a_history_and_a_copy_see_a_helper():
    problem, x, r = _lasso(A, b, 3.0, True)
    seen = []
    problem.solve(callback=lambda step: seen.append(step.value(r) - (A @ step.value(x) - b)))
    _close(seen, np.zeros((len(seen), N)), 1e-12)
    _close(problem.solver_stats.history[-1].value(r), r.value, 1e-3)
    _close(copy.deepcopy(problem).constraints[0].dual_value, -2 * r.value)


def test_a_proof_of_infeasibility_names_the_equation():
    x, s = im.Variable(N, nonneg=True), im.Variable(N)
    rules = [s == abs(A) @ x + 1, s <= 0]
    problem = im.Problem(im.Minimize(im.sum_squares(x)), rules)
    with pytest.warns(im.StatusWarning, match=r"constraint 0 \("):
        problem.solve()
    assert (problem.status, s.value) == ("infeasible", None)
    _close(rules[0].dual_value, -rules[1].dual_value, 1e-9)


def test_an_infinite_side_is_a_missing_bound():
    x, t = _variables(im, 2)
    floor = np.where(MASK > 0, 0.0, -np.inf)
    problem = im.Problem(im.Minimize(im.sum_squares(x - y) + im.sum(t)), [x <= t, floor <= t])
    problem.solve(tol=1e-9)
    _close(x.value, np.where(MASK > 0, y - np.clip(y, 0, 0.5), y - 0.5))


def test_a_helper_that_is_an_integer_stays():
    x, n = im.Variable(N), im.Variable(N, integer=[(0,), (1,)])
    im.Problem(im.Minimize(im.sum_squares(x - 3 * y)), [n == 2 * x]).solve()
    _close(n.value[:2], np.round(6 * y[:2]))
