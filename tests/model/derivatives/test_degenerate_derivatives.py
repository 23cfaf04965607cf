"""Solutions on kinks, with redundant rows, in uneven units and ill-conditioned, by closed forms."""

import numpy as np
import pytest
from scipy.optimize import nnls

import iadmm_model as im
from iadmm_backends.linalg import rank_revealing
from iadmm_backends.problem.options import Options
from iadmm_model.many.batch import solve_many
from iadmm_model.many.gradients import backward


def solved(cost, *constraints):
    problem = im.Problem(im.Minimize(cost), list(constraints))
    problem.solve(requires_grad=True)
    return problem


def of_batch(problem, p, values, weights=1.0):
    """The gradients in `p`, for these weights on the only variable, and the warning."""
    place = [q is p for q in problem.parameters()].index(True)
    found = solve_many(problem, {p: values}, Options(), differentiated=(place,))
    given = weights * np.ones((len(values), *problem.variables()[0].shape))
    gradients, message = backward(problem, found, {0: given})
    return gradients[place], message


SHRINKING = {
    "lasso": lambda x: (im.norm1(x), []),
    "bound": lambda x: (0, [x >= 1]),
    "hinge": lambda x: (im.sum(im.pos(x)), []),
    "groups": lambda x: (im.sum(im.norm2(im.vstack([x, 0 * x]), axis=0)), []),
    "sorted": lambda x: (im.sorted_l1(x, np.ones(x.size)), []),
}


@pytest.mark.parametrize("large", [1e3, 1e6, 1e8])
@pytest.mark.parametrize("name", SHRINKING)
def test_a_small_entry_beside_a_large_one(name, large):
    x, a = im.Variable(3), im.Parameter(3, value=[large, 1.001, 0.999])
    cost, constraints = SHRINKING[name](x)
    problem = solved(0.5 * im.sum_squares(x - a) + cost, *constraints)
    problem.backward()
    np.testing.assert_allclose(a.gradient, [1, 1, 0], atol=1e-6)
    found, message = of_batch(problem, a, np.tile(a.value, (20, 1)))
    np.testing.assert_allclose(found, [[1, 1, 0]] * 20, atol=1e-6)
    assert not message


