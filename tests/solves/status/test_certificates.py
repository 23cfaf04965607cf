"""Infeasible and unbounded models: the status, and the proof in the dual values."""

import numpy as np
import pytest

import iadmm_model as im
from problems import plain_models as models
from problems.plain_models import M, N

# Each convex function of a vector of four, and its least value where the entries sum to 4.
FUNCTIONS = {
    "norm1": (im.norm1, 4),
    "norm2": (im.norm2, 2),
    "norm_inf": (im.norm_inf, 1),
    "sum_squares": (im.sum_squares, 4),
    "tv": (lambda e: im.tv(e) + im.sum(e), 4),
    "hinge": (lambda e: im.hinge(-e), 8),
    "rank_loss": (lambda e: im.rank_loss(e) + im.sum(e), 4),
    "huber": (lambda e: im.sum(im.huber(e, 0.5)), 3),
    "logistic": (lambda e: im.sum(im.logistic(e)), 4 * np.log1p(np.e)),
    "exp": (lambda e: im.sum(im.exp(e)), 4 * np.e),
    "log": (lambda e: 1 - im.sum(im.log(e)), 1),
    "entr": (lambda e: 1 - im.sum(im.entr(e)), 1),
    "sqrt": (lambda e: 5 - im.sum(im.sqrt(e)), 1),
    "inv_pos": (lambda e: im.sum(im.inv_pos(e)), 4),
    "power": (lambda e: im.sum(im.power(e, 4)), 4),
    "log_sum_exp": (im.log_sum_exp, 1 + np.log(4)),
    "max": (im.max, 1),
    "sum_largest": (lambda e: im.sum_largest(e, 2), 2),
    "sorted_l1": (lambda e: im.sorted_l1(e, [4, 3, 2, 1]), 10),
    "quad_over_lin": (lambda e: im.quad_over_lin(e, im.sum(e)), 1),
}


def status(cost, constraints=(), **options):
    problem = im.Problem(im.Minimize(cost), constraints)
    problem.solve(**options)
    return problem.status


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.usefixtures("warns_of_a_status")
def test_the_duals_of_an_infeasible_lp_are_a_farkas_certificate(seed):
    d, rng = models.data(seed), np.random.default_rng(seed)
    weights, units = rng.random(M) * (rng.random(M) < 0.6), 10 ** rng.uniform(-6, 6, M + 1)
    margin = 10.0 ** -rng.integers(4)
    G = units[:, None] * np.vstack([d.G, -weights @ d.G])
    h = units * np.append(d.h, -weights @ d.h - margin)
    x = im.Variable(N)
    rows = G @ x <= h
    assert status(d.c @ x, [rows], finish=seed % 3 > 0) == "infeasible"
    y = rows.dual_value
    assert y.min() >= 0
    # Any feasible point would have `(y'G) x <= y'h < 0`, and so be enormous.
    assert y @ h < -1e6 * np.abs(y @ G).sum()


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("unit", [1e-6, 1.0])
@pytest.mark.usefixtures("warns_of_a_status")
def test_a_level_just_under_the_least_value_is_infeasible(name, unit):
    function, least = FUNCTIONS[name]
    for share, expected in ((0.99, "infeasible"), (1.01, "optimal")):
        x = unit * im.Variable(4)
        assert status(x[0], [im.sum(x) == 4, function(x) <= share * least]) == expected


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.usefixtures("warns_of_a_status")
def test_a_free_direction_beside_each_atom_is_unbounded(name):
    function, least = FUNCTIONS[name]
    x, t = im.Variable(4, name="x"), im.Variable(name="t")
    for cost, constraints in ((function(x + t) - t, []), (-t, [function(x + t) <= 2 * least])):
        problem = im.Problem(im.Minimize(cost), [im.sum(x + t) == 4, *constraints])
        assert (problem.solve(), problem.status) == (-np.inf, "unbounded")
        assert {v.name() for v in problem.solver_stats.runaways} == {"x", "t"}


@pytest.mark.parametrize(
    ("name", "slope"), [("norm1", 4), ("huber", 4), ("logistic", 4), ("norm2", 2), ("norm_inf", 1)]
)
@pytest.mark.usefixtures("warns_of_a_status")
def test_the_slope_far_out_decides(name, slope):
    for share, expected in ((1.01, "unbounded"), (0.99, "optimal")):
        x = im.Variable(4)
        assert status(FUNCTIONS[name][0](x) - share * slope * im.mean(x)) == expected


@pytest.mark.usefixtures("warns_of_a_status")
def test_a_ray_on_the_edge_of_an_open_domain():
    x, y, t = im.Variable(2), im.Variable(), im.Variable()
    cost = im.quad_over_lin(0.3 * x + 1, 0.7 * y + 2) + 3 * im.abs(y) + im.abs(t - x[0] - y) - 2 * t
    assert status(cost) == "unbounded"


def test_a_solution_far_away_is_no_conflict():
    x = im.Variable(2)
    problem = im.Problem(im.Minimize(x[0]), [x[1] >= 1 + (1 - 1e-5) * x[0], x[1] <= x[0]])
    assert problem.solve() == pytest.approx(1e5, rel=1e-6)


