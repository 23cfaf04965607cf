"""Atoms from formulas: what is derived, what is refused, and what solves give."""

import copy
import math
import pickle
from functools import cache

import numpy as np
import pytest
import sympy
from scipy import optimize, special
from sympy import Abs, Max, Min, Piecewise, Rational, cosh, exp, log, sqrt

import iadmm_model as im

t = sympy.Symbol("t")
inf = math.inf
LINE = (-inf, inf)
HUBER = Piecewise((t**2, Abs(t) <= 1), (2 * Abs(t) - 1, True))
FLOAT_HUBER = Piecewise((t**2 / 2, Abs(t) <= 1.345), (1.345 * (Abs(t) - 1.345 / 2), True))

# The formula, its numpy twin, its domain, kinks and two moduli, and whether the prox is closed.
KNOWN = {
    "abs": (Abs(t), np.abs, LINE, [0], 0, inf, True),
    "huber": (HUBER, lambda v: 2 * special.huber(1, v), LINE, [], 0, 2, True),
    "float huber": (FLOAT_HUBER, lambda v: special.huber(1.345, v), LINE, [], 0, 1, True),
    "logistic": (log(1 + exp(t)), lambda v: np.logaddexp(0, v), LINE, [], 0, 0.25, False),
    "log-cosh": (log(cosh(t)), lambda v: np.logaddexp(v, -v) - np.log(2), LINE, [], 0, 1, False),
    "pseudo-huber": (sqrt(1 + t**2) - 1, lambda v: np.hypot(1, v) - 1, LINE, [], 0, 1, False),
    "entropy": (t * log(t), lambda v: special.xlogy(v, v), (0, inf), [], 0, inf, True),
    "quartic": (t**4, lambda v: v**4, LINE, [], 0, inf, False),
    "barrier": (-log(t), lambda v: -np.log(v), (0, inf), [], 0, inf, True),
    "circle": (-sqrt(1 - t**2), lambda v: -np.sqrt(1 - v * v), (-1, 1), [], 1, inf, False),
    "wavy": (t**2 + sympy.sin(t), lambda v: v * v + np.sin(v), LINE, [], 1, 3, False),
    "float power": (Abs(t) ** math.pi, lambda v: np.abs(v) ** np.pi, LINE, [], 0, inf, False),
    "irrational kinks": (
        Max(0, t**2 - 2),
        lambda v: np.maximum(0, v * v - 2),
        LINE,
        [-(2**0.5), 2**0.5],
        0,
        inf,
        True,
    ),
    "hidden kink": (
        sqrt(t**2 - 2 * t + 1),
        lambda v: np.abs(v - 1),
        LINE,
        [1],
        0,
        inf,
        True,
    ),
}


@cache
def atom_of(name):
    return im.symbolic_atom(KNOWN[name][0], t)


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30, 6))
    return A, A @ rng.standard_normal(6) + rng.standard_t(3, 30)


@pytest.mark.parametrize("name", KNOWN)
def test_what_is_derived(name):
    _, twin, domain, kinks, least, most, closed = KNOWN[name]
    atom = atom_of(name)
    assert atom.domain == domain
    assert list(atom.kinks) == pytest.approx(kinks)
    assert least - 1e-8 <= atom.strong_convexity <= least
    assert most <= atom.smoothness <= most + 1e-8
    assert (atom.prox_formula is not None) == closed
    v = np.array([-2000, -3, -0.9, 0.3, 0.99, 2, 2000])
    inside = (domain[0] < v) & (v < domain[1])
    assert atom(v[inside]).value == pytest.approx(twin(v[inside]), rel=1e-12)
    assert np.all(atom(v[~inside]).value == inf) if not inside.all() else True
    im.check_atom(atom)


@pytest.mark.parametrize("name", KNOWN)
def test_prox_matches_a_scalar_minimiser(name):
    twin, (lower, upper) = KNOWN[name][1:3]
    for v in (-7.0, -0.4, 0.0, 1.2, 9.0):
        for step in (0.05, 4.0):
            found = optimize.minimize_scalar(
                lambda p, v=v, step=step: twin(p) + (p - v) ** 2 / (2 * step),
                bounds=(max(lower, -20), min(upper, 20)),
                options={"xatol": 1e-12},
            )
            assert atom_of(name).prox(v, step) == pytest.approx(found.x, abs=1e-6)


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e4, 1e9])
@pytest.mark.parametrize("step", [1e-8, 1.0, 1e8])
def test_root_search_is_exact_at_any_scale(scale, step):
    v = scale * np.random.default_rng(1).standard_normal(9000)
    for name, slope in (("log-cosh", np.tanh), ("logistic", special.expit)):
        p = atom_of(name).prox(v, step)
        near = 1e-13 * (np.abs(p) + np.abs(v))
        assert np.all((p - near) + step * slope(p - near) <= v)
        assert np.all((p + near) + step * slope(p + near) >= v)


