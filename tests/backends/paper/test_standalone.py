"""The back end without the modelling layer."""

import subprocess
import sys

import cvxpy
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from iadmm_backends import Block, Conjugate, Norm2, RankLoss, box, l1, solve_split, squares
from iadmm_backends.linalg.coordinate_descent import solve_bounded
from problems import splits, synthetic

rng = np.random.default_rng(0)
A, b, B = rng.normal(size=(20, 12)), rng.normal(size=20), rng.normal(size=(20, 15))
MINUS = -sp.eye_array(20)


def clarabel(cost):
    x = cvxpy.Variable(12)
    cvxpy.Problem(cvxpy.Minimize(cost(x))).solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    return x.value


@pytest.mark.parametrize("z_step", ["auto", "spectral", "ldl", "cg", "newton", "linearised"])
@pytest.mark.parametrize("penalty", ["adaptive", "fixed", "accelerated", "heuristic"])
def test_every_step_and_rule_solves_ridge_regression(z_step, penalty):
    options = {"z_step": z_step, "penalty": penalty, "tol": 1e-8}
    result = solve_split(squares(20, 0.5), Block(ridge=2.0), MINUS, A, b, **options)
    assert (result.converged, result.method) == (True, "IADMM")
    assert result.z == pytest.approx(np.linalg.solve(A.T @ A + 2 * np.eye(12), A.T @ b), abs=1e-6)


@pytest.mark.parametrize("stored", [np.asarray, sp.csc_matrix, aslinearoperator])
def test_minus_the_duals_multiplier_is_the_lasso_solution(stored):
    f, g = Conjugate(l1(12, 2.0)), Block(ridge=1.0, linear=b)
    result = solve_split(f, g, np.eye(12), stored(A.T), 0.0, tol=1e-9)
    expected = clarabel(lambda x: cvxpy.sum_squares(A @ x - b) / 2 + 2 * cvxpy.norm1(x))
    assert -result.multiplier == pytest.approx(expected, abs=1e-6)


def test_without_strong_convexity_pppm_runs():
    result = solve_split(Norm2(1, 20), l1(12, 0.3), MINUS, A, b, tol=1e-9)
    assert (result.converged, result.method) == (True, "PPPM")
    expected = clarabel(lambda x: cvxpy.norm2(A @ x - b) + 0.3 * cvxpy.norm1(x))
    assert result.z == pytest.approx(expected, abs=1e-5)


def test_both_matrices_general_and_a_quadratic_form_with_a_box():
    P, y, z = A.T @ A, cvxpy.Variable(15), cvxpy.Variable(12)
    result = solve_split(l1(15), Block(box(12, -2.0, 2.0), P=P), B, A, b, tol=1e-9)
    cost = cvxpy.norm1(y) + cvxpy.quad_form(z, P) / 2
    cvxpy.Problem(cvxpy.Minimize(cost), [B @ y + A @ z == b, cvxpy.abs(z) <= 2]).solve("CLARABEL")
    assert result.converged
    assert result.z == pytest.approx(z.value, abs=1e-5)


def test_a_limit_or_a_callback_ends_the_run_unconverged():
    split = (RankLoss(1, 20), l1(12, 0.1), MINUS, A, b)
    for result in (solve_split(*split, max_iter=1), solve_split(*split, callback=lambda _: True)):
        assert (result.converged, result.iterations) == (False, 1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"b": b[:5]}, "same rows"),
        ({"g": l1(5)}, "g has parts of size"),
        ({"C": A * np.nan}, "C holds NaN"),
        ({"gamma": 2.0}, "golden ratio"),
        ({"z_step": "ldl"}, "needs a quadratic block"),
        ({"penalty": "best"}, "penalty must be one of"),
    ],
)
def test_bad_input_is_named(change, words):
    with pytest.raises(ValueError, match=words):
        solve_split(**{"f": l1(20), "g": l1(12), "B": MINUS, "C": A, "b": b} | change)


def test_it_never_imports_the_modelling_layer():
    script = "import sys, iadmm_backends.driver.solver; assert 'iadmm_model' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("n", [5, 150])
def test_the_bounded_solve_is_bounded_least_squares(n):
    rng = np.random.default_rng(n)
    R, c = rng.normal(size=(2 * n, n)) + rng.normal(size=(2 * n, 1)), 3 * rng.normal(size=2 * n)
    low, high = np.zeros(n), np.where(np.arange(n) % 2, 0.2, np.inf)
    x = solve_bounded(R.T @ R, -R.T @ c, np.zeros(n), low, high, 1e-10)
    assert x == pytest.approx(scipy.optimize.lsq_linear(R, c, (low, high), "bvls").x, abs=1e-9)


@pytest.mark.parametrize("beta0", [1e-6, 1.0, 1e4])
def test_pppm_finds_its_penalty_from_any_start(beta0):
    data, response, weight = synthetic.rank_regression(200, 1000)
    result = solve_split(*splits.rank_lasso(data, response, weight), beta0=beta0, tol=1e-5)
    assert result.converged and result.iterations <= 160  # twice the paper's count
