"""What each affine operation does to the forms of its arguments. Sums are merged in `forms.py`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from iadmm_backends.core.arrays import spread
from iadmm_backends.core.triangles import layout
from iadmm_backends.operators.operator import Operator
from iadmm_backends.operators.sparse import Sparse
from iadmm_model.expressions.complex import Cleaned
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.products import MatMul, Multiply, Product
from iadmm_model.expressions.reductions import Total
from iadmm_model.expressions.selection import (
    Concatenate,
    Diagonal,
    Reshape,
    Scatter,
    Select,
    Signed,
    Transpose,
)
from iadmm_model.expressions.triangle import Triangle
from iadmm_model.lowering.linear import Linear, stacked
from iadmm_model.lowering.matrix_products import applied
from iadmm_model.lowering.rounding import offset_without_rounding, without_rounding


class Form:
    """`linear @ x + offset`. An offset of None is zero; that of a constant is its value."""

    __slots__ = ("leaves", "linear", "may_change", "offset")

    def __init__(self, linear: Linear, offset: Any, leaves: frozenset[Expression]) -> None:
        self.linear, self.offset, self.leaves = linear, offset, leaves
        self.may_change = False
        """Whether it is made from Parameters."""


def linear_part(
    node: Expression, inputs: Sequence[Form], as_operator: Callable[[Expression, Any], Operator]
) -> Linear:
    """`as_operator` wraps the value of a constant matrix."""
    if type(node) is MatMul:
        return _matrix_product(node, inputs, as_operator)
    return _RULES[type(node)](node, inputs)


def has_rule(node: Expression) -> bool:
    """Whether the node is linear in each argument, and no sum or matrix product."""
    return type(node) in _RULES


def of_argument(node: Expression, k: int) -> Linear:
    """A node that `has_rule`, as a map of the entries of one argument."""
    forms = [Form(Linear(arg.size), None, frozenset()) for arg in node.args]
    forms[k].linear = Linear.identity(0, node.args[k].size)
    return _RULES[type(node)](node, forms)


def offset(node: Expression, inputs: Sequence[Form]) -> Any:
    """The value where all variables are zero; None stands for zeros."""
    if isinstance(node, Product):
        if inputs[node.varying].offset is None:
            return None
        return dense(node.compute(inputs[0].offset, inputs[1].offset))
    if all(form.offset is None for form in inputs):
        return None
    if type(node) is Cleaned:
        return offset_without_rounding(node, inputs[0].linear, inputs[0].offset)
    pairs = zip(inputs, node.args, strict=True)
    return node.compute(*[np.zeros(a.shape) if f.offset is None else f.offset for f, a in pairs])


def _matrix_product(
    node: MatMul, inputs: Sequence[Form], as_operator: Callable[[Expression, Any], Operator]
) -> Linear:
    k = node.varying
    x, factor, matrix = node.args[k], node.args[1 - k], inputs[1 - k].offset
    if factor.ndim == 1:
        matrix = matrix[None, :] if k else matrix[:, None]
    operator = as_operator(factor, matrix)
    copies = x.shape[k] if x.ndim == 2 else 1
    return applied(operator if k else operator.T, inputs[k].linear, copies, by_rows=not k)


def _multiply(node: Multiply, inputs: Sequence[Form]) -> Linear:
    factor = dense(inputs[1 - node.varying].offset)
    linear = inputs[node.varying].linear.broadcast(node.args[node.varying].shape, node.shape)
    if factor.size == 1:
        return linear.scaled(factor.item())
    if factor.shape != node.shape:
        factor = np.broadcast_to(factor, node.shape)
    return linear.scaled(factor.ravel())


def _total(node: Total, inputs: Sequence[Form]) -> Linear:
    x = node.args[0]
    if node.size == 1:
        return inputs[0].linear.summed()
    kept = [1 if k in node.axes else n for k, n in enumerate(x.shape)]
    rows = np.broadcast_to(node.positions.reshape(kept), x.shape).ravel()
    return inputs[0].linear.mapped(node.size, rows, x.positions.ravel())


def _concatenate(node: Concatenate, inputs: Sequence[Form]) -> Linear:
    joined = stacked([form.linear for form in inputs])
    if all(size == 1 for size in node.shape[: node.axis]):
        return joined
    starts = accumulate((arg.size for arg in node.args), initial=0)
    order = [arg.positions + start for arg, start in zip(node.args, starts, strict=False)]
    return joined.take(np.concatenate(order, node.axis).ravel())


def _diagonal(node: Diagonal, inputs: Sequence[Form]) -> Linear:
    entries, n, k = np.arange(node.args[0].size), node.shape[0], node.k
    return inputs[0].linear.mapped(node.size, entries * (n + 1) + max(k, -k * n), entries)


def _scatter(node: Scatter, inputs: Sequence[Form]) -> Linear:
    places, sources, factors = node.placing
    linear = inputs[0].linear.mapped(node.size, places, sources, spread(factors, places.size))
    return linear.simplified()


def _triangle(node: Triangle, inputs: Sequence[Form]) -> Linear:
    linear, positions = inputs[0].linear.simplified(), node.args[0].positions
    at = layout(positions.shape[-1])
    upper = positions[..., at.rows, at.columns].ravel()
    lower = positions[..., at.columns, at.rows].ravel()
    merges, rows = np.resize(at.merges, node.size), np.arange(node.size)
    if linear.rows is None and np.array_equal(linear.columns[upper], linear.columns[lower]):
        values = (linear.values[upper] + linear.values[lower]) * merges
        return Linear(node.size, None, linear.columns[upper], values)
    linear = linear.absorbed([b for b in linear.blocks if isinstance(b.matrix, Sparse)])
    return linear.mapped(node.size, np.tile(rows, 2), np.append(upper, lower), np.tile(merges, 2))


_RULES: dict[type, Callable[[Any, Sequence[Form]], Linear]] = {
    Select: lambda node, inputs: inputs[0].linear.take(node.picked.ravel()),
    Transpose: lambda node, inputs: inputs[0].linear.take(node.args[0].positions.T.ravel()),
    Reshape: lambda node, inputs: inputs[0].linear,
    Signed: lambda node, inputs: inputs[0].linear,
    Multiply: _multiply,
    Total: _total,
    Concatenate: _concatenate,
    Diagonal: _diagonal,
    Scatter: _scatter,
    Cleaned: lambda node, inputs: without_rounding(node, inputs[0].linear),
    Triangle: _triangle,
}
