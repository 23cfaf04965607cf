"""The rule of every node: at ties, at far origins, and where there can be none."""

import importlib
import pkgutil

import numpy as np
import pytest
import sympy

import iadmm_model as im
from iadmm_model.atoms.atom import Atom
from iadmm_model.derivatives.jacobians import jacobian
from iadmm_model.derivatives.rules import is_linear
from iadmm_model.derivatives.settings import rates
from iadmm_model.derivatives.subgradients import subgradient
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.traversal import postorder
from tests.model.catalogue import FUNCTIONS, example

EPOCH = 1.7e9


def following(e):
    """A solved model whose solution is the constant expression `e`."""
    x = im.Variable(e.shape)
    problem = im.Problem(im.Minimize(im.sum_squares(x - e)))
    problem.solve(requires_grad=True)
    return problem, x


def change(e, p, delta):
    problem, x = following(e)
    p.delta = delta
    problem.derivative()
    return x.delta


def quotient(e, p, delta, step=1e-7):
    """The slope of the value on one side."""
    start, before = p.value, e.value
    p.value = start + step * delta
    after, p.value = e.value, start
    return (after - before) / step


def central(e, p, delta):
    return (quotient(e, p, delta, 1e-5) + quotient(e, p, delta, -1e-5)) / 2


def kinds(base):
    return {base}.union(*map(kinds, base.__subclasses__()))


def test_every_type_of_node_has_a_rule():
    for package in ("atoms", "expressions", "custom", "lowering", "passes"):
        for module in pkgutil.iter_modules(
            importlib.import_module(f"iadmm_model.{package}").__path__
        ):
            importlib.import_module(f"iadmm_model.{package}.{module.name}")
    unruled = set()
    for kind in kinds(Expression):
        is_general = jacobian.dispatch(kind) in map(jacobian.dispatch, (Expression, Atom))
        has_oracle = issubclass(kind, Atom) and kind.oracle is not Atom.oracle
        is_ours = kind.__module__.startswith("iadmm_model.") and "leaves" not in kind.__module__
        if is_ours and is_general and not (has_oracle or is_linear(object.__new__(kind))):
            unruled.add(kind.__name__)
    bases = {"Expression", "Atom", "Elementwise", "Reduction", "Implicit"}
    # No Parameter reaches the first two. Lowering makes the next two, and a root has its own rule.
    exempt = {"Constant", "Gradient", "StandIn", "Root"}
    # Only cliques have these, and a solve that is to be differentiated keeps its cones whole.
    assert unruled - bases <= exempt | {"PartialMatrix", "CliqueShares"}


@pytest.mark.parametrize("name", sorted(FUNCTIONS))
def test_every_oracle_and_setting_has_a_closed_form(name):
    for node in postorder([example(name, im.Variable(4))]):
        if isinstance(node, Atom) and node.has_oracle:
            f = node.oracle(node.size, *(np.asarray(s.value) for s in node.settings))
            assert f.has_derivatives or subgradient.dispatch(type(f)) is not subgradient.dispatch(
                object
            )
            assert not node.settings or rates.dispatch(type(node)) is not rates.dispatch(Atom)


@pytest.mark.parametrize("name", sorted(FUNCTIONS))
def test_every_function_of_a_parameter(name):
    rng = np.random.default_rng(0)
    p, delta = im.Parameter(4, value=[0.9, 0.35, 0.6, 1.3]), rng.normal(size=4)
    e = example(name, p) + im.sum(p)
    problem, x = following(e)
    p.delta, x.gradient = delta, rng.normal(size=e.shape)
    problem.derivative()
    problem.backward()
    np.testing.assert_allclose(x.delta, central(e, p, delta), rtol=1e-7, atol=1e-8)
    assert p.gradient @ delta == pytest.approx(np.vdot(x.gradient, x.delta))


def _square(p):
    return p.reshape((2, 2), order="C")


_WEIGHTS = np.array([3.0, 2.0, 1.0, 0.5])
KINKED = {
    "max": lambda p: im.max(p),
    "min by rows": lambda p: im.min(_square(p), axis=1),
    "maximum": lambda p: im.maximum(p[:2], p[2:], 1.0),
    "abs": lambda p: im.abs(p - 1),
    "pos of abs": lambda p: im.pos(im.abs(p[:2] - 1) - im.abs(p[2:] - 1)),
    "abs of pos": lambda p: im.abs(im.pos(p[1] - 1)),
    "median": lambda p: im.sum(p[:3]) - im.max(p[:3]) - im.min(p[:3]),
    "norm2": lambda p: im.norm2(p - 1),
    "modulus": lambda p: im.abs(p[0] - 1 + 1j * (p[1] - 1)),
    "pnorm": lambda p: im.pnorm(p - 1, 3),
    "norm_inf": lambda p: im.norm_inf(p),
    "cummax": lambda p: im.cummax(p),
    "tv": lambda p: im.tv(p),
    "sum_largest": lambda p: im.sum_largest(p, 1.5),
    "its count": lambda p: im.sum_largest(_WEIGHTS, p[0] + 1),
    "sorted_l1": lambda p: im.sorted_l1(p - 1, _WEIGHTS),
    "dotsort's weights": lambda p: im.dotsort(_WEIGHTS, p[:3] - 1),
    "rank_loss": lambda p: im.rank_loss(p),
    "lambda_max": lambda p: im.lambda_max(_square(p) + _square(p).T - 2),
    "sigma_max": lambda p: im.sigma_max(_square(p) - 1 + np.array([[3, 4], [-4, 3]])),
    "normNuc": lambda p: im.normNuc(im.vstack([_square(p), p[None, :2]])),
}


