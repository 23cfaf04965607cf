"""A model with a known answer keeps it when shifted, mixed, chained, nested or beside a 1e15."""

import re

import numpy as np
import pytest
from scipy.optimize import linprog
from sklearn.datasets import load_digits

import iadmm_model as im
from problems import hard_models

each_family = pytest.mark.parametrize("family", hard_models.FAMILIES)
quiet = pytest.mark.filterwarnings("ignore::iadmm_model.StatusWarning")
EPOCH = 1.7e9


@quiet
@each_family
def test_no_status_is_false_and_nearly_all_are_found(family):
    outcomes = [hard_models.outcome(im, family, seed, max_iter=1500) for seed in range(10)]
    assert "false" not in outcomes
    hopeless = sum(not hard_models.build(im, family, seed).has_digits for seed in range(10))
    assert outcomes.count("right") >= 9 - hopeless


@quiet
@each_family
@pytest.mark.parametrize("options", [{"finish": False, "max_iter": 600}, {"max_iter": 25}])
def test_a_solve_that_is_cut_short_claims_nothing_false(family, options):
    assert "false" not in [
        hard_models.outcome(im, family, seed, **options) for seed in range(10, 14)
    ]


def solved(cost, constraints=(), status="optimal", **options):
    problem = im.Problem(im.Minimize(cost), constraints)
    problem.solve(**options)
    assert problem.status == status
    return problem


def readings():
    u = np.linspace(0, 1, 60)
    return u, 3 * u + 0.1 * np.random.default_rng(0).uniform(-1, 1, 60)


@pytest.mark.parametrize("depth", [4, 8, 16])
def test_leaky_layers_leave_a_positive_number_as_it_is(depth):
    x = e = im.Variable(2)
    for _ in range(depth):
        e = im.maximum(e, 0.01 * e)
    assert solved(im.sum(e), [x >= 1]).value == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize("finish", [True, False])
def test_a_line_through_timestamps(finish):
    (u, y), slope, level = readings(), im.Variable(), im.Variable()
    problem = solved(im.sum_squares(slope * (EPOCH + 590 * u) + level - y), finish=finish)
    best = np.sum((np.polyval(np.polyfit(u, y, 1), u) - y) ** 2)
    assert problem.value == pytest.approx(best, rel=1e-5)


def test_a_band_round_timestamps():
    (u, y), slope, level = readings(), im.Variable(), im.Variable()
    band = im.abs(slope * (EPOCH + 59 * u) + level - y) <= 0.2
    solved(0, [band])
    assert band.violation().max() <= 1e-6


@pytest.mark.parametrize("periods", [200, 400])
def test_compound_interest(periods):
    wealth, spent = im.Variable(periods + 1, nonneg=True), im.Variable(periods, nonneg=True)
    law = [wealth[0] == 1, wealth[1:] == 1.1 * wealth[:-1] + 1 - spent]
    assert solved(-wealth[-1], law).value == pytest.approx(10 - 11 * 1.1**periods, rel=1e-6)


@quiet
@pytest.mark.parametrize("finish", [True, False])
def test_three_jobs_of_a_minute_do_not_fit_in_two(finish):
    t = im.Variable(4)
    rules = [t[0] >= EPOCH, t[1:] >= t[:-1] + 60, t[3] <= EPOCH + 120]
    solved(im.sum(t), rules, "infeasible", finish=finish)


def test_a_quadratic_form_about_a_far_centre():
    x, P = im.Variable(2), np.array([[2.0, 1.0], [1.0, 2.0]])
    problem = solved(im.quad_form(x - EPOCH, P), [im.sum(x - EPOCH) >= 1])
    assert problem.value == pytest.approx(1.5, rel=1e-5)


def test_a_maximum_with_a_remote_branch():
    rng, x = np.random.default_rng(4), im.Variable(4)
    A, b = rng.normal(size=(30, 4)), rng.normal(size=30)
    best = -linprog(-b, A_eq=A.T, b_eq=np.zeros(4), bounds=(-1, 1)).fun
    assert solved(im.maximum(im.norm1(A @ x - b), x[0] - 1e16)).value == pytest.approx(best, 1e-6)


