"""A data matrix times an affine expression: written out when small, else kept as a block."""

from __future__ import annotations

import numpy as np

from iadmm_backends.core import costs
from iadmm_backends.core.arrays import Index
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.differences import Differences
from iadmm_backends.operators.kronecker import Kronecker
from iadmm_backends.operators.operator import Operator
from iadmm_backends.operators.outer_products import outer_products
from iadmm_backends.operators.sparse import Sparse
from iadmm_model.lowering.linear import Block, Linear

_TINY = 256  # entries of a matrix that is never worth a block
_WRITTEN_OUT = 50_000  # entries of a product that is cheaper written out than kept as factors
_FILLED = 0.25  # the share of its entries from which a matrix counts as dense
_GROWTH = 4  # times the entries of the data, which a product may always have


def applied(matrix: Operator, x: Linear, copies: int = 1, by_rows: bool = False) -> Linear:
    """`matrix @ X` for `X` of `copies` columns or, with `by_rows`, `X @ matrix.T`."""
    size = matrix.shape[0] * copies
    if not size or not x.size:
        return Linear(size)
    if isinstance(matrix, Differences) and not x.span():
        matrix = matrix.stored  # the grid is lost, and one matrix is faster than two
    stored = isinstance(matrix, Dense | Sparse)
    is_large = stored and copies > 1 and matrix.cost * copies > _WRITTEN_OUT
    if is_large and not (x.blocks or x.span()):
        height = matrix.shape[1]
        lines, copy = np.divmod(x.row_index(), height if by_rows else copies)[:: 1 - 2 * by_rows]
        if found := _of_rank_one(matrix, x, lines, copy, by_rows) or _entry_by_entry(
            matrix, x, lines, copy, by_rows
        ):
            return found
    picks = isinstance(matrix, Sparse) and matrix.cost <= matrix.shape[0]
    if stored and (picks or matrix.cost <= _TINY):
        return _written_out(matrix, x, copies, by_rows)
    span = x.span()
    work = matrix.cost * copies * max(1.0, x.values.size / x.size)
    if stored and not x.blocks and (copies > 1 or not span):
        sparse_product = (
            isinstance(matrix, Sparse) and copies == 1 and work <= _GROWTH * matrix.cost
        )
        if work <= _WRITTEN_OUT or sparse_product:
            return _written_out(matrix, x, copies, by_rows)
    if copies > 1:
        matrix = Kronecker(matrix, copies, by_rows)
    if span:
        if (x.values == x.values[0]).all():
            return Linear(size, blocks=[Block(0, span.start, matrix, float(x.values[0]))])
        return Linear(size, blocks=[Block(0, span.start, matrix.scaled(None, x.values))])
    blocks = [*x.blocks, x.entries_block()] if x.values.size else x.blocks
    return Linear(size, blocks=Linear(x.size, blocks=blocks).blocks_after(matrix))


def _of_rank_one(
    matrix: Operator, x: Linear, lines: Index, copy: Index, by_rows: bool
) -> Linear | None:
    """Where each variable fills one line of `X`, as in `diag(w) @ V`, its coefficient in the
    product is the outer product of that line and a column of the matrix."""
    if not (x.values.size and isinstance(matrix, Dense)):
        return None
    first, copies = int(x.columns.min()), x.size // matrix.shape[1]
    columns, count = x.columns - first, int(x.columns.max()) + 1 - first
    if x.values.size < max(_FILLED * copies, 2) * count:
        return None
    own = np.zeros(count, int)
    own[columns] = lines
    if (own[columns] != lines).any():
        return None
    weights = np.bincount(copy * count + columns, x.values, copies * count).reshape(copies, count)
    factors = (matrix.array[:, own], weights)[:: 1 - 2 * by_rows]
    return Linear(matrix.shape[0] * copies, blocks=[Block(0, first, outer_products(*factors))])


def _entry_by_entry(
    matrix: Operator, x: Linear, lines: Index, copy: Index, by_rows: bool
) -> Linear | None:
    """Where `X` is mostly zero, as `diag(w)` is, each of its entries scales a column of the matrix.
    None unless that gives far fewer entries than a product with all of `X` reads."""
    (height, width), copies = matrix.shape, x.size // matrix.shape[1]
    if x.values.size > _FILLED * x.size:
        return None
    count = matrix.cost / width * x.values.size
    if count > max(_GROWTH * matrix.cost, matrix.cost * copies / costs.SCATTER_SLOWDOWN):
        return None
    own, rows, values = matrix.T.nonzeros()
    scaled = Linear(width, own, rows, values).take(lines)
    entries, rows = scaled.row_index(), scaled.columns
    rows = copy[entries] * height + rows if by_rows else rows * copies + copy[entries]
    return Linear(height * copies, rows, x.columns[entries], x.values[entries] * scaled.values)


def _written_out(matrix: Operator, x: Linear, copies: int, by_rows: bool) -> Linear:
    rows, columns, values = matrix.nonzeros()
    if copies > 1:
        copy = np.arange(copies)
        if by_rows:
            rows = (rows[:, None] + copy * matrix.shape[0]).ravel()
            columns = (columns[:, None] + copy * matrix.shape[1]).ravel()
        else:
            rows = (rows[:, None] * copies + copy).ravel()
            columns = (columns[:, None] * copies + copy).ravel()
        values = values.repeat(copies)
    return x.mapped(matrix.shape[0] * copies, rows, columns, values)
