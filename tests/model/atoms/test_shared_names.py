"""Names that CVXPY and numpy have too mean here what they mean there."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import iadmm_model as im
import iadmm_model.cvxpy

ORDERS = [1, 2, np.inf, "fro", "nuc"]


@pytest.mark.parametrize("p", ORDERS)
@pytest.mark.parametrize("axis", [(0, 1), (1, 0), (-1, 0), (-2, -1)])
@pytest.mark.parametrize("shape", [(3, 2, 4), (2, 1, 3, 2), (1, 3, 1)])
def test_norms_in_a_pair_of_axes_are_matrix_norms(p, axis, shape, rng):
    M = rng.normal(size=shape)
    for data, keepdims in ((M, False), (M + 1j * rng.normal(size=shape), True)):
        wanted = np.linalg.norm(data, p, axis, keepdims)
        assert_allclose(im.norm(data, p, axis, keepdims).value, wanted, strict=True)


@pytest.mark.parametrize("p", ORDERS)
@pytest.mark.parametrize("shape", [(3, 4), (1, 4), (3, 1)])
@pytest.mark.parametrize("axis", [None, (0, 1), (1, 0)])
def test_norms_of_one_matrix(p, shape, axis, rng):
    M = rng.normal(size=shape)
    assert im.norm(M, p, axis).value == pytest.approx(np.linalg.norm(M, p, axis))


@pytest.mark.parametrize("p", ORDERS)
@pytest.mark.parametrize("bounded", [False, True])
def test_matrix_norms_of_a_stack_in_a_solve(p, bounded, rng):
    M, found = rng.normal(size=(2, 3, 4)), []
    for lib, solver in ((cp, "CLARABEL"), (cp, "IADMM"), (im, "IADMM")):
        X = lib.Variable(M.shape)
        norms, fit = lib.norm(X, p, axis=(2, 0)), lib.sum_squares(X - M)
        cost, rules = (fit, [norms <= 1]) if bounded else (fit + np.arange(1, 4) @ norms, [])
        options = {"canon_backend": "SCIPY"}
        found.append(lib.Problem(lib.Minimize(cost), rules).solve(solver=solver, **options))
    assert_allclose(found[1:], found[0], rtol=1e-5)


@pytest.mark.parametrize(("p", "axis"), [(3, (1, 2)), (-1, (1, 2)), (2, (0, 1, 2))])
def test_what_is_no_convex_matrix_norm_is_refused(p, axis):
    with pytest.raises((ValueError, im.UnsupportedError), match="pnorm takes entries"):
        im.norm(im.Variable((2, 3, 4)), p, axis)


@pytest.mark.parametrize("kind", ["symmetric", "PSD"])
@pytest.mark.parametrize("compare", [lambda X, M: X >= M, lambda X, M: M - X == 0])
@pytest.mark.parametrize("lib", [im, cp])
def test_a_symmetric_comparison_has_a_symmetric_dual(lib, compare, kind):
    X, M = lib.Variable((2, 2), **{kind: True}), np.array([[3.0, 2.0], [2.0, 3.0]])
    lib.Problem(lib.Minimize(lib.sum_squares(X)), [rule := compare(X, M)]).solve(solver="IADMM")
    assert_allclose(rule.dual_value, 2 * M, rtol=1e-4)


def test_a_hermitian_equation_has_a_hermitian_dual():
    Z, H = im.Variable((2, 2), hermitian=True), np.array([[1, 2 + 1j], [2 - 1j, 3]])
    im.Problem(im.Minimize(im.sum_squares(Z)), [rule := H - Z == 0]).solve()
    assert_allclose(rule.dual_value, 2 * H, rtol=1e-4)


@pytest.mark.parametrize("point", [np.array(3.0), np.array([2.0, 1, 2]), np.array([[0.0], [3]])])
def test_the_dual_of_a_cone_has_the_shape_of_its_argument(point):
    x, t = im.Variable(point.shape), im.Variable()
    im.Problem(im.Minimize(t), [cone := im.SOC(t, x), x == point]).solve()
    assert_allclose(cone.dual_value[1], -point / 3, atol=1e-5, strict=True)


def test_the_traces_of_a_stack(rng):
    M = rng.normal(size=(3, 2, 3, 3))
    assert_allclose(im.trace(M).value, np.linalg.trace(M), strict=True)
    for lib in (im, cp):
        X = lib.Variable((2, 3, 3), PSD=True)
        problem = lib.Problem(lib.Minimize(lib.sum_squares(X)), [lib.trace(X) == 1])
        assert problem.solve(solver="IADMM") == pytest.approx(2 / 3, rel=1e-5)


def test_powers_of_a_constant_base():
    x, base = im.Variable(), im.Parameter(pos=True)
    problem = im.Problem(im.Minimize(im.power(2, x) + base**x), [x >= 3])
    for base.value in (2, 3):
        assert problem.solve() == pytest.approx(8 + base.value**3, rel=1e-5)


def test_an_exact_even_power_is_on_the_whole_line():
    x = im.Variable()
    cost = im.power(x, 6, approx=False) + 6 * x
    assert im.Problem(im.Minimize(cost)).solve() == pytest.approx(-5, rel=1e-5)


def test_tv_of_complex_signals(rng):
    Z = rng.normal(size=(3, 4)) + 1j * rng.normal(size=(3, 4))
    for args in ([Z[0]], [Z], [Z.real, Z]):
        assert im.tv(*args).value == pytest.approx(cp.tv(*args).value)
    z = im.Variable(3, complex=True)
    problem = im.Problem(im.Minimize(im.tv(z)), [z[0] == 0, z[2] == 3 + 4j])
    assert problem.solve() == pytest.approx(5, rel=1e-5)


@pytest.mark.parametrize("axis", [(2, 0), (0, 2), (-1, 1), (2, 0, 1)])
def test_the_weights_of_geo_mean_follow_the_axes_as_named(axis, rng):
    T = rng.uniform(0.5, 2, (2, 3, 4))
    weights = np.arange(1, 1 + np.prod([T.shape[k] for k in axis]))
    wanted = cp.geo_mean(T, weights, approx=False, axis=axis).value
    assert_allclose(im.geo_mean(T, weights, axis=axis).value, wanted)


def test_sums_of_lists_and_generators():
    arrays = [np.ones(3), np.arange(3.0)]
    assert_allclose(im.sum(arrays).value, np.arange(1.0, 4), strict=True)
    assert_allclose(im.sum(im.Constant(a) for a in arrays).value, [1, 2, 3])
    assert im.sum([1, 2]).value == 3


def test_bounds_hold_for_the_quotient_in_a_perspective():
    x, s = im.Variable(2, bounds=[-np.inf, np.array([1, np.inf])]), im.Variable(nonneg=True)
    cost = im.perspective(im.sum_squares(x), s) - 8 * im.sum(x)
    im.Problem(im.Minimize(cost), [s == 0.5]).solve()
    assert_allclose(x.value, [0.5, 2], rtol=1e-4)
