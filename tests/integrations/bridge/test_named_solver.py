"""`solver="IADMM"` in CVXPY, with its reductions of other kinds of programs."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms.partial_optimize import partial_optimize

import iadmm_model.cvxpy  # noqa: F401


def test_the_name_is_installed_and_never_chosen_unasked():
    assert cp.IADMM in cp.installed_solvers()
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.norm1(x - 1) + cp.sum_squares(x)))
    assert problem.solve(solver="iadmm") == pytest.approx(2.25)
    assert problem.solver_stats.solver_name == "IADMM"
    assert problem._cache.solving_chain is None  # no cone form was made
    assert problem.solve() == pytest.approx(2.25, 1e-3)
    assert problem.solver_stats.solver_name != "IADMM"
    with pytest.raises(TypeError, match="eps_abs"):
        problem.solve(solver="IADMM", eps_abs=1e-3)


def test_a_geometric_program_follows_its_parameters():
    sides, area = cp.Variable(3, pos=True), cp.Parameter(pos=True)
    limit = 2 * (sides[0] * sides[1] + sides[1] * sides[2] + sides[0] * sides[2]) <= area
    problem = cp.Problem(cp.Maximize(cp.prod(sides)), [limit])
    for area.value, side in ((6, 1), (24, 2)):
        assert problem.solve(solver="IADMM", gp=True, tol=1e-8) == pytest.approx(side**3, 1e-6)
        np.testing.assert_allclose(sides.value, side, 1e-3)
        assert limit.dual_value == pytest.approx(1.5, 1e-3)
    with pytest.raises(cp.error.DGPError):
        cp.Problem(cp.Minimize(sides[0] - sides[1])).solve(solver="IADMM", gp=True)


def ratio():
    x, y = cp.Variable(), cp.Variable(pos=True)
    return cp.Problem(cp.Maximize(cp.sqrt(x) / y), [cp.exp(x) <= y])


@pytest.mark.parametrize("route", [{"solver": "IADMM"}, {"method": "iadmm"}])
def test_a_quasiconvex_program(route):
    assert ratio().solve(qcp=True, **route) == pytest.approx((2 * np.e) ** -0.5, abs=1e-4)


def test_bisections_that_end_on_an_edge():
    x, y = cp.Variable(), cp.Variable(nonneg=True)
    quotient = cp.Problem(cp.Minimize(x / y), [x == 12, y <= 6])
    assert quotient.solve(solver="IADMM", qcp=True) == pytest.approx(2, abs=1e-5)
    assert cp.Problem(cp.Maximize(cp.ceil(x)), [x <= 15.8]).solve(solver="IADMM", qcp=True) == 16


@pytest.mark.filterwarnings("ignore:Solver failed")
def test_a_bisection_takes_no_unfinished_solve_for_a_proof():
    with pytest.raises(cp.SolverError):
        ratio().solve(solver="IADMM", qcp=True, max_iter=1, finish=False)


def test_atoms_that_are_problems_themselves():
    x, y = cp.Variable(2), cp.Variable(2)
    distance = partial_optimize(cp.Problem(cp.Minimize(cp.norm(x - y)), [y <= 0]), [y])
    support = cp.suppfunc(y, [cp.norm(y) <= 2])(x)
    problem = cp.Problem(cp.Minimize(distance + support), [x == [3, -4]])
    assert problem.solve(solver="IADMM") == pytest.approx(3 + 10, 1e-5)
    with pytest.raises(cp.DCPError):
        cp.Problem(cp.Maximize(support), [x == 1]).solve(solver="IADMM")
