"""Re-solves from the last active set, against cold solves."""

import gc
import tracemalloc

import cvxpy
import numpy as np
import pytest
import scipy.sparse as sp

import iadmm_model as im
from iadmm_backends.operators.by_columns import Columns, RoundedColumns
from iadmm_backends.operators.dense import Dense
from problems.repeated_models import closed_loop, control


def piecewise_model(seed):
    """With badly scaled or uncentred data in some, and values that make some infeasible."""
    rng, n = np.random.default_rng(seed), 7
    units = 10.0 ** rng.uniform(-3, 3, n) if seed % 2 else np.ones(n)
    x, b, weight, total = im.Variable(n), im.Parameter(9), im.Parameter(nonneg=True), im.Parameter()
    z, A, F = im.multiply(units, x), rng.normal(size=(9, n)) + seed % 3, rng.normal(size=(n, n))
    residual = (sp.csr_array(A * (np.abs(A) > 0.8)) if seed % 5 == 4 else A) @ z - b
    cost = [
        im.sum_squares(residual) + weight * im.norm1(z),
        im.sum(im.pos(residual)) + weight * im.norm1(z - 0.2) + im.sum_squares(z),
        im.quad_form(z - 1, F @ F.T) + b[:n] @ z + weight * im.sum(im.neg(z)),
        im.quantile_loss(residual, 0.3) + im.sum_squares(residual) + weight * im.sum_squares(z),
    ][seed % 4]
    problem = im.Problem(im.Minimize(cost), [im.sum(z) == total, z <= 1, F[:3] @ z >= -1])
    values = {
        b: rng.normal(size=9) + 0.3 * rng.normal(size=(16, 9)),
        weight: rng.uniform(0.1, 2, 16) * (np.arange(16) != 9),
        total: np.where(np.arange(16) == 12, 7.5, rng.uniform(0, 1, 16)),
    }
    return problem, values


def is_compiled(problem):
    return [phase.method for phase in problem.solver_stats.phases] == ["active_set"]


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.usefixtures("warns_of_a_status")
def test_re_solves_equal_cold_solves(seed):
    (problem, values), (cold, same), compiled = piecewise_model(seed), piecewise_model(seed), 0
    for k in range(16):
        for p, given in (values | same).items():
            p.value = given[k]
        assert problem.solve() == pytest.approx(cold.solve(warm_start=False, tol=1e-9), rel=2e-6)
        assert problem.status == cold.status
        compiled += is_compiled(problem)
        if is_compiled(problem):
            assert problem.value == pytest.approx(problem.objective.value, rel=1e-9)
            for ours, theirs in zip(problem.constraints, cold.constraints, strict=True):
                np.testing.assert_allclose(ours.dual_value, theirs.dual_value, 1e-3, 1e-3)
    assert compiled >= 3


@pytest.mark.parametrize("horizon", [3, 80])
def test_the_second_solve_starts_from_the_active_set_of_the_first(horizon):
    (problem, state, _), (peer, same, _) = control(im, horizon), control(cvxpy, horizon)
    for state.value in (np.ones(8), np.linspace(0.9, 1.1, 8)):
        problem.solve()
    same.value = state.value
    assert is_compiled(problem)
    assert problem.value == pytest.approx(peer.solve(solver="CLARABEL"), rel=1e-6)


@pytest.mark.usefixtures("warns_of_a_status")
def test_a_re_solve_takes_equations_that_repeat_each_other():
    def transport(cp):
        plan, supply = cp.Variable((4, 5), nonneg=True), cp.Parameter(4)
        margins = [cp.sum(plan, axis=1) == supply, cp.sum(plan, axis=0) == 2]
        return cp.Problem(cp.Minimize(cp.sum(cp.multiply(prices, plan))), margins), supply

    prices = np.random.default_rng(0).uniform(1, 2, (4, 5))
    (problem, supply), (peer, same) = transport(im), transport(cvxpy)
    for shift in (0.1, 0.12, 0.15):
        supply.value = same.value = np.array([1.2 + shift, 2.1, 3.3, 3.4 - shift])
        assert problem.solve() == pytest.approx(peer.solve(solver="HIGHS"), rel=1e-7)
    assert is_compiled(problem)
    supply.value = supply.value + 1e-4
    assert problem.solve() == np.inf


