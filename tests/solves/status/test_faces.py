"""Models without an interior: their optima, their conflicts, and what the messages say."""

import itertools
import warnings

import numpy as np
import pytest

import iadmm_model as im
from problems.degenerate import KINDS, planted

C = np.array([[1.0, 2, -1], [2, 3, 1], [-1, 1, 2]])


def solved(cost, constraints):
    problem = im.Problem(im.Minimize(cost), constraints)
    with warnings.catch_warnings(action="ignore"):
        problem.solve()
    return problem


@pytest.mark.parametrize("kind", KINDS)
def test_a_sample_of_planted_programs(kind):
    models = [planted(im, kind, seed) for seed in range(8)]
    with warnings.catch_warnings(action="ignore"):
        for model in models:
            model.problem.solve()
    assert not [model.description for model in models if model.is_false()]
    assert sum(model.problem.status == "user_limit" for model in models) <= (kind != "face")


@pytest.mark.parametrize("seed", [15, 29])
def test_a_near_point_that_misses_by_rounding_is_no_solution(seed):
    model = planted(im, "conflict", seed)
    with warnings.catch_warnings(action="ignore"):
        model.problem.solve()
    assert model.problem.status == "infeasible"


@pytest.mark.parametrize("u", [[1.0, 0, 0], [1, -1, 0], [0.3, 1.7, -0.9]])
def test_a_semidefinite_equation_is_reduced_first_and_keeps_true_duals(u):
    X, A = im.Variable((3, 3), symmetric=True), np.outer(u, u)
    cone, face, total = X >> 0, im.trace(A @ X) == 0, im.trace(X) == 1
    problem = solved(im.trace(C @ X), [cone, face, total])
    V = np.linalg.svd(A)[0][:, 1:]
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(np.linalg.eigvalsh(V.T @ C @ V)[0], rel=1e-6)
    assert "Facial reduction" in str(problem.explain())
    Z = C + face.dual_value * A + total.dual_value * np.eye(3)
    assert np.linalg.eigvalsh(Z)[0] > -1e-6
    np.testing.assert_allclose(cone.dual_value, Z, atol=1e-6)


def test_a_model_with_an_interior_is_not_reduced():
    X = im.Variable((3, 3), PSD=True)
    problem = im.Problem(im.Minimize(im.trace(C @ X)), [im.diag(X) == 1, X[0, 1] == 0])
    assert "Facial" not in str(problem.explain())


def test_a_face_keeps_the_other_terms():
    """The nearest such matrix is that of the block which the face leaves."""
    X = im.Variable((3, 3), PSD=True)
    problem = solved(im.sum_squares(X - C) + im.abs(X[0, 0] - 1), [X[0, 0] <= 0])
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(np.sum(C**2) - np.sum(C[1:, 1:] ** 2) + 1, rel=1e-6)


def test_the_bisection_bound_of_a_ring_has_multipliers_without_an_interior():
    """By symmetry the bound is `n / 4` times the Laplacian's second eigenvalue."""
    n = 12
    L = 2 * np.eye(n) - np.roll(np.eye(n), 1, 0) - np.roll(np.eye(n), -1, 0)
    y, t = im.Variable(n), im.Variable()
    problem = solved(im.sum(y), [L / 4 + im.diag(y) + t * np.ones((n, n)) >> 0])
    assert problem.status == "optimal" and "Facial reduction" in str(problem.explain())
    assert -problem.value == pytest.approx(n / 4 * np.linalg.eigvalsh(L)[1], rel=1e-6)


def test_a_duality_gap_gives_the_primal_value():
    X = im.Variable((3, 3), PSD=True)
    problem = solved(X[1, 1], [X[0, 0] == 0, X[1, 1] + X[0, 2] == 1])
    assert problem.status == "optimal" and problem.value == pytest.approx(1, rel=1e-6)


def test_an_optimum_that_no_multipliers_come_near_is_proved_on_its_face():
    """The first two equations empty two rows in turn."""
    X = im.Variable((3, 3), PSD=True)
    constraints = [X[0, 0] == 0, X[1, 1] + X[0, 2] == 0, X[2, 2] == 1]
    problem = solved(X[1, 2] + X[0, 1] + 2 * X[2, 2], constraints)
    assert problem.status == "optimal" and problem.value == pytest.approx(2, rel=1e-6)
    assert constraints[2].dual_value == pytest.approx(-2, rel=1e-6)
    message = problem.solver_stats.message
    assert "forced by constraint 0 " in message and "constraint 2" not in message


def test_the_lyapunov_inequality_of_a_double_integrator_is_infeasible():
    A, P = np.array([[0.0, 1], [0, 0]]), im.Variable((2, 2), symmetric=True)
    constraints = [P >> np.eye(2), A.T @ P + P @ A << 0]
    problem = solved(0, constraints)
    assert problem.status == "infeasible" and problem.solver_stats.conflicts == constraints
    assert "forced by constraint 1 " in problem.solver_stats.message


