"""LaTeX for expressions, constraints, numbers and names. A name never becomes a command."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

import sympy

from iadmm_model.atoms.atom import Atom
from iadmm_model.atoms.norm2 import Norm2
from iadmm_model.atoms.semidefinite import PSD
from iadmm_model.custom.atom import Applied
from iadmm_model.custom.symbolic import rounded
from iadmm_model.explanation.text import plain
from iadmm_model.expressions.comparisons import Comparison
from iadmm_model.expressions.constants import Constant
from iadmm_model.expressions.constraints import Constraint
from iadmm_model.expressions.expression import PRODUCT, SUM, TIGHT, Expression
from iadmm_model.expressions.products import MatMul, Multiply, Reciprocal
from iadmm_model.expressions.reductions import Total, with_axis
from iadmm_model.expressions.selection import Concatenate, Reshape, Select, Transpose
from iadmm_model.expressions.sums import Alias, Sum
from iadmm_model.expressions.triangle import Triangle

_DEPTH = 8
_LONGEST = 1500  # characters of a formula
_ENCLOSED = {
    "norm1": r"\|#\|_1",
    "norm2": r"\|#\|_2",
    "fro": r"\|#\|_F",
    "norm_inf": r"\|#\|_\infty",
    "sum_squares": r"\|#\|_2^2",
    "normNuc": r"\|#\|_*",
    "abs": r"|#|",
    "sqrt": r"\sqrt{#}",
}
_RELATIONS = {"<=": r"\le", "==": "="}
_ESCAPES = {
    **{c: "\\" + c for c in "_$%#&{} "},
    **{c: f"{{{c}}}" for c in "<>[]"},
    **{"\\": r"\backslash ", "^": r"\wedge ", "~": r"\sim ", "`": "'"},
}


def latex(part: Any) -> str:
    if isinstance(part, float):
        return _number(part, 4)
    if isinstance(part, sympy.Expr):
        return sympy.latex(rounded(part))
    if not isinstance(part, Expression | Constraint):
        return _literal(part)
    write: Any = _expression if isinstance(part, Expression) else _constraint
    texts = (write(part, depth) for depth in range(_DEPTH, 0, -1))
    return next((text for text in texts if len(text) <= _LONGEST), r"\dots")


def _number(value: float, digits: int) -> str:
    short = float(f"{value:.{digits}g}")
    if math.isfinite(short) and short.is_integer() and abs(short) < 1e6:
        return str(int(short))
    return sympy.latex(sympy.Float(short, digits), min=-4, max=6)


def _literal(text: Any) -> str:
    return r"\mathrm{" + "".join(_ESCAPES.get(c, c) for c in plain(text)) + "}"


def _name(text: str) -> str:
    """A Latin or Greek letter, with an optional index, is a symbol. Anything else is text."""
    if parts := re.fullmatch(r"([A-Za-z]+)(_[A-Za-z0-9]|[0-9]*)", text):
        stem = sympy.latex(sympy.Symbol(parts[1]))
        if len(parts[1]) == 1 or stem == "\\" + parts[1]:
            return f"{{{sympy.latex(sympy.Symbol(text))}}}"
    return _literal(text)


def _constraint(constraint: Constraint, depth: int) -> str:
    label = "" if constraint.label is None else _literal(constraint.label) + r":\ "
    if isinstance(constraint, PSD):
        return rf"{label}{_expression(constraint.expr, depth)} \succeq 0"
    if not isinstance(constraint, Comparison):
        return label + _call(type(constraint).__name__, constraint.args, depth)
    left, right = constraint.args
    relation = _RELATIONS[constraint.symbol]
    if relation != "=" and left.is_constant() and not right.is_constant():
        left, right, relation = right, left, r"\ge"
    return f"{label}{_expression(left, depth)} {relation} {_expression(right, depth)}"


def _expression(x: Expression, depth: int, binding: int = SUM) -> str:
    if not x.args:
        return _leaf(x, binding)
    if depth <= 0:
        return r"\dots "
    text = _node(x, depth - 1)
    return rf"\left({text}\right)" if x.binding < binding else text


def _leaf(x: Expression, binding: int) -> str:
    text = str(x)
    if not isinstance(x, Constant):
        return _name(text)
    if not x.shape and text == f"{x.data:g}":
        number = _number(float(x.data), 6)
        return f"({number})" if x.data < 0 and binding > SUM else number
    if re.fullmatch(r"<(vector|matrix) [0-9x]+>", text):
        size = r" \times ".join(map(str, x.shape))
        return rf"[\,\cdot\,]_{{{size}}}"
    return f"{{{_name(text[:-2])}}}^\\top " if text.endswith(".T") else _name(text)


def _node(x: Expression, depth: int) -> str:
    first, last = x.args[0], x.args[-1]
    if isinstance(x, Atom | Alias):
        return _atom(x, depth)
    if isinstance(x, Sum):
        weight = x.weights[-1]
        if len(x.args) == 1:
            factor = "-" if weight == -1 else _number(weight, 6) + r"\,"
            return factor + _expression(last, depth, TIGHT if _is_multiple(last) else PRODUCT)
        sign, binding = ("-", PRODUCT) if weight < 0 else ("+", SUM)
        return f"{_expression(first, depth)} {sign} {_expression(last, depth, binding)}"
    if isinstance(x, Multiply) and isinstance(last, Reciprocal):
        return rf"\frac{{{_expression(first, depth)}}}{{{_expression(last.args[0], depth)}}}"
    if isinstance(x, MatMul) and first.ndim == 1:
        return rf"{{{_expression(first, depth, TIGHT)}}}^\top {_expression(last, depth, TIGHT)}"
    if isinstance(x, Multiply | MatMul):
        joint = r" \odot " if isinstance(x, Multiply) and min(first.size, last.size) > 1 else r"\,"
        return _expression(first, depth, PRODUCT) + joint + _expression(last, depth, TIGHT)
    if isinstance(x, Triangle):
        return _expression(first, depth + 1)
    if isinstance(x, Transpose):
        return rf"{{{_expression(first, depth, TIGHT)}}}^\top "
    if isinstance(x, Select):
        return f"{{{_expression(first, depth + 1, TIGHT)}}}_{{{_literal(x.subscript)}}}"
    if isinstance(x, Total):
        return _call("sum", with_axis(x.args, x.axis), depth)
    if isinstance(x, Reshape):
        return _call("reshape", (first, x.shape), depth)
    if isinstance(x, Concatenate):
        return _call(x.title, x.args, depth)
    return _literal(x.format(depth))


def _is_multiple(x: Expression) -> bool:
    return type(x) is Sum and len(x.args) == 1


def _atom(x: Atom | Alias, depth: int) -> str:
    shown, title = x.shown, None if isinstance(x, Applied) else x.title
    title = "fro" if isinstance(x, Norm2) and x.is_frobenius else title
    if title in _ENCLOSED and len(shown) == 1:
        before, after = _ENCLOSED[title].split("#")
        return before + _expression(shown[0], depth) + after
    if title in ("square", "power"):
        exponent = shown[1] if title == "power" else 2
        return f"{{{_expression(shown[0], depth, TIGHT)}}}^{{{exponent}}}"
    if title == "quad_form":
        vector, matrix = (_expression(part, depth, TIGHT) for part in shown)
        return rf"{{{vector}}}^\top {matrix}\,{vector}"
    return _call(x.title, shown, depth)


def _call(title: str, shown: Sequence[Any], depth: int) -> str:
    if len(shown) > 4:
        shown, depth = [*shown[:3], "..."], min(depth, 2)
    texts = [_expression(a, depth) if isinstance(a, Expression) else _literal(a) for a in shown]
    return _literal(title) + r"\!\left(" + ", ".join(texts) + r"\right)"
