"""Exponential, power and rotated cones: projections, duals and statuses beside CVXPY's."""

import cvxpy as cp
import numpy as np
import pytest

import iadmm_model as im
import iadmm_model.cvxpy

ALPHA = np.array([[0.2, 0.5], [0.3, 0.1], [0.5, 0.4]])
CONES = {
    "exp": lambda lib, X: lib.ExpCone(X[0], X[1], X[2]),
    "one exp": lambda lib, X: lib.ExpCone(X[0, 0], X[1, 1] + 1, 2 * X[2, 0]),
    "exp of matrices": lambda lib, X: lib.ExpCone(X[:2], np.ones((2, 2)), X[2:]),
    "power": lambda lib, X: lib.PowCone3D(X[0], X[1], X[2], 0.3),
    "powers": lambda lib, X: lib.PowCone3D(X[0], X[1] + X[3], -X[2], [0.25, 0.9]),
    "wide": lambda lib, X: lib.PowConeND(X[:3], X[3], ALPHA),
    "wide by rows": lambda lib, X: lib.PowConeND(X[:3].T, X[3], ALPHA.T, axis=1),
    "one wide": lambda lib, X: lib.PowConeND(X[:3, 0], X[3, 1], ALPHA[:, 0]),
    "nonneg": lambda lib, X: lib.NonNeg(1 - lib.abs(X)),
    "nonpos": lambda lib, X: lib.NonPos(X),
    "zero": lambda lib, X: lib.Zero(X[0] - X[1]),
}


@pytest.mark.filterwarnings("ignore:(?s).*deprecated")
@pytest.mark.parametrize("name", CONES)
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")  # CVXPY's, of Clarabel
def test_projection_and_duals_are_those_of_cvxpy(name, either_path):
    target, found = 1.5 * np.random.default_rng(3).normal(size=(4, 2)), []
    for lib, options in ((im, {"tol": 1e-8}), (cp, {"solver": "CLARABEL"})):
        X = lib.Variable((4, 2))
        cone = CONES[name](lib, X)
        problem = lib.Problem(lib.Minimize(lib.sum_squares(X - target)), [cone])
        problem.solve(**options)
        assert problem.status == "optimal" or lib is cp
        duals = cone.dual_value if isinstance(cone.dual_value, list) else [cone.dual_value]
        found.append([X.value, *duals])
    for ours, theirs in zip(*found, strict=True):
        assert np.shape(ours) == np.shape(theirs)
        np.testing.assert_allclose(ours, theirs, atol=2e-3)


def test_a_pole_on_the_edge_of_a_domain_does_not_set_the_scale():
    x, K = im.Variable(), np.array([[2, 3, 4], [3, 4, 5], [4, 5, 6]]) / 4
    cost = 0.85 * (0.56 * x + 2.33) ** 4 + 0.67 * im.tr_inv(x * K + 0.7 * np.eye(3))
    problem = im.Problem(im.Minimize(cost), [im.SOC(x + 2.06, x + np.array([1.74, -0.11]))])
    found = problem.solve()
    for x.value in np.linspace(-0.2, 0.1, 31):
        assert found <= cost.value + 1e-4


def test_the_violation_is_the_distance():
    x = im.Variable(3)
    x.value = [-5.0, -3.0, -4.0]
    assert im.ExpCone(*x).violation() == pytest.approx(5.0)
    x.value = [0.0, 0.0, -3.0]  # its projection is (1, 1, -1)
    assert im.PowCone3D(*x, 0.5).violation() == pytest.approx(6**0.5)


def test_an_exponent_may_be_a_parameter():
    z, alpha = im.Variable(), im.Parameter()
    problem = im.Problem(im.Minimize(z), [im.PowCone3D(2, 5, z, alpha)])
    for alpha.value in (0.2, 0.7):
        assert problem.solve() == pytest.approx(-(2**alpha.value) * 5 ** (1 - alpha.value), 1e-5)


@pytest.mark.filterwarnings("ignore::iadmm_model.StatusWarning")
@pytest.mark.parametrize("cone", [im.ExpCone, lambda x, y, z: im.PowCone3D(y, z, x, 0.3)])
def test_statuses(cone):
    x, y, z = im.Variable(3)
    for cost, rules, status in (
        (0, [x >= 3, y == 1, z <= 2], "infeasible"),
        (0, [z <= -1], "infeasible"),
        (-x, [], "unbounded"),
    ):
        problem = im.Problem(im.Minimize(cost), [cone(x, y, z), *rules])
        problem.solve(time_limit=10)
        assert problem.status == status


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda x: im.ExpCone(x, x, x[0]), "one shape"),
        (lambda x: im.ExpCone(x, 1j * x, x), "real"),
        (lambda x: im.PowCone3D(x, x, x, 1.0), "0 < alpha < 1"),
        (lambda x: im.PowCone3D(x, x, x, [0.5, 0.5]), "shape"),
        (lambda x: im.PowConeND(x, x[0], [0.5, 0.5, 0.5]), "adds up to 1"),
        (lambda x: im.PowConeND(x, x, [0.2, 0.3, 0.5]), "cannot pair"),
        (lambda x: im.Problem(im.Minimize(0), [im.ExpCone(x, abs(x), x)]).solve(), "affine"),
    ],
)
def test_bad_cones_are_refused(write, words):
    with pytest.raises(ValueError, match=words):
        write(im.Variable(3))


@pytest.mark.parametrize("library", [im, cp])
@pytest.mark.parametrize(("shape", "axis"), [((3,), 0), ((3, 2), 0), ((3, 2), 1), ((3, 1), 0)])
def test_rotated_cones_and_their_duals(library, shape, axis, rng):
    """The least `t + 2 u` with `2 t u >= |b|^2` is `2 |b|`."""
    if not hasattr(library, "RSOC"):
        pytest.skip("CVXPY has this cone from 1.10")
    b = rng.normal(size=shape)
    lengths = np.linalg.norm(b, axis=axis)
    t, u, X = (library.Variable(s) for s in (lengths.shape, lengths.shape, shape))
    cone = library.RSOC(t, u, X, axis=axis)
    problem = library.Problem(library.Minimize(library.sum(t + 2 * u)), [cone, b == X])
    assert problem.solve(solver="IADMM", tol=1e-8) == pytest.approx(2 * lengths.sum())
    slopes = np.ones(t.shape), np.full(u.shape, 2.0), -2 * b / np.expand_dims(lengths, axis)
    for dual, slope in zip(cone.dual_value, slopes, strict=True):
        assert np.shape(dual) == slope.shape
        assert dual == pytest.approx(slope, abs=1e-4)
    assert np.max(cone.violation()) < 1e-6


def test_a_rotated_cone_has_no_negative_branch():
    t, u = im.Variable(), im.Variable()
    assert im.Problem(im.Minimize(t + u), [im.RSOC(t, u, 2.0)]).solve() == pytest.approx(8**0.5)
    with pytest.raises(ValueError, match="RSOC cannot pair"):
        im.RSOC(t, u, np.ones((2, 2)))