def test_no_shift_of_motzkins_polynomial_is_a_sum_of_squares():
    basis = [e for e in itertools.product(range(4), repeat=2) if sum(e) <= 3]
    Q, t = im.Variable((10, 10), PSD=True), im.Variable()
    left = {(4, 2): 1, (2, 4): 1, (2, 2): -3, (0, 0): 1 - t}
    for (i, a), (j, b) in itertools.product(enumerate(basis), repeat=2):
        term = a[0] + b[0], a[1] + b[1]
        left[term] = left.get(term, 0) - Q[i, j]
    assert solved(-t, [rest == 0 for rest in left.values()]).status == "infeasible"


@pytest.mark.parametrize("room", [1e-4, 1e-8, 1e-12])
def test_a_thin_interior_is_not_taken_for_a_face(room):
    X = im.Variable((2, 2), PSD=True)
    problem = solved(X[1, 1], [X[0, 0] <= room, X[0, 1] == 1])
    assert problem.status in ("optimal", "user_limit")
    assert problem.status != "optimal" or problem.value == pytest.approx(1 / room, rel=1e-5)


@pytest.mark.parametrize("f", [im.exp, im.logistic, im.inv_pos])
@pytest.mark.parametrize("cost", [lambda x: x, lambda x: 0])
def test_a_function_cannot_be_held_to_an_infimum_that_it_never_attains(f, cost):
    x, y = im.Variable(), im.Variable()
    assert solved(cost(x), [f(x) <= 0]).status == "infeasible"
    assert solved(x, [f(x) + 3 * y <= 6, y >= 2]).status == "infeasible"


@pytest.mark.parametrize("level", [1e-10, 1e-30])
def test_but_it_can_be_held_just_above(level):
    x = im.Variable()
    assert solved(im.square(x), [im.exp(x) <= level]).status != "infeasible"


@pytest.mark.parametrize("slope", [1e-4, 1e-7])
def test_large_multipliers_do_not_hide_a_gentle_ray_on_the_face(slope):
    X, u = im.Variable((3, 3), PSD=True), np.array([1.0, 1, 0])
    constraints = [u @ X @ u == 0, X[0, 0] == 1, X[0, 2] == 0]
    problem = solved(X[0, 0] + X[1, 2] - slope * X[2, 2], constraints)
    assert problem.status in ("unbounded", "user_limit")


def test_the_best_point_at_a_limit_does_not_owe_its_value_to_a_violation():
    """The worst residual of an anchored iteration without a fixed point is only approached, by
    ever larger matrices. It lies between the rate with a fixed point and the proved bound."""
    steps = 6
    e = np.eye(steps + 3)
    start, v = e[:2]
    pairs, x = [(0 * v, -v)], start
    for k in range(steps + 1):
        pairs.append((x, e[k + 2]))
        x = (start + (k + 1) * e[k + 2]) / (k + 2)
    G, miss = im.Variable((len(e), len(e)), PSD=True), pairs[-1][0] - pairs[-1][1] - v
    constraints = [G[0, 0] <= 1] + [v @ G @ (v - a + p) <= 0 for a, p in pairs[1:]]
    for (a, p), (b, q) in itertools.combinations(pairs, 2):
        constraints.append((p - q) @ G @ (p - q) <= (a - b) @ G @ (a - b))
    problem = im.Problem(im.Maximize(miss @ G @ miss), constraints)
    with warnings.catch_warnings(action="ignore"):
        problem.solve(tol=1e-9)
    bound = np.sqrt(np.sum(1 / np.arange(1, steps + 1)) + 12) + 1
    assert 2 <= np.sqrt(problem.value) * (steps + 1) <= bound
    assert problem.solver_stats.newton_iters < 600


def test_the_bound_of_a_variable_with_a_cost_helps_to_force_a_face():
    X, z, u = im.Variable((3, 3), PSD=True), im.Variable(nonneg=True), np.array([1.0, -1, 0])
    problem = solved(im.sum_squares(X - C) + im.exp(-z), [u @ X @ u + 2 * z <= 0])
    V = np.linalg.svd(u[None])[2][1:].T
    kept = np.linalg.eigvalsh(V.T @ C @ V).clip(0)
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(np.sum(C**2) - kept @ kept + 1, rel=1e-6)


@pytest.mark.parametrize("seed", [200, 217])
def test_an_interior_that_only_rounding_has_made_gives_no_optimum(seed):
    model = planted(im, "face", seed)
    with warnings.catch_warnings(action="ignore"):
        model.problem.solve()
    assert not model.is_false()
