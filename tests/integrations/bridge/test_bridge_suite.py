"""The solver tests of the installed CVXPY, run through the bridge."""

import inspect
from functools import partial

import cvxpy as cp
import pytest
from cvxpy.tests import solver_test_helpers as suite
from cvxpy.tests import test_mip_vars, test_qp_solvers, test_valinvec2mixedint

import iadmm_model.cvxpy  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::iadmm_model.StatusWarning")

# These inspect a conic solver's matrices, or need another solver, so only their problems are used.
PROBLEMS_ONLY = {"test_lp_7", "test_lp_bound_attr", "test_qp_bound_attr"}
KINDS = ("LPs", "QPs", "SOCPs", "ECPs", "PCPs", "SDPs", "MixedCPs")
GROUPS = [getattr(suite, f"StandardTest{kind}") for kind in KINDS]
TESTS = {
    name: getattr(group, name)
    for group in GROUPS
    for name in dir(group)
    if name.startswith("test_")
}


@pytest.fixture(autouse=True)
def _through_the_bridge(monkeypatch):
    solve = cp.Problem.solve

    def bridged(problem, solver=None, eps=None, **options):
        return solve(problem, method="iadmm", tol=1e-8, **options)  # as the tests expect

    monkeypatch.setattr(cp.Problem, "solve", bridged)


@pytest.mark.parametrize("name", sorted(TESTS.keys() - PROBLEMS_ONLY))
def test_standard_problem(name):
    TESTS[name](solver=None)


@pytest.mark.parametrize("name", sorted(PROBLEMS_ONLY & TESTS.keys()))
def test_standard_problem_without_its_driver(name):
    case = getattr(suite, name.removeprefix("test_"))()
    case.solve(None)
    case.verify_objective(places=4)
    case.verify_primal_values(places=4)
    case.verify_dual_values(places=4)


@pytest.mark.parametrize("name", ["test_lp_ineq_constraints", "test_lp_eq_constraints", "test_soc"])
def test_infeasible_problems_have_certificates(name):
    getattr(suite.StandardTestInfeasibleProblems, name)(solver=None)


def _finite_set_tests():
    tests = inspect.getmembers(test_valinvec2mixedint.TestFiniteSet, inspect.isfunction)
    # The one left out wants the wording of CVXPY's errors, and its DPP rules, which we do not have.
    return {n: test for n, test in tests if n.startswith("test_") and n != "test_invalid_gp"}


@pytest.mark.parametrize("ineq_form", [True, False])
@pytest.mark.parametrize("name", _finite_set_tests())
def test_finite_sets(name, ineq_form):
    test = _finite_set_tests()[name]
    test(
        *[test_valinvec2mixedint.TestFiniteSet()] * ("self" in test.__code__.co_varnames), ineq_form
    )


@pytest.mark.parametrize("name", ["bool_prob", "int_prob", "bool_socp", "int_socp"])
def test_integer_variables(name):
    programs = test_mip_vars.TestMIPVariable()
    programs.setUp()
    getattr(programs, name)(solver=None)


def _quadratic_programs():
    """One test class up to CVXPY 1.9, and a function for each program after it."""
    if hasattr(test_qp_solvers, "TestQp"):
        return {"all": _programs_of_the_class}
    found = {
        name: partial(test, None, use_quad_obj=False)
        for name, test in inspect.getmembers(test_qp_solvers, inspect.isfunction)
        if name.startswith("test_") and "use_quad_obj" in inspect.signature(test).parameters
    }
    assert found
    return found


def _programs_of_the_class():
    programs = test_qp_solvers.TestQp()
    programs.setUp()
    programs.solvers = [None]
    programs.solve_QP = lambda problem, solver: problem.solve(solver)
    programs.test_all_solvers()


@pytest.mark.parametrize("name", _quadratic_programs())
def test_the_quadratic_programs_of_the_qp_solvers(name):
    _quadratic_programs()[name]()
