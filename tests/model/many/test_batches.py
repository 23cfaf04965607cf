"""`solve_many`: each instance against its own cold solve."""

import _thread
import gc
import threading
import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from distributed import Client
from numpy.testing import assert_allclose

import iadmm_model as im
from iadmm_model.many import worker


def model(seed, count=12):
    """A strongly convex model, and values of which some make it infeasible."""
    rng, n = np.random.default_rng(seed), 6
    x, A, b = im.Variable(n), im.Parameter((8, n)), im.Parameter(8)
    weight, total = im.Parameter(nonneg=True), im.Parameter()
    loss = [im.sum_squares, im.norm1, im.norm2, lambda e: im.sum(im.huber(e))][seed % 4]
    constraints = [im.sum(x) == total, x <= 1, rng.normal(size=(3, n)) @ x >= -4]
    if seed % 3 == 2:
        constraints.append(im.SOC(2 + x[0], x[1:]))
    cost = loss(A @ x - b) + weight * im.norm1(x) + 0.1 * im.sum_squares(x)
    values = {
        b: rng.normal(size=(count, 8)),
        weight: rng.uniform(0, 2, count) * (rng.random(count) < 0.8),
        total: np.where(np.arange(count) % 5 == 2, 7.0, rng.uniform(0, 3, count)),
    }
    A.value = rng.normal(size=A.shape)
    if seed % 2:
        values[A] = rng.normal(size=(count, 8, n))
    return im.Problem(im.Maximize(-cost), constraints), x, values


def assert_matches_cold_solves(problem, values, found):
    for k in range(len(found)):
        for p, given in values.items():
            p.value = given[k]
        assert found.value[k] == pytest.approx(
            problem.solve(warm_start=False, tol=1e-8), 2e-6, 1e-9
        )
        assert found.status[k] == problem.status
        for x in problem.variables():
            assert_allclose(found[x][k], np.nan if x.value is None else x.value, atol=2e-3)
        for c in problem.constraints if problem.status == "optimal" else ():
            if isinstance(c, im.SOC):
                assert_allclose(found[c][1][k], c.dual_value[1], atol=1e-2)
            else:
                assert_allclose(found[c][k], c.dual_value, atol=1e-2)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.usefixtures("warns_of_a_status")
def test_each_instance_is_its_own_solve(seed):
    problem, _, values = model(seed)
    with pytest.warns(im.StatusWarning, match=r"12 instances include \d infeasible. Instance"):
        found = problem.solve_many(values, workers=1 + seed % 2, warm_start=seed != 4)
    assert {"optimal", "infeasible"} == set(found.status)
    assert_matches_cold_solves(problem, values, found)


def test_a_path_keeps_the_order_given_and_follows_other_parameters():
    x, weight, a = im.Variable(3), im.Parameter(nonneg=True), im.Parameter(3)
    problem = im.Problem(im.Minimize(0.5 * im.sum_squares(x - a) + weight * im.norm1(x)))
    weights = np.array([1.0, 0.0, 4.0, 2.5])
    for a.value in ([1.0, 2.0, 3.0], [5.0, 0.5, 2.0]):
        found = problem.solve_many({weight: weights})
        assert_allclose(found[x], np.maximum(a.value - weights[:, None], 0), atol=1e-9)
    assert problem.solve_many({weight: []})[x].shape == (0, 3)


def test_sparse_instances_and_a_progress_bar(capsys):
    x, A = im.Variable(2), im.Parameter((2, 2))
    problem = im.Problem(im.Minimize(im.sum_squares(A @ x - 1)))
    found = problem.solve_many({A: [sp.eye_array(2) * k for k in (1, 2, 4)]}, verbose=True)
    assert_allclose(found[x][:, 0], [1, 0.5, 0.25], atol=1e-6)
    assert "3/3 instances" in capsys.readouterr().out


def test_bad_values_are_refused_before_any_work():
    x, a, w = im.Variable(2), im.Parameter(2, "a"), im.Parameter(name="w", nonneg=True)
    problem, good = (
        im.Problem(im.Minimize(im.sum_squares(x - a) + w * im.norm1(x))),
        np.ones((3, 2)),
    )
    for values, message in [
        ({a: good.T, w: [1, 1]}, r"need the shape \(instances, 2\), and have \(2, 3\)"),
        ({a: good, w: 1.0}, "need the shape"),
        ({a: good, w: [1, 1]}, "3 for a, 2 for w"),
        ({a: good, w: [1, 1, -1]}, "in instance 2, the value of w must be nonnegative"),
        ({a: good * np.nan, w: [1, 1, 1]}, "in instance 0, the value of a holds NaN"),
        ({a: [[1, 2], [3]]}, "differ in shape"),
        ({a: good}, "w has no value"),
        ({im.Parameter(): [1]}, "not a Parameter of this problem"),
    ]:
        with pytest.raises(ValueError, match=message):
            problem.solve_many(values)
    assert problem._workers is None