@pytest.mark.parametrize("name", ["log-cosh", "circle", "quartic", "kinked"])
def test_a_long_vector_gets_the_same_prox_as_its_parts(name):
    atom = im.symbolic_atom(Abs(t) + cosh(t), t) if name == "kinked" else atom_of(name)
    v = np.random.default_rng(2).standard_t(3, 70_000)
    parts = np.concatenate([atom.prox(part, 0.7) for part in np.split(v, 2)])
    assert np.abs(atom.prox(v, 0.7) - parts).max() <= 1e-13


@pytest.mark.parametrize(
    ("name", "built_in"), [("huber", im.huber), ("logistic", im.logistic), ("abs", im.abs)]
)
@pytest.mark.parametrize("role", ["loss", "penalty", "constraint", "nested"])
def test_solves_agree_with_the_built_in_atom(name, built_in, role, data):
    A, d = data
    results = []
    for f in (built_in, atom_of(name)):
        x = im.Variable(6)
        fit = im.sum_squares(A @ x - d)
        objective, constraints = {
            "loss": (im.sum(f(A @ x - d)) + im.norm1(x) + 0.1 * im.sum_squares(x), []),
            "penalty": (fit + 20 * im.sum(f(x)), []),
            "constraint": (fit, [im.sum(f(x)) <= 1.5]),
            "nested": (fit + im.sum_squares(f(x)) + 9 * im.max(f(2 * x - 1)), []),
        }[role]
        problem = im.Problem(im.Minimize(objective), constraints)
        problem.solve()
        assert problem.status == "optimal"
        results.append((problem.value, x.value))
    assert results[1][0] == pytest.approx(results[0][0], rel=1e-6)
    assert results[1][1] == pytest.approx(results[0][1], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "slope"),
    [
        ("log-cosh", np.tanh),
        ("pseudo-huber", lambda v: v / np.hypot(1, v)),
        ("quartic", lambda v: 4 * v**3),
    ],
)
def test_smooth_losses_agree_with_scipy(name, slope, data):
    (A, d), twin = data, KNOWN[name][1]
    reference = optimize.minimize(
        lambda x: (twin(A @ x - d).sum(), A.T @ slope(A @ x - d)), np.zeros(6), jac=True, tol=1e-10
    )
    x = im.Variable(6)
    problem = im.Problem(im.Minimize(im.sum(atom_of(name)(A @ x - d))))
    assert problem.solve() == pytest.approx(reference.fun, rel=1e-6)
    assert x.value == pytest.approx(reference.x, abs=1e-5)


def test_entropy_gives_the_softmax():
    c, x = np.array([0.3, -1.0, 2.0, 0.0]), im.Variable(4)
    problem = im.Problem(im.Minimize(im.sum(atom_of("entropy")(x)) - c @ x), [im.sum(x) == 1])
    assert problem.solve() == pytest.approx(-special.logsumexp(c), rel=1e-6)
    assert x.value == pytest.approx(special.softmax(c), abs=1e-6)


def test_the_moduli_choose_the_method(data):
    (A, d), x = data, im.Variable(6)
    smooth = im.Problem(im.Minimize(im.sum(atom_of("logistic")(A @ x)) + im.norm1(x))).explain()
    assert (smooth.method, smooth.route, smooth.sigma_g) == ("IADMM", "dual", pytest.approx(4))
    curved = im.Problem(im.Minimize(im.norm1(A @ x - d) + 3 * im.sum(atom_of("wavy")(x)))).explain()
    assert (curved.method, curved.route, curved.sigma_g) == ("IADMM", "primal", pytest.approx(3))


