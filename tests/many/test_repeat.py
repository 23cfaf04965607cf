"""Compiled re-solves: against cold solves, and their test of optimality against the judge."""

import numpy as np
import pytest
import scipy.sparse as sp

import iadmm_model as im
from benchmarks.repeated_models import closed_loop, control
from iadmm_backends.operators.by_columns import by_columns
from iadmm_backends.operators.coarse import Brackets, coarse
from iadmm_backends.operators.dense import Dense
from iadmm_backends.problem.exact import Instance, Plain, is_exact
from iadmm_backends.problem.judge import Judge
from iadmm_backends.problem.options import Options
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.verdict import verdict_on
from iadmm_backends.run.solver import Solver

pytestmark = pytest.mark.filterwarnings("ignore::iadmm_model.StatusWarning")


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


@pytest.mark.parametrize("seed", range(10))
def test_the_judge_accepts_whatever_the_compiled_test_does(seed):
    (problem, values), rng, answers = piecewise_model(seed), np.random.default_rng(seed), []
    for k in range(8):
        for p, given in values.items():
            p.value = given[k]
        problem.solve()
    composite, last = (
        problem._model.components[0].composite,
        problem._model.components[0].solver._last,
    )
    n = composite.columns
    plain = Plain.of(composite, by_columns(composite.P, n), by_columns(composite.A, n))
    with np.errstate(all="ignore"):
        scaled, yardstick, _, scaling = Solver(composite)._prepare(Options())
    for size in (0.0, *np.logspace(-16, -2, 40), np.nan):
        x, y = (
            v * (1 + size * rng.normal(size=v.size) * (rng.random() < 0.6))
            for v in (last.x, last.y)
        )
        pull = np.empty(n)
        answers.append(is_exact(Instance(plain), x, y, 1e-6, pull, np.empty(4)))
        if answers[-1]:
            point = scaling.reduce(Point(x, pull, composite.A @ x + composite.b, y))
            with np.errstate(all="ignore"):
                judge = Judge(scaled, yardstick, 1e-6)
                found = judge(point)
                verdict = verdict_on(judge, found)
            assert verdict.is_optimal and verdict.is_sure
            assert found.doubt <= 1 and found.sharp_error <= 1e-6
    assert answers[0] and not all(answers)


def test_a_closed_loop_is_that_of_cold_solves():
    model = control(im, 5)
    states = closed_loop(model, 15)
    assert is_compiled(model[0])
    np.testing.assert_allclose(states, closed_loop(model, 15, warm_start=False), atol=1e-5)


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
    rough = Brackets(coarse(by_columns(Dense(A), 1500), 70))
    for v in (np.ones(70), np.zeros(70), size * rng.standard_cauchy(70)):
        rough.load(v)
        found, error = np.transpose([rough.bracket(j) for j in range(1500)])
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
