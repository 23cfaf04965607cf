"""The perspective of each kind of atom, against its definition."""

import numpy as np
import pytest

import iadmm_model as im

P = np.array([[2.0, 1.0], [1.0, 3.0]])
FUNCTIONS = {
    "affine": lambda x: x[0] - 2 * x[1] + 3,
    "homogeneous": lambda x: im.norm(P @ x - 1, 3) + im.max(im.maximum(x, 1)) + im.norm1(x - 1),
    "squares": lambda x: im.sum_squares(im.pos(x - 1)) + im.quad_form(x + 1, P),
    "huber": lambda x: im.sum(im.huber(x - 1, 0.5)),
    "powers": lambda x: x[0] ** 3 + (x[1] - 2) ** 4 - im.sqrt(x[0] + 1) + im.inv_pos(x[1]),
    "exponentials": lambda x: im.exp(im.square(x[0]) / 2) + im.logistic(x[1]) + im.xexp(x[1]),
    "concave": lambda x: im.sum(im.log(x + 1) + im.entr(x)) + im.geo_mean(x + 2),
    "log_sum_exp": lambda x: im.sum(im.log_sum_exp(im.vstack([x, P @ x - 1]), axis=0)),
    "matrices": lambda x: im.tr_inv(im.diag(x) + P) - im.log_det(im.diag(x) + P),
    "spectral": lambda x: im.lambda_max(im.diag(x) + P) + im.matrix_frac(x - 1, im.diag(x) + P),
    "complex": lambda x: im.norm(x + 1j),
}


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("scale", [0.6, 2.5])
def test_the_least_bound_is_the_definition(name, scale):
    x, s, t, point = im.Variable(2), im.Variable(nonneg=True), im.Variable(), np.array([0.7, 1.2])
    expected = scale * FUNCTIONS[name](im.Constant(point / scale)).value
    g = im.perspective(FUNCTIONS[name](x), s)
    sign = 1 if g.is_convex() else -1
    problem = im.Problem(im.Minimize(t), [sign * g <= t, x == point, s == scale])
    assert sign * problem.solve(tol=1e-8) == pytest.approx(expected, 1e-5)
    assert g.value == pytest.approx(expected, 1e-5)


@pytest.mark.parametrize("scale", [0.5, 2.0, 3.0, 3.5, 4.25])
def test_exponential_cones_beside_semidefinite_ones_reach_a_tight_tolerance(scale):
    test_the_least_bound_is_the_definition("matrices", scale)


def test_the_value_at_zero_is_the_limit():
    x, s = im.Variable(value=-2.0), im.Variable(nonneg=True, value=0.0)
    assert im.perspective(im.huber(x) + 5, s).value == pytest.approx(4.0)
    assert im.perspective(im.abs(x) + 5, s, f_recession=im.abs(x)).value == 2.0


def test_parameters_are_followed():
    x, s, c = im.Variable(), im.Variable(nonneg=True), im.Parameter(nonneg=True)
    problem = im.Problem(im.Minimize(im.perspective(x**2 + c, s)), [x == 3])
    for c.value in (1.0, 4.0):
        assert problem.solve() == pytest.approx(6 * c.value**0.5, 1e-5)
