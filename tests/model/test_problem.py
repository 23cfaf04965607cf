"""Statuses in the user's own terms, and everyday life with a Problem."""

import copy
import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

import iadmm_model as im

pytestmark = pytest.mark.usefixtures("ctrl_c")


def robust_fit(seed=0):
    rng, x = np.random.default_rng(seed), im.Variable(20, "x")
    cost = im.norm1(rng.normal(size=(50, 20)) @ x - rng.normal(size=50))
    return im.Problem(im.Minimize(cost), [im.sum(x) == 1, x >= -0.1]), x


@pytest.mark.parametrize("sense", [im.Minimize, im.Maximize])
def test_conflicting_constraints_are_named(sense):
    x = im.Variable(3, "x", nonneg=True)
    budget, order = (im.sum(x) <= 1).set_label("budget"), x[0] + x[1] >= 2
    problem = im.Problem(sense(x[0]), [x[0] - x[2] <= 9, budget, order])
    with pytest.warns(im.StatusWarning, match=r"1 \(budget: .*2 \(x\[0\] .*the bounds of x"):
        problem.solve()
    assert (problem.status, x.value) == ("infeasible", None)
    assert problem.value == (np.inf if sense is im.Minimize else -np.inf)
    assert list(map(id, problem.solver_stats.conflicts)) == list(map(id, (budget, order, x)))
    assert budget.dual_value > 0 < order.dual_value


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda x: (x, [x >= 1, x <= 0]), r"0 \(x >= 1\) and constraint 1"),
        (lambda x: (-im.log(x), [x <= -1]), r"domain of log\(x\) and constraint 0"),
        (lambda x: (x**2, [x >= 0, 0 * x == 1]), r"satisfies constraint 1"),
        (lambda x: (x**2, [False]), r"satisfies constraint 0"),
        (lambda x: (x**2, [im.norm2(x) <= 1, x >= 2]), r"norm2\(x\) <= 1\) and constraint 1"),
    ],
)
def test_small_conflicts(write, words):
    cost, constraints = write(im.Variable(name="x"))
    with pytest.warns(im.StatusWarning, match=words):
        assert im.Problem(im.Minimize(cost), constraints).solve() == np.inf


def test_runaway_variables_are_named():
    held, loose = im.Variable(2, "held"), im.Variable(name="loose")
    floor = loose >= held[0]
    problem = im.Problem(im.Maximize(loose - im.sum_squares(held)), [floor])
    with pytest.warns(im.StatusWarning, match="as loose runs away"):
        assert problem.solve() == np.inf
    assert (problem.status, held.value, floor.dual_value) == ("unbounded", None, None)


def test_an_infeasible_part_outranks_an_unbounded_one(either_path):
    x, y = im.Variable(), im.Variable(2)
    with pytest.warns(im.StatusWarning, match="infeasible"):
        im.Problem(im.Minimize(x), [y >= 1, im.sum(y) <= 1]).solve()


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"max_iter": 3}, "max_iter=3.*gap of.*Raise max_iter"),
        ({"time_limit": 1e-9}, "Raise time_limit"),
        ({"callback": lambda step: step.iteration >= 2}, "callback"),
    ],
)
def test_a_limit_warns_and_keeps_the_best_point(keywords, words):
    problem, x = robust_fit()
    with pytest.warns(im.LimitWarning, match=words):
        problem.solve(**keywords)
    assert problem.status == "user_limit"
    assert x.value.min() >= -0.1
    assert problem.value == pytest.approx(problem.objective.value)
    assert problem.solve() == pytest.approx(robust_fit()[0].solve(), rel=2e-6)


def test_a_callback_sees_the_values_of_expressions():
    (problem, x), seen = robust_fit(), []
    problem.solve(callback=lambda step: seen.append(step.value(im.sum(x))))
    assert len(seen) == len(problem.solver_stats.history)
    assert seen[-1] == pytest.approx(1, abs=1e-3)


def test_ctrl_c_leaves_the_problem_solvable():
    problem, x = robust_fit()
    with pytest.raises(KeyboardInterrupt):
        problem.solve(callback=lambda step: step.iteration == 3 and signal.raise_signal(2))
    assert (problem.status, x.value) == (None, None)
    assert problem.solve() == pytest.approx(robust_fit()[0].solve(), rel=2e-6)


