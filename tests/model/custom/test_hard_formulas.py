"""Formulas on which sympy by itself would never return."""

import math
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
import sympy
from scipy import optimize
from sympy import Abs, Max, exp, log

import iadmm_model as im
from iadmm_model.custom import patience

t = sympy.Symbol("t")
A, B = 0.123456789, 0.987654321
LONG_NUMBERS = {
    "a quotient": (exp(t / 7.0), lambda v: np.exp(v / 7)),
    "a computed rate": (exp(t / math.pi), lambda v: np.exp(v / math.pi)),
    "softplus": (log(1 + exp(t / 7.0)), lambda v: np.logaddexp(0, v / 7)),
    "two rates": (log(exp(A * t) + exp(-B * t)), lambda v: np.logaddexp(A * v, -B * v)),
    "a floor": (Max(exp(A * t), 2), lambda v: np.maximum(np.exp(A * v), 2)),
    "a power": (Abs(t - 0.3) ** (1 + A), lambda v: np.abs(v - 0.3) ** (1 + A)),
}


@pytest.mark.parametrize("name", LONG_NUMBERS)
def test_long_numbers_in_exponents(name):
    formula, twin = LONG_NUMBERS[name]
    atom, v = im.symbolic_atom(formula, t), np.array([-40.0, -1.0, 0.7, 6.0, 30.0])
    assert atom(v).value == pytest.approx(twin(v), rel=1e-12)
    for point in v:
        best = optimize.minimize_scalar(lambda p, v=point: twin(p) + (p - v) ** 2 / 4, tol=1e-12)
        assert atom.prox(point, 2.0) == pytest.approx(best.x, abs=1e-6)


def test_a_quotient_is_read_as_it_was_typed():
    atom, x = im.symbolic_atom(exp(t / 7.0), t), im.Variable()
    assert atom.prox_formula is not None and "exp(t/7)" in str(atom)
    assert im.Problem(im.Minimize(atom(x) - x)).solve() == pytest.approx(7 - 7 * math.log(7))


@pytest.fixture
def impatient(monkeypatch):
    for name, seconds in {"MOST_SECONDS": 1.0, "_HURRY_AFTER": 0.5, "_ATTEMPT": 0.2}.items():
        monkeypatch.setattr(patience, name, seconds)


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize(
    ("formula", "domain"),
    [
        (2**t, (0, 1e12)),
        (t ** (10**12), None),
        (Max(t ** (10**9) + t, 1), None),
        (exp(t + 10**9) + t**2, (None, -(10**9))),
        (exp((t / 50 + 1) ** 40) - 1, (-100, -1)),
        (exp(exp(exp(exp(t)))), (-1, 3.2)),
        (sympy.gamma(t), (1, 1e12)),
        (t**10_000, (1e-300, 1e300)),
        (Max(t**500 + t, 1), None),
    ],
    ids=str,
)
def test_an_answer_or_a_refusal(formula, domain):
    """The bound is far above the limit, and far below what these would take without one."""
    started = time.thread_time()
    try:
        assert im.symbolic_atom(formula, t, domain).prox_formula != sympy.nan
    except ValueError as error:
        assert "formula" in str(error)
    assert time.thread_time() - started < 30


@pytest.mark.usefixtures("impatient")
def test_a_refusal_in_a_thread_leaves_no_trace():
    formula = sympy.Add(*(Abs(t - k) for k in range(600)))

    def refused():
        tracer = sys.gettrace()
        with pytest.raises(im.UnsupportedError, match=r"too large.*prox_atom"):
            im.symbolic_atom(formula, t)
        return sys.gettrace() is tracer, im.symbolic_atom(t**2, t).prox(3.0, 1.0)

    precision = mpmath.mp.prec
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(refused).result() == (True, 1.0)
    assert mpmath.mp.prec == precision