@pytest.mark.parametrize("workers", [1, 2])
def test_the_problem_stays_as_it_was_also_after_an_interrupt(workers, ctrl_c):
    problem, x, values = model(2, 5000)
    for p, given in values.items():
        p.value = given[0]
    problem.solve()

    def state():
        own = [x.value, problem.value, problem.constraints[0].dual_value]
        return np.concatenate([np.ravel(v) for v in own + [p.value for p in values]])

    before, threads = state(), threading.active_count()
    gc.collect()  # Python drops an interrupt that lands in a finaliser of earlier tests' garbage
    timer = threading.Timer(0.2, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        problem.solve_many(values, workers=workers)
    timer.join()
    assert problem.solve_many({p: v[3:5] for p, v in values.items()}).status[0] == "optimal"
    assert (state() == before).all()
    assert threading.active_count() <= threads


@pytest.mark.usefixtures("warns_of_a_status")
def test_a_cluster_solves_the_instances():
    problem, _, values = model(1)
    with Client(processes=False, threads_per_worker=2, dashboard_address=None) as client:
        found = problem.solve_many(values, client=client)
    assert_matches_cold_solves(problem, values, found)


def test_re_solves_keep_no_memory():
    x, a = im.Variable(5), im.Parameter(5)
    problem = im.Problem(im.Minimize(im.sum_squares(x - a)), [im.sum(x) == 1, x >= 0])
    rng, held = np.random.default_rng(0), []
    with warnings.catch_warnings(action="error"):
        for count in (20, 20, 200):
            for a.value in rng.normal(size=(count, 5)):
                problem.solve()
            gc.collect()
            tracemalloc.start()
            held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[2] - held[1] < 10_000


def piecewise_batch(seed, count=40):
    """Parameters in each place that the arrays of a group can take, and now and then in others."""
    rng, n = np.random.default_rng(seed), 5
    x, t, F = im.Variable(n), im.Variable(), rng.normal(size=(n, n))
    A, b, c, weights = (
        im.Parameter((9, n)),
        im.Parameter(9),
        im.Parameter(n),
        im.Parameter(n, nonneg=True),
    )
    weight, total, cap = im.Parameter(nonneg=True), im.Parameter(), im.Parameter(nonneg=True)
    ridge = weight * im.sum_squares(x - c)
    cost = [
        im.sum_squares(A @ x + t - b) / (1 + weight) + weight * im.norm1(x),
        ridge + weights @ im.abs(x) + im.sum(im.pos(F @ x - b[:n] - t)) + im.square(t),
        im.quad_form(x - 1, F @ F.T) + (c @ F) @ x + total * weight + im.square(b[0] - t),
        im.sum_squares(b - x @ A.T) + im.norm1(x - c) + weight * im.square(t - x[0]),
    ][seed % 4]
    constraints = [
        im.sum(x) + t == total,
        x <= cap,
        x <= 0.8,
        t <= 1,
        im.maximum(x[0], x[1]) <= 0.5,
    ]
    if seed % 8 < 4:
        constraints[-1] = F[:2] @ x >= -1 - cap
    problem = im.Problem(im.Maximize(-cost), constraints)
    values = {
        p: rng.uniform(0.2, 1, p.shape) + 0.2 * rng.random((count, *p.shape))
        if p.is_nonneg()
        else rng.normal(size=p.shape) + 0.3 * rng.normal(size=(count, *p.shape))
        for p in problem.parameters()
    }
    values[total][[7, 30]], values[cap][12] = 9.0, np.inf
    values[weight][20] *= seed % 2
    for p in list(values)[: 2 * (seed >= 8)]:
        p.value = values.pop(p)[0]
    return problem, values


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 5, 8, 9])
@pytest.mark.usefixtures("warns_of_a_status")
def test_instances_that_are_solved_together(seed, monkeypatch):
    counts, original = [], worker.solve_together
    monkeypatch.setattr(
        worker, "solve_together", lambda *a: counts.append(original(*a)) or counts[-1]
    )
    problem, values = piecewise_batch(seed)
    found = problem.solve_many(values)
    assert list(np.flatnonzero(found.status == "infeasible")) == [7, 30]
    assert sum(counts) >= 10 or seed % 4 == 3
    assert_matches_cold_solves(problem, values, found)
