"""What `optimal` guarantees, checked with CVXPY's arithmetic and Clarabel's optimum."""

import warnings

import numpy as np
import pytest

import iadmm_model as im
from problems import plain_models as models
from problems.plain_models import MODELS, N

each_model = pytest.mark.parametrize("name", MODELS)


def solved(name, d, x=None, options=None, **units):
    x = im.Variable(N) if x is None else x
    problem = models.problem(im, name, x, d, **units)
    problem.solve(**options or {})
    assert problem.status == "optimal"
    return problem, x.value


def judged(theirs, x, point):
    """The objective at a point, and the worst violation of a constraint."""
    x.value = point
    return theirs.objective.value, max([0, *(np.max(c.violation()) for c in theirs.constraints)])


@each_model
@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-6, 1e-8])
def test_the_objective_and_the_constraints_are_within_tol(name, tol):
    for seed in range(2):
        d = models.data(seed)
        best, theirs, x = models.reference(name, d)
        problem, point = solved(name, d, options={"tol": tol})
        value, violation = judged(theirs, x, point)
        assert value == pytest.approx(best, rel=tol + 3e-8)  # Clarabel's own error
        assert problem.value == pytest.approx(value, rel=tol)
        assert violation <= tol * np.linalg.norm(point)
        stats = problem.solver_stats
        assert max(stats.gap, stats.primal_residual, stats.dual_residual) <= tol


@pytest.mark.parametrize("name", ["least squares", "lasso", "svm", "rank", "logistic"])
@pytest.mark.parametrize("tol", [1e-1, 1e-2, 1e-4])
def test_without_constraints_on_rows_the_gap_bounds_the_error(name, tol):
    for seed in range(3):
        d = models.data(seed)
        best, theirs, x = models.reference(name, d)
        options = {"tol": tol, "finish": False, "working_set": False}
        problem, point = solved(name, d, options=options)
        value = judged(theirs, x, point)[0]
        assert value - best <= (problem.solver_stats.gap + 1e-8) * value


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("finish", [True, False])
def test_a_qp_meets_its_kkt_conditions(seed, finish):
    d = models.data(seed)
    problem, x = solved("singular qp", d, options={"finish": finish})
    on_rows, on_bounds, on_equalities = (c.dual_value for c in problem.constraints)
    forces = np.vstack([2 * d.P * x, d.c, d.G * on_rows[:, None], -on_bounds])
    forces[:N] = forces[:N].T
    forces = np.vstack([forces, d.E * on_equalities[:, None]])
    assert (np.abs(forces.sum(axis=0)) <= 1e-6 * np.abs(forces).sum(axis=0)).all()
    assert min(on_rows.min(), on_bounds.min(), x.min()) >= 0
    assert (d.G @ x - d.h <= 1e-6 * (np.abs(d.G) @ x + np.abs(d.h))).all()
    assert on_rows @ np.abs(d.h - d.G @ x) + on_bounds @ x <= 1e-6 * abs(problem.value)


@each_model
def test_units_change_neither_the_status_nor_the_answer(name):
    d, rng = models.data(0), np.random.default_rng(0)
    best, theirs, x = models.reference(name, d)
    alone = [np.where(np.arange(3) == k, unit, 1.0) for k in range(3) for unit in (1e-8, 1e8)]
    for cost, row, unit in [*alone, (1e5, 1e-7, 10 ** rng.uniform(-8, 8, N))]:
        scaled = im.multiply(unit, im.Variable(N))
        problem, point = solved(name, d, scaled, cost_unit=cost, row_unit=row)
        value, violation = judged(theirs, x, point)
        assert [problem.value / cost, value] == pytest.approx([best, best], rel=1e-6)
        assert violation <= 1e-6 * np.linalg.norm(point)


@each_model
def test_the_order_of_variables_and_rows_does_not_matter(name):
    d, rng = models.data(1), np.random.default_rng(1)
    best, order = models.reference(name, d)[0], rng.permutation(models.M)
    d.G, d.h = d.G[order], d.h[order]
    problem, _ = solved(name, d, im.Variable(N)[rng.permutation(N)])
    assert problem.value == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("name", ["lp", "singular qp", "minimax", "entropy"])
