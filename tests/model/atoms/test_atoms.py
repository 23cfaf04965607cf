"""One contract for every exported function of expressions; a new export is found by itself."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.atoms.affine.wraps import nonneg_wrap

import iadmm_model as im
import iadmm_model.cvxpy
from problems.random_expressions import spelled_out
from problems.random_models import disagreement
from tests.model import catalogue
from tests.model.catalogue import FUNCTIONS, example

# A perspective is no function of its argument's value, and the quantum entropies are approximated
# in a solve. They have tests of their own.
NAMES = [name for name in FUNCTIONS if not name.startswith(("perspective", "quantum"))]
ATOMS = [name for name in NAMES if not example(name, im.Variable(4)).is_affine()]
FITTED = ("log_normcdf", "loggamma")  # by CVXPY; test_special_functions.py has their references
OUTSIDE = {
    **vars(cp),
    **spelled_out(cp),
    "block": lambda rows: cp.bmat([[_as_matrix(x) for x in row] for row in rows]),
    "box": lambda x, lower, upper: 0 * cp.norm1(x),
    "von_neumann_entr": lambda X: cp.von_neumann_entr(cp.symmetric_wrap(X)),
    "xexp": lambda x: cp.xexp(x if x.is_nonpos() else nonneg_wrap(x)),
}
TARGET = np.array([1.3, -0.4, 0.2, 2.1])


def _as_matrix(x):
    return x if x.ndim == 2 else cp.reshape(x, (1, x.size), order="C")


def values(name, points):
    x = im.Variable(4)
    e, found = example(name, x), []
    for point in points:
        x.value = point
        found.append(e.value)
    return np.array(found)


@pytest.mark.parametrize("name", [name for name in NAMES if name not in FITTED])
@pytest.mark.parametrize("sign", [{}, {"nonneg": True}, {"nonpos": True}])
@pytest.mark.filterwarnings("ignore:conv is deprecated")  # in CVXPY
def test_value_and_traits_are_those_of_cvxpy(name, sign, rng):
    if name == "harmonic_mean" and "nonpos" in sign:
        pytest.skip("CVXPY refuses an argument that is never inside the domain")
    x, y = im.Variable(4, **sign), cp.Variable(4, **sign)
    ours, theirs = example(name, x), example(name, y, OUTSIDE[name])
    assert ours.shape == theirs.shape
    assert ours.value is None
    assert name in str(ours) or ours.is_affine() or "norm" in str(ours)
    for trait in ("is_convex", "is_concave", "is_nonneg", "is_nonpos"):
        assert getattr(ours, trait)() or not getattr(theirs, trait)() or name in ("box", "xexp")
    if "nonpos" not in sign:
        x.value = y.value = rng.uniform(0.1, 2, 4)
        np.testing.assert_allclose(ours.value, np.reshape(theirs.value, ours.shape), atol=1e-12)
        np.testing.assert_allclose(example(name, im.Constant(x.value)).value, ours.value)


@pytest.mark.parametrize("name", ATOMS)
def test_declared_curvature_sign_and_slope_are_true(name, rng):
    e, slope = example(name, im.Variable(4)), catalogue.slope(name)
    a, b = rng.uniform(0.01, 3, (2, 30, 4))
    if np.isfinite(values(name, -a)).all() and name not in ("inv_pos", "inv_prod", "xexp"):
        a, b = a - 1.5, b - 1.5
    chord = (values(name, a) + values(name, b)) / 2 - values(name, (a + b) / 2)
    assert (chord * (1 if e.is_convex() else -1)).min() > -1e-12
    assert not e.is_nonneg() or values(name, a).min() >= 0
    if slope is not None:
        further = a + (np.sign(a) if slope == 0 else slope) * rng.uniform(0, 0.01, a.shape)
        assert (values(name, further) - values(name, a)).min() > -1e-12


def _models(library, name, function):
    """The atom on variables, on rows, under a constant, under a variable, and in another atom."""
    x, t = library.Variable(4), library.Variable()
    fit, mixed = library.sum_squares(x - TARGET), (np.eye(4) + 0.1) @ x + 0.2
    direct, on_rows = example(name, x, function), example(name, mixed, function)
    if not direct.is_convex():
        direct, on_rows = -direct, -on_rows
    x.value = np.array([0.5, 0.3, 0.4, 0.6])
    level, x.value = np.round(direct.value + 0.05, 3), None
    for cost, constraints in (
        (0.7 * library.sum(direct), []),
        (0.7 * library.sum(direct), [x <= 1]),
        (0.7 * library.sum(on_rows), []),
        (0, [direct <= level]),
        (t, [on_rows <= t]),
        (library.sum(library.logistic(on_rows)), []),
    ):
        x.value = None  # from which CVXPY's fractional sum_largest cannot start
        yield library.Problem(library.Minimize(fit + cost), constraints)


@pytest.mark.parametrize("name", [name for name in ATOMS if name not in FITTED])
def test_the_atom_solves_in_every_position(name):
    pairs = zip(_models(im, name, None), _models(cp, name, OUTSIDE[name]), strict=True)
    for ours, theirs in pairs:
        ours.solve()
        theirs.solve(cp.CLARABEL)
        assert ours.status == "optimal"
        assert not disagreement(ours, theirs), ours


@pytest.mark.parametrize("name", NAMES)
def test_the_gradient_is_the_slope_of_the_value(name, rng):
    x, point, direction = im.Variable(4), rng.uniform(0.3, 2, 4), rng.normal(size=4)
    e = example(name, x)
    assert e.grad == {x: None}
    x.value = point
    ahead, behind = values(name, [point + 1e-6 * direction, point - 1e-6 * direction])
    slope = np.ravel(ahead - behind, "F") / 2e-6
    np.testing.assert_allclose(e.grad[x].T @ direction, slope, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("name", [name for name in ATOMS if name not in FITTED])
def test_the_atom_passes_the_bridge_and_is_explained(name):
    native, bridged = (
        list(_models(*given))[-1] for given in ((im, name, None), (cp, name, OUTSIDE[name]))
    )
    assert bridged.solve(solver="IADMM") == pytest.approx(native.solve(), rel=1e-5)
    assert str(native.objective.expr)[:20] in str(native.explain())


@pytest.mark.parametrize("name", ["norm1", "norm2", "norm_inf", "max", "min", "log_sum_exp"])
@pytest.mark.parametrize("axis", [0, 1])
def test_reductions_along_an_axis(name, axis, rng):
    X = rng.normal(size=(3, 4))
    by_line = np.apply_along_axis(lambda line: FUNCTIONS[name](line).value, axis, X)
    np.testing.assert_allclose(FUNCTIONS[name](X, axis=axis).value, by_line)
    assert FUNCTIONS[name](X, axis=axis, keepdims=True).shape == X.sum(axis, keepdims=True).shape


@pytest.mark.parametrize(
    "excess",
    [
        lambda x, cap: im.pos(x - cap),
        lambda x, cap: x - im.minimum(x, cap),
        lambda x, cap: im.max(im.vstack([x - cap, np.zeros(4)]), axis=0),
    ],
)
def test_a_soft_bound_may_be_infinite(excess):
    x, cap = im.Variable(4), im.Parameter(4)
    problem = im.Problem(im.Minimize(im.sum_squares(x - TARGET) + im.sum(excess(x, cap))))
    for last, wanted in ((0, 1.6), (np.inf, 2.1), (2, 2)):
        cap.value = [0, 0, 0, last]
        problem.solve()
        np.testing.assert_allclose(x.value, [0.8, -0.4, 0, wanted], atol=1e-4)


def test_box_confines_its_argument():
    x = im.Variable(4)
    term = im.box(x, 0, [1, 1, 1, np.inf])
    assert im.Problem(im.Minimize(im.sum_squares(x - TARGET) + term)).solve() == pytest.approx(0.25)
    np.testing.assert_array_equal(x.value, [1, 0, 0.2, 2.1])
    x.value = TARGET
    assert term.value == np.inf


@pytest.mark.parametrize("axis", [0, 1])
def test_many_cones_have_the_duals_of_cvxpy(axis, rng):
    Y, found = rng.normal(size=(3, 3)), []
    for library in (im, cp):
        X, t = library.Variable((3, 3)), library.Variable(3)
        cone = library.SOC(t, X, axis)
        cost = library.sum_squares(X - Y) + library.sum_squares(t)
        library.Problem(library.Minimize(cost), [cone]).solve()
        assert np.max(cone.violation()) < 1e-5
        found.append(cone.dual_value)
    for ours, theirs in zip(*found, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-3)