@pytest.mark.parametrize("name", KINKED)
def test_a_kink_has_one_sided_derivatives_and_no_gradient(name):
    p = im.Parameter(4, value=np.ones(4))
    problem, x = following(e := KINKED[name](p))
    for p.delta in (np.ones(4), *np.random.default_rng(0).normal(size=(4, 4))):
        problem.derivative()
        np.testing.assert_allclose(x.delta, quotient(e, p, p.delta), atol=1e-5)
    with pytest.warns(im.DerivativeWarning, match="not differentiable"):
        problem.backward()
    if name not in ("its count", "dotsort's weights") and KINKED[name](im.Variable(4)).is_convex():
        for d in np.random.default_rng(1).normal(size=(20, 4)):
            assert p.gradient @ d <= np.sum(quotient(e, p, d, 1.0)) + 1e-9


def test_a_kink_that_nothing_crosses_is_no_kink():
    p = im.Parameter(2, value=[0.0, 0.5])
    problem, _ = following(im.max(im.hstack([p, 2.0, 2.0])) + im.abs(p)[1] + im.norm2(p[:1]) ** 2)
    problem.backward()
    np.testing.assert_allclose(p.gradient, [0, 1])


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (im.max, 1.0),
        (lambda t: im.abs(t[0] - t[1]), 1.0),
        (lambda t: im.norm2(t - EPOCH + np.array([2.0, 4.0])), 0.6),
        (lambda t: im.log_sum_exp(t), 1 / (1 + np.exp(-1))),
        (lambda t: im.huber(t[0], t[1]), 2 * EPOCH),
        (lambda t: im.lambda_max(im.diag(t)), 1.0),
        (lambda t: (-t[0]) ** 3, -3 * (EPOCH + 1) ** 2),
    ],
)
def test_far_origins(function, expected):
    t = im.Parameter(2, value=[EPOCH + 1, EPOCH])
    assert change(function(t), t, np.array([1.0, 0.0])) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    "write",
    [
        lambda p: im.huber(_WEIGHTS, p[1]),
        lambda p: im.huber(_WEIGHTS, p[1], p[0]),
        lambda p: im.quantile_loss(_WEIGHTS - 1.5, p[1]),
        lambda p: im.sorted_l1(_WEIGHTS - 1.6, im.cumsum(p)[::-1]),
        lambda p: im.lambda_sum_largest(np.diag(_WEIGHTS) + 1, p[3]),
        lambda p: im.cox_loss(_WEIGHTS, p, [1, 1, 0, 1]),
        lambda p: im.cumsum(im.hstack([p] * 30)),
        lambda p: im.convolve(_square(p), np.arange(6.0).reshape(2, 3)),
        lambda p: im.quad_form(_WEIGHTS, im.psd_wrap(im.diag(p))),
        lambda p: im.real(1 / (p + 2j * p[::-1])),
        lambda p: im.quantum_rel_entr(*(im.diag(q) + q[0] * _TWIST for q in (p[:2], p[2:]))),
    ],
)
def test_constant_arguments_and_complex_nodes(write):
    p, delta = im.Parameter(4, value=[0.9, 0.35, 0.6, 1.3]), np.array([0.3, -1.0, 0.5, 0.2])
    problem, x = following(e := write(p))
    p.delta = delta
    problem.derivative()
    problem.backward()
    np.testing.assert_allclose(x.delta, central(e, p, delta), rtol=1e-7, atol=1e-8)
    assert p.gradient @ delta == pytest.approx(np.sum(x.delta))


_TWIST = np.array([[0, 0.1 + 0.2j], [0.1 - 0.2j, 0]])


def test_a_whole_count_is_a_kink():
    x, k = im.Variable(3), im.Parameter(value=1.0)
    problem = im.Problem(im.Minimize(im.sum_squares(x - [9, 5, 1]) / 2 + im.sum_largest(x, k)))
    problem.solve(requires_grad=True)
    for k.delta, expected in ((1.0, [0, -1, 0]), (-1.0, [1, 0, 0])):
        problem.derivative()
        np.testing.assert_allclose(x.delta, expected, atol=1e-9)
    x.gradient = np.arange(3.0)
    with pytest.warns(im.DerivativeWarning):
        problem.backward()


