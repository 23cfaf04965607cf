"""Models on which small residuals, or an exact certificate, point to the wrong status."""

from itertools import combinations

import numpy as np
import pytest
from sklearn.datasets import load_svmlight_file

import iadmm_model as im
from iadmm_backends.functions.piecewise import box
from iadmm_backends.functions.separable import Separable
from iadmm_backends.operators.dense import Dense
from iadmm_backends.problem.checker import Checker
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.residual_scales import ResidualScales

pytestmark = pytest.mark.filterwarnings("ignore::iadmm_model.StatusWarning")
EPOCH = 1.7e9


def solved(objective, constraints=(), **options):
    problem = im.Problem(im.Minimize(objective), list(constraints))
    problem.solve(**options)
    return problem


def assert_optimum(problem, value, rel=1e-5):
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(value, rel=rel, abs=0)


@pytest.mark.parametrize("budget", [1e3, 1e6, 1e9, 1e12])
def test_nested_atoms_in_large_units(budget):
    bits, rate, end = budget * np.array([1.0, 2, 5]), im.Variable(3), im.Variable()
    seconds, link = im.multiply(bits, im.inv_pos(rate)), im.sum(rate) <= budget
    assert_optimum(solved(im.max(seconds), [link]), 8)
    assert_optimum(solved(end, [seconds <= end, link]), 8)
    assert_optimum(solved(im.norm(seconds), [link]), np.sum(bits ** (2 / 3)) ** 1.5 / budget)


@pytest.mark.parametrize("loss", [im.sum_squares, im.norm1, im.norm_inf])
@pytest.mark.parametrize("count", [61, 20_000])
@pytest.mark.parametrize(("degree", "span"), [(2, 60), (2, 1800), (3, 3600), (3, 86400)])
def test_polynomials_of_unix_times_claim_nothing(degree, span, count, loss):
    u = np.linspace(-1, 1, count)
    y = u**degree - u + 0.02 * np.cos(7.0 * np.arange(count))
    A = np.vander(EPOCH + span * u / 2, degree + 1)
    problem = solved(loss(A @ im.Variable(degree + 1) - y), max_iter=400)
    assert problem.status == "user_limit"


def test_a_band_round_a_cubic_of_unix_times_is_not_infeasible():
    u = np.linspace(-1, 1, 61)
    fit = np.vander(EPOCH + 3600 * u, 4) @ im.Variable(4)
    problem = solved(0, [im.abs(fit - u**3) <= 0.05])
    assert problem.status == "user_limit"
    assert "Centre this column" in problem.solver_stats.message


def test_columns_that_plainly_repeat_others_are_no_obstacle():
    rng = np.random.default_rng(0)
    start, length, y = rng.uniform(0, 1e5, 80), rng.uniform(0, 500, 80), rng.normal(size=80)
    dummies = np.eye(4)[rng.integers(4, size=80)]
    A = np.c_[np.ones(80), dummies, EPOCH + start, EPOCH + start + length, 1e3 * (EPOCH + start)]
    best = np.linalg.lstsq(np.c_[dummies, start, length], y)[1][0]
    assert_optimum(solved(im.sum_squares(A @ im.Variable(8) - y)), best)


def lyapunov(A, discrete=False):
    P = im.Variable(A.shape, symmetric=True)
    return [P >> np.eye(len(A)), (A.T @ P @ A - P if discrete else A.T @ P + P @ A) << 0]


def weak_conflicts():
    x, y, X = im.Variable(), im.Variable(), im.Variable((2, 2), PSD=True)
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    yield "double integrator", lyapunov(np.eye(2, k=1))
    yield "turned integrator", lyapunov(turn @ np.eye(2, k=1) @ turn.T)
    yield "triple integrator", lyapunov(np.eye(3, k=1))
    yield "Jordan block", lyapunov(np.eye(2) + np.eye(2, k=1), discrete=True)
    yield "zero corner", [X[0, 0] == 0, X[0, 1] == 1]
    yield "correlation of two", [X[0, 0] <= 1e-8, X[1, 1] <= 1e8, X[0, 1] == 2]
    yield "hyperbola", [im.norm(im.hstack([x, 1])) <= x]
    yield "exp", [im.exp(x) <= 0]
    yield "exp under a variable", [im.exp(x) <= y, y <= 0]
    yield "exp under a difference", [im.exp(x) + 1 <= y, y <= 1]
    yield "exponential cone", [im.ExpCone(x, 1, y), y <= 0]
    yield "logistic", [im.logistic(x) <= 0]
    yield "log_sum_exp", [im.log_sum_exp(im.hstack([x, 0])) <= x]
    yield "inv_pos", [im.inv_pos(x) <= 0]
    yield "steep power", [im.power(x, -4) <= 0]
    yield "geo_mean", [im.geo_mean(im.hstack([x, y])) >= 1, y <= 0]


