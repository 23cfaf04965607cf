"""Derivatives against closed forms, and against central differences of tight solutions."""

import copy
import warnings

import numpy as np
import pytest
import scipy.sparse as sp

import iadmm_model as im
from problems import random_derivatives
from tests.model.catalogue import FUNCTIONS, example


def assert_matches_differences(problem, deltas, step=1e-3):
    """Forward against differences of cold solves, and backward against forward."""
    rng, variables, ends = np.random.default_rng(0), problem.variables(), []
    start = {p: p.value for p in deltas}
    for sign in (1, -1, 0):
        for p, delta in deltas.items():
            p.value, p.delta = start[p] + sign * step * delta, delta
        problem.solve(tol=1e-11 if sign else 1e-6, warm_start=False, requires_grad=not sign)
        ends.append([x.compute() for x in variables])
    for x in variables:
        x.gradient = rng.normal(size=x.shape) * (1 - 2j if x.is_complex() else 1)
    problem.derivative()
    problem.backward()
    for x, ahead, behind in zip(variables, *ends[:2], strict=True):
        np.testing.assert_allclose(x.delta, (ahead - behind) / (2 * step), atol=2e-3)
    forward = sum(np.vdot(x.gradient, x.delta).real for x in variables)
    assert sum(np.vdot(p.gradient, p.delta).real for p in deltas) == pytest.approx(
        forward, abs=1e-7
    )


def test_lasso_has_its_closed_form():
    rng = np.random.default_rng(0)
    A, b = im.Parameter((30, 300), value=rng.normal(size=(30, 300))), im.Parameter(30)
    x, weight = im.Variable(300), im.Parameter(nonneg=True, value=4.0)
    b.value, x.gradient = rng.normal(size=30), rng.normal(size=300)
    problem = im.Problem(im.Minimize(0.5 * im.sum_squares(A @ x - b) + weight * im.norm1(x)))
    problem.solve(requires_grad=True)
    problem.backward()
    support, adjoint = x.value != 0, np.zeros(300)
    B = A.value[:, support]
    adjoint[support] = np.linalg.solve(B.T @ B, x.gradient[support])
    in_A = np.outer(b.value - A.value @ x.value, adjoint) - np.outer(A.value @ adjoint, x.value)
    assert weight.gradient == pytest.approx(-adjoint @ np.sign(x.value))
    np.testing.assert_allclose(b.gradient, A.value @ adjoint, atol=1e-8)
    np.testing.assert_allclose(A.gradient, in_A, atol=1e-7)


@pytest.mark.parametrize("seed", [*range(6), 635])
def test_random_models_agree_with_clarabel(seed):
    assert not random_derivatives.check(seed)


# Tight solves take too long where a constraint holds the many cones of a quantum entropy.
CASES = [("cost", name) for name in sorted(FUNCTIONS)]
CASES += [("constraint", name) for name in sorted(FUNCTIONS) if not name.startswith("quantum_")]


@pytest.mark.parametrize(("role", "name"), CASES)
def test_every_atom(name, role):
    x, shift = im.Variable(4), im.Parameter(4, value=[0.9, 0.35, 0.6, 1.3])
    weight = im.Parameter(nonneg=True, value=0.37)
    e = example(name, x + shift)
    e = im.sum(e if e.is_convex() else -e)
    x.value = np.zeros(4)
    level, x.value = e.value, None
    fit = im.sum_squares(x - np.array([0.5, -0.7, 0.13, 0.8]))
    if role == "cost":
        problem = im.Problem(im.Minimize(fit + weight * e))
    else:
        problem = im.Problem(im.Minimize(fit), [e <= level + 0.1 * weight])
    assert_matches_differences(problem, {shift: np.array([0.3, -1.0, 0.5, 0.2]), weight: 0.7})


