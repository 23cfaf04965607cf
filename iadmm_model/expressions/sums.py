"""Sums of expressions with fixed numbers for weights, and broadcasting."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from iadmm_backends.operators.operator import Operator
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.data import Shape, dense, require_memory
from iadmm_model.expressions.expression import (
    PRODUCT,
    SUM,
    TIGHT,
    Expression,
    operation,
    operations,
)
from iadmm_model.expressions.labels import misfit
from iadmm_model.expressions.traits import UNLABELLED, ZERO, sign_of_number, sign_of_product
from iadmm_model.notices import warn

_LONG_TEXT = 300


class Sum(Expression):
    """`sum(weight * arg)`, with broadcasting."""

    def __init__(
        self, shape: Shape, args: tuple[Expression, ...], weights: tuple[float, ...]
    ) -> None:
        self.weights = weights
        Expression.__init__(self, shape, args)  # loops make many, and `super()` is slow

    def compute(self, *values: Any) -> Any:
        if len(values) == 1:
            return times(self.weights[0], values[0])
        if not (sp.issparse(values[0]) and sp.issparse(values[1])):
            values = (dense(values[0]), dense(values[1]))
        return values[0] + values[1] if self.weights[1] > 0 else values[0] - values[1]

    def monotonicity(self, k: int) -> int:
        weight = self.weights[k]
        return sign_of_number(weight) if weight == weight else ZERO  # NaN is reported as data

    def sign_from(self, *signs: int) -> int:
        pairs = zip(signs, self.weights, strict=True)
        return super().sign_from(*[sign_of_product(s, sign_of_number(w)) for s, w in pairs])

    def matches(self, other: Sum) -> bool:
        return self.weights == other.weights

    @property
    def binding(self) -> int:  # type: ignore[override]
        return SUM if len(self.args) > 1 else PRODUCT

    def format(self, depth: int) -> str:
        if len(self.args) == 1:
            factor = "-" if self.weights[0] == -1 else f"{self.weights[0]:g} * "
            return factor + self.args[0].text(depth, PRODUCT)
        node: Expression = self
        tail = ""
        for _ in range(depth + 4):  # a chain of sums is one level, and shows its last summands
            if not (isinstance(node, Sum) and len(node.args) == 2):
                return node.text(depth) + tail
            sign, binding = ("-", PRODUCT) if node.weights[1] < 0 else ("+", SUM)
            node, tail = node.args[0], f" {sign} {node.args[1].text(depth, binding)}{tail}"
            if len(tail) > _LONG_TEXT:
                break
        return (node.text(0) if isinstance(node, Sum) else node.text(min(depth, 2))) + tail


class Alias(Sum):
    """A function that is defined by others, and prints under its own name."""

    binding = TIGHT

    def __init__(self, title: str, shown: Sequence[Any], definition: Expression) -> None:
        self.title, self.shown = title, tuple(shown)
        super().__init__(definition.shape, (definition,), (1.0,))
        if self.traits & UNLABELLED:  # the definition may hold only the numbers of labelled data
            for x in self.shown:
                if isinstance(x, Expression) and not x.traits & UNLABELLED:
                    self.traits &= ~UNLABELLED
                    operations.pass_labels(self)
                    break

    def compute(self, *values: Any) -> Any:
        return values[0]

    def format(self, depth: int) -> str:
        return call_text(self.title, self.shown, depth)


class SignedAlias(Alias):
    """An alias that has the sign of its first argument, though its definition does not show it."""

    def sign_from(self, *signs: int) -> int:
        return signs[0] | self.shown[0].sign_bits


def call_text(title: str, shown: Sequence[Any], depth: int) -> str:
    """The text of a call; of many arguments it shows the first few."""
    if len(shown) > 4:
        shown, depth = [*shown[:3], "..."], min(depth, 2)
    texts = [arg.text(depth) if isinstance(arg, Expression) else str(arg) for arg in shown]
    return f"{title}({', '.join(texts)})"


def unwrapped(x: Expression) -> tuple[float, Expression]:
    """`x` as a number times an expression that is neither a multiple nor an alias."""
    factor = 1.0
    while isinstance(x, Sum) and len(x.args) == 1:
        factor, x = factor * x.weights[0], x.args[0]
    return factor, x


def times(number: Any, value: Any) -> Any:
    """A number times an array, a sparse matrix or an operator."""
    if isinstance(value, Operator):
        return value.scaled(np.full(value.shape[0], number), None)
    return value * number


@operation
def scale(number: float, x: Expression) -> Expression:
    return Sum(x.shape, (x,), (number,))


@operation
def add(left: Any, right: Any, sign: float) -> Expression:
    a, b = as_expression(left), as_expression(right)
    if type(left) is int and left == 0 and sign > 0:  # the start of Python's `sum`
        return b
    return Sum(broadcast_shape(a, b), (a, b), (1.0, sign))


def _require_whole(x: Expression, data: Expression) -> None:
    """Data for just one of the labels in `coords` lacks the others, and is not to be repeated."""
    for own, given in zip((x.labels or ())[::-1], (data.labels or ())[::-1], strict=False):
        if own and given and own.is_declared and not data.args and given.index is not None:
            is_one = len(given.index) == 1 and own.index is not None and given.index[0] in own.index
            if is_one and (why := misfit(own, given)):
                raise ValueError(f"cannot pair {x} with {data}{why}")


def broadcast_shape(a: Expression, b: Expression) -> Shape:
    """The shape of an elementwise operation, by numpy's rules."""
    if a.shape == b.shape or not b.shape:
        return a.shape
    if not a.shape:
        return b.shape
    try:
        shape = np.broadcast_shapes(a.shape, b.shape)
    except ValueError:
        pairs = zip((a.labels or ())[::-1], (b.labels or ())[::-1], strict=False)
        why = next(filter(None, (misfit(*pair) for pair in pairs)), "")
        raise ValueError(
            f"cannot broadcast {a}, of shape {a.shape}, with {b}, of shape {b.shape}{why}"
        ) from None
    if a.labels and b.labels:
        _require_whole(a, b)
        _require_whole(b, a)
    if shape not in (a.shape, b.shape):
        require_memory(shape, f"Broadcasting {a.shape} with {b.shape}")
        if a.size == b.size and {a.shape, b.shape} == {(a.size,), (a.size, 1)}:
            warn(
                f"{a} has shape {a.shape} and {b} has shape {b.shape}, so they broadcast to "
                f"{shape}. To pair their entries, flatten the column; to keep the matrix, give "
                f"the vector the shape (1, {a.size})."
            )
    return shape