@pytest.mark.usefixtures("warns_of_a_status")
def test_an_infeasible_model_with_a_ray_is_infeasible():
    x = im.Variable(3)
    assert status(-x[0] - x[1], [x[0] >= x[1], x[1] + x[2] >= 1, x[1] + x[2] <= 0]) == "infeasible"


@pytest.mark.filterwarnings("ignore::iadmm_model.LimitWarning")
@pytest.mark.parametrize(
    "write",
    [
        lambda x, y: [im.exp(x) <= y, x >= 40],
        lambda x, y: [im.log(x) >= y, y >= 25],
        lambda x, y: [im.square(im.square(x)) <= y, x >= 1e5],
    ],
)
def test_a_solution_that_a_curve_puts_far_away_is_no_conflict(write):
    x, y = im.Variable(), im.Variable()
    assert status(x + y, write(x, y), max_iter=400) in ("optimal", "user_limit")


@pytest.mark.parametrize("concave", [im.log, im.sqrt, im.entr])
@pytest.mark.usefixtures("warns_of_a_status")
def test_a_conflict_with_the_domain_of_a_nested_atom(concave):
    x, y = im.Variable(), im.Variable()
    assert status(-y, [concave(x) >= y, x <= -1]) == "infeasible"


@pytest.mark.parametrize("concave", [im.log, im.sqrt])
def test_a_fall_without_a_ray_is_never_optimal(concave):
    with pytest.warns(im.LimitWarning, match="attained"):
        assert status(-concave(im.Variable())) == "user_limit"


def test_an_iterate_that_runs_away_is_not_taken_for_progress():
    """Its relative primal residual keeps falling, while the dual one stands still."""
    x, y, z = im.Variable(4), im.Variable(9), im.Variable(nonneg=True)
    prices = np.array([0.129, 0.0966, 0.0043, -0.0803, 0.0688, 0.0816, -0.006, 0.1509, -0.0596])
    cost = -1.43 * im.log1p(np.array([-0.3635, 0.25, 0.5694, 1.0732]) @ x)
    cost += np.array([-0.0343, -0.0768, -0.0061, 0.0232]) @ x - 0.0526 * z
    cost += im.sum_largest(y[3:6] - [0.0792, -0.9009, 0.7487], 2) + prices @ y + 0.46 * im.norm1(y)
    cost += im.sum_squares(im.pos(np.array([0.8214, 1.1541]) * z - 1.0228))
    floor = -0.4627 * z - 0.4 <= im.log(-0.7355 * z - 0.5 * x[2] + 1.66)
    rules = [floor, z == np.full(4, 0.928), im.sum_squares(x) <= 8]
    problem = im.Problem(im.Minimize(cost), rules)
    with pytest.warns(UserWarning, match="unbounded"):
        assert problem.solve(max_iter=150) == -np.inf


@pytest.mark.parametrize("level", [19, 21])
@pytest.mark.parametrize("seed", range(8))
def test_rounding_along_a_flat_direction_is_no_descent(level, seed):
    """All of `y` may fall together, and `t` with the rounding of its differences."""
    d = np.random.default_rng(seed).standard_normal(7).round(1)
    x, y, t = im.Variable(8), im.Variable(8), im.Variable()
    rules = [im.norm1(im.diff(y) - d) <= t, im.sum(x) == 8 * level, y <= 0.2]
    problem = im.Problem(im.Minimize(im.sum(im.exp(x)) + t), rules)
    assert problem.solve() == pytest.approx(8 * np.exp(level), rel=1e-6)
    assert problem.status == "optimal"


def test_a_re_solve_after_a_huge_optimum_finds_no_ray():
    x, y, t, total = im.Variable(3), im.Variable(3), im.Variable(3), im.Parameter()
    rules = [im.norm1(im.diff(y) - np.array([0.3, 0.8])) <= t[1], im.sum(x) == total, y <= 0.2]
    problem = im.Problem(im.Minimize(im.sum(im.exp(x)) + im.sum_squares(x) + t[1]), rules)
    for total.value in (135, 2):
        mean = total.value / 3
        assert problem.solve() == pytest.approx(3 * (np.exp(mean) + mean**2), rel=1e-6)


@pytest.mark.parametrize("beside", [im.log_sum_exp, lambda x: im.sum(im.exp(x))])
def test_a_point_that_runs_away_until_its_squares_overflow(beside, rng, warns_of_a_status):
    x, y = im.Variable(20), im.Variable(20)
    falling = -im.sum(im.log(rng.standard_normal((15, 20)) @ y + 3))
    problem = im.Problem(im.Minimize(falling + beside(x) + im.sum_squares(x)))
    problem.solve()
    assert problem.status == "user_limit"


@pytest.mark.parametrize("level", [20, 28, 36])
@pytest.mark.parametrize("slope", [1e-6, 1.0])
@pytest.mark.parametrize("norm", [im.norm1, im.norm2])
def test_a_steep_term_hides_no_ray_of_the_linear_cost(level, slope, norm, warns_of_a_status):
    x, y, t = im.Variable(3), im.Variable(3), im.Variable()
    rules = [norm(im.diff(y) - np.array([0.3, 0.8])) <= t, im.sum(x) == 3 * level]
    problem = im.Problem(im.Minimize(im.sum(im.exp(x)) + slope * (t + y[0])), rules)
    problem.solve()
    assert problem.status == "unbounded"