def test_a_dead_zone_that_opens():
    x, width, a = im.Variable(30), im.Parameter(value=0.0), np.linspace(-2, 2, 30)
    problem = im.Problem(im.Minimize(im.sum_squares(x - a) / 2 + im.sum(im.pos(im.abs(x) - width))))
    problem.solve(requires_grad=True)
    width.delta = 1.0
    problem.derivative()
    np.testing.assert_allclose(x.delta, np.sign(a) * (np.abs(a) < 1), atol=1e-9)


def test_atoms_of_users():
    t, p = sympy.Symbol("t"), im.Parameter(3, value=[1e9, 0.0, -2.0])
    formula = im.symbolic_atom(t**2 / 2 + sympy.Abs(t), t)
    shrunk = lambda v, step: np.sign(v) * np.maximum(np.abs(v) - step, 0) / (1 + step)  # noqa: E731
    coded = im.prox_atom(lambda v: v**2 / 2 + np.abs(v), shrunk, elementwise=True)
    for atom in (formula, coded):
        np.testing.assert_allclose(change(atom(p), p, -np.ones(3)), [-1e9 - 1, 1, 3], rtol=1e-11)
    whole = im.prox_atom(lambda v: np.sum(v**2 / 2 + np.abs(v)), shrunk)
    with pytest.raises(im.UnsupportedError, match="has a kink"):
        change(whole(q := im.Parameter(2, value=[0.0, 1.0])), q, np.ones(2))
    x = im.Variable(3, value=[1.0, 2.0, -3.0])
    np.testing.assert_allclose(whole(x).grad[x].toarray().ravel(), [2, 3, -4], rtol=1e-12)
    problem = im.Problem(im.Minimize(im.sum_squares(x - p) + whole(x)))
    problem.solve(requires_grad=True)
    with pytest.raises(im.UnsupportedError, match="pass jacobian="):
        problem.backward()


def test_a_support_function():
    z, p = im.Variable(2), im.Parameter(2, value=[2.0, -1.0])
    support = im.suppfunc(z, [im.abs(z) <= 3])
    assert change(support(p), p, np.array([1.0, 0.0])) == pytest.approx(3)
    y = im.Variable(2, value=p.value)
    np.testing.assert_allclose(support(y).grad[y].toarray().ravel(), [3, -3])
    p.value = [2.0, 0.0]
    with pytest.raises(im.UnsupportedError, match="not unique"):
        change(support(p), p, np.ones(2))


def test_refusals():
    p = im.Parameter(2, value=[0.0, 4.0])
    np.testing.assert_allclose(change(im.sqrt(p), p, np.array([0.0, 1.0])), [0, 0.25])
    with pytest.raises(im.UnsupportedError, match="infinite slope"):
        change(im.sqrt(p), p, np.ones(2))
    with pytest.raises(im.UnsupportedError, match="infinite slope"):
        following(im.sqrt(p))[0].backward()
    with pytest.raises(im.UnsupportedError, match="callback"):
        change(p + im.CallbackParam(lambda: p.value[1] ** 2), p, np.ones(2))
    with pytest.raises(im.UnsupportedError, match="tied times"):
        change(im.cox_loss(np.arange(3.0), p[[0, 1, 0]] + [4, 0, 0], [1, 1, 1]), p, np.arange(2.0))


def test_the_root_of_a_matrix_in_uneven_units_or_of_low_rank():
    x, P = im.Variable(2), im.Parameter((2, 2), PSD=True, value=np.diag([1e16, 1.0]))
    F = np.array([[1e-8, 1e-8], [1.0, -1.0]])
    problem = im.Problem(im.Minimize(im.quad_form(F @ x, P) + im.sum_squares(x - [1, -1])))
    problem.solve(requires_grad=True)
    P.delta = np.diag([0.0, 1.0])
    problem.derivative()
    np.testing.assert_allclose(x.delta, [-2 / 9, 2 / 9], rtol=1e-6)
    P.value = np.diag([1e16, 0.0])
    problem.solve(requires_grad=True)
    with pytest.raises(im.UnsupportedError, match="raises the rank"):
        problem.derivative()


def test_the_gradient_of_an_expression_is_exact():
    t = im.Variable(2, value=[EPOCH + 1, EPOCH])
    for e, expected in (
        (im.max(t), [1, 0]),
        (im.sum(im.cummax(t[::-1])), [1, 1]),
        (im.norm2(t - EPOCH + np.array([2.0, 4.0])), [0.6, 0.8]),
        (im.tv(t), [1, -1]),
        (im.quad_form(t, np.array([[1.0, -1], [-1, 1]])), [2, -2]),
    ):
        np.testing.assert_allclose(e.grad[t].toarray().ravel(), expected, rtol=1e-14)