@pytest.mark.parametrize("huge", [1e9, 1e20, 1e300, np.inf])
def test_duplicate_empty_and_vacuous_rows_are_ordinary(name, huge):
    d = models.data(2)
    best = models.reference(name, d)[0]
    d.G = np.vstack([d.G, d.G[:3], np.zeros((2, N)), d.A[:2]])
    d.h = np.concatenate([d.h, d.h[:3], [0, 1], [huge, huge]])
    d.E, d.e = (np.concatenate([part, part, [part[0] - 2 * part[1]]]) for part in (d.E, d.e))
    assert solved(name, d)[0].value == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("name", ["lp", "lasso", "rank", "cone"])
def test_duplicate_and_empty_columns_are_ordinary(name):
    d, x = models.data(3), im.Variable(2 * N + 1)
    spread = np.hstack([np.eye(N), np.eye(N), np.zeros((N, 1))])
    best = models.reference(name, d)[0]
    assert solved(name, d, spread @ x)[0].value == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("level", [1e2, 1e6])
def test_a_level_that_the_loss_ignores_is_ignored(level):
    d = models.data(0)
    best = models.reference("rank", d)[0]
    d.b = d.b + level
    assert solved("rank", d)[0].value == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_zeros_are_exact_beside_constraints(seed):
    rng, truth = np.random.default_rng(seed), np.append([1.0, -2.0], np.zeros(18))
    A, x = rng.normal(size=(15, 20)), im.Variable(20)
    im.Problem(im.Minimize(im.norm1(x)), [A @ x == A @ truth]).solve()
    assert x.value == pytest.approx(truth, rel=1e-6, abs=0)


@pytest.mark.parametrize("finish", [True, False])
def test_overflow_is_never_an_answer(finish):
    x = im.Variable(2)
    problem = im.Problem(im.Minimize(im.sum(im.exp(im.exp(x)))), [x[0] + x[1] >= 2000])
    with pytest.warns(UserWarning):
        problem.solve(finish=finish, max_iter=300)
    assert problem.status == "user_limit"


def test_the_rounding_of_a_singular_quadratic_is_no_optimum():
    """Along the null space, the logarithm gains little before rounding takes over."""
    G, x = np.random.default_rng([0, 12]).normal(size=(30, 29)), im.Variable(30)
    S = G @ G.T / 30
    cost = im.quad_form(x, im.psd_wrap(S)) + G[:, 0] @ x
    problem = im.Problem(im.Minimize(cost - 1e-3 * im.log(np.linalg.eigh(S)[1][:, 0] @ x)))
    with warnings.catch_warnings(action="ignore"):
        problem.solve(max_iter=600)
    assert problem.status == "user_limit" or problem.value == pytest.approx(-30 / 4, abs=0.05)


@pytest.mark.parametrize("loss", [im.sum_squares, im.norm1, im.norm2])
@pytest.mark.parametrize("seed", range(4))
def test_an_exact_fit_with_many_solutions_beside_another_cost(loss, seed):
    x, y, d = im.Variable(20), im.Variable(20), np.random.default_rng(seed).normal(size=19)
    problem = im.Problem(im.Minimize(loss(im.diff(y) - d) + im.sum_squares(x - 1) + im.sum(x)))
    assert problem.solve() == pytest.approx(15, rel=1e-6)
    assert problem.status == "optimal"


@pytest.mark.parametrize("bounded", [im.log_sum_exp, im.norm2])
@pytest.mark.parametrize("seed", range(4))
def test_an_exact_fit_by_a_kinked_loss_under_a_generous_constraint(bounded, seed):
    rng, x = np.random.default_rng(seed), im.Variable(15)
    loss = im.norm1(rng.normal(size=(7, 15)) @ x - 0.2 * rng.normal(size=7))
    problem = im.Problem(im.Minimize(loss), [x >= -100, bounded(x) <= 8000])
    assert problem.solve() == pytest.approx(0, abs=1e-9)
    assert problem.status == "optimal"