@pytest.mark.parametrize(
    ("formula", "low", "high"),
    [
        (t**2 + exp(-((10**4 * t - 31416) ** 2)) / 10**6, 3.1415, 3.1417),
        ((t - 1000) ** 4 - (t - 1000) ** 2 / 10**6, 999.9995, 1000.0005),
        (Piecewise((t**2, t < 5), (25 + 10 * (t - 5) - (t - 5) ** 2, t < 5 + Rational(1, 10**6)),
                   (t**2 - 4 * (t - 5) / 10**6 + Rational(2, 10**12), True)), 5, 5.000001),
        (t**3, -inf, 0),
        (Min(Abs(t), 1), -1, -1),
        (t**2 + sympy.Heaviside(t - 2), 2, 2),
        (Piecewise((1, sympy.Eq(t, 0)), (t**2, True)), 0, 0),
        (1 / t**2, 0, 0),
        (sqrt(t**2 - 1), -1, 1),
    ],
)  # fmt: skip
@pytest.mark.parametrize("assume_convex", [False, True])
def test_refusal_shows_a_point(formula, low, high, assume_convex):
    with pytest.raises(im.DCPError, match="not convex at") as caught:
        im.symbolic_atom(formula, t, assume_convex=assume_convex)
    assert low <= pickle.loads(pickle.dumps(caught.value)).point <= high


def test_an_undecided_formula_needs_the_users_word():
    with pytest.raises(im.DCPError, match=r"cannot decide.*assume_convex=True"):
        im.symbolic_atom(sympy.loggamma(t), t, domain=(0, None))
    atom, x = im.symbolic_atom(sympy.loggamma(t), t, (0, None), assume_convex=True), im.Variable()
    im.Problem(im.Minimize(atom(x))).solve()
    assert x.value == pytest.approx(1.4616321449683623, abs=1e-5)


def test_a_domain_is_a_constraint():
    x = im.Variable(3)
    target = np.array([-5.0, 1.0 + 1.5, 90.0])
    for atom, expected in [
        (im.symbolic_atom(t**3, t, domain=(0, 2)), [0, 1, 2]),
        (im.symbolic_atom(t**3, t, domain=sympy.Interval(0, 2)), [0, 1, 2]),
        (im.symbolic_atom(Piecewise((t**3, (t >= 0) & (t <= 2)), (sympy.oo, True)), t), [0, 1, 2]),
    ]:
        im.Problem(im.Minimize(im.sum(atom(x)) + im.sum_squares(x - target))).solve()
        assert x.value == pytest.approx(expected, abs=1e-6)
    positive = sympy.Symbol("p", positive=True)
    assert im.symbolic_atom(1 / positive, positive).domain == (0, inf)


def test_monotonicity_and_sign_follow_the_formula():
    x = im.Variable(2)
    convex, concave = im.square(x) - 1, 1 - im.square(x)
    assert atom_of("logistic")(convex).is_convex() and not atom_of("logistic")(concave).is_dcp()
    assert atom_of("barrier")(concave).is_convex() and not atom_of("barrier")(convex).is_dcp()
    assert atom_of("log-cosh")(im.abs(x)).is_convex() and not atom_of("log-cosh")(convex).is_dcp()
    assert atom_of("log-cosh")(-im.abs(x)).is_convex()
    assert not atom_of("entropy")(im.abs(x)).is_dcp()
    # It rises on its domain, but falls from +inf at 1.
    assert not im.symbolic_atom(t**2, t, domain=(1, None))(im.abs(x)).is_dcp()
    assert atom_of("log-cosh")(x).is_nonneg() and not atom_of("entropy")(x).is_nonneg()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (("t**2", t), TypeError, "never evaluated"),
        ((t**2, "t"), TypeError, "sympy Symbol"),
        ((t**2, t, ("0", 1)), TypeError, "domain"),
        ((t**2, t, (2, 1)), ValueError, "domain"),
        ((t**2, t, (math.nan, 1)), ValueError, "domain"),
        ((t > 1, t), TypeError, "sympy expression"),
        ((t**2 * sympy.Symbol("a"), t), ValueError, "other symbols: a"),
        ((sympy.Function("print")(t), t), ValueError, "print"),
        ((sympy.Integral(exp(t**2), t), t), ValueError, "Integral"),
        ((sympy.floor(t), t), ValueError, "floor"),
        ((log(-1 - t**2), t), ValueError, "no finite real value"),
    ],
)
def test_bad_input_is_named(arguments, error, message):
    with pytest.raises(error, match=message):
        im.symbolic_atom(*arguments)


def test_a_symbols_name_stays_text():
    odd = sympy.Symbol("1/0 ) $")
    assert im.symbolic_atom(odd**2, odd).prox(3.0, 1.0) == 1.0


def test_a_solved_model_can_be_copied(data):
    (A, d), x = data, im.Variable(6)
    objective = im.sum(atom_of("log-cosh")(A @ x - d)) + im.sum(atom_of("entropy")(x))
    problem = im.Problem(im.Minimize(objective))
    value = problem.solve()
    for twin in (copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
        assert twin.solve(warm_start=False) == pytest.approx(value, rel=1e-6)