def test_a_polynomial_above_a_sine_takes_few_steps():
    """The value is Clarabel's."""
    t, weights, x = np.linspace(0, 1, 400), 1 / np.arange(1, 13), im.Variable(12)
    above = np.vander(t, 12, increasing=True) @ x >= np.sin(t)
    problem = solved(weights @ x + weights @ im.square(x) / 2, [above])
    assert problem.value == pytest.approx(0.57824727, rel=1e-6)
    assert problem.solver_stats.newton_iters <= 50


def test_data_that_conflict_by_their_last_digits_are_still_solved():
    x = im.Variable(3)
    assert solved(im.sum_squares(x), [x == 0.3333333333, im.sum(x) == 1]).value == pytest.approx(
        1 / 3
    )


@pytest.mark.parametrize(("model", "is_bound"), [("lasso", True), ("cut short", False)])
def test_the_stats_say_whether_the_gap_is_proved(model, is_bound):
    rng, x = np.random.default_rng(0), im.Variable(5)
    e = rng.normal(size=(20, 5)) @ x - rng.normal(size=20)
    if model == "lasso":
        problem = solved(im.sum_squares(e) + im.norm1(x))
    else:
        with pytest.warns(im.LimitWarning):
            problem = solved(im.max(e) + im.norm2(e) - x[0], status="user_limit", max_iter=2)
    assert problem.solver_stats.gap_is_bound is is_bound


@quiet
@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("steps", [1, 2, 4])
def test_a_limit_returns_the_best_point_seen(nested, steps):
    X, labels = (part[:300] for part in load_digits(return_X_y=True))
    W, seen = im.Variable((64, 10)), []
    scores = X @ W
    cost = im.sum(im.log_sum_exp(scores, axis=1)) - im.sum(im.multiply(np.eye(10)[labels], scores))
    cost = im.maximum(cost, -1) if nested else cost
    problem = solved(
        cost,
        status="user_limit",
        max_iter=steps,
        callback=lambda step: seen.append(step.value(cost)),
    )
    assert problem.value <= min(300 * np.log(10), *seen) * (1 + 1e-9)
    assert problem.value == pytest.approx(cost.value)


@pytest.mark.parametrize("separable", ["all", "one group", "none"])
def test_an_infimum_that_is_not_attained_is_reported(separable, recwarn):
    rng, w = np.random.default_rng(0), im.Variable(3, name="w")
    X = np.column_stack((rng.normal(size=(80, 2)), np.arange(80) < 10))
    labels = np.sign(X[:, 0] + (separable != "all") * rng.normal(size=80))
    if separable == "one group":
        labels[:10] = 1
    problem = solved(im.sum(im.logistic(-im.multiply(labels, X @ w))))
    told = any(re.search("not to be attained.* w runs away", str(r.message)) for r in recwarn)
    assert told == (separable != "none")
    assert [x.name() for x in problem.solver_stats.runaways] == ["w"] * told


def test_a_model_beyond_reach_names_the_column_to_centre():
    """Rounding moves this objective by more than the tolerance allows."""
    (u, y), w = readings(), im.Variable(2, name="w")
    X = np.column_stack((np.ones(60), 1e12 + u))
    with pytest.warns(im.LimitWarning, match=r"column of w\[1\].*Centre this column"):
        solved(im.sum_squares(X @ w - y), status="user_limit", tol=1e-9)


def test_a_solution_that_a_logarithm_puts_far_away():
    x = im.Variable()
    assert solved(x, [im.log(x) >= 25]).value == pytest.approx(np.exp(25), rel=1e-6)
    with pytest.warns(im.LimitWarning):
        solved(x, [im.log(x) >= 200], "user_limit", max_iter=1500)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_an_exact_fit_in_extreme_units(unit):
    A, x = np.random.default_rng(0).normal(size=(20, 5)), im.Variable(5)
    solved(im.norm1(A @ x - unit * A.sum(axis=1)))
    assert x.value == pytest.approx(np.full(5, unit), rel=1e-6, abs=0)


@quiet
@pytest.mark.parametrize("seed, wanted", [(123, {"right"}), (1367, {"right", "unsolved"})])
def test_columns_at_the_edge_of_a_threshold_hide_no_slope(seed, wanted):
    """One column keeps 1e-9 of its length, and the other about what counts as none."""
    assert hard_models.outcome(im, "far_polynomials", seed) in wanted
