"""Each method and each reduction against its own contract, and the plan against what runs."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import iadmm_model as im
from iadmm_backends.core.step_log import StepLog
from iadmm_backends.driver import runner as running
from iadmm_backends.driver.monitor import Monitor
from iadmm_backends.driver.termination import Criteria
from iadmm_backends.functions.piecewise import box, l1, squares
from iadmm_backends.methods.method import Start
from iadmm_backends.presolve.reconditioning import Reconditioning
from iadmm_backends.presolve.reduction import WarmStart
from iadmm_backends.problem.checker import Checker
from iadmm_backends.problem.options import Options
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.residual_scales import ResidualScales
from iadmm_backends.strategy import plan as planning
from iadmm_backends.strategy import reductions
from iadmm_backends.strategy.switching import NewtonRule
from iadmm_backends.strategy.workspace import Workspace
from problems.representative import MODELS
from tests.backends.problem.test_optimality_check import _as_in_a_solve, composite  # noqa: F401


def scales(problem):
    return ResidualScales(1.0, problem.ridge, np.ones(problem.columns), np.ones(problem.rows), 1.0)


def zero(problem):
    x = np.zeros(problem.columns)
    return Point(x, x, problem.b, np.zeros(problem.rows))


def data(m, n):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(m, n)) / m**0.5
    return A, A[:, :3].sum(axis=1) + 0.1 * rng.normal(size=m) / m**0.5


@pytest.mark.parametrize("name", ["splitting", "projected", "semismooth", "active_set", "barrier"])
def test_each_method_solves_bounded_least_squares_alone(name):
    A, b = data(30, 8)
    problem = composite(8, r=box(8, 0.0, 0.8), A=A, b=-b, h=squares(30, 0.5))
    units, options = scales(problem), Options()
    space = Workspace(problem, planning.make_plan(problem, units, options).split, options)
    method, checker = getattr(space, name), Checker(problem, units, 1e-6)
    assert method.applies(problem)
    assert 0 < method.cost() < 1
    log = StepLog(1e-6, method.start(Start(zero(problem))), 0, 0)  # it pauses after each step
    checked = (
        checker(point) for _ in range(300) if method.run(log) for point in method.candidates()
    )
    found = next(residuals for residuals in checked if residuals.error <= 1e-6)
    assert found.objective == pytest.approx(lsq_linear(A, b, (0, 0.8), "bvls").cost, rel=1e-6)


def solved_plainly(problem, units, start, goal):
    options = Options(working_set=False)
    monitor = Monitor(options, problem.rows + problem.columns)
    monitor.scales, monitor.level = units, np.zeros(problem.rows)
    runner = running.Runner(problem, units, planning.make_plan(problem, units, options))
    runner.run(start, goal, monitor, WarmStart())
    return goal.reached


def lifted_solution(reduction, problem):
    """The last lifted point, and the largest part on the way."""
    point, largest = zero(problem), 0
    reduction.begin(1e-6, WarmStart())
    while part := reduction.reduce(point):
        goal = Criteria(1e-7, tight=True).for_part(part.rough)
        found = solved_plainly(part.problem, part.scales, part.start, goal)
        point = reduction.lift(found.point, goal.met).point
        assert part.lift_x(found.point.x) == pytest.approx(point.x, rel=1e-6, abs=1e-6)
        largest = max(largest, part.problem.rows * part.problem.columns)
    return point, largest


@pytest.mark.parametrize(
    ("stage", "shape", "loss"),
    [
        (reductions.WORKING_SET, (40, 600), squares),
        (reductions.COMPRESSION, (400, 10), squares),
        (reductions.ACTIVE_ROWS, (2000, 4), l1),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_each_reduction_lifts_to_a_solution_from_smaller_parts(stage, shape, loss):
    A, b = data(*shape)
    problem = composite(shape[1], r=l1(shape[1], 0.2), A=A, b=-b, h=loss(shape[0]))
    reduction = stage.make(problem, scales(problem))
    assert reduction.applies(problem)
    point, largest = lifted_solution(reduction, problem)
    assert Checker(problem, scales(problem), 1e-6)(point).error <= 1e-6
    assert largest <= 0.6 * A.size


@pytest.mark.parametrize("retry", dict.fromkeys(r for r in planning.RETRIES if r.changes))
def test_each_change_of_variables_keeps_the_solution(retry):
    A, b = data(30, 4)
    A[:, 1] = A[:, 0] + 1e-4 * A[:, 1]
    lower = np.array([-np.inf, -np.inf, -1e15, 0.1])
    problem = composite(4, r=box(4, lower), A=A, b=-b, h=squares(30, 0.5))
    refinement = Reconditioning(problem, scales(problem), retry.changes)
    refinement.begin(1e-6, WarmStart())
    part = refinement.reduce(Point(np.ones(4), np.zeros(4), problem.b, np.zeros(30)))
    start = 0.0 if retry is planning.CAPPED else 1.0  # a cap starts again from the origin
    assert refinement.lift(part.start, True).point.x == pytest.approx(np.full(4, start))
    found = solved_plainly(part.problem, part.scales, part.start, Criteria(1e-7, tight=True))
    x = refinement.lift(found.point, True).point.x
    best = lsq_linear(A, b, (np.where(lower < 0, -np.inf, lower), np.inf), "bvls").cost
    assert 0.5 * np.sum((A @ x - b) ** 2) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_explain_lists_every_phase_that_runs(name):
    problem = MODELS[name](im)
    text = " ".join(str(problem.explain()).split())
    problem.solve()
    listed = [f"- {phase.method}: " in text for phase in problem.solver_stats.phases]
    assert all(listed) or ("One prox gives" in text and len(listed) == 1)


@pytest.mark.parametrize(
    "fall, is_acceptable, steps", [(0.5, False, 35), (0.5, True, 5), (1.0, False, 11)]
)
def test_a_costly_successor_keeps_newton_steps_going_while_they_gain(fall, is_acceptable, steps):
    rule, log = NewtonRule(1e-30, most_steps=5, patience=10), StepLog(1e-30, 0, 0, 0)
    rule.budget = lambda: 35
    while not rule.leaves(log, None, is_acceptable):
        rule.set_pause(log, is_acceptable)
        while not log.add(*[fall**log.count] * 3, np.empty(0)):
            pass
    assert log.count == steps
