"""A sum of operators placed in a larger matrix, so that each data matrix stays as it is."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core import memory
from iadmm_backends.core.arrays import Index, Matrix, Vector
from iadmm_backends.core.linear_map import LinearMap
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.maps import BlockMap
from iadmm_backends.operators.operator import Compiled, Operator
from iadmm_backends.operators.sparse import Sparse
from iadmm_backends.operators.weights import BlockWeights


class Blocks(Compiled):
    """Each block is `(first row, first column, operator)`. Blocks that overlap add up."""

    def __init__(self, shape: tuple[int, int], blocks: Sequence[tuple[int, int, Operator]]) -> None:
        self.shape = shape
        self.blocks = [
            (slice(i, i + A.shape[0]), slice(j, j + A.shape[1]), A)
            for i, j, A in blocks
            if min(A.shape)
        ]
        self.cost = sum(A.cost for *_, A in self.blocks)
        self.explicit = all(A.explicit for *_, A in self.blocks)
        self.latency = sum(A.latency for *_, A in self.blocks)
        self.has_gram = all(A.has_gram for *_, A in self.blocks) and not self._gram_would_gather()

    def _gram_would_gather(self) -> bool:
        """Of two blocks that share rows, `gram` forms the narrower one."""
        remote = [block for block in self.blocks if block[2].latency]
        return any(
            block is not other
            and other[2].shape[1] >= block[2].shape[1]
            and _overlap(block[0], other[0])
            for block in remote
            for other in self.blocks
        )

    @staticmethod
    def of(shape: tuple[int, int], blocks: Sequence[tuple[int, int, Operator]]) -> Operator:
        """The blocks, or the single one when it fills the matrix."""
        alone = len(blocks) == 1 and blocks[0][2].shape == shape
        return blocks[0][2] if alone else Blocks(shape, blocks)

    def compile(self) -> LinearMap:
        return BlockMap(self.shape, [(i.start, j.start, A.compile()) for i, j, A in self.blocks])

    def matmat(self, V: Matrix) -> Matrix:
        result = np.zeros((self.shape[0], V.shape[1]))
        for rows, columns, A in self.blocks:
            result[rows] += A.matmat(V[columns])
        return result

    @property
    def T(self) -> Operator:
        flipped = [(columns.start, rows.start, A.T) for rows, columns, A in self.blocks]
        return Blocks((self.shape[1], self.shape[0]), flipped)

    def columns(self, index: Index) -> Operator:
        return self.scaled_columns(index, None, None)

    def scaled_columns(self, index: Index, rows: Vector | None, columns: Vector | None) -> Operator:
        kept = []
        for down, across, A in self.blocks:
            first, last = np.searchsorted(index, (across.start, across.stop))
            if last > first:
                left = None if rows is None else rows[down]
                right = None if columns is None else columns[first:last]
                if last - first < A.shape[1]:
                    own = index[first:last] - across.start
                    is_plain = left is None and right is None
                    A = A.columns(own) if is_plain else A.scaled_columns(own, left, right)
                elif left is not None or right is not None:
                    A = A.scaled(left, right)
                kept.append((down.start, int(first), A))
        return Blocks.of((self.shape[0], index.size), kept)

    def gram(self, weights: Vector) -> Matrix:
        whole = partial(sp.diags_array, weights, format="csr")
        return self._summed(lambda rows, A: A.gram(weights[rows]), whole, False)

    def block_gram(self, weights: BlockWeights) -> Matrix:
        whole = partial(weights.to_sparse, self.shape[0])
        return self._summed(lambda rows, A: A.block_gram(weights.within(rows)), whole, True)

    def _summed(
        self,
        own: Callable[[slice, Operator], Matrix],
        weights: Callable[[], sp.csr_array],
        couples_rows: bool,
    ) -> Matrix:
        """Each block's `own` Gram matrix, and the products of the pairs that the weights join."""
        result, weights = np.zeros((self.shape[1], self.shape[1])), cache(weights)
        widest_first = sorted(self.blocks, key=lambda block: -block[2].shape[1])
        for k, (rows, columns, A) in enumerate(widest_first):
            result[columns, columns] += own(rows, A)
            for other_rows, other_columns, B in widest_first[k + 1 :]:
                if couples_rows or _overlap(rows, other_rows):
                    H = weights()
                    H = H if A.shape[0] == B.shape[0] == self.shape[0] else H[rows, other_rows]
                    if H.nnz:
                        cross = A.cross_gram(H, B)
                        result[columns, other_columns] += cross
                        result[other_columns, columns] += cross.T
        return result

    def slacks(self) -> Vector:
        entries = np.zeros(self.shape[1])
        for _, columns, A in self.blocks:
            entries[columns] += _entries_up_to_two(A)
        return entries <= 1

    def gram_cost(self) -> float:
        return len(self.blocks) ** 0.5 * sum(A.gram_cost() for *_, A in self.blocks)

    def block_gram_cost(self, width: int) -> float:
        return sum(A.block_gram_cost(width) for *_, A in self.blocks)

    def to_dense(self) -> Matrix:
        memory.require(8.0 * self.shape[0] * self.shape[1], f"A dense {self.shape} matrix")
        # A transposing copy is several times slower, so the largest block sets the layout.
        main = max((A for *_, A in self.blocks), key=lambda A: A.cost, default=None)
        is_by_columns = isinstance(main, Dense) and not main.array.flags.c_contiguous
        result = np.zeros(self.shape, order="F" if is_by_columns else "C")
        for rows, columns, A in self.blocks:
            result[rows, columns] += A.to_dense()
        return result

    @property
    def entries(self) -> float:
        return sum(A.entries for *_, A in self.blocks)

    def to_sparse(self) -> sp.csr_array:
        return self._entries

    @cached_property
    def _entries(self) -> sp.csr_array:
        if not self.blocks:
            return sp.csr_array(self.shape)
        parts = [(rows.start, cols.start, A.to_sparse().tocoo()) for rows, cols, A in self.blocks]
        data = np.concatenate([A.data for *_, A in parts])
        rows = np.concatenate([A.row + i for i, _, A in parts])
        columns = np.concatenate([A.col + j for _, j, A in parts])
        return sp.csr_array((data, (rows, columns)), shape=self.shape)


def with_copies(A: Operator, copied: Index) -> Operator:
    """`x -> (Ax, x[copied])`."""
    (m, n), k = A.shape, copied.size
    if not k:
        return A
    picks = Sparse(sp.csr_array((np.ones(k), copied, np.arange(k + 1)), shape=(k, n)))
    return Blocks((m + k, n), [(0, 0, A), (m, 0, picks)])


def _overlap(a: slice, b: slice) -> bool:
    return max(a.start, b.start) < min(a.stop, b.stop)


def _entries_up_to_two(A: Operator) -> Vector:
    """For each column, where two also stands for unknown."""
    slacks = A.slacks()
    filled = A.column_norms(np.ones(A.shape[0])) > 0 if slacks.any() else True
    return np.where(slacks, filled, 2)
