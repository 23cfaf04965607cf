"""A new variable for rows that a product would spread over a far larger matrix.

Such are `mean(x)` in `x - mean(x)`, and the residual in `X.T @ (y - X @ w)` for a wide `X`.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from iadmm_model.atoms.atom import Atom, Terms
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.products import MatMul, Multiply
from iadmm_model.expressions.selection import Select
from iadmm_model.expressions.sums import Sum
from iadmm_model.expressions.traits import AFFINE, INCREASING
from iadmm_model.lowering.affine import Form
from iadmm_model.lowering.linear import Linear

_MANY = 20  # entries of a row, and copies of it
_WRITTEN_OUT = 100_000  # entries of all the copies
_FILL = 3  # times the entries of its factors, from which a product is worth a variable between them


class StandIn(Atom):
    title, own_curvature, slope = "stand_in", AFFINE, INCREASING

    def __init__(self, x: Expression) -> None:
        super().__init__(x.shape, (x,))

    def compute(self, *values: Any) -> Any:
        return values[0]

    def add_cost(self, model: Terms) -> bool:
        return False

    def add_definition(self, model: Terms) -> None:
        model.equality(self - self.operand)

    def format(self, depth: int) -> str:
        return f"({self.operand.text(depth)})"


def may_repeat(node: Expression) -> bool:
    """Whether `node` is large, and of a kind that copies rows of its arguments."""
    return node.size > _MANY and isinstance(node, Sum | Multiply | Select)


def is_wasteful(node: Expression, rows: Linear) -> bool:
    """Whether to write `node` out would make many copies of long `rows` of an argument."""
    if not rows.size or node.size <= _MANY * rows.size:
        return False
    length = (rows.values.size + sum(block.matrix.cost for block in rows.blocks)) / rows.size
    return length > _MANY and length * node.size > _WRITTEN_OUT


def fills(node: MatMul, matrix: Any, inner: Form) -> bool:
    """Whether the product of a `matrix` and these rows has far more entries than the two have.
    A factorisation would have to form it."""
    rows, width = inner.linear, sum(leaf.size for leaf in inner.leaves)
    is_stored = isinstance(matrix, np.ndarray) or sp.issparse(matrix)
    if node.size * width <= _WRITTEN_OUT or rows.rows is None or not (is_stored and rows.size):
        return False
    copies = node.args[node.varying].shape[node.varying] if node.ndim == 2 else 1
    if copies > 1 and _FILL * rows.size > min(node.size, width):
        return False  # `L @ X @ R` has a structure of its own
    left = copies * (matrix.nnz if sp.issparse(matrix) else matrix.size)
    right = rows.values.size + sum(block.matrix.entries for block in rows.blocks)
    entries = min(left * right / rows.size, node.size * width)
    return bool(entries > max(_FILL * (left + right), _WRITTEN_OUT))
