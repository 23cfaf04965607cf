"""Small models with curved constraints or bad scales reach their optimum in few Newton steps."""

import cvxpy
import numpy as np
import pytest
import scipy.optimize
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression

import iadmm_model as im
from problems import idle_constraint
from problems.applied_models import FAMILIES


def reaches(problem, optimum, most_steps, accuracy=1e-5):
    problem.solve()
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(optimum, rel=accuracy)
    assert problem.solver_stats.newton_iters <= most_steps


@pytest.mark.parametrize("build", FAMILIES.values(), ids=FAMILIES)
def test_applied_models_agree_with_clarabel(build):
    ours, theirs = (build(cp, np.random.default_rng(7), 1) for cp in (im, cvxpy))
    reaches(ours, theirs.solve(solver="CLARABEL"), 40)


@pytest.mark.parametrize("base", idle_constraint.BASES.values(), ids=idle_constraint.BASES)
@pytest.mark.parametrize("kind", ["ball", "log-sum-exp"])
def test_an_idle_constraint_costs_few_steps(base, kind):
    plain = idle_constraint.model(cvxpy, base, idle_constraint.IDLE["none"])
    problem = idle_constraint.model(im, base, idle_constraint.IDLE[kind])
    reaches(problem, plain.solve(solver="CLARABEL"), 30)


def test_a_landing():
    """The value is Clarabel's and SCS's."""
    place, speed, thrust = im.Variable((36, 3)), im.Variable((36, 3)), im.Variable((35, 3))
    rules = [
        speed[1:] == speed[:-1] + thrust / 10 - np.tile([0, 0, 0.1], (35, 1)),
        place[1:] == place[:-1] + (speed[1:] + speed[:-1]) / 2,
        place[0] == np.array([50, 50, 100]),
        speed[0] == np.array([-8, 0, -8]),
        place[35] == 0,
        speed[35] == 0,
        im.norm(thrust, axis=1) <= 10,
        place[:, 2] >= 0.5 * im.norm(place[:, :2], axis=1),
    ]
    reaches(im.Problem(im.Minimize(im.sum(im.norm(thrust, axis=1))), rules), 152.4551, 40)


def test_a_huber_lasso_on_uncentred_data():
    """The value is Clarabel's and PIQP's."""
    rng = np.random.RandomState(0)
    A, x = 100 + rng.randn(20, 640), im.Variable(640)
    b = A[:, :4] @ rng.randn(4) + 0.01 * rng.randn(20)
    reaches(im.Problem(im.Minimize(im.sum(im.huber(A @ x - b)) + im.norm1(x))), 3.261255, 400)


def test_a_small_budget_of_exponentials():
    """By symmetry every entry is -20."""
    x = im.Variable(8)
    reaches(im.Problem(im.Maximize(im.sum(x)), [im.sum(im.exp(x)) <= 8 * np.exp(-20)]), -160, 40)


def test_a_minimax_of_squared_errors():
    """A filter for a fractional delay. Its error at the top frequency is 1/2 at best."""
    w, taps = np.linspace(0, np.pi, 300), im.Variable(20)
    errors = (part(np.outer(w, np.arange(20))) @ taps - part(8.25 * w) for part in (np.cos, np.sin))
    reaches(im.Problem(im.Minimize(im.max(sum(map(im.square, errors))))), 0.5, 40)


def test_parity_of_drawdowns():
    """An LP and one logarithmic constraint. The value is Clarabel's."""
    rng, days = np.random.RandomState(0), 500
    returns = 5e-4 + 0.012 * rng.randn(days, 1) + 0.015 * rng.randn(days, 20)
    w, fall, excess, level = (im.Variable(shape) for shape in (20, days + 1, days, ()))
    rules = [fall[1:] >= fall[:-1] - returns @ w, fall[1:] >= 0, fall[0] == 0]
    rules += [excess >= fall[1:] - level, excess >= 0, im.sum(im.log(w)) >= 0]
    reaches(im.Problem(im.Minimize(level + im.sum(excess) / (0.05 * days)), rules), 5.170008, 50)


def test_a_hinge_of_a_square():
    """The least value is e / (1 + e), at x = 1 / (1 + e)."""
    x, e = im.Variable(), 1e-5
    cost = (1 - e) * (im.pos(x**2 - 1) + im.pos((x - 1) ** 2)) + e * (x**2 + (x - 1) ** 2)
    reaches(im.Problem(im.Minimize(cost)), e / (1 + e), 60, accuracy=1e-4)


