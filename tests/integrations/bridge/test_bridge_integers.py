"""Integers in a `cvxpy.Problem`, with `solver="IADMM"`."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import iadmm_model.cvxpy  # noqa: F401


def test_the_index_forms():
    x = cp.Variable((2, 3), boolean=[(0, 0), (1, 1)], integer=([0, 1], [2, 0]))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 2.6)), [rule := x <= 9])
    problem.solve(solver="IADMM")
    expected = x.project(np.full((2, 3), 2.6))
    assert_allclose(x.value, expected, atol=1e-6)
    assert rule.dual_value is None
    assert problem.solver_stats.extra_stats.bound == pytest.approx(np.sum((expected - 2.6) ** 2))


def test_an_interrupt_keeps_the_seeded_incumbent():
    def interrupt(step):
        raise KeyboardInterrupt

    z = cp.Variable(3, boolean=True, value=np.array([0.0, 1.0, 0.0]))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(z - np.array([0.4, 0.6, 0.3]))))
    with pytest.raises(KeyboardInterrupt):
        problem.solve(solver="IADMM", callback=interrupt)
    assert (problem.status, problem.value) == ("user_limit", pytest.approx(0.41))
    assert_array_equal(z.value, [0, 1, 0])


def test_a_geometric_program_takes_no_integer_variable():
    n = cp.Variable(integer=True)
    with pytest.raises((cp.SolverError, cp.error.DGPError)):
        cp.Problem(cp.Minimize(n), [n >= 1.5]).solve(solver="IADMM", gp=True)