@pytest.mark.parametrize("degree", [3, 5])
@pytest.mark.parametrize("loss", [im.sum_squares, im.norm1])
@pytest.mark.filterwarnings("ignore::iadmm_model.LimitWarning")
def test_a_re_solve_with_nearly_dependent_columns_is_right_or_says_so(degree, loss):
    rng, t = np.random.default_rng(degree), np.linspace(-1, 1, 40)
    targets = np.sin(3 * t) + 0.1 * rng.normal(size=40) + 0.01 * rng.normal(size=(16, 40))
    centred, far = np.vander(t, degree + 1), np.vander(1.7e9 + 3600 * t, degree + 1)
    c, y, X = im.Variable(degree + 1), im.Parameter(40), im.Parameter(far.shape)
    problem, exact = (im.Problem(im.Minimize(loss(M @ c - y))) for M in (X, centred))
    matrices = np.array([centred] * 13 + [far] * 3)
    batch = problem.solve_many({y: targets, X: matrices})
    for k in range(12, 16):
        y.value, X.value = targets[k], matrices[k]
        least = exact.solve(warm_start=False)
        problem.solve()
        for status, value in ((problem.status, problem.value), (batch.status[k], batch.value[k])):
            assert status == "user_limit" or value == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_a_re_solve_is_accurate_for_data_of_another_size(size):
    rng, x, b = np.random.default_rng(0), im.Variable(6), im.Parameter(9)
    A, b.value = rng.normal(size=(9, 6)), rng.normal(size=9)
    problem = im.Problem(im.Minimize(im.sum_squares(A @ x - b)), [x >= 0, im.sum(x[:3]) <= x[3]])
    problem.solve()
    b.value = rng.normal(size=9)
    expected = problem.solve() * size**2
    b.value = size * b.value
    assert problem.solve() == pytest.approx(expected, rel=1e-6)


def test_a_closed_loop_keeps_no_memory():
    model, held = control(im), []
    tracemalloc.start()
    for _ in range(3):
        closed_loop(model, 150)
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[2] - held[1] < 150 * 16  # less than the smallest object for each


def test_a_closed_loop_is_that_of_cold_solves():
    model = control(im, 5)
    states = closed_loop(model, 15)
    assert is_compiled(model[0])
    np.testing.assert_allclose(states, closed_loop(model, 15, warm_start=False), atol=1e-5)


@pytest.mark.usefixtures("warns_of_a_status")
def test_a_re_solve_that_is_unbounded_says_so():
    x, c = im.Variable(2), im.Parameter(2)
    problem = im.Problem(im.Minimize(c @ x + im.square(x[0] - 1)), [x >= 0, x[0] + x[1] >= 1])
    for c.value in [[1.0, 1 + k / 9] for k in range(8)]:
        problem.solve()
    c.value = [1.0, -1e-7]
    assert problem.solve() == -np.inf


@pytest.mark.parametrize("size", [1e-200, 1e-30, 1.0, 1e120])
def test_a_coarse_product_brackets_the_true_one(size):
    rng = np.random.default_rng(0)
    A = rng.standard_cauchy((70, 1500)) * 10.0 ** rng.uniform(-9, 9, 1500) * size
    A[:, 0], A[:, 1] = 0.0, np.r_[127.0, np.full(69, 0.5)]  # the second rounds all one way
    rough = RoundedColumns(Columns(Dense(A), 1500))
    for v in (np.ones(70), np.zeros(70), size * rng.standard_cauchy(70)):
        found, error = rough.brackets(v)
        assert (np.abs(found - v @ A) <= error).all()


@pytest.mark.parametrize(("mean", "floor"), [(0.0, None), (0.0, 0.0), (5.0, -0.05)])
def test_a_wide_path_meets_the_optimality_conditions(mean, floor):
    rng, x, weight = np.random.default_rng(0), im.Variable(1500), im.Parameter(nonneg=True)
    A = rng.normal(size=(70, 1500)) + mean
    b = A[:, :6] @ rng.normal(size=6) + rng.normal(size=70)
    bounds = [] if floor is None else [x >= floor]
    problem = im.Problem(
        im.Minimize(0.5 * im.sum_squares(A @ x - b) + weight * im.norm1(x)), bounds
    )
    weights = np.geomspace(100, 5, 30)[:, None]
    found = problem.solve_many({weight: weights})
    X = found[x]
    pull = ((b - X @ A.T) @ A + (found[bounds[0]] if bounds else 0.0)) / weights
    assert np.abs(pull).max() < 1 + 1e-5
    np.testing.assert_allclose(pull[X != 0], np.sign(X[X != 0]), atol=1e-5)
    assert np.median(found.steps) < 8