@pytest.mark.parametrize("name", dict(weak_conflicts()))
@pytest.mark.parametrize("slope", [0, 1, -1])
def test_a_conflict_without_a_margin_is_never_taken_for_feasible(name, slope):
    constraints = dict(weak_conflicts())[name]
    cost = slope * im.sum(constraints[0].variables()[0])
    assert solved(cost, constraints, max_iter=1500).status in ("infeasible", "user_limit")


def test_a_cone_that_is_a_ray_gives_no_lower_value():
    x = im.Variable(2)
    problem = solved(2 + x[1], [im.norm(x) <= x[0], x[1] >= -1])
    assert problem.status == "user_limit" or problem.value == pytest.approx(2, abs=1e-2)


def test_thin_and_far_sets_that_have_points_are_solved():
    x, X = im.Variable(), im.Variable((2, 2), PSD=True)
    assert_optimum(solved(-x, [im.exp(x) <= 1e-12]), -np.log(1e-12))
    assert_optimum(solved(x, [im.norm(im.hstack([x, 1])) <= x + 1e-4]), 0.5e4 - 0.5e-4, 1e-4)
    assert_optimum(solved(X[1, 1], [X[0, 0] <= 1e-6, X[0, 1] == 1]), 1e6)
    assert_optimum(solved(X[1, 1], [X[0, 0] == 0, X[1, 1] >= 1]), 1)
    assert solved(0, lyapunov(np.eye(2, k=1) - 0.01 * np.eye(2))).status == "optimal"
    assert solved(x, [im.exp(x) <= 1e-9]).status == "unbounded"


@pytest.mark.parametrize("size", [1e4, 1e6, 1e9, 1e13])
def test_the_gap_is_that_of_the_whole_objective(size):
    a, x, y = np.random.default_rng(0).uniform(1, 2, 300), im.Variable(300), im.Variable(300)
    cost, gain = a.sum() - 0.5 * np.linalg.norm(a), a @ np.log(300 * a / a.sum()) + a.sum()
    net = size / cost * a @ x - (size - 1) / gain * a @ y
    problem = solved(net, [im.norm(x - 1) <= 0.5, im.sum(im.exp(y - 1)) <= 300])
    if size <= 1e6 or problem.status != "user_limit":
        assert_optimum(problem, 1, 1e-4)


def test_tiny_optima_have_their_own_digits():
    x, y = im.Variable(4), im.Variable()
    assert_optimum(solved(im.quad_over_lin(x, y), [im.sum(x) == 2, y <= 1e10]), 1e-10)
    assert_optimum(solved(im.sum(im.exp(x)), [im.sum(x) >= -152]), 4 * np.exp(-38), 1e-4)
    assert_optimum(solved(im.sum(im.logistic(x)), [im.sum(x) >= -152]), 4 * np.exp(-38), 1e-4)
    assert_optimum(solved(im.max(im.exp(x)), [im.sum(x) >= -152]), np.exp(-38), 1e-4)
    assert_optimum(solved(im.sum(im.power(x, -3)), [im.sum(x) <= 4e6]), 4e-18, 1e-4)


def test_units_that_only_the_solution_shows():
    S, X = 1e-12 * np.array([[2.0, 1, 0], [1, 2, 1], [0, 1, 2]]), im.Variable((3, 3), PSD=True)
    assert_optimum(solved(im.trace(S @ X) - im.log_det(X)), np.linalg.slogdet(S)[1] + 3)
    x = im.Variable(3)
    for budget in (1e-8, 1e-11):
        problem = solved(im.sum(x), [im.sum(im.logistic(-x)) <= budget])
        assert_optimum(problem, -3 * np.log(np.expm1(budget / 3)))


def test_data_whose_squares_overflow_is_refused():
    x = im.Variable(2)
    with pytest.raises(ValueError, match="larger units"):
        solved(im.norm(x), [im.sum(x) == 1e200])
    assert_optimum(solved(im.norm(x), [im.sum(x) == 1e100, x <= 1e300]), 1e100 / 2**0.5)


def survey(digits):
    rng, n, people = np.random.default_rng(1), 1000, 6.7e7
    H = np.hstack([np.eye(k)[rng.integers(k, size=n)] for k in (3, 7, 12)])
    return H, people * np.round(H.T @ rng.dirichlet(np.full(n, 50.0)), digits), people / n