_RNG = np.random.default_rng(1)
_A, _B, _F = _RNG.normal(size=(40, 5)), _RNG.normal(size=40), _RNG.normal(size=(5, 5))
_SPD, _SYMMETRIC = _F @ _F.T + np.eye(5), _F + _F.T
_TIED = np.array([9.0, 4, 4, 4, 1])
USES = {
    "huber's threshold": (0.7, {}, lambda x, p: (im.sum(im.huber(_A @ x - _B, p)), [])),
    "a quantile": (0.3, {}, lambda x, p: (im.quantile_loss(_A @ x - _B, p), [])),
    "a fused shift": (0.3 + 0 * _B, {}, lambda x, p: (im.sum(im.pos(im.abs(_A @ x - _B) - p)), [])),
    "tied sorted weights": (0.1 * _TIED, {}, lambda x, p: (im.sorted_l1(x, p), [])),
    "huber in a constraint": (0.7, {}, lambda x, p: (0, [im.sum(im.huber(x, p)) <= 1.6])),
    "huber by entry": (0.7, {}, lambda x, p: (0, [im.huber(x, p) <= 0.6])),
    "a fused huber": (0.7, {}, lambda x, p: (im.sum(im.huber(im.pos(_A @ x - _B), p)), [])),
    "a fused square": (0.3, {"nonneg": True}, lambda x, p: (
        im.sum(im.square(im.abs(_A @ x - _B) + p)), [])),
    "a count": (1.4, {}, lambda x, p: (im.sum_largest(x, p), [])),
    "a count of eigenvalues": (1.4, {}, lambda x, p: (
        0, [im.lambda_sum_largest(im.diag(x) + _SYMMETRIC / 9, p) <= 1.9])),
    "weights in any order": (_B[:3], {}, lambda x, p: (im.dotsort(x, p), [])),
    "weights in a constraint": (_SPD[0, :3], {}, lambda x, p: (0, [im.dotsort(x, p) <= 1])),
    "exponents": (0.3, {}, lambda x, p: (
        0, [im.PowCone3D(x[:2] / 9, x[2:4], x[3:] - 1.2, p)])),
    "two radii": (0.5, {}, lambda x, p: (0, [im.norm2(x[:3]) <= p, im.norm2(x[2:]) <= 2 * p])),
    "a radius": (0.5, {}, lambda x, p: (0, [im.norm2(x) <= p])),
    "an l1 radius": (0.8, {}, lambda x, p: (0, [im.norm1(x) <= p])),
    "a matrix": (_SPD, {"PSD": True}, lambda x, p: (im.quad_form(x - 1, p), [])),
    "its root": (_SPD, {"PSD": True}, lambda x, p: (im.quad_form(_F @ x - 1, p), [])),
    "an ellipsoid": (_SPD, {"PSD": True}, lambda x, p: (0, [im.quad_form(x, p) <= 1])),
    "a kernel": (_B[:3], {}, lambda x, p: (im.sum_squares(im.convolve(p, x) - 1), [])),
    "no DPP": (1.3, {"nonneg": True}, lambda x, p: (p**2 * im.norm1(p * x - 1 / p) / 5, [])),
    "a norm of it": (_B[:5], {}, lambda x, p: (im.norm2(p) * im.norm2(im.diag(p) @ x - 1), [])),
    "twins": (0.2, {"nonneg": True}, lambda x, p: (
        p * im.norm1(_A @ x - _B) + im.sum(im.pos(_A @ x - _B)), [])),
    "crowded": (0.5, {"nonneg": True}, lambda x, p: (
        p * im.norm1(x) + p * im.norm2(x) + im.tv(x) / 9, [x >= 0])),
    "a simplex": (1.5, {}, lambda x, p: (0, [x >= p / 30, im.sum(x) == p])),
    "repeated rows": (0.1, {}, lambda x, p: (0, [_F @ x <= p, _F @ x <= p, x <= np.inf])),
}  # fmt: skip


@pytest.mark.parametrize("use", USES)
def test_parameters_may_enter_in_any_way(use):
    value, attributes, write = USES[use]
    x, p = im.Variable(5), im.Parameter(np.shape(value), value=value, **attributes)
    cost, constraints = write(x, p)
    fit = im.sum_squares(x - np.array([1.0, -0.6, 0.2, 1.7, 0.9]))
    delta = _SYMMETRIC if p.ndim == 2 else value * np.cos(np.arange(p.size)).reshape(p.shape)
    problem = im.Problem(im.Maximize(-fit - cost), constraints)
    assert_matches_differences(problem, {p: value if "tied" in use else delta})


def test_complex_numbers():
    z, turn = im.Variable(5, complex=True), im.Parameter(value=0.4)
    A = im.Parameter((5, 5), complex=True, value=_F + 1j * _SPD)
    cost = im.sum_squares(im.conj(A).T @ z - (1 + 2j) * turn) + im.norm1(z)
    deltas = {A: _SYMMETRIC - 1j * _F, turn: 1.0}
    assert_matches_differences(im.Problem(im.Minimize(cost)), deltas)