@pytest.mark.parametrize("unit", [1.0, 1e9, 1e-9])
@pytest.mark.parametrize("name", SHRINKING)
def test_a_solution_on_a_kink_moves_to_the_side_of_the_delta(name, unit):
    x, a = im.Variable(4), im.Parameter(4, value=unit * np.array([1e5, 1, 1, 1]))
    cost, constraints = SHRINKING[name](x)
    problem = solved(0.5 * im.sum_squares(x - a / unit) + cost, *constraints)
    a.delta = unit * np.array([1.0, 2.0, -3.0, 0.01])
    for direction in (problem.derivative, problem.backward):
        with pytest.warns(im.DerivativeWarning, match="not differentiable"):
            direction()
    np.testing.assert_allclose(x.delta, [1, 2, 0, 0.01], atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_coupled_kinks(seed):
    """Around zero, the solution of nonnegative least squares is homogeneous in the data."""
    rng = np.random.default_rng(seed)
    A, x, b = rng.normal(size=(8, 5)), im.Variable(5), im.Parameter(8, value=np.zeros(8))
    problem, b.delta = solved(im.sum_squares(A @ x - b), x >= 0), A @ rng.normal(size=5)
    with pytest.warns(im.DerivativeWarning):
        problem.derivative()
    np.testing.assert_allclose(x.delta, nnls(A, b.delta)[0], atol=1e-6)


@pytest.mark.parametrize("unit", [1.0, 1e9])
def test_redundant_balances(unit):
    X, supply = im.Variable((2, 2)), im.Parameter(2, value=unit * np.array([3.0, 4]))
    rules = im.sum(X, axis=1) == supply / unit, im.sum(X, axis=0) == np.array([2.0, 5])
    problem = solved(im.sum_squares(X), *rules)
    supply.delta = unit * np.array([1.0, -1.0])
    problem.derivative()
    np.testing.assert_allclose(X.delta, [[0.5, 0.5], [-0.5, -0.5]], atol=1e-9)
    supply.delta = unit * np.array([1.0, 0.0])
    for direction in (problem.derivative, problem.backward):
        with pytest.warns(im.DerivativeWarning, match="redundant"):
            direction()
    assert "redundant" in of_batch(problem, supply, np.tile(supply.value, (20, 1)))[1]


def test_redundant_balances_that_always_agree():
    X, supply = im.Variable((2, 2)), im.Parameter(2, value=[3.0, 4])
    rules = im.sum(X, axis=1) == supply, im.sum(X, axis=0) == im.sum(supply) * np.array([0.3, 0.7])
    solved(im.sum_squares(X), *rules).backward()
    np.testing.assert_allclose(supply.gradient, 1)


def test_bounds_that_tie():
    x, a = im.Variable(), im.Parameter(3, value=np.ones(3))
    problem, a.delta = solved(im.square(x), x >= a), np.ones(3)
    problem.derivative()
    assert x.delta == pytest.approx(1)
    with pytest.warns(im.DerivativeWarning):
        problem.backward()
    a.delta = np.array([-1.0, 2.0, 0.5])
    with pytest.raises(im.UnsupportedError, match="moves them apart"):
        problem.derivative()


@pytest.mark.parametrize("loss", [im.sum_squares, im.norm2, lambda r: im.sum(im.huber(r, 50))])
@pytest.mark.parametrize("columns", [6, 9, 10])
def test_a_polynomial_fit(loss, columns):
    rng, A = np.random.default_rng(columns), np.vander(np.linspace(0, 1, 40), columns)
    x, y = im.Variable(columns), im.Parameter(40, value=rng.normal(size=40))
    problem, y.delta, x.gradient = solved(loss(A @ x - y)), rng.normal(size=40), A[3] + 1
    problem.derivative()
    problem.backward()
    inverse = np.linalg.pinv(A)
    for found, expected in (
        (x.delta, inverse @ y.delta),
        (y.gradient, x.gradient @ inverse),
        (of_batch(problem, y, np.tile(y.value, (20, 1)), x.gradient)[0][-1], x.gradient @ inverse),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


def test_nearly_redundant_equalities():
    rng, A = np.random.default_rng(0), np.vander(np.linspace(0, 1, 20), 8).T
    x, b = im.Variable(20), im.Parameter(8, value=A @ rng.normal(size=20))
    problem, b.delta = solved(im.sum_squares(x), A @ x == b), rng.normal(size=8)
    problem.derivative()
    np.testing.assert_allclose(x.delta, np.linalg.pinv(A) @ b.delta, rtol=1e-6)


@pytest.mark.parametrize("columns", [7, 8, 9, 10])
def test_without_a_decomposition_weak_directions_are_right_or_refused(columns, monkeypatch):
    monkeypatch.setattr(rank_revealing, "_MOST_WORK", 0)
    A, x, y = np.vander(np.linspace(0, 1, 40), columns), im.Variable(columns), im.Parameter(40)
    y.value, x.gradient = np.random.default_rng(0).normal(size=40), np.eye(columns)[0]
    try:
        solved(im.sum_squares(A @ x - y)).backward()
    except im.UnsupportedError as error:
        assert "ill-conditioned" in str(error) and columns > 7
    else:
        np.testing.assert_allclose(y.gradient, np.linalg.pinv(A)[0], rtol=1e-4)


def test_shrinking_the_singular_values_of_a_wide_block():
    X, B = im.Variable((20, 20)), im.Parameter((20, 20))
    B.value = np.random.default_rng(0).normal(size=(20, 20))
    problem, B.delta = solved(im.sum_squares(X - B) + 6 * im.normNuc(X)), B.value
    problem.derivative()
    U, values, Vt = np.linalg.svd(B.value)
    np.testing.assert_allclose(X.delta, U * (values * (values > 3)) @ Vt, atol=1e-6)


def test_long_pools_of_an_isotonic_fit():
    levels = np.repeat([0.0, 5.0], 1500)
    x, y = im.Variable(3000), im.Parameter(3000, value=levels - np.arange(3000) % 1500 / 1e3)
    problem, x.gradient = solved(im.sum_squares(x - y), im.diff(x) >= 0), np.arange(3000.0)
    problem.backward()
    np.testing.assert_allclose(y.gradient, np.repeat([749.5, 2249.5], 1500), rtol=1e-7)


def test_a_quadratic_form_alone():
    V = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    P = V * np.logspace(0, -10, 6) @ V.T
    x, q = im.Variable(6), im.Parameter(6, value=P @ np.arange(6))
    solved(im.quad_form(x, (P + P.T) / 2) / 2 - q @ x).backward()
    np.testing.assert_allclose(q.gradient, np.linalg.solve(P, np.ones(6)), rtol=1e-4)


@pytest.mark.parametrize("weight", [1e-9, 1e-13])
def test_a_tiny_weight_is_not_flat(weight):
    x, q = im.Variable(2), im.Parameter(value=0.0)
    problem = solved(
        im.square(x[0] + x[1] - 1) + weight * im.square(x[0] - x[1]) - q * (x[0] - x[1])
    )
    q.delta = 1.0
    problem.derivative()
    np.testing.assert_allclose(x.delta, np.array([0.25, -0.25]) / weight, rtol=1e-6)