@pytest.mark.parametrize("finish", [True, False])
def test_equations_that_agree_to_their_rounding_are_reconciled(finish):
    H, totals, even = survey(10)
    move = np.linalg.lstsq(H.T, totals - H.sum(0) * even, rcond=1e-9)[0]
    w, given = im.Variable(len(H), nonneg=True), im.Parameter(totals.size, value=totals)
    problem = solved(im.sum_squares(w - even), [H.T @ w == given], finish=finish)
    for _ in range(8):
        assert_optimum(problem, move @ move)
        problem.solve(finish=finish)
    given.value = survey(5)[1]
    problem.solve(finish=finish)
    assert problem.status == "infeasible"


def test_a_transport_whose_totals_differ_in_the_tenth_digit():
    X, cost = im.Variable((2, 2), nonneg=True), np.array([[1.0, 3], [2, 1]])
    rules = [im.sum(X, axis=1) == [3e8, 4e8], im.sum(X, axis=0) == [2e8, 5e8 + 0.01]]
    assert_optimum(solved(im.sum(im.multiply(cost, X)), rules), 9e8)


@pytest.mark.parametrize(("loss", "best"), [("raking", 1458350.842), ("squares", 58192758.162)])
def test_survey_weights_for_a_nation(data_dir, loss, best):
    """Adult's rows, drawn with a bias. The values are from Newton on the dual, and OSQP."""
    X, y = load_svmlight_file(str(data_dir / "classification" / "a9a"))
    rows = np.flatnonzero(np.random.default_rng(0).random(len(y)) < np.where(y > 0, 0.8, 0.55))
    X = X[:, np.flatnonzero(np.asarray(X.sum(0)).ravel() > 200)]
    means, X = np.asarray(X.mean(0)).ravel(), X[rows[:20_000]]
    w, people = (
        im.Variable(X.shape[0], nonneg=loss == "squares"),
        2.5e8 if loss == "raking" else 1e7,
    )
    even = people / X.shape[0]
    cost = im.sum(im.kl_div(w, even)) if loss == "raking" else im.sum_squares(w - even)
    assert_optimum(solved(cost, [X.T @ w == people * means, im.sum(w) == people]), best)


@pytest.mark.parametrize("seed", [2, 14])
def test_multipliers_that_have_run_away_prove_no_node(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(6, 8)), 1e5 * rng.normal(size=6)
    x, z = im.Variable(8), im.Variable(8, boolean=True)
    loss = im.quad_form(x, X.T @ X) - 2 * (y @ X) @ x + y @ y
    best = min(np.linalg.lstsq(X[:, list(own)], y)[1][0] for own in combinations(range(8), 3))
    assert_optimum(solved(loss, [im.abs(x) <= 1e7 * z, im.sum(z) <= 3]), best)


@pytest.mark.parametrize("size", [1e12, 1e30, 1e70])
def test_multipliers_that_cancel_hide_no_slope(size):
    """`min -x[0] + x[1]` on a repeated equation `x[0] + x[1] == 0` is unbounded."""
    none, ones = np.zeros(2), np.ones(2)
    h = Separable.of(box(2, none, none))
    problem = Composite(
        None, none, none, np.array([-1.0, 1]), Separable(2), Dense(np.ones((2, 2))), none, h
    )
    check = Checker(problem, ResidualScales(1.0, none, ones, ones, 1.0), 1e-6)
    assert check(Point(none, none, none, np.array([size, -size]))).error > 1e-6


def test_a_constant_that_cancels_the_objective_is_named():
    rng = np.random.default_rng(0)
    X, x, truth = rng.normal(size=(100, 8)), im.Variable(8), 1e5 * rng.random(8)
    y = X @ truth
    problem = solved(im.quad_form(x, X.T @ X) - 2 * (y @ X) @ x + y @ y, [x >= 0])
    assert problem.status == "user_limit" and "constant cancels" in problem.solver_stats.message
    assert x.value == pytest.approx(truth, rel=1e-9)


@pytest.mark.parametrize("n", [2, 28, 80])
def test_units_that_are_off_add_nothing_to_a_perspective(n):
    """The optimum is that of the dual, in the one price of the demand."""
    fixed = 10.0 + np.arange(n) % 7
    xs, ts = [im.Variable() for _ in fixed], [im.Variable(bounds=(0, 1)) for _ in fixed]
    units = zip(xs, ts, fixed, strict=True)
    problem = solved(sum(im.perspective(x**2 + 5 * x + c, t) for x, t, c in units), [sum(xs) == n])
    prices = np.append(np.linspace(10, 15, 5001), 5 + 2 * np.sqrt(fixed))
    profits = np.maximum((prices[:, None] - 5) ** 2 / 4 - fixed, 0).sum(axis=1)
    assert_optimum(problem, (n * prices - profits).max())
    assert problem.objective.value == pytest.approx(problem.value, rel=1e-5)
