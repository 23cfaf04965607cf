"""The linear part of an affine expression: a matrix with a column for each scalar variable."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iadmm_backends.core import memory
from iadmm_backends.core.arrays import Index, PerEntry, Vector, as_slice, pick, spread
from iadmm_backends.operators.blocks import Blocks
from iadmm_backends.operators.convert import compact
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.kronecker import Kronecker
from iadmm_backends.operators.operator import Operator
from iadmm_backends.operators.product import Product, product
from iadmm_backends.operators.sparse import Sparse

SMALL = 10_000
"""Entries of a matrix that is cheaper to copy than to keep apart."""
_COMPARED = 250_000  # entries up to which two matrices are compared
_COPIED_ROWS = 2_000_000  # entries up to which some rows of a block are copied out of it
_FEW_BLOCKS = 8  # whose products cost less than a copy of their entries
_MERGES = 4  # sums after which repeated entries are added up, lest they double each time
_NO_INDEX, _NO_VALUES = np.zeros(0, int), np.zeros(0)


class Block(NamedTuple):
    """`diag(scale) matrix`, with its first entry at `(row, column)`."""

    row: int
    column: int
    matrix: Operator
    scale: PerEntry = 1.0

    def operator(self) -> Operator:
        if isinstance(self.scale, float) and self.scale == 1.0:
            return self.matrix
        return self.matrix.scaled(spread(self.scale, self.matrix.shape[0]), None)

    def entries(self) -> tuple[Index, Index, Vector]:
        rows, columns, values = self.matrix.nonzeros()
        return rows + self.row, columns + self.column, values * pick(self.scale, rows)


class Linear:
    """A list of entries, where repeats add up, plus blocks that refer to the user's matrices.

    `rows` is None for a selection, which has no blocks and one entry in each row, in order.
    Nothing here is written to once it is made.
    """

    __slots__ = ("_by_rows", "blocks", "columns", "first", "merges", "rows", "size", "values")

    def __init__(
        self,
        size: int,
        rows: Index | None = _NO_INDEX,
        columns: Index = _NO_INDEX,
        values: Vector = _NO_VALUES,
        blocks: Sequence[Block] = (),
        merges: int = 0,
    ) -> None:
        self.size, self.rows, self.columns, self.values = size, rows, columns, values
        self.blocks, self.merges = blocks, merges
        self.first: int | None = None
        self._by_rows: tuple[Index, Index] | None = None

    @staticmethod
    def identity(first: int, size: int) -> Linear:
        result = Linear(size, None, np.arange(first, first + size), np.ones(size))
        result.first = first
        return result

    def row_index(self) -> Index:
        return np.arange(self.size) if self.rows is None else self.rows

    def span(self) -> slice | None:
        """The columns, if this is a selection of consecutive ones."""
        if self.first is None:
            if self.rows is not None or not self.size or not _consecutive(self.columns):
                return None
            self.first = int(self.columns[0])
        return slice(self.first, self.first + self.size)

    def simplified(self) -> Linear:
        """The same matrix as a selection, if it is one."""
        if self.rows is None or self.blocks or self.rows.size != self.size:
            return self
        picks = not self.size or (self.rows[0] == 0 and _consecutive(self.rows))
        return Linear(self.size, None, self.columns, self.values) if picks else self

    def is_finite(self) -> bool:
        """The matrices of the blocks were checked when they were wrapped."""
        scales = (np.isfinite(block.scale).all() for block in self.blocks)
        return bool(np.isfinite(self.values).all()) and all(scales)

    def scaled(self, factor: PerEntry) -> Linear:
        """Each row times a number."""
        if isinstance(factor, float) and factor == 1.0:
            return self
        values = self.values * (factor if self.rows is None else pick(factor, self.rows))
        blocks = [
            Block(row, column, matrix, scale * pick(factor, slice(row, row + matrix.shape[0])))
            for row, column, matrix, scale in self.blocks
        ]
        result = Linear(self.size, self.rows, self.columns, values, blocks, self.merges)
        result.first = self.first
        return result

    def broadcast(self, shape: tuple[int, ...], target: tuple[int, ...]) -> Linear:
        if shape == target:
            return self
        index = np.empty(target, int)
        index[...] = np.arange(self.size).reshape(shape)
        return self.take(index.ravel())

    def take(self, index: Index) -> Linear:
        """These rows, in this order."""
        if self.rows is None:
            at = as_slice(index) if index.size > SMALL else index  # a run needs no copy
            return Linear(index.size, None, self.columns[at], self.values[at])
        rows, found = self._gather(index)
        blocks = [part for block in self.blocks if (part := _take(block, index))]
        return Linear(
            index.size, rows, self.columns[found], self.values[found], blocks, self.merges
        )

    def _gather(self, index: Index) -> tuple[Index, Index]:
        """For each entry in the rows `index`: its row's place in `index`, and its own place."""
        if self.rows is None:
            return np.arange(index.size), index
        if not self.rows.size:
            return _NO_INDEX, _NO_INDEX
        if self._by_rows is None:
            starts = np.zeros(self.size + 1, int)
            np.bincount(self.rows, minlength=self.size).cumsum(out=starts[1:])
            self._by_rows = self.rows.argsort(kind="stable"), starts
        order, starts = self._by_rows
        ends = starts[index + 1]
        counts = ends - starts[index]
        if index.size * self.rows.size > SMALL:
            memory.require(40.0 * counts.sum(), "The coefficients of an affine expression")
        rows = np.arange(index.size).repeat(counts)
        return rows, order[np.arange(rows.size) + (ends - counts.cumsum())[rows]]

    def mapped(self, size: int, to: Index, source: Index, factors: Vector | None = None) -> Linear:
        """The product with the matrix of `size` rows that has `factors` at `(to, source)`."""
        if self.rows is None:
            values = self.values[source]
            values = values if factors is None else values * factors
            return Linear(size, to, self.columns[source], values)
        rows, found = self._gather(source)
        values = self.values[found] if factors is None else self.values[found] * factors[rows]
        result = Linear(size, to[rows], self.columns[found], values, (), self.merges)
        if found.size > 2 * self.values.size:
            result = result.merged()
        if self.blocks:
            data = np.ones(to.size) if factors is None else factors
            matrix = Sparse.of_entries((size, self.size), to, source, data)
            result.blocks = self.blocks_after(matrix)
        return result

    def blocks_after(self, matrix: Operator) -> list[Block]:
        """The blocks of `matrix @ self`."""
        blocks = []
        for block in self.blocks:
            left, height = matrix, block.matrix.shape[0]
            if height < self.size:
                left = matrix.columns(np.arange(block.row, block.row + height))
            if left.shape[0] == 1:
                row = block.operator().rmatvec(left.rmatvec(np.ones(1)))
                blocks.append(Block(0, block.column, Dense(row[None, :])))
            else:
                scale = block.scale
                uniform = isinstance(scale, float)
                both = product(left, block.matrix if uniform else block.operator())
                blocks.append(Block(0, block.column, both, scale if uniform else 1.0))
        return blocks

    def summed(self) -> Linear:
        """The sum of the rows."""
        blocks = self.blocks and self.blocks_after(Dense(np.ones((1, self.size))))
        rows = np.zeros(self.values.size, int)
        return Linear(1, rows, self.columns, self.values, blocks, self.merges)

    def merged(self) -> Linear:
        """The same matrix without repeated entries."""
        width = self.columns.max(initial=0) + 1
        keys, where = np.unique(self.row_index() * width + self.columns, return_inverse=True)
        values = np.bincount(where, self.values, keys.size)
        return Linear(self.size, keys // width, keys % width, values, self.blocks)

    def absorbed(self, blocks: Sequence[Block]) -> Linear:
        """The same matrix with these of its blocks turned into entries."""
        if not blocks:
            return self
        parts = [(self.row_index(), self.columns, self.values), *map(Block.entries, blocks)]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        gone = set(map(id, blocks))
        left = [block for block in self.blocks if id(block) not in gone]
        return Linear(self.size, rows, columns, values, left)

    def times(self, x: Vector) -> Vector:
        result = self.values * x[self.columns]
        if self.rows is not None:
            result = np.bincount(self.rows, result, self.size).astype(float, copy=False)
        for row, column, matrix, scale in self.blocks:
            height, width = matrix.shape
            result[row : row + height] += scale * (matrix @ x[column : column + width])
        return result

    def single_entries(self) -> tuple[Index, Index, Vector]:
        """The rows that have one entry, with its column and its value."""
        rows = self.row_index()
        counts = np.bincount(rows, minlength=self.size)
        for row, _, matrix, _ in self.blocks:
            counts[row : row + matrix.shape[0]] = 0
        alone = (counts[rows] == 1) & (self.values != 0)
        return rows[alone], self.columns[alone], self.values[alone]

    def transposed_times(self, weights: Vector, width: int) -> Vector:
        """`weights @ self`, as a vector of `width` columns."""
        values = self.values * (weights if self.rows is None else weights[self.rows])
        result = np.bincount(self.columns, values, width).astype(float, copy=False)
        for row, column, matrix, scale in self.blocks:
            part = matrix.rmatvec(scale * weights[row : row + matrix.shape[0]])
            result[column : column + part.size] += part
        return result

    def operator(self, width: int) -> Operator:
        """One dense matrix if that is small; else the blocks as they are, beside the entries."""
        shape, blocks = (self.size, width), self.blocks
        if len(blocks) == 1 and not self.values.size and blocks[0].matrix.shape == shape:
            whole = blocks[0].operator()
            return compact(whole) if self.size * width <= SMALL else whole
        if self.size * width <= SMALL and all(block.matrix.explicit for block in blocks):
            array = _dense(self.row_index(), self.columns, self.values, shape)
            for row, column, matrix, scale in blocks:
                rows, columns = matrix.shape
                part = matrix.to_dense().T * scale
                array[row : row + rows, column : column + columns] += part.T
            return Dense(array)
        if len(blocks) > _FEW_BLOCKS and (repeated := _repeated(blocks)):
            return Linear(self.size, self.rows, self.columns, self.values, [repeated]).operator(
                width
            )
        limit = SMALL if len(blocks) <= _FEW_BLOCKS else 25 * SMALL
        rest = self.absorbed([b for b in blocks if b.matrix.explicit and b.matrix.cost <= limit])
        if not rest.blocks:
            return _matrix(rest.row_index(), rest.columns, rest.values, shape)
        parts = [(block.row, block.column, block.operator()) for block in rest.blocks]
        if rest.values.size:
            parts.append(rest.entries_block()[:3])
        return Blocks.of(shape, _with_intercepts(*parts) if len(parts) == 2 else parts)

    def entries_block(self) -> Block:
        """The entries as one matrix, over just the rows and columns that they span."""
        rows, columns = self.row_index(), self.columns
        top, left = int(rows.min()), int(columns.min())
        shape = (int(rows.max()) + 1 - top, int(columns.max()) + 1 - left)
        return Block(top, left, _matrix(rows - top, columns - left, self.values, shape))


def are_equal(A: Operator, B: Operator) -> bool:
    """A small matrix is wrapped anew for each product that it is in."""
    are_small = isinstance(A, Dense) and isinstance(B, Dense) and A.cost <= _COMPARED
    return A is B or (are_small and np.array_equal(A.to_dense(), B.to_dense()))


def _repeated(blocks: Sequence[Block]) -> Block | None:
    """One matrix along a diagonal, as a loop over columns gives, is a Kronecker product."""
    row, column, matrix, scale = blocks[0]
    (height, width), is_stored = matrix.shape, isinstance(matrix, Dense)
    for k, block in enumerate(blocks if is_stored else ()):
        is_next = block[:2] == (row + k * height, column + k * width)
        is_alike = isinstance(block.scale, float) and block.scale == scale
        if not (is_next and is_alike and are_equal(block.matrix, matrix)):
            return None
    return Block(row, column, Kronecker(matrix, len(blocks), True), scale) if is_stored else None


def _with_intercepts(
    first: tuple[int, int, Operator], second: tuple[int, int, Operator]
) -> list[tuple[int, int, Operator]]:
    """Two blocks, as one where they are side by side and make one Kronecker product."""
    (row, column, A), (other_row, other_column, B) = first, second
    is_after, is_before = other_column == column + A.shape[1], column == other_column + B.shape[1]
    touch = row == other_row and (is_after or is_before)
    if touch and isinstance(A, Kronecker) and (both := A.beside(B, is_after)):
        return [(row, min(column, other_column), both)]
    return [first, second]


def _consecutive(index: Index) -> bool:
    return index[-1] - index[0] == index.size - 1 and bool((index[1:] > index[:-1]).all())


def _dense(rows: Index, columns: Index, values: Vector, shape: tuple[int, int]) -> np.ndarray:
    flat = np.bincount(rows * shape[1] + columns, values, shape[0] * shape[1])
    return flat.astype(float, copy=False).reshape(shape)


def _matrix(rows: Index, columns: Index, values: Vector, shape: tuple[int, int]) -> Operator:
    if shape[0] * shape[1] <= 2 * values.size:
        return Dense(_dense(rows, columns, values, shape))
    return Sparse.of_entries(shape, rows, columns, values)


def _take(block: Block, index: Index) -> Block | None:
    """What the rows `index` of a matrix hold of one of its blocks."""
    matrix, height = block.matrix, block.matrix.shape[0]
    places = np.flatnonzero((index >= block.row) & (index < block.row + height))
    if not places.size:
        return None
    own, top = index[places] - block.row, int(places[0])
    length = int(places[-1]) + 1 - top
    if length == places.size and (own[1:] > own[:-1]).all():
        if length == height:
            return block._replace(row=top)
        if matrix.explicit and matrix.cost * length <= _COPIED_ROWS * height:
            return Block(top, block.column, matrix.rows(own), pick(block.scale, own))
    data = spread(pick(block.scale, own), own.size)
    picker = Sparse.of_entries((length, height), places - top, own, data)
    combine = Product if matrix.explicit and matrix.cost > _COPIED_ROWS else product
    return Block(top, block.column, combine(picker, matrix))


def added(parts: Sequence[Linear]) -> Linear:
    """The sum of matrices of equal height."""
    if len(parts) == 1:
        return parts[0]
    result = Linear(
        parts[0].size,
        np.concatenate([part.row_index() for part in parts]),
        np.concatenate([part.columns for part in parts]),
        np.concatenate([part.values for part in parts]),
        [block for part in parts for block in part.blocks],
        1 + max([part.merges for part in parts]),
    )
    return result.merged() if result.merges >= _MERGES else result


def stacked(parts: Sequence[Linear]) -> Linear:
    """Matrices one below another."""
    if len(parts) <= 1:
        return parts[0] if parts else Linear(0)
    columns = np.concatenate([part.columns for part in parts])
    values = np.concatenate([part.values for part in parts])
    if all(part.rows is None for part in parts):
        return Linear(values.size, None, columns, values)
    size, starts, blocks = 0, [], []
    for part in parts:
        starts.append(size)
        for block in part.blocks:
            blocks.append(block._replace(row=block.row + size))
        size += part.size
    rows = np.concatenate([part.row_index() for part in parts])
    rows += np.array(starts).repeat([part.values.size for part in parts])
    return Linear(size, rows, columns, values, blocks, max([part.merges for part in parts]))