def test_an_unstable_plant_whose_states_grow_huge():
    """The value is that of bounded least squares in the inputs alone."""
    rng, steps = np.random.RandomState(106), 50
    A, B, start = np.eye(8) + 0.2 * rng.randn(8, 8), rng.randn(8, 2), 5 * rng.randn(8)
    powers = [np.linalg.matrix_power(A, k) for k in range(steps + 1)]
    G = np.block([[powers[abs(t - s)] @ B * (s <= t) for s in range(steps)] for t in range(steps)])
    drift = np.append(np.vstack(powers[1:]) @ start, np.zeros(2 * steps))
    G = np.vstack((G, np.eye(2 * steps)))
    fit = scipy.optimize.lsq_linear(G, -drift, (-1, 1), method="bvls", tol=1e-15, max_iter=5000)
    x, u = im.Variable((8, steps + 1)), im.Variable((2, steps))
    rules = [x[:, 0] == start, x[:, 1:] == A @ x[:, :-1] + B @ u, im.abs(u) <= 1]
    cost = im.sum_squares(x[:, 1:]) + im.sum_squares(u)
    reaches(im.Problem(im.Minimize(cost), rules), 2 * fit.cost, 150, accuracy=1e-4)


def test_multinomial_regression_takes_plain_newton_steps():
    X, labels = (part[:400] for part in load_digits(return_X_y=True))
    X, Y = X / 16, np.eye(10)[labels]
    peer = LogisticRegression(solver="newton-cg", tol=1e-10).fit(X, labels)
    optimum = 0.5 * (peer.coef_**2).sum() - (Y * peer.predict_log_proba(X)).sum()
    W, c = im.Variable((64, 10)), im.Variable((1, 10))
    loss = im.sum(im.log_sum_exp(X @ W + c, axis=1)) - im.sum(im.multiply(Y, X @ W + c))
    reaches(im.Problem(im.Minimize(loss + 0.5 * im.sum_squares(W))), optimum, 20)


@pytest.mark.parametrize("price", [1e10, 1e13, 1e15])
def test_a_huge_price_on_a_slack_that_stays_idle(price):
    rng = np.random.default_rng(108)
    A, counts = rng.uniform(0, 1, (10, 4)), rng.poisson(3, 10) + 0.5
    x, slack, z = im.Variable(4), im.Variable(nonneg=True), cvxpy.Variable(4, nonneg=True)
    optimum = cvxpy.Problem(cvxpy.Minimize(cvxpy.kl_div(counts, A @ z).sum())).solve("CLARABEL")
    cost = im.sum(im.kl_div(counts, A @ x)) + price * slack
    reaches(im.Problem(im.Minimize(cost), [x >= 0, x[0] <= 1000 + slack]), optimum, 200)


def test_a_large_weight_on_the_whole_objective_is_not_capped():
    rng = np.random.default_rng(208)
    A, counts = rng.uniform(0, 1, (10, 4)), rng.poisson(3, 10) + 0.5
    x, z = im.Variable(4), cvxpy.Variable(4, nonneg=True)
    optimum = cvxpy.Problem(cvxpy.Minimize(cvxpy.kl_div(counts, A @ z).sum())).solve("CLARABEL")
    cost = 6e5 * im.sum(im.kl_div(counts, A @ x))
    reaches(im.Problem(im.Minimize(cost), [x >= 0, x <= 1e10]), 6e5 * optimum, 200)


def test_a_conflict_inside_a_huge_ball():
    """Two unit balls are 0.01 apart."""
    x = im.Variable(4)
    rules = [im.norm(x) <= 1e12, im.norm(x - 1) <= 1, im.norm(x - 2.005) <= 1]
    problem = im.Problem(im.Minimize(x[0]), rules)
    with pytest.warns(UserWarning, match="infeasible"):
        problem.solve(max_iter=400)


@pytest.mark.parametrize("atom", ["inv_pos", "exp", "square", "logistic"])
def test_a_far_bound_beside_a_curved_cost_has_no_price(atom):
    rng, x = np.random.default_rng(7), im.Variable(400)
    A = rng.random((133, 400)) * (rng.random((133, 400)) < 0.02)
    rules = [A @ x == A @ rng.random(400), x >= 0, x <= 1000]
    value = im.Problem(im.Minimize(rng.integers(1, 9, 400) @ getattr(im, atom)(x)), rules).solve()
    slack = rules[1].dual_value @ x.value + rules[2].dual_value @ (1000 - x.value)
    assert slack <= 1e-6 * value
