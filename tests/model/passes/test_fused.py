"""An elementwise atom of a kinked one is one term, and has the value that Clarabel finds."""

import cvxpy
import numpy as np
import pytest

import iadmm_model as im

rng = np.random.default_rng(0)
A, b, WIDTHS = rng.normal(size=(60, 8)), 2 * rng.normal(size=60), rng.uniform(-0.5, 1, 60)
LOSSES = {
    "squared hinge": lambda cp, e: cp.sum_squares(cp.pos(e)),
    "by minimum": lambda cp, e: cp.sum(cp.square(cp.minimum(e, 0))),
    "dead zone": lambda cp, e: cp.sum(cp.pos(cp.abs(e) - 0.5)),
    "by maximum": lambda cp, e: cp.sum(cp.maximum(2 * cp.abs(e) - WIDTHS, 0)),
    "by neg": lambda cp, e: (1 + WIDTHS) @ cp.neg(3 * (WIDTHS - cp.abs(e))),
    "squared dead zone": lambda cp, e: cp.sum_squares(cp.pos(cp.abs(e) - WIDTHS)),
    "shifted square": lambda cp, e: cp.sum_squares(cp.neg(e) + 1),
    "smoothed hinge": lambda cp, e: cp.sum(cp.huber(cp.pos(e), 0.3)),
    "exp": lambda cp, e: cp.sum(cp.exp(cp.abs(e) / 2)),
    "two alike": lambda cp, e: cp.sum_squares(cp.pos(e[:30])) + 2 * cp.sum_squares(cp.pos(-e[20:])),
}
OTHERS = {
    "ridge": lambda cp, x: (cp.sum_squares(x), []),
    "l1": lambda cp, x: (3 * cp.norm1(x), []),
    "constraints": lambda cp, x: (x[0], [cp.sum(x) == 1, x >= -0.2]),
}


def build(cp, loss, other=OTHERS["ridge"]):
    x = cp.Variable(8)
    penalty, constraints = other(cp, x)
    return cp.Problem(cp.Minimize(loss(cp, A @ x - b) + penalty), constraints)


@pytest.mark.parametrize("other", OTHERS.values(), ids=OTHERS)
@pytest.mark.parametrize("loss", LOSSES.values(), ids=LOSSES)
def test_the_value_is_clarabels(loss, other):
    problem = build(im, loss, other)
    assert problem.solve() == pytest.approx(build(cvxpy, loss, other).solve("CLARABEL"), rel=1e-6)
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(problem.objective.value, rel=1e-9)
    assert "the side of the inner kink" in " ".join(str(problem.explain()).split())


def test_the_squared_hinge_is_a_smooth_loss():
    account = build(im, LOSSES["squared hinge"], OTHERS["l1"]).explain()
    assert (account.method, account.route, account.sigma_g) == ("IADMM", "dual", 0.5)


def test_a_width_follows_its_parameter_even_to_infinity():
    def loss(width):
        return lambda cp, e: cp.sum_squares(cp.pos(cp.abs(e) - width))

    width = im.Parameter()
    problem = build(im, loss(width))
    for width.value in (0.5, -1.0, 2.0):
        expected = build(cvxpy, loss(width.value)).solve("CLARABEL")
        assert problem.solve() == pytest.approx(expected, rel=1e-6)
    width.value = np.inf
    assert problem.solve() == pytest.approx(0, abs=1e-9)


def test_an_outer_atom_keeps_its_domain():
    x = im.Variable(40)
    im.Problem(im.Maximize(im.sum(im.log(1 - im.abs(x))) + 4 * im.sum(x))).solve()
    assert x.value == pytest.approx(0.75, abs=1e-4)


def test_a_flat_side_is_a_ray():
    x = im.Variable(40)
    problem = im.Problem(im.Minimize(im.sum_squares(im.pos(x + x[::-1] / 2)) + im.sum(x)))
    with pytest.warns(UserWarning, match="unbounded"):
        assert problem.solve() == -np.inf
