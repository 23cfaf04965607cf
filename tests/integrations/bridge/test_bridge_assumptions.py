"""Where CVXPY's signs, attributes, tolerances and arrays are not what they seem."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy.atoms.affine.wraps import nonneg_wrap, nonpos_wrap

from iadmm_model.cvxpy import translation
from iadmm_model.expressions import ownership


def solve(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints)).solve(method="iadmm")


@pytest.mark.parametrize(
    "target", [lambda p: p**3, lambda p: -(p**3), lambda p: 2 * p**-1, lambda p: cp.sum(p**5) + 1]
)
def test_a_sign_that_cvxpy_gets_wrong_changes_no_value(target):
    x, p = cp.Variable(), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.square(x - target(p))))
    for p.value in (2.0, -2.0, -1e-4, 3.0):
        problem.solve(method="iadmm")
        assert x.value == pytest.approx(target(p).value, rel=1e-6, abs=0)


def test_a_weight_that_turns_negative_is_not_convex():
    x, p = cp.Variable(), cp.Parameter(name="p", value=-2.0)
    problem = cp.Problem(cp.Minimize(p**3 * cp.abs(x)), [x >= 1, x <= 2])
    for _ in range(2):
        p.value = -2.0
        with pytest.raises(cp.error.DCPError, match=r"\(p, 3"):
            problem.solve(method="iadmm")
        p.value = 2.0
        assert problem.solve(method="iadmm") == pytest.approx(8)


def test_a_weight_may_miss_its_sign_by_rounding():
    x, w = cp.Variable(), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(2 * w * cp.abs(x) + cp.square(x - 3)))
    for w.value, best in ((1.0, 5), (-1e-11, 0), (1.0, 5)):
        assert problem.solve(method="iadmm") == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("no", [np.False_, 0, None])
@pytest.mark.parametrize("attribute", ["nonneg", "nonpos", "symmetric"])
def test_an_attribute_that_is_false_in_any_type_is_off(attribute, no):
    X, M = cp.Variable((2, 2), **{attribute: no}), np.array([[1, -2], [3, -4]])
    assert solve(cp.sum_squares(X - M)) == pytest.approx(0, abs=1e-9)


def test_a_sign_that_the_user_vouches_for():
    x = cp.Variable(40)
    assert solve(cp.sum(cp.square(nonneg_wrap(cp.abs(x) - 1))), x >= 3) == pytest.approx(160)
    assert solve(cp.sum(cp.square(nonpos_wrap(1 - cp.abs(x)))), x >= 3) == pytest.approx(160)


@pytest.mark.parametrize("kind", [np.array, sp.csc_array, cp.psd_wrap])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "P",
    [
        [[2, 1 + 1e-9], [1, 2]],
        [[2, 1 + 1e-6], [1, 2]],
        [[1, 0], [0, -1e-11]],
        [[1e-3, 1e-3 + 1e-11], [1e-3 + 1e-11, 1e-3]],
    ],
)
def test_a_matrix_that_cvxpy_accepts_is_accepted(P, sign, kind):
    P, x = np.array(P), cp.Variable(2)
    sign = 1 if kind is cp.psd_wrap else sign
    matrix = kind(sign * P)
    if sp.issparse(matrix):
        matrix = (matrix + matrix.T) / 2  # of sparse matrices, CVXPY asks more
    cost = sign * cp.quad_form(x, matrix)
    assert cost.is_convex()
    assert solve(cost, x >= 1, x <= 2) == pytest.approx(P.sum(), rel=1e-6)


def test_a_tiny_indefinite_matrix_is_still_refused():
    with pytest.raises(cp.error.DCPError):
        solve(cp.quad_form(cp.Variable(2), np.diag([1e-11, -1e-11])))


@pytest.mark.parametrize("p", [3, 4, 6, 10])
@pytest.mark.parametrize("approx", [False, True])
def test_a_power_has_the_domain_that_cvxpy_solves_on(p, approx):
    x = cp.Variable()
    whole_line = p == 4 or (p % 2 == 0 and not approx)
    assert solve(cp.power(x, p, approx=approx) + p * x) == pytest.approx(
        1 - p if whole_line else 0, abs=1e-5
    )


@pytest.mark.parametrize("copied", [100, 10**6])
@pytest.mark.parametrize(
    "wrap", [lambda A: A, lambda A: 2 * A / 2, lambda A: cp.Parameter(value=1) * A]
)
def test_arrays_that_change_between_solves_are_followed(wrap, copied, monkeypatch):
    """In some versions of CVXPY, the value of a Constant is the user's own array."""
    monkeypatch.setattr(translation, "_SHARES_ARRAYS", True)
    monkeypatch.setattr(ownership, "COPIED", copied)
    rng, x = np.random.default_rng(0), cp.Variable(40)
    A, b = cp.Constant(rng.normal(size=(300, 40))), cp.Constant(rng.normal(size=300))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(wrap(A) @ x - b)))
    for constant in (A, b, A, b):
        least = np.linalg.lstsq(A.value, b.value)[1][0]
        assert problem.solve(method="iadmm") == pytest.approx(least, rel=1e-6)
        constant.value.flat[7] += 10


@pytest.mark.parametrize("upper", [np.ones(2), np.array(1.0)])
def test_bounds_that_change_between_solves_are_followed(upper):
    x = cp.Variable(2, bounds=[0, upper := upper.copy()])
    problem = cp.Problem(cp.Maximize(cp.sum(x)))
    for upper.flat[0] in (1.0, 0.25, 3.0):
        problem.solve(solver="IADMM")
        np.testing.assert_allclose(x.value, x.bounds[1])


def test_a_sparse_matrix_that_changes_between_solves_is_followed():
    A, x = cp.Constant(sp.csc_array(np.eye(2))), cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [A @ x >= 1])
    assert problem.solve(solver="IADMM") == pytest.approx(2)
    A.value.data[0] = 4.0
    assert problem.solve(solver="IADMM") == pytest.approx(1.25)


@pytest.mark.parametrize("kind", [cp.Constant, lambda M: cp.Parameter((3, 3), value=M)])
def test_constant_parts_have_the_shapes_that_they_declare(kind):
    above, x = cp.upper_tri(kind(np.arange(9.0).reshape(3, 3))), cp.Variable()
    assert solve(x, x >= cp.sum(2 * above)) == pytest.approx(16)
    assert solve(x, x >= cp.sum(above + np.ones((3, 1)))) == pytest.approx(11)


@pytest.mark.parametrize("form", [sp.dia_array, sp.coo_array, sp.csr_matrix])
def test_a_parameter_may_hold_any_sparse_format(form):
    D, x = cp.Parameter((2, 2), diag=True), cp.Variable()
    D.value = form(np.diag([1.0, 2.0]))
    for part, value in ((D[1, 1], 2), (cp.sum(D[1]), 2), (cp.sum(cp.exp(D)), 2 + np.e + np.e**2)):
        assert solve(x, x >= part) == pytest.approx(value)


def test_an_atom_of_parameters_still_checks_its_argument():
    P, x = cp.Parameter((2, 2), value=np.array([[1.0, 5.0], [0.0, 1.0]])), cp.Variable()
    with pytest.raises(ValueError, match="symmetric"):
        solve(x, x >= cp.lambda_max(P))


def test_a_keyword_that_cvxpy_reads_for_any_solver():
    problem = cp.Problem(cp.Minimize(cp.square(cp.Variable() - 1) + 1))
    assert problem.solve(solver="IADMM", use_quad_obj=False) == pytest.approx(1)
