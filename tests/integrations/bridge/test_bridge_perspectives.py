"""CVXPY's perspectives whose arguments or domain are not those that `f` shows."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import partial_optimize

import iadmm_model.cvxpy  # noqa: F401

copies = pytest.mark.skipif(
    isinstance(cp.perspective, type), reason="CVXPY can copy a perspective from 1.10 on"
)


def least(objective, *constraints):
    return cp.Problem(cp.Minimize(objective), list(constraints)).solve(solver="IADMM")


@copies
@pytest.mark.parametrize("shape", [(2,), (2, 3)])
@pytest.mark.parametrize("attributes", [{}, {"nonneg": True}])
def test_inside_a_partial_problem(shape, attributes):
    x, y, s = cp.Variable(shape, **attributes), cp.Variable(shape), cp.Variable(nonneg=True)
    inner = cp.Problem(cp.Minimize(cp.perspective(cp.sum_squares(x) + 1, s)), [x >= y])
    squares = 9 * x.size
    over_x, over_both = partial_optimize(inner, [x]), partial_optimize(inner, [x, s])
    assert least(over_x, y == 3, s == 2) == pytest.approx(squares / 2 + 2, 1e-5)
    assert least(over_both, y == 3) == pytest.approx(2 * squares**0.5, 1e-5)


@copies
def test_a_copy_with_an_affine_argument():
    x, y, s, t = cp.Variable(), cp.Variable(), cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    copy = cp.perspective(cp.square(x) + 1, s, cp.abs(x)).copy([t, 3 * y + 1])
    assert least(copy, y == 1, t == 2) == pytest.approx(16 / 2 + 2, 1e-5)
    assert x.value is None


@pytest.mark.parametrize("upper", [1.0, np.array([1.0, np.inf]), cp.Parameter(value=1.0)])
def test_bounds_hold_for_the_quotient_too(upper):
    x, s = cp.Variable(2, bounds=[-np.inf, upper]), cp.Variable(nonneg=True)
    active = 1 if isinstance(upper, np.ndarray) else 2
    value = least(cp.perspective(cp.sum_squares(x - 3), s), s == 0.5)
    assert value == pytest.approx(0.5 * active * (1 - 3) ** 2, 1e-5)


def test_sparse_bounds_hold_for_the_quotient_too():
    diagonal = ([0, 1], [0, 1])
    upper = sp.coo_array(([1.0, 1.0], diagonal))
    x, s = cp.Variable((2, 2), sparsity=diagonal, bounds=[-upper, upper]), cp.Variable(nonneg=True)
    value = least(cp.perspective(cp.sum_squares(x - 3), s), s == 0.5)
    assert value == pytest.approx(0.5 * 2 * ((1 - 3) ** 2 + 3**2), 1e-5)


@pytest.mark.parametrize("outside_too", [False, True])
def test_constraints_inside_are_refused_and_never_left_unscaled(outside_too):
    x, s = cp.Variable(), cp.Variable(nonneg=True)
    wall = indicator([x <= 1])
    inside = cp.perspective(cp.square(x - 3) + wall, s)
    with pytest.raises(cp.SolverError, match="perspective of indicator"):
        least(wall + inside if outside_too else inside, s == 0.5)


def test_a_recession_function_does_not_constrain_the_problem():
    x, s = cp.Variable(), cp.Variable(nonneg=True)
    with pytest.raises(cp.SolverError, match="perspective of indicator"):
        least(cp.perspective(cp.square(x - 3), s, indicator([x == 0])), s == 0.5)
