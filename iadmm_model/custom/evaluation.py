"""Numbers from a sympy formula: at one point, as a limit, and on arrays without overflow."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from functools import cache, lru_cache, reduce

import numpy as np
import sympy
from scipy.special import wrightomega
from sympy import Expr
from sympy.codegen.rewriting import expm1_opt, log1p_opt, optimize
from sympy.functions.elementary.hyperbolic import HyperbolicFunction

from iadmm_backends.core.arrays import Vector, spread
from iadmm_model.custom.opaque import masked, substituted, unmasked
from iadmm_model.custom.patience import attempt

T = sympy.Symbol("t", real=True)
"""Stands for the user's symbol, so that no name of theirs reaches generated code."""
_LARGER = sympy.Function("larger")
_MODULES = [{"larger": np.maximum, "omega": wrightomega}, "numpy", "scipy"]


class omega(sympy.Function):
    """Wright's function: the root `w` of `w + log(w) = z`. As a class, it can be pickled."""


OMEGA = omega


def number(formula: Expr, point: Expr) -> float:
    """The value at an exact point, found with 30 digits; NaN unless it is real or +-inf."""
    try:
        return float(substituted(formula, T, point).evalf(30))
    except (TypeError, ValueError, OverflowError):
        return math.nan


def limit(formula: Expr, point: Expr, side: str) -> float:
    """The limit from the `side` "+" or "-"; NaN when there is none, or sympy does not find it."""
    try:
        if point.is_finite:
            with contextlib.suppress(TypeError, ValueError):
                if (value := substituted(formula, T, point).evalf(30)).is_real:
                    return float(value)
        return attempt(lambda: _searched_limit(formula, point, side), math.nan)
    except (ArithmeticError, NotImplementedError, sympy.PoleError):
        return math.nan
    except (TypeError, ValueError):  # the result is not a real number
        return math.nan


@lru_cache(maxsize=1024)
def _searched_limit(formula: Expr, point: Expr, side: str) -> float:
    return float(sympy.limit(masked(formula), T, point, side))


def as_exponentials(formula: Expr) -> Expr:
    """The formula with `exp` in place of each hyperbolic function."""
    return formula.replace(
        lambda node: isinstance(node, HyperbolicFunction),
        lambda node: node.rewrite(sympy.exp, deep=False),
    )


def compiled(symbols: list[sympy.Symbol], formula: Expr | list[Expr]) -> Callable:
    return sympy.lambdify(symbols, formula, _MODULES, cse=True)


def vectorised(formula: Expr) -> Callable[[Vector], Vector]:
    """The formula as a function of an array."""
    several = vectorised_together([formula])
    return lambda v: several(v)[0]


def vectorised_together(formulas: list[Expr]) -> Callable[[Vector], list[Vector]]:
    """Several formulas that share their work. Entries that overflow on the way, as
    `log(cosh(1000))` does, are taken again from a slower form that cannot."""
    plain = compiled([T], [_accurate_near_zero(f) for f in formulas])

    @cache
    def guarded(k: int) -> Callable:
        return compiled([T], _joined(as_exponentials(formulas[k])))

    def evaluate(v: Vector) -> list[Vector]:
        # Some special functions give real values in a complex array.
        results = [spread(np.real(result), v.size) for result in plain(v)]
        for k, result in enumerate(results):
            if not math.isfinite(result.sum()):
                lost = ~np.isfinite(result)
                again = np.real(guarded(k)(v[lost]))
                results[k] = result.copy()
                results[k][lost] = np.where(np.isnan(again), result[lost], again)
        return results

    return evaluate


def _accurate_near_zero(formula: Expr) -> Expr:
    """With `log1p` and `expm1`, which sympy looks for by factoring."""
    return attempt(lambda: unmasked(optimize(masked(formula), [log1p_opt, expm1_opt])), formula)


def _joined(formula: Expr) -> Expr:
    mantissa, exponent = _apart(formula)
    return mantissa * sympy.exp(exponent)


def _apart(formula: Expr) -> tuple[Expr, Expr]:
    """`(m, e)` such that the formula is `m exp(e)`, and no exponential in `m` exceeds 1."""
    zero = sympy.S.Zero
    if not (formula.has(sympy.exp) and formula.has(T)):
        return formula, zero
    if isinstance(formula, sympy.exp):
        return sympy.S.One, _joined(formula.args[0])
    mantissas, exponents = zip(*map(_apart, formula.args), strict=True)
    if formula.is_Mul:
        return sympy.Mul(*mantissas), sympy.Add(*exponents)
    if formula.is_Add:
        top = reduce(_LARGER, dict.fromkeys(exponents))
        terms = [m * sympy.exp(e - top) for m, e in zip(mantissas, exponents, strict=True)]
        return sympy.Add(*terms), top
    if formula.is_Pow and not formula.exp.has(T):
        return mantissas[0] ** formula.exp, exponents[0] * formula.exp
    if isinstance(formula, sympy.log):
        return sympy.log(mantissas[0]) + exponents[0], zero
    return formula.func(*map(_joined, formula.args)), zero
