"""Finds the rows of a complex equation that hold only rounding errors.

The solver would scale such a row up, and take it for an equation. Each row is measured against
the terms of its own entry, so that the units of the other entries do not matter.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from iadmm_backends.core.arrays import Index, Matrix, Vector
from iadmm_backends.operators.operator import Operator
from iadmm_model.expressions.complex import Cleaned, Part
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.products import Product
from iadmm_model.expressions.sums import Sum
from iadmm_model.expressions.traversal import postorder
from iadmm_model.lowering.linear import Linear

_CANCELLED = 2e-15  # of the terms that were added up: what is left of `a - a` in two orders


def without_rounding(node: Cleaned, linear: Linear) -> Linear:
    """`linear` has the rows of the real parts, and then those of the imaginary parts."""
    sizes = _row_sizes(linear)
    counts = node.counts(sizes)
    if (short := (sizes > 0) & (sizes < _CANCELLED * sizes.max(initial=0.0))).any():
        counts &= ~(short & (sizes < _CANCELLED * _term_sizes(node.args[0]).reshape(2, -1)))
    counts |= _small_and_apart(node, linear, sizes)
    return linear if counts.all() else linear.scaled(counts.ravel() * 1.0)


def offset_without_rounding(node: Cleaned, linear: Linear, offset: Any) -> Any:
    """A part that is an equation in small units keeps its small constant."""
    offset, cleaned = dense(offset), node.compute(offset)
    if np.array_equal(cleaned, offset):
        return cleaned
    apart = _small_and_apart(node, linear, _row_sizes(linear))
    return np.where(apart.reshape(node.shape), offset, cleaned)


def _width(linear: Linear) -> int:
    ends = [block.column + block.matrix.shape[1] for block in linear.blocks]
    return max([int(linear.columns.max(initial=0)) + 1, *ends])


def _row_sizes(linear: Linear) -> Matrix:
    """Roughly the rows' lengths, in one line for each part."""
    probes = np.random.default_rng(0).standard_normal((2, _width(linear)))
    return np.hypot(*map(linear.times, probes)).reshape(2, -1)


def _small_and_apart(node: Cleaned, linear: Linear, sizes: Matrix) -> Matrix:
    """The parts that are tiny beside the other, yet not its rounding: they read other unknowns."""
    apart = (sizes > 0) & ~node.counts(sizes)
    rows = np.flatnonzero(apart)
    if not rows.size or not all(block.matrix.explicit for block in linear.blocks):
        return np.zeros_like(apart)
    width = _width(linear)
    own, other = (_places(linear, at, width) for at in (rows, (rows + sizes.shape[1]) % sizes.size))
    apart.flat[rows[np.intersect1d(own, other) // width]] = False
    return apart


def _places(linear: Linear, rows: Index, width: int) -> Index:
    """Where these rows have a term, counted row by row."""
    part = linear.take(rows)
    part = part.absorbed(part.blocks)
    return (part.row_index() * width + part.columns)[part.values != 0]


def _term_sizes(root: Expression) -> Vector:
    """For each entry, the sum of the sizes of all the coefficients that were added up in it."""
    sizes: dict[Expression, Any] = {}

    def of(x: Expression) -> Any:
        return sizes[x] if x in sizes else np.full(x.shape, float(not x.is_constant()))

    for node in postorder([root], lambda x: x.is_constant() or x.is_nonlinear or not x.args):
        args = [of(arg) for arg in node.args]
        if isinstance(node, Sum):
            size = sum(abs(weight) * arg for weight, arg in zip(node.weights, args, strict=True))
        elif isinstance(node, Part):
            size = args[0]
        else:
            if isinstance(node, Product):
                factor = node.args[1 - node.varying].value
                args[1 - node.varying] = factor if isinstance(factor, Operator) else abs(factor)
            size = np.abs(dense(node.compute(*args)))
        sizes[node] = size
    return of(root)