@pytest.mark.skipif(os.name != "posix", reason="sends itself a signal")
@pytest.mark.parametrize("warm_start", [False, True])
def test_ctrl_c_in_a_loop_of_solves_is_always_a_keyboard_interrupt(warm_start):
    rng, b, x = np.random.default_rng(0), im.Parameter(30), im.Variable(12)
    loss = im.sum_squares(rng.normal(size=(30, 12)) @ x - b) + im.norm1(x)
    problem = im.Problem(im.Minimize(loss), [x <= 0.1])

    def solve(times):
        for b.value in rng.normal(size=(times, 30)):
            problem.solve(warm_start=warm_start)

    solve(10)
    for delay in 0.01 * rng.random(100):
        timer = threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT))
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            solve(5000)
        timer.join()
    assert problem.solve() == pytest.approx(problem.solve(warm_start=False), rel=1e-5)


def test_threads_give_the_results_of_one_thread():
    def solution(seed):
        problem, x = robust_fit(seed)
        problem.solve()
        return x.value

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(solution, range(8)))
    np.testing.assert_array_equal(together, list(map(solution, range(8))))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))])
def test_a_solved_problem_is_copied_whole(clone):
    u, goal, level = im.Variable(1500, "u"), im.Parameter(name="goal", value=3.0), 0
    for entry in u:
        level = level + entry
    problem = im.Problem(im.Minimize(im.sum_squares(u)), [level == goal])
    problem.solve()
    twin = clone(problem)
    assert (twin.status, twin.value) == (problem.status, problem.value)
    assert twin.constraints[0].dual_value == pytest.approx(-6 / 1500, rel=1e-5)
    twin.param_dict["goal"].value = 6.0
    twin.solve()
    np.testing.assert_allclose(twin.var_dict["u"].value, 2 * u.value, rtol=1e-5)
    assert goal.value == 3


def test_the_users_arrays_are_never_written_to(either_path, rng):
    A, b, P = rng.normal(size=(30, 10)), rng.normal(size=30), np.eye(10) + 0.1
    unsorted = sp.csr_array(([1.0, 2.0, 3.0, 0.0], [4, 1, 4, 0], [0, 3, 4]), shape=(2, 10))
    arrays = [A, b, P, unsorted.data, unsorted.indices, unsorted.indptr]
    for array in arrays:
        array.flags.writeable = False
    x = im.Variable(10, value=b[:10], bounds=(-np.abs(b[:10]), None))
    cost = im.norm1(A @ x - b) + im.quad_form(x, P) + im.Parameter(10, value=A[0]) @ x
    problem = im.Problem(im.Minimize(cost), [unsorted @ x <= 1])
    problem.solve()
    assert problem.status == "optimal"
    assert unsorted.indices.tolist() == [4, 1, 4, 0]


def test_a_value_that_the_user_edits_does_not_change_the_next_solve():
    problem, x = robust_fit()
    value = problem.solve()
    x.value[:] = problem.constraints[1].dual_value[:] = np.nan
    assert problem.solve() == pytest.approx(value, rel=1e-6)


def test_a_script_for_another_solver_runs_and_warns_once():
    problem, _ = robust_fit()
    with pytest.warns(UserWarning, match="OSQP is not used.*eps_abs") as seen:
        for _ in range(2):
            problem.solve(solver=im.OSQP, eps_abs=1e-3)
    assert len(seen) == 1
    assert problem.status in (im.OPTIMAL, im.OPTIMAL_INACCURATE)


def test_models_with_nothing_to_decide():
    x = im.Variable(3)
    assert im.Problem(im.Minimize(2)).solve() == 2
    assert im.Problem(im.Maximize(im.sum(x[:0]) + 1), [True]).solve() == 1
    assert im.Problem(im.Minimize(im.norm1(im.Variable(0))), [x == 4]).solve() == 0
    assert x.value.tolist() == [4, 4, 4]


def test_a_symmetric_variable(rng):
    X, M = im.Variable((3, 3), symmetric=True), rng.normal(size=(3, 3))
    im.Problem(im.Minimize(im.sum_squares(X - M))).solve()
    np.testing.assert_allclose(X.value, (M + M.T) / 2, atol=1e-5)


def test_the_import_leaves_heavy_packages_alone():
    heavy = {"sympy", "matplotlib", "networkx", "pandas", "cvxpy", "sklearn", "dask"}
    code = f"import sys, iadmm_model; sys.exit(bool({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_dropped_model_is_freed_without_the_collector_and_leaves_its_duals():
    x = im.Variable(3)
    kept = im.sum(x) == 3
    problem = im.Problem(im.Minimize(im.sum_squares(x)), [kept, x >= -1, im.norm2(x) <= 9])
    problem.solve()
    part = problem._model.components[0]
    solver, placement = weakref.ref(part.solver), weakref.ref(part.placement)
    gc.disable()
    try:
        del problem, part
        assert solver() is None
        assert kept.dual_value == pytest.approx(-2)
        assert placement() is None
    finally:
        gc.enable()