@pytest.mark.parametrize("kind", ["PSD", "symmetric", "diag", "hermitian"])
def test_matrix_variables(kind):
    X, G = im.Variable((3, 3), **{kind: True}), im.Parameter((3, 3), value=_SYMMETRIC[:3, :3])
    problem = im.Problem(im.Minimize(im.sum_squares(X - G)), [X + 0.3 * np.eye(3) >> 0])
    assert_matches_differences(problem, {G: _F[:3, :3]})


def test_a_sparse_parameter_and_independent_parts():
    A, x, y = im.Parameter((3, 3), value=sp.eye_array(3) * 2), im.Variable(3), im.Variable()
    problem = im.Problem(im.Minimize(im.sum_squares(A @ x - 1) + im.square(y - im.trace(A))))
    problem.solve(requires_grad=True)
    problem.backward()
    np.testing.assert_allclose(A.gradient, np.eye(3) - 0.25, atol=1e-8)


def test_a_weight_of_zero_has_its_one_sided_derivative():
    x, weight = im.Variable(2), im.Parameter(nonneg=True, value=0.0)
    problem = im.Problem(im.Minimize(im.sum_squares(x - [3, -4]) + weight * im.norm2(x)))
    problem.solve(requires_grad=True)
    weight.delta = 1.0
    problem.derivative()
    np.testing.assert_allclose(x.delta, [-0.3, 0.4], atol=1e-6)


def test_a_solution_that_is_not_unique_gives_the_least_norm():
    A = np.array([[1.0, 30.0, 2.0], [0.5, -10.0, 7.0]])
    x, b = im.Variable(3), im.Parameter(2, value=[1.0, 2.0])
    problem = im.Problem(im.Minimize(im.sum_squares(A @ x - b)))
    problem.solve(requires_grad=True)
    b.delta = np.array([1.0, -2.0])
    for direction in (problem.derivative, problem.backward):
        with pytest.warns(im.DerivativeWarning, match="not unique"):
            direction()
    np.testing.assert_allclose(x.delta, np.linalg.pinv(A) @ b.delta, atol=1e-6)
    np.testing.assert_allclose(b.gradient, np.linalg.pinv(A).sum(axis=0), atol=1e-6)


def test_a_kink_gives_the_one_sided_derivative_and_a_subgradient():
    x, a = im.Variable(3), im.Parameter(3, value=[1.0, 2.0, 0.5])
    problem = im.Problem(im.Minimize(0.5 * im.sum_squares(x - a) + im.norm1(x)))
    problem.solve(requires_grad=True)
    a.delta = np.ones(3)
    for direction in (problem.derivative, problem.backward):
        with pytest.warns(im.DerivativeWarning, match="not differentiable"):
            direction()
    np.testing.assert_allclose([x.delta, a.gradient], [[1, 1, 0], [0, 1, 0]], atol=1e-8)


def test_the_derivative_is_that_of_the_values_that_were_solved():
    x, a = im.Variable(), im.Parameter(value=2.0)
    problem = im.Problem(im.Minimize(im.square(a * x - 1)))
    problem.solve(requires_grad=True)
    a.value = 5.0
    problem.explain()
    problem.backward()
    assert a.gradient == pytest.approx(-0.25)
    assert copy.deepcopy(problem).solve() == pytest.approx(0, abs=1e-9)


def test_data_may_change_its_scale_between_re_solves():
    x, b = im.Variable(5), im.Parameter(40)
    problem = im.Problem(im.Minimize(im.sum_squares(_A @ x - b)), [x >= 0])
    for b.value in np.outer([1, 2, 3, 4, 1e-9], _B):
        problem.solve(requires_grad=True)
    b.delta = _B
    problem.derivative()
    np.testing.assert_allclose(x.delta, 1e9 * x.value, rtol=1e-6)


def test_refusals():
    x, a = im.Variable(2, name="x"), im.Parameter(name="a", value=0.0)
    problem = im.Problem(im.Minimize(im.sum(x)), [x >= a, x <= 1])
    problem.solve()
    with pytest.raises(ValueError, match="requires_grad=True"):
        problem.backward()
    problem.solve(requires_grad=True)
    x.gradient, a.delta = np.ones(3), np.nan
    with pytest.raises(ValueError, match=r"x has shape \(2,\), and its gradient \(3,\)"):
        problem.backward()
    with pytest.raises(ValueError, match="delta of a is not finite"):
        problem.derivative()
    a.value = 2.0
    with warnings.catch_warnings(action="ignore"):
        problem.solve(requires_grad=True)
    with pytest.raises(im.SolverError, match="status is infeasible"):
        problem.derivative()
    assert a.gradient is None
