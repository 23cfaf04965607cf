"""`huber(x, M, t)`, against its formula and a cone program for CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.special

import iadmm_model as im
import iadmm_model.cvxpy

rng = np.random.default_rng(0)
A, B = rng.normal(size=(30, 3)) + 2, rng.standard_t(2, size=(30, 2)) + 5
M = 1.35


def formula(x, t):
    return 2 * t * scipy.special.huber(M, x / t)


def from_cones(x, M, t):
    inner = cp.Variable(x.shape)
    return cp.quad_over_lin(inner, t) + 2 * M * cp.sum(cp.abs(x - inner))


def regression(library, loss, variant):
    """Huber's estimate of the coefficients and of the scale of the noise, together."""
    W, t = library.Variable((3, 2)), library.Variable()
    residual = library.abs(A @ W - B) if variant == "convex argument" else A @ W - B
    fit = loss(residual, M, library.sqrt(t) if variant == "concave scale" else t)
    if variant == "bounded":
        return library.Problem(library.Minimize(library.sum(W) + t), [fit <= 100])
    price = 200 if variant == "no scale" else B.size  # above size * M^2, the best t is zero
    return library.Problem(library.Minimize(fit + price * t), [W[0] >= 1])


def test_the_value_is_the_formula():
    x, t = im.Variable(B.shape, value=B - 5), im.Variable(value=0.7)
    for scale in (t, 0.7, im.Parameter(value=0.7)):
        assert im.huber(x, M, scale).value == pytest.approx(formula(B - 5, 0.7))
    t.value = 0
    assert im.huber(x, M, t).value == pytest.approx(2 * M * np.abs(B - 5))
    t.value = -1
    assert (im.huber(x, M, t).value == np.inf).all()


def test_the_scale_may_be_concave_and_not_convex():
    x, t = im.Variable(2), im.Variable()
    assert im.huber(x, M, im.sqrt(t)).is_convex()
    assert not im.huber(x, M, im.exp(t)).is_dcp()
    assert not im.huber(im.exp(x) - 1, M, t).is_dcp()


@pytest.mark.parametrize("t", [0, -1, np.inf, np.ones(2), 1j])
def test_a_bad_scale_is_named(t):
    with pytest.raises(ValueError, match="scale t of huber"):
        im.huber(im.Variable(2), M, t)


@pytest.mark.parametrize("library", [im, cp])
@pytest.mark.parametrize(
    "variant", ["plain", "bounded", "convex argument", "concave scale", "no scale"]
)
def test_a_fit_with_its_scale(library, variant):
    if library is cp and not hasattr(cp, "HuberPerspectiveAtom"):
        pytest.skip("CVXPY has this form from 1.10")
    same = "plain" if variant == "convex argument" else variant  # the loss is even
    best = regression(cp, from_cones, same).solve(cp.CLARABEL)
    problem = regression(library, lambda *args: library.sum(library.huber(*args)), variant)
    assert problem.solve(solver="IADMM") == pytest.approx(best, rel=1e-5)
    assert problem.status == "optimal"


def test_parameters_are_read_at_each_solve():
    x, t, threshold, scale = (
        im.Variable(),
        im.Variable(),
        *(im.Parameter(nonneg=True) for _ in "Mt"),
    )
    for s in (t, scale):
        problem = im.Problem(im.Minimize(im.huber(x, threshold, s)), [x >= 4, t <= scale])
        for threshold.value, scale.value, best in [(1, 2, 6), (3, 2, 8), (1, 3, 5)]:
            assert problem.solve() == pytest.approx(best, rel=1e-5)


def test_it_is_its_own_perspective():
    x, t, s = im.Variable(), im.Variable(), im.Variable(nonneg=True)
    cost = im.perspective(im.huber(x + 1, M, t), s)
    problem = im.Problem(im.Minimize(cost), [x >= 3, t <= 1.5, s == 2])
    assert problem.solve() == pytest.approx(formula(5, 1.5), rel=1e-5)
